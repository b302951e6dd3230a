"""Why a run stopped."""

import enum
from typing import Any

_OTHER_OPTIMA = "To look for other optima, start from other points, as `Auto` does on a budget."


class ExitReason(enum.Enum):
    """Why a run stopped. `message` says what happened, and what to try next."""

    BUDGET = "The budget is spent. Raise `budget` to carry on."
    MAX_ITERATIONS = "The limit on generations was reached. Raise it to carry on."
    WALL_TIME = "The time limit was reached. Run again to carry on."
    TARGET = "The target value was reached. Set a harder target to carry on."
    STEP_TOLERANCE = f"Converged: the steps fell below their tolerance. {_OTHER_OPTIMA}"
    VALUE_TOLERANCE = f"Converged: the values differ by less than their tolerance. {_OTHER_OPTIMA}"
    CONVERGED = f"Converged by the strategy's own test. {_OTHER_OPTIMA}"
    STALL = (
        "The search stopped improving. A noisy objective needs `noisy=True` and a budget; "
        "otherwise try other starts or a larger population."
    )
    FLAT = (
        "The objective is flat where it was sampled. Try a larger `sigma0` or another `x0`, "
        "and check that the variables reach the simulator."
    )
    EXHAUSTED = (
        "The strategy has no new point to offer. To carry on, refine the grid or use `Restarts`."
    )
    NUMERICAL = (
        "The search ran into numerical trouble. Check that the objective has a finite optimum, "
        "and set bounds."
    )
    NOTHING_FEASIBLE = (
        "No feasible point was found. Check that the constraints can be met within the bounds, "
        "or start from a feasible `x0`."
    )
    ALL_FAILED = "Every evaluation failed. Read the reasons in `history.reason`."
    UNUSABLE_OUTCOME = (
        "The strategy cannot use this kind of outcome. Choose another, and `add` the results to it."
    )
    COMPLETE = "Every planned run has been made. Give more points to carry on."
    PRECISE = "The interval is as tight as was asked. Lower `tolerance` to carry on."
    CALLBACK = "The callback stopped the run. Run again to carry on."
    CUSTOM = "A custom stopping criterion fired. Change `stop` to carry on."

    @property
    def message(self) -> str:
        """What happened, and what to try next. The wording may change between releases."""
        return str(self.value)

    @property
    def converged(self) -> bool:
        """Whether this reason means that the search arrived, rather than gave up."""
        return self.name in ("TARGET", "STEP_TOLERANCE", "VALUE_TOLERANCE", "CONVERGED", "PRECISE")

    def __repr__(self) -> str:
        return str(self)


class MachineError(OSError):
    """Trouble that says nothing about a design: a licence outage, a full disk, a lost cluster.

    It ends `run`, whatever is in `catch`. Finished results are kept and the other points stay
    pending, so the same call carries on once the trouble is over. `fun` may raise it too.

    Attributes:
        result: The result so far, once the error has left `run`.
    """

    result: Any = None
