"""Formulas such as `1000 * d1.price + max(0, 30 - min(pressure))`: their grammar and their value.

Python's own parser is not used: it refuses names such as `lambda` and `yield`, and gives `^`
another meaning and rank.
"""

import contextlib
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from uqopt.common.checks import expected, suggestion
from uqopt.simulators.operations import FUNCTIONS, FormulaError, Value, apply, numbers, subscript

LONGEST_FORMULA = 10_000
DEEPEST_NESTING = 30
CONSTANTS = {"pi": math.pi}

_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?)
    | (?P<symbol>\*\*|//|[<>=!]=|[-+*/%^<>()\[\],:]|(?:if|else|and|or|not)(?![\w.]))
    | (?P<name>[^\W\d]\w*(?:\.\w+)*|`[^`]+`)
    | (?P<text>"[^"]*"|'[^']*')
    | (?P<other>\S)""",
    re.VERBOSE,
)
# What a word processor makes of the operators.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00d7\u00b7\u00f7", "--**/")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
# From the loosest to the tightest. `not`, signs and powers are apart.
_RANKS = (("or",), ("and",), _COMPARISONS, ("+", "-"), ("*", "/", "//", "%"))
_HINTS = {
    "=": " Compare with ==.",
    ",": " Write a number with a decimal point.",
    "&": " Write `and`.",
    "|": " Write `or`.",
    "?": " Write if(condition, a, b).",
}


class Node(NamedTuple):
    """A part of a formula.

    `label` is by `kind`: a "constant", a "name", the operators of a "chain" of operands of one
    rank, or the function of a "call". A "list", an "index" and a "slice" have none.
    """

    kind: str
    label: Any = None
    operands: tuple["Node", ...] = ()


@attrs.frozen
class Formula:
    """A parsed formula.

    Attributes:
        text: Its tokens with one space between them, so that layout makes no other formula.
        names: The quantities that it uses.
    """

    text: str
    tree: Node = attrs.field(repr=False)
    names: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        if not isinstance(text, str):
            raise FormulaError(f"expected a formula as text, got {type(text).__name__}")
        if len(text) > LONGEST_FORMULA:
            raise FormulaError(f"longer than the limit of {LONGEST_FORMULA} characters")
        parser = _Parser(unicodedata.normalize("NFC", text))
        tree = parser.formula()
        names = dict.fromkeys(node.label for node in _walk(tree) if node.kind == "name")
        return cls(" ".join(token.text for token in parser.tokens[:-1]), tree, tuple(names))

    @classmethod
    def of_name(cls, name: str) -> Self:
        return cls(name, Node("name", name), (name,))

    def renamed(self, names: Mapping[str, str]) -> Self:
        """The same with other spellings of its names."""

        def rename(node: Node) -> Node:
            label = names.get(node.label, node.label) if node.kind == "name" else node.label
            return Node(node.kind, label, tuple(map(rename, node.operands)))

        spelt = tuple(names.get(name, name) for name in self.names)
        return self if spelt == self.names else type(self)(self.text, rename(self.tree), spelt)

    def __call__(self, values: Mapping[str, Value | FormulaError]) -> Value:
        """Its value. An error among `values` is raised only if that quantity is needed."""
        with np.errstate(all="ignore"):
            return _value(self.tree, values, strict=True)

    def compared_labels(self) -> Iterator[tuple[str, str]]:
        """Each name that is compared with a text, and that text."""
        for node in _walk(self.tree):
            if node.kind == "chain" and node.label in (("==",), ("!=",)):
                text, name = sorted(node.operands, key=lambda operand: operand.kind)
                if (text.kind, name.kind) == ("constant", "name") and isinstance(text.label, str):
                    yield name.label, text.label


def _walk(node: Node) -> Iterator[Node]:
    yield node
    for operand in node.operands:
        yield from _walk(operand)


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    """Recursive descent, with a method for each rank."""

    def __init__(self, text: str) -> None:
        self.tokens = []
        for match in _TOKEN.finditer(text):
            kind, word = str(match.lastgroup), match[0]
            if kind == "other" and (plain := word.translate(_TYPOGRAPHY)) != word:
                kind, word = "symbol", plain
            self.tokens.append(_Token(kind, word, match.start()))
        self.tokens.append(_Token("end", "", len(text)))
        self.position = self.depth = 0

    def formula(self) -> Node:
        tree = self._conditional()
        if self._next.kind != "end":
            raise self._unexpected("an operator such as *")
        return tree

    @property
    def _next(self) -> _Token:
        return self.tokens[self.position]

    def _take(self, *symbols: str) -> str | None:
        token = self._next
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self.position += 1
        return token.text

    def _require(self, symbol: str) -> None:
        if not self._take(symbol):
            raise self._unexpected(repr(symbol))

    def _unexpected(self, wanted: str) -> FormulaError:
        token = self._next
        if token.kind == "end":
            return FormulaError(f"expected {wanted} at the end")
        where = f"at character {token.start + 1}, got {token.text[:60]!r}"
        return FormulaError(f"expected {wanted} {where}.{_HINTS.get(token.text, '')}")

    @contextlib.contextmanager
    def _deeper(self) -> Iterator[None]:
        if self.depth > DEEPEST_NESTING:
            raise FormulaError(f"nested more deeply than the limit of {DEEPEST_NESTING} levels")
        self.depth += 1
        yield
        self.depth -= 1

    def _conditional(self) -> Node:
        with self._deeper():
            node = self._chain(0)
            if not self._take("if"):
                return node
            condition = self._chain(0)
            self._require("else")
            return Node("call", "if", (condition, node, self._conditional()))

    def _chain(self, rank: int) -> Node:
        if rank == len(_RANKS):
            return self._signed()
        if _RANKS[rank] is _COMPARISONS and self._take("not"):
            with self._deeper():
                return Node("call", "not", (self._chain(rank),))
        operators, operands = [], [self._chain(rank + 1)]
        while operator := self._take(*_RANKS[rank]):
            operators.append(operator)
            operands.append(self._chain(rank + 1))
        return Node("chain", tuple(operators), tuple(operands)) if operators else operands[0]

    def _signed(self) -> Node:
        """As in mathematics, -a^2 is -(a^2), and a^b^c is a^(b^c)."""
        if sign := self._take("-", "+"):
            with self._deeper():
                return Node("chain", (sign,), (Node("constant", 0), self._signed()))
        node = self._subscripted(self._atom())
        if self._take("^", "**"):
            with self._deeper():
                return Node("chain", ("^",), (node, self._signed()))
        return node

    def _subscripted(self, node: Node) -> Node:
        if not self._take("["):
            return node
        first = Node("constant", 1) if self._next.text == ":" else self._conditional()
        if self._take(":"):
            last = Node("constant", -1) if self._next.text == "]" else self._conditional()
            node = Node("slice", None, (node, first, last))
        else:
            node = Node("index", None, (node, first))
        self._require("]")
        with self._deeper():
            return self._subscripted(node)

    def _atom(self) -> Node:
        if self._take("("):
            node = self._conditional()
            self._require(")")
            return node
        if self._take("["):
            return Node("list", None, self._items("]"))
        kind, text, _ = self._next
        if kind not in ("number", "text", "name") and text != "if":
            raise self._unexpected("a number, a name or '('")
        self.position += 1
        if kind == "number":
            return Node("constant", _number(text))
        if kind == "text":
            return Node("constant", text[1:-1])
        if text == "if" or self._next.text == "(":
            self._require("(")
            return _call(text, self._items(")"))
        return Node("name", text.strip("`"))

    def _items(self, closing: str) -> tuple[Node, ...]:
        items = [self._conditional()]
        while self._take(","):
            items.append(self._conditional())
        self._require(closing)
        return tuple(items)


def _number(text: str) -> int | float:
    value = float(text.lower().replace("d", "e"))
    if math.isinf(value):
        raise FormulaError(f"the number {text[:60]} is too large")
    return int(value) if text.isdigit() and value < 2**53 else value


def _call(name: str, arguments: tuple[Node, ...]) -> Node:
    if name not in FUNCTIONS:
        raise FormulaError(f"unknown function {name[:60]!r}. {suggestion(name, FUNCTIONS)}")
    if len(arguments) not in (counts := FUNCTIONS[name].counts):
        what = f"{' or '.join(map(str, counts))} argument{'s' * (counts[-1] > 1)}"
        raise FormulaError(expected(name, what, len(arguments)))
    return Node("call", name, arguments)


def _value(node: Node, values: Mapping[str, Value | FormulaError], strict: bool) -> Value:
    """Unless `strict`, a result may be infinite or NaN, as it may yet be left aside."""
    kind, label, operands = node
    if kind == "constant":
        return label
    if kind == "name":
        value = values[label] if label in values else CONSTANTS[label]
        if isinstance(value, FormulaError):
            raise value.with_traceback(None)
        return value
    if kind == "chain":
        return _chain_value(node, values, strict)
    if label == "if":
        condition = numbers("if", _value(operands[0], values, strict))
        if not condition.ndim:
            return _value(operands[1 if condition else 2], values, strict)
        branches = [_value(operand, values, strict=False) for operand in operands[1:]]
        return apply("if", [condition, *branches], strict)
    arguments = [_value(operand, values, strict) for operand in operands]
    if kind == "list":
        return apply("[]", arguments, strict)
    return apply(label, arguments, strict) if kind == "call" else subscript(*arguments)


def _chain_value(node: Node, values: Mapping[str, Value | FormulaError], strict: bool) -> Value:
    result = left = _value(node.operands[0], values, strict)
    for place, operator in enumerate(node.label, start=1):
        # As in `x != 0 and 1 / x > 2`, what cannot matter is not worked out.
        decides = operator in ("and", "or") and isinstance(result, int | float)
        if decides and bool(result) == (operator == "or"):
            return int(bool(result))
        right = _value(node.operands[place], values, strict)
        if operator in _COMPARISONS and place > 1:  # a < b < c is a < b and b < c.
            result = apply("and", [result, apply(operator, [left, right], strict)], strict)
        else:
            result = apply(operator, [result, right], strict)
        left = right
    return result
