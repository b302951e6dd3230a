"""The option `Display`."""

import attrs

from uqopt.uqlib._options import Options
from uqopt.uqlib._outputs import Solution


@attrs.define
class Display:
    """What a run prints: "none", "final", or "iter" for a line an iteration as well."""

    level: str
    _headed: bool = False

    @classmethod
    def read(cls, options: Options) -> "Display":
        return cls(options.choice("Display", "none", "iter", "final"))

    def iteration(self, number: int, evaluations: int, value: float, best: float) -> None:
        if self.level != "iter":
            return
        if not self._headed:
            print(f"{'Iteration':>10} {'f-count':>10} {'f(x)':>14} {'Best f(x)':>14}")
            self._headed = True
        print(f"{number:>10} {evaluations:>10} {value:>14.6g} {best:>14.6g}")

    def final(self, solution: Solution) -> Solution:
        if self.level != "none":
            print(f"{solution.output.message}\nobj. value = {solution.fstar:g}")
        return solution
