"""The objective that compares a model with its data, and scores stored predictions anew."""

import zlib
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from uqopt.analysis.calibration.labels import Labelled, axes_of, decoded, encoded
from uqopt.analysis.calibration.observations import Observations, names_of
from uqopt.common.arrays import FloatArray
from uqopt.common.checks import expected, float_array
from uqopt.outcomes import Failure, Outcome, OutcomeLike, Told
from uqopt.problem.problem import Scoring
from uqopt.space import Space

# The extra in which a run notes the observations for whose labels it had no prediction.
UNPREDICTED = "unpredicted_observations"
# The names of stored outputs, besides the model's own.
_UNNAMED, _IMAGINARY, _AXIS, _TOLD = "predictions", "{} (imaginary)", "{} (axis {})", "told {}"


@attrs.frozen(eq=False)
class Misfit:
    """The objective of a calibration. It can be pickled if `model` can.

    Attributes:
        keywords: The variables, if the model takes them by name.
        keeps_predictions: Whether outcomes hold them as named outputs, for a store.
    """

    model: Callable[..., Any]
    observations: Observations | None
    vectorized: bool
    keywords: Space | None = None
    keeps_predictions: bool = False

    @property
    def objective(self) -> Scoring | None:
        """How stored outputs are scored, as for a `Simulator`."""
        if self.observations is not None:
            return DataScoring(self.observations)
        own = getattr(self.model, "objective", None)
        return own if isinstance(own, Scoring) else None

    def __call__(self, x: FloatArray) -> OutcomeLike | list[OutcomeLike]:
        """The outcome at a point (d,), or the outcomes at points (k, d)."""
        model, space, points = self.model, self.keywords, np.atleast_2d(x)
        if self.vectorized:
            answers = model(points) if space is None else model(**space.columns(points))
        else:
            answers = (model(p) if space is None else model(**space.params(p)) for p in points)
        outcomes = [self._outcome(answer) for answer in answers]
        return outcomes[0] if x.ndim == 1 else outcomes

    def _outcome(self, answer: Any) -> OutcomeLike:
        if answer is None or isinstance(answer, Failure):
            return answer
        if self.observations is None:
            if not isinstance(answer, Outcome) or answer.residuals is None:
                what = "an Outcome with residuals, since data is None"
                raise TypeError(expected("the model's answer", what, answer))
            return answer
        if isinstance(answer, float) and not np.isfinite(answer):
            return answer
        told: dict[str, Any] = {}
        extras: dict[str, Any] = {}
        if isinstance(answer, Outcome):
            if not self.observations.outputs:
                what = "a dict by output name, or None, for a model that returns an Outcome"
                raise TypeError(expected("data", what, self.observations.values))
            told = {"ineq": answer.ineq, "eq": answer.eq}
            answer = extras = dict(answer.extras or {})
        residuals, unpredicted = self.observations.residuals(answer)
        outputs = None
        if self.keeps_predictions:
            outputs = _as_outputs(answer, by_name=self.observations.is_by_name(answer))
            outputs |= {_TOLD.format(kind): each for kind, each in told.items() if each.size}
        if unpredicted is not None:
            extras = extras | {UNPREDICTED: unpredicted}
        return Outcome(residuals=residuals, **told, outputs=outputs, extras=extras or None)


@attrs.frozen(eq=False)
class DataScoring:
    """Compares the predictions that a store holds with the data."""

    observations: Observations

    def outcome(self, outputs: Mapping[str, ArrayLike], params: Mapping[str, Any]) -> Told:
        observed = self.observations
        axes = {key: tuple(decoded(encoded(a)) for a in own) for key, own in observed.axes.items()}
        unnamed = _UNNAMED in outputs and _UNNAMED not in observed.outputs
        names = [_UNNAMED] if unnamed else list(observed.outputs) or [_UNNAMED]
        if lacking := [name for name in names if name not in outputs]:
            return Failure(f"it has no stored output {lacking[0]!r}")
        predicted = {name: _from_outputs(outputs, name) for name in names}
        try:
            residuals, unpredicted = attrs.evolve(observed, axes=axes).residuals(
                predicted[_UNNAMED] if unnamed else predicted
            )
        except (TypeError, ValueError):
            return Failure("its predictions cannot be paired with these data")
        ineq, eq = (outputs.get(_TOLD.format(kind)) for kind in ("ineq", "eq"))
        return Outcome(residuals=residuals, ineq=ineq, eq=eq, extras={UNPREDICTED: unpredicted})

    def describe(self) -> dict[str, dict[str, Any]]:
        return {"data": {"observations or noise": self.observations.fingerprint()}}


def about_data(observations: Observations | None) -> dict[str, Any]:
    """What a store compares besides `DataScoring.describe`, and did not in format 1."""
    if observations is None:
        return {"data": None}
    axes = [axis for own in observations.axes.values() for axis in own if axis[1] is not None]
    checksum = zlib.crc32(b"".join(encoded(axis).tobytes() for axis in axes))
    return {"data": "given", "the checksum of the data's labels": checksum}


def _as_outputs(answer: Any, *, by_name: bool) -> dict[str, Any]:
    """All of a model's answer that is numbers, with its labels, as real arrays by name."""
    named = (
        {str(name): answer[name] for name in names_of(answer)} if by_name else {_UNNAMED: answer}
    )
    outputs: dict[str, Any] = {}
    for name, value in named.items():
        try:
            if np.iscomplexobj(value):
                array: Any = np.ma.filled(np.ma.asarray(value, dtype=complex), np.nan)
                outputs |= {name: array.real, _IMAGINARY.format(name): array.imag}
            else:
                outputs[name] = float_array(name, value)
        except (TypeError, ValueError):
            continue  # A further output need not be a number.
        if any(axis is not None or index is not None for axis, index in axes_of(value)):
            outputs |= {_AXIS.format(name, i): encoded(a) for i, a in enumerate(axes_of(value))}
    return outputs


def _from_outputs(outputs: Mapping[str, ArrayLike], name: str) -> Labelled:
    values: Any = float_array(name, outputs[name])
    if _IMAGINARY.format(name) in outputs:
        values = values + 1j * float_array(name, outputs[_IMAGINARY.format(name)])
    keys = [key for i in range(values.ndim) if (key := _AXIS.format(name, i)) in outputs]
    return Labelled(values, tuple(decoded(float_array(key, outputs[key])) for key in keys))
