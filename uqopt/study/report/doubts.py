"""What to distrust. Each check gives its evidence, or nothing."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from uqopt.common.arrays import BoolArray, FloatArray, pack
from uqopt.history import History
from uqopt.problem import dominance
from uqopt.result import Result
from uqopt.space import Space, Variable
from uqopt.study.file import Study
from uqopt.study.overview import Overview
from uqopt.study.report.markup import Doubt
from uqopt.study.report.phrases import amount, digits_for, listed, number, percent, setting
from uqopt.study.report.runs import applying, good_rows, in_unit_box
from uqopt.study.series import ComparedSeries
from uqopt.study.wording import count

_LATE = 0.25  # the share of the runs that count as the latest
_FEWEST_RUNS = 8
# A late gain counts if it is this share of the value, or of all the gain, but not if it is as
# nothing beside all the gain, as when a sum of squares falls from 1e-20 to 1e-22.
_OF_VALUE, _OF_GAIN, _NEGLIGIBLE = 0.01, 0.05, 1e-9
_FRONT_MOVED = 0.05  # of its extent
_CLOSE = 0.02  # of the range of each variable in the runs
_CHANCE = 0.05  # of finding a pattern in failures that have none, at most


def on_bounds(study: Study, space: Space, x: FloatArray, what: str) -> Iterator[Doubt]:
    """The variables that are at one of their bounds in all the designs `x` (k, d)."""
    found = []
    for each, entries in zip(space, x.T.tolist(), strict=True):
        # One of two values is always at a bound, which says nothing.
        if each.ordered and each.size > 2:
            for side, bound in ("lower", each.lower), ("upper", each.upper):
                if all(_is_near(each, entry, bound) for entry in entries):
                    how = "at" if set(entries) == {bound} else "all but at"
                    where = f"{how} its {side} bound of {setting(study, each, bound)}"
                    found.append(f"{each.name} is {where}")
    if found:
        advice = "A better design may lie beyond, if the range can be widened."
        yield Doubt(f"{what} is on a bound.", f"{listed(found)}. {advice}")


def _is_near(variable: Variable, entry: float, bound: float) -> bool:
    if entry == bound or variable.discrete or math.isinf(bound):
        return entry == bound
    width, gap = variable.upper - variable.lower, abs(entry - bound)
    if variable.log:
        decades = min(math.log(variable.upper / variable.lower), 10)
        return abs(math.log(entry / bound)) <= 1e-3 * decades
    # In a very wide range, an optimum far from the bound may still be within a thousandth of it.
    return gap <= (min(1e-3 * width, 1e-2 * abs(bound)) if bound else 1e-4 * min(width, 10))


def still_improving(study: Study, result: Result, goal: str, unit: str = "run") -> Iterator[Doubt]:
    """A search that has not converged, and whose latest runs were still better.

    `unit` is what one entry of its history is called.
    """
    history = result.history
    rows = np.flatnonzero(applying(history))
    if result.converged or not result.success:
        return
    free = int(np.count_nonzero(history.space.lower < history.space.upper))
    if len(rows) < max(_FEWEST_RUNS, 2 * free):
        if len(rows) < math.prod(each.size for each in history.space):
            made = f"{count(len(rows), unit)} for {count(free, 'variable')}"
            yield Doubt("The search has hardly begun.", f"It has had {made}.")
        return
    last = math.ceil(_LATE * len(rows))
    signs = np.where(history.maximize, -1.0, 1.0)
    early, late = (
        signs * history.fun[part[history.feasible[part]]] for part in np.split(rows, [-last])
    )
    evidence = ""
    if not len(early):
        evidence = "the first feasible design was found"
    elif result.front is not None:
        front = signs * result.front.fun
        if (moved := _distance_between_fronts(early, front)) > _FRONT_MOVED:
            evidence = f"the front moved or filled in by {percent(moved)} of its extent"
    elif len(late) and study.noisy:
        # The best value of a noisy objective improves by luck alone, so ranks are compared.
        if stats.mannwhitneyu(late, early[-len(late) :], alternative="less").pvalue < 0.01:
            evidence = f"{goal} was clearly better than in those before them"
    elif len(late):
        first, before, after = early.item(0), float(early.min()), float(late.min())
        gain, whole = before - after, first - after
        if gain > max(min(_OF_VALUE * abs(before), _OF_GAIN * whole), _NEGLIGIBLE * whole, 0):
            digits, sign = digits_for(before, gain), signs.item()
            ends = [amount(study, goal, sign * each, digits) for each in (before, after)]
            evidence = f"{goal} went from {ends[0]} to {ends[1]}"
    if evidence:
        text = (
            f"In the last {last} of {len(rows)} {unit}s, {evidence}. More runs may well do better."
        )
        yield Doubt("The search was still improving.", text)
    elif result.front is None and not study.noisy:
        yield from _unsettled(result)


def _unsettled(result: Result) -> Iterator[Doubt]:
    """A search may stop gaining for a while far from an optimum. Near one, its runs close in."""
    history, space = result.history, result.history.space
    inner = [
        not (each.discrete or _is_near(each, x, each.lower) or _is_near(each, x, each.upper))
        for each, x in zip(space, result.x.tolist(), strict=True)
    ]
    x = history.x[good_rows(history)]
    unit = in_unit_box(space, np.vstack([result.x, x[(x != result.x).any(axis=1)]]))[:, inner]
    if any(inner) and len(unit) > 1 and (gap := abs(unit[1:] - unit[0]).max(axis=1).min()) > _CLOSE:
        yield Doubt(
            "The search had not closed in.",
            f"The nearest design that was tried differs from the best by {percent(gap)} of the "
            "range that the runs cover, so the optimum is only roughly placed. More runs may well "
            "do better.",
        )


def _distance_between_fronts(earlier: FloatArray, front: FloatArray) -> float:
    """The additive epsilon indicator, with each objective scaled to the front's extent."""
    earlier = earlier[dominance.nondominated(earlier)]
    extent = np.vstack([earlier, front]) if len(front) == 1 else front
    old, new = dominance.normalised(earlier, extent), dominance.normalised(front, extent)
    return max(float((old - point).max(axis=1).min()) for point in new)


def suspect_values(study: Study, history: History, goal: str) -> Iterator[Doubt]:
    """An objective that never changes, or that changes when the design does not."""
    rows = good_rows(history)
    points, values = pack(history.x[rows]), history.fun[rows]
    if len(set(points)) > 2 and (values == values[0]).all():
        text = f"{goal} was the same in all runs. Check that the variables reach the simulator."
        yield Doubt("No variable had any effect.", text)
    if study.noisy or values.ndim > 1 or not len(rows):
        return
    first: dict[bytes, float] = {}
    pairs = zip(points, values.tolist(), strict=True)
    gap = max(abs(first.setdefault(point, value) - value) for point, value in pairs)
    if gap > 1e-3 * (float(values.max()) - float(values.min())):
        yield Doubt(
            "The simulator does not repeat itself.",
            f"Runs of one design differ by up to {amount(study, goal, gap, 2)} in {goal}, so the "
            "best run may be a lucky one. Set noisy = true in [study].",
        )


def patterned_residuals(series: ComparedSeries, order: FloatArray) -> Iterator[Doubt]:
    """Neighbouring residuals that are alike. `order` is where each observation was made."""
    residuals = series.residuals()[np.argsort(order, kind="stable")]
    residuals = residuals[~np.isnan(residuals)]
    if (n := len(residuals)) < 12 or not series.agreement().nse < 0.9999:
        return
    residuals = residuals / (abs(residuals).max() or 1)
    # For independent residuals, this correlation has a standard deviation of 1 / sqrt(n).
    lag_1 = float(residuals[1:] @ residuals[:-1] / (residuals @ residuals))
    if lag_1 > max(2.6 / math.sqrt(n), 0.3):
        yield Doubt(
            f"The residuals of {series.name} have a pattern.",
            f"Neighbouring ones have a correlation of {number(lag_1, 2)}. The model lacks "
            "something, or the errors of the data are not independent. Either way, the parameters "
            "are less certain than a standard error says.",
        )


class _Region(NamedTuple):
    """Runs among which failure is more common. `fit` is the log likelihood of that split."""

    fit: float
    inside: BoolArray
    text: str


def failures(overview: Overview) -> Iterator[Doubt]:
    """The points that only ever failed, and where or when they cluster if they do."""
    study, history = overview.study, overview.result.history
    unmended = np.isin(history.ids, overview.unmended())
    rows = np.union1d(good_rows(history), np.flatnonzero(unmended))
    x, failed = history.x[rows], unmended[rows]
    if not failed.any() or failed.all():
        return
    region = _worst_region(study, history.space, x, failed)
    if region and (corner := _worst_region(study, history.space, x, failed, region.inside)):
        region = _Region(
            _fit(corner.inside, failed), corner.inside, f"{region.text} and {corner.text}"
        )
    first, last = np.flatnonzero(failed)[[0, -1]]
    stretch = (np.arange(len(rows)) >= first) & (np.arange(len(rows)) <= last)
    # A search moves on as time passes, so an outage looks like a region, only less clearly.
    in_a_row = _is_clear(stretch, failed, len(rows) ** 2 / 2) and (
        region is None or _fit(stretch, failed) >= region.fit - 1e-9
    )
    if region and not (in_a_row and _fit(stretch, failed) > region.fit + 1e-9):
        counts = [
            f"{failed[part].sum()} of {part.sum()}" for part in (region.inside, ~region.inside)
        ]
        yield Doubt(
            "Failures cluster in a region.",
            f"{counts[0]} runs failed where {region.text}, against {counts[1]} elsewhere. Little "
            "is known of the outputs there.",
        )
    if in_a_row:
        yield Doubt(
            "The failures came in one stretch.",
            f"All {failed.sum()} lie between the ids {history.ids[rows[first]]} and "
            f"{history.ids[rows[last]]}, so the cause may have been a passing one. `uqopt retry` "
            "runs them again.",
        )
    elif region is None:
        yield Doubt(
            f"{failed.sum()} of {len(rows)} runs failed.",
            "No range of any one variable clearly has more failures than the rest. The reasons "
            "are listed below.",
        )


def _worst_region(
    study: Study, space: Space, x: FloatArray, failed: BoolArray, within: BoolArray | None = None
) -> _Region | None:
    """The best split of the runs `within` by one variable, if chance does not explain it."""
    within = np.ones_like(failed) if within is None else within
    best, splits = None, 0
    for variable, entries in zip(space, x.T, strict=True):
        # The best split ends at a failed run.
        cuts = np.unique(entries[within & failed])
        cuts = np.unique(np.quantile(cuts, np.linspace(0, 1, 200), method="nearest"))
        sides = {"≤": np.less_equal, "≥": np.greater_equal} if variable.ordered else {"=": np.equal}
        splits += len(sides) * len(np.unique(entries[within]))
        for sign, compare in sides.items():
            for cut in cuts.tolist():
                inside = within & compare(entries, cut)
                fit = _fit(inside[within], failed[within])
                if best is None or fit > best.fit:
                    text = f"{variable.name} {sign} {setting(study, variable, cut)}"
                    best = _Region(fit, inside, text)
    return best if best and _is_clear(best.inside[within], failed[within], splits) else None


def _fit(inside: BoolArray, failed: BoolArray) -> float:
    """The log likelihood of one failure rate inside and a lower one outside."""
    k, n = np.count_nonzero(inside & failed), np.count_nonzero(inside)
    failures, runs = np.array([[k, np.count_nonzero(failed) - k], [n, len(inside) - n]])
    if not runs.all() or (rates := failures / runs)[0] <= rates[1]:
        return -math.inf
    return float(np.sum(special.xlogy(failures, rates) + special.xlogy(runs - failures, 1 - rates)))


def _is_clear(inside: BoolArray, failed: BoolArray, splits: float) -> bool:
    """Fisher's exact test, with Bonferroni's allowance for all the splits that might have won."""
    found = np.count_nonzero(inside & failed)
    chance = stats.hypergeom.sf(found - 1, len(failed), failed.sum(), inside.sum())
    return bool(chance * splits < _CHANCE)
