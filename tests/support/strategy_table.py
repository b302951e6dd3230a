"""Prints the table of docs/choosing.md from the strategies' declarations."""

from uqopt.methods import METHODS, strategy_class

COLUMNS = {
    "Integers": lambda s: s.supports().integers,
    "Choices": lambda s: s.supports().choices,
    "Open bounds": lambda s: s.supports().open_bounds,
    "Known constraints": lambda s: s.supports().known_constraints,
    "Told inequalities": lambda s: s.supports().told_inequalities,
    "Told equalities": lambda s: s.supports().told_equalities,
    "Several objectives": lambda s: s.supports().objectives,
    "Noise": lambda s: s.supports().noise,
    "Runs only feasible points": lambda s: (
        s.supports().known_constraints and not s.supports().needs_infeasible
    ),
    "Needs residuals": lambda s: s.supports().needs_residuals,
}


def table():
    rows = [["`method`", "Class", *COLUMNS], ["---"] * (2 + len(COLUMNS))]
    for method in METHODS:
        strategy = strategy_class(method)(bounds=[(0, 1), (0, 2)], budget=100)
        cells = ["yes" if has(strategy) else "no" for has in COLUMNS.values()]
        rows.append([f"`{method}`", f"`{type(strategy).__name__}`", *cells])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    print(table(), end="")
