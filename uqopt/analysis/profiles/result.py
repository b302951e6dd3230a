"""What profiling has found."""

from collections.abc import Iterator, Mapping

import attrs

from uqopt.common.arrays import FloatArray
from uqopt.common.checks import suggestion
from uqopt.common.tables import html_columns, html_table, text_table
from uqopt.result import Result


@attrs.frozen(eq=False, kw_only=True)
class Profile:
    """The likelihood along one parameter, with the others at their best, at k points.

    Attributes:
        name: The parameter.
        estimate: Its value at the optimum that was given.
        values: Its values, ascending, shape (k,).
        deviance: Twice the rise in negative log-likelihood at each, shape (k,).
        x: All the parameters at each, shape (k, d).
        level, threshold: The confidence level, and the deviance at the interval's ends.
        interval: Its low and high end. An open end is the parameter's bound, or infinite.
        open: For each end, whether the profile was never seen to reach the threshold.
        remarks: For each end, why it is open, or "".
    """

    name: str
    estimate: float
    values: FloatArray
    deviance: FloatArray
    x: FloatArray
    level: float
    threshold: float
    interval: tuple[float, float]
    open: tuple[bool, bool]
    remarks: tuple[str, str]
    _log: bool = attrs.field(alias="_log", repr=False)

    def _repr_html_(self) -> str:
        low, high = self._ends()
        remark = f"The {100 * self.level:g}% interval of {self.name} is from {low} to {high}."
        return html_columns({"value": self.values, "deviance": self.deviance}, remark)

    def _ends(self) -> list[str]:
        ends = zip(self.interval, self.remarks, strict=True)
        return [f"{end:.6g}" + f" ({why})" * bool(why) for end, why in ends]


@attrs.frozen(eq=False, repr=False)
class Profiles(Mapping[str, Profile]):
    """A `Profile` by parameter name. It prints as a table.

    Attributes:
        better: A point that is clearly better than the optimum that was given, or None. If there
            is one, the intervals are wrong: fit again from there.
        result: All the runs that the profiles took.
    """

    _profiles: dict[str, Profile] = attrs.field(alias="_profiles")
    better: FloatArray | None
    result: Result

    def __getitem__(self, name: str) -> Profile:
        if name not in self._profiles:
            raise KeyError(f"no profile of {name!r}. {suggestion(name, self._profiles)}")
        return self._profiles[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._profiles)

    def __len__(self) -> int:
        return len(self._profiles)

    def __repr__(self) -> str:
        return text_table(*self._table())

    def _repr_html_(self) -> str:
        return html_table(*self._table())

    def _table(self) -> tuple[list[tuple[str, ...]], list[str]]:
        level = next(iter(self.values())).level
        rows: list[tuple[str, ...]] = [("parameter", "estimate", f"{100 * level:g}% from", "to")]
        rows += [(each.name, f"{each.estimate:.7g}", *each._ends()) for each in self.values()]
        remarks = [f"{self.result.nfev} runs ({self.result.nfail} failed)"]
        if self.better is not None:
            remarks.append(
                f"A better optimum was found, with the value {self.result.fun:.7g}, so these "
                "intervals are wrong. Fit again from `better`."
            )
        return rows, remarks
