"""Numbers at a path in a simulator's JSON."""

import re
from typing import Any

from uqopt.common.checks import expected, suggestion
from uqopt.simulators.numerals import parse_number
from uqopt.simulators.reading import Unreadable, finite, take

# A log's lines may begin with brackets too: [INFO], [12:00:01], [3/10].
_START = re.compile(
    r'^[ \t]*+(?=\{\s*+["}]|\[\s*+(?:[\[{"]|-?[\d.eE+-]++\s*+(?:,|\][ \t]*$)))', re.MULTILINE
)
_LINE_END = re.compile(r"[ \t]*$", re.MULTILINE)
_REPEATED = object()


def json_number(item: Any) -> float:
    value = parse_number(item) if isinstance(item, str) else item
    return finite(value if isinstance(value, float) else None, item)


def json_items(text: str, path: str) -> list[Any]:
    """The value, or the nested lists of values made flat, at a dotted `path`; "." is the top."""
    node, rest = _document(text), "" if path == "." else path
    while rest:
        if isinstance(node, dict) and rest in node:  # The last key may itself hold dots.
            key, rest = rest, ""
        else:
            key, _, rest = rest.partition(".")
        if isinstance(node, dict) and key in node:
            if (node := node[key]) is _REPEATED:
                raise Unreadable(f"the key {key!r} stands twice in one object, with two values")
        elif isinstance(node, dict):
            raise Unreadable(f"no key {key!r}. {suggestion(key, list(node)[:50])}")
        elif isinstance(node, list) and re.fullmatch(r"-?[0-9]{1,9}", key):
            node = take(node, int(key) + (int(key) >= 0), None, f"index {key} of {path!r}")[0]
        else:
            raise Unreadable(expected(path, f"something with a part {key!r}", node))
    values, stack = [], [node]
    while stack:
        if isinstance(item := stack.pop(), list):
            stack += reversed(item)
        else:
            values.append(item)
    return values


def _document(text: str) -> Any:
    """The last JSON object or list that has its lines to itself. Messages may surround it."""
    import json

    decoder = json.JSONDecoder(parse_int=float, object_pairs_hook=_object)
    document, position, end = None, 0, 0
    while start := _START.search(text, position):
        try:
            found, position = decoder.raw_decode(text, start.end())
        except (json.JSONDecodeError, RecursionError) as error:
            # An earlier document, or a part of this broken one, would be a wrong answer.
            raise Unreadable(f"no valid JSON: {error}") from None
        if _LINE_END.match(text, position):
            document, end = found, position
    if document is None:
        raise Unreadable("no JSON object or list")
    if isinstance(document, dict) and document:
        first_key = re.escape(json.dumps(next(iter(document)), ensure_ascii=False))
        if later := re.compile(rf"\{{\s*{first_key}\s*:").search(text, end):
            line = text.count("\n", 0, later.start()) + 1
            raise Unreadable(f"a later JSON object shares line {line} with other text")
    return document


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        found[key] = _REPEATED if key in found and found[key] != value else value
    return found
