"""What the adapters share: a strategy and its options."""

from typing import Any, ClassVar

from uqopt.common.checks import refuse_unknown
from uqopt.evaluation.settings import RUN_KEYWORDS
from uqopt.methods import Method, strategy_class


class Adapter:
    """A strategy with options that were checked when they were given, not deep in another library.

    Attributes:
        _supplied: The keywords that the adapter sets itself.
        _other_keywords: Those that it takes besides the strategy's.
    """

    _supplied: ClassVar[tuple[str, ...]] = ()
    _other_keywords: ClassVar[tuple[str, ...]] = RUN_KEYWORDS

    def __init__(self, method: Method = "auto", **options: Any) -> None:
        self._strategy, self._options = strategy_class(method), options
        for name in self._supplied:
            if name in options:
                why = "which leaves that to the library that calls it"
                raise TypeError(f"{name}: cannot be given to {type(self).__name__}, {why}")
        refuse_unknown(self._strategy, options, self._other_keywords)

    def __repr__(self) -> str:
        options = [f"{name}={value!r}" for name, value in self._options.items()]
        return f"{type(self).__name__}({', '.join([self._strategy.__name__, *options])})"
