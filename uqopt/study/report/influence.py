"""Which variables matter: total Sobol indices, from a surrogate of the runs already made."""

import math
from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from uqopt.analysis.uncertainty.inputs import Inputs, OverRange, normal_sample
from uqopt.analysis.uncertainty.output import Estimate, OutputSpread
from uqopt.common.arrays import FloatArray, IntArray
from uqopt.space import Discrete, Space, Variable
from uqopt.study.file import Study
from uqopt.study.overview import Overview
from uqopt.study.report.markup import Marked, element, note, section, table
from uqopt.study.report.phrases import entry, listed, percent, setting
from uqopt.study.report.runs import columns, good_rows, in_unit_box
from uqopt.study.wording import count

TITLE = "Which variables matter"
MOST_MISSED = 0.1  # the share of the variance that the surrogate may miss
_MOST_RUNS, _MOST_QUANTITIES, _MOST_ROWS = 120, 4, 20
_RUNS_PER_VARIABLE, _FEWEST_RUNS = 3, 8
_APART = 0.04  # runs that are nearer, in diagonals of the box, count as one
# The least variance of the runs in any direction, once each variable has a variance of 1.
_LEAST_SPREAD = 0.1
_PROBES = 512
_ROUGH = 0.05  # Narrower error bars would promise too much of runs that a search has placed.
_LEAD = 1.3  # the factor by which a share must exceed the others to be called the largest


@attrs.frozen(eq=False)
class Influence:
    """What the runs show of how some quantities depend on the variables.

    Attributes:
        spreads: The quantities whose surrogate is good enough.
        refusals: For the others, or for all at once, why nothing can be said.
    """

    spreads: dict[str, OutputSpread] = attrs.Factory(dict)
    refusals: list[str] = attrs.Factory(list)


def influence_of(
    overview: Overview, names: Iterable[str], inputs: Inputs | None = None
) -> Influence:
    """Under the distributions `inputs`, or else over the ranges that the runs cover."""
    history = overview.result.history
    rows = good_rows(history)
    if inputs is not None:
        if inputs.correlated:
            return Influence(
                refusals=["The inputs are correlated, so they have no separate shares."]
            )
        rows = rows[inputs.holds(history.x[rows])]
    if not len(rows) or not (varied := np.ptp(history.x[rows], axis=0) > 0).any():
        return Influence()
    if inputs is None:
        inputs = _over_runs(history.space, history.x[rows])
    if len(inputs) == 1:
        return Influence()
    unit = in_unit_box(history.space, history.x[rows])[:, varied]
    chosen = _far_apart(unit)
    if refusal := _unfit_design(inputs, history.x[rows[chosen]], unit[chosen]):
        return Influence(refusals=[refusal])
    rows, found = rows[np.sort(chosen)], Influence()
    scalars = [item for item in columns(overview, rows, names).items() if item[1].ndim == 1]
    for name, y in scalars[:_MOST_QUANTITIES]:
        spread = OutputSpread(inputs, history.x[rows], y, rows >= 0)
        if refusal := _unfit_surrogate(name, spread):
            found.refusals.append(refusal)
        else:
            found.spreads[name] = spread
    return found


def _over_runs(space: Space, x: FloatArray) -> Inputs:
    """Each variable spread evenly between the ends that the runs reach."""
    drawn, held = {}, {}
    ends = zip(space, x.min(axis=0).tolist(), x.max(axis=0).tolist(), strict=True)
    for place, (each, low, high) in enumerate(ends):
        if low == high:
            held[place] = each, low
        elif isinstance(each, Discrete):
            values = [value for value in each.values if low <= value <= high]
            drawn[each.name] = OverRange(Discrete(each.name, values))
        elif each.ordered:
            drawn[each.name] = OverRange(type(each)(each.name, low, high, log=each.log))
        else:
            drawn[each.name] = OverRange(each)
    return attrs.evolve(Inputs.read(drawn), held=held)


def _far_apart(unit: FloatArray) -> IntArray:
    """Rows by farthest-point sampling.

    A search's runs crowd round its optimum, where each is easily predicted from its neighbours.
    Cross-validation on them all would flatter any surrogate.
    """
    chosen, distance = [0], np.full(len(unit), math.inf)
    while len(chosen) < _MOST_RUNS:
        distance = np.minimum(distance, np.linalg.norm(unit - unit[chosen[-1]], axis=1))
        if distance.max() < _APART * math.sqrt(unit.shape[1]):
            break
        chosen.append(int(distance.argmax()))
    return np.array(chosen)


def _unfit_design(inputs: Inputs, x: FloatArray, unit: FloatArray) -> str:
    if len(x) < (needed := max(_FEWEST_RUNS, _RUNS_PER_VARIABLE * len(inputs))):
        if needed > _MOST_RUNS:
            return f"{len(inputs)} variables are too many to rank from these runs."
        return (
            f"The runs lie at {count(len(x), 'clearly different point')}, and ranking "
            f"{len(inputs)} variables takes at least {needed}."
        )
    for each, values in zip(inputs.space, x.T, strict=True):
        if not each.ordered and 1 < len(set(values.tolist())) < each.size:
            return f"Not every option of {each.name} has been run."
    varies = np.ptp(unit, axis=0) > 0
    if np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(unit[:, varies].T)))[0] < _LEAST_SPREAD:
        return "Some variables moved together in the runs, so their effects cannot be told apart."
    return ""


def _unfit_surrogate(name: str, spread: OutputSpread) -> str:
    if spread.constant:
        return f"{name} is the same in these runs."
    if not 1e-100 < np.ptp(spread.y) < 1e100 or spread.blend is None:
        return f"No surrogate of {name} can be made."
    if not spread.error <= MOST_MISSED:
        missed = "all" if spread.error >= 1 else percent(spread.error)
        return f"A surrogate of {name} misses {missed} of its variance in cross-validation."
    # Cross-validation tests it where the runs are, and the indices ask it everywhere.
    probes = spread.inputs.coordinates(normal_sample(_PROBES, len(spread.inputs), 0))
    mean, std = spread.blend.kriging.predict(probes)
    doubt = max(np.mean(std**2), np.mean((mean - spread.blend.chaos.mean(probes)) ** 2))
    if not doubt <= MOST_MISSED * mean.var():
        return f"The runs leave gaps too large for a surrogate of {name} to be trusted in them."
    return ""


def influence_section(study: Study, found: Influence, *, over_runs: bool = True) -> str:
    """The shares as a table, and why there are none for the other quantities."""
    parts = [shares_table(study, found.spreads, over_runs=over_runs)]
    if found.refusals:
        lead = (
            "The runs are not enough to say more."
            if found.spreads
            else "These runs do not show it."
        )
        advice = 'A study with task = "propagate" makes runs for this purpose.' * (
            study.task != "propagate" and over_runs
        )
        parts.append(note(" ".join([lead, *found.refusals, advice]).strip()))
    return section(TITLE, *parts)


def shares_table(study: Study, spreads: Mapping[str, OutputSpread], *, over_runs: bool) -> str:
    """For each variable, its total index in each quantity. The largest come first."""
    if not spreads:
        return ""
    first = next(iter(spreads.values()))
    totals = [each.indices[1] for each in spreads.values()]
    order = np.argsort(-np.array(totals)[:, :, 0].max(axis=0), kind="stable").tolist()
    variables = [each.variable for each in first.inputs.marginals]
    rows: list[list[str | Marked]] = [
        [
            variables[i].name,
            _covered(study, variables[i]) if over_runs else "",
            *(_share(each[i], _ROUGH if over_runs else 0.005) for each in totals),
        ]
        for i in order[:_MOST_ROWS]
    ]
    worst = max(each.error for each in spreads.values())
    missed = "under 1%" if worst < 0.01 else "at most " * (len(spreads) > 1) + percent(worst)
    remark = (
        "A share is the part of the variance that a variable causes, alone or together with "
        "others (its total Sobol index), so the shares can add up to more than 100%. "
        + "They are rough, hold over the ranges shown, and may differ in a part of those. "
        * over_runs
        + f"They come from a surrogate of {len(first.y)} runs, and the variance that it misses in "
        f"cross-validation is {missed}."
    )
    if more := len(order[_MOST_ROWS:]):
        remark += f" {count(more, 'variable')} with smaller shares are not shown."
    if over_runs and (held := [v.name for v, _ in first.inputs.held.values() if v.size > 1]):
        remark += f" The runs never varied {listed(held)}."
    header = ["Variable", "Range in the runs", *(f"Share in {name}" for name in spreads)]
    return "\n".join([element("p", _leaders(spreads)), table(header, rows), note(remark)])


def _leaders(spreads: Mapping[str, OutputSpread]) -> str:
    """A variable leads only if its error bar is clear of all the others'."""
    led: dict[str, list[str]] = {}
    for name, spread in spreads.items():
        pairs = zip(spread.indices[1], spread.inputs.names, strict=True)
        (top, variable), *others = sorted(pairs, reverse=True)
        leads = all(top.low > _LEAD * other.high for other, _ in others)
        led.setdefault(variable if leads else "no one variable clearly", []).append(name)
    return " ".join(f"For {listed(names)}, {who} matters most." for who, names in led.items())


def _share(index: Estimate, least_shown: float) -> Marked:
    reach = max(index.high - index.value, index.value - index.low)
    return Marked(
        f"{index.value:.0%}" + f" ± {reach:.0%}" * (reach >= least_shown), bar=index.value
    )


def _covered(study: Study, variable: Variable) -> str:
    if not variable.ordered:
        return count(int(variable.size), "option")
    return f"{entry(variable, variable.lower)} to {setting(study, variable, variable.upper)}"
