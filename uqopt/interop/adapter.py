"""What the adapters share: a strategy and its options."""

from typing import Any, ClassVar

from uqopt.methods import Method, strategy_class
from uqopt.minimizing import RUN_KEYWORDS


class Adapter:
    """A strategy with options that were checked when they were given, not deep in another library.

    Attributes:
        supplied: The keywords that the adapter sets itself.
        run_keywords: Those of `Optimizer.run` that it takes.
    """

    supplied: ClassVar[tuple[str, ...]] = ()
    run_keywords: ClassVar[tuple[str, ...]] = RUN_KEYWORDS

    def __init__(self, method: Method = "auto", **options: Any) -> None:
        self.strategy, self.options = strategy_class(method), options
        for name in self.supplied:
            if name in options:
                raise TypeError(f"{name}: cannot be given to {type(self).__name__}")
        self.strategy.refuse_unknown(options, self.run_keywords)

    def __repr__(self) -> str:
        options = [f"{name}={value!r}" for name, value in self.options.items()]
        return f"{type(self).__name__}({', '.join([self.strategy.__name__, *options])})"
