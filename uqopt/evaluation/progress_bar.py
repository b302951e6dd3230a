"""The progress bar of `run`."""

from typing import Any, Self

from uqopt.engine.engine import Engine
from uqopt.generation import FEASIBLE


class ProgressBar:
    """Evaluations, failures and the best value so far, on standard error if `shown`."""

    def __init__(self, engine: Engine, shown: bool) -> None:
        self.shown = shown
        self._books = engine.books
        self._bar: Any = None
        if shown:
            from tqdm import tqdm

            done = engine.books.ledger.nfev
            self._bar = tqdm(total=engine.strategy.budget, initial=done, unit="run")

    def refresh(self) -> None:
        if self._bar is not None:
            ledger = self._books.ledger
            kind, measure = ledger.best_standing
            best = f"{ledger.sign * measure:.8g}" if kind == FEASIBLE else "none feasible yet"
            self._bar.set_postfix_str(f"best {best}, {ledger.nfail} failed", refresh=False)
            self._bar.update(ledger.nfev - self._bar.n)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
