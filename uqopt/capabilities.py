"""What a strategy declares about itself."""

import attrs


@attrs.frozen(kw_only=True)
class Capabilities:
    """What a strategy supports. A problem that needs more is refused by name.

    Attributes:
        integers: Takes `Integer` and `Discrete` variables.
        choices: Takes `Choice` variables, and reads no order into their positions.
        objectives: Takes several objectives. `Generation.values` then has a column for each.
        open_bounds: Takes variables with an open range.
        known_constraints: Takes the `constraints` argument.
        told_inequalities: Takes outcomes with `ineq`.
        told_equalities: Takes outcomes with `eq`.
        noise: Takes `noisy=True`.
        needs_residuals: Takes only outcomes with `residuals`.
        needs_infeasible: Has its points run as proposed, even if they break a known constraint.
        refines: Closes in on an optimum, as a grid or random search does not.
        finite: Runs out of points by itself, so is never cut off for proposing useless ones.
        plans_by_budget: Searches differently if the budget is different.
    """

    integers: bool = True
    choices: bool = False
    objectives: bool = False
    open_bounds: bool = True
    known_constraints: bool = True
    told_inequalities: bool = True
    told_equalities: bool = True
    noise: bool = True
    needs_residuals: bool = False
    needs_infeasible: bool = False
    refines: bool = True
    finite: bool = False
    plans_by_budget: bool = False


def refusal(can: Capabilities, shape: tuple[int, int, int]) -> str | None:
    """Why outcomes with so many inequalities, equalities and residuals are of no use."""
    n_ineq, n_eq, n_residuals = shape
    if n_ineq and not can.told_inequalities:
        return "cannot use told inequalities (Outcome's ineq)"
    if n_eq and not can.told_equalities:
        return "cannot use told equalities (Outcome's eq)"
    if can.needs_residuals and not n_residuals:
        return "needs residuals: return uqopt.Outcome(residuals=...)"
    return None
