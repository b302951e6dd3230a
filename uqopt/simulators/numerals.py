"""Numbers as programs print them and as people type them."""

import math
import re

# Fortran writes D or Q for E, and leaves the letter out when the exponent has three digits.
# Old compilers write a space for its plus sign.
_NUMBER = re.compile(
    r"([+-]?(?:\d++\.?+\d*+|\.\d+))(?: ?[edq]([+ -]?\d+))?|([+-]?\d?\.\d+|[+-]?\d\.)([+-]\d{3})",
    re.IGNORECASE | re.ASCII,
)
# Stars are Fortran's overflowed field; the forms with # come from Microsoft's C library.
_NOT_FINITE = re.compile(
    r"[+-]?(?:\*+|[qs]?nan[qs]?(?:\(\w*\))?|inf(?:inity)?|1\.#(?:inf|ind|[qs]nan)[\de+]*)",
    re.IGNORECASE,
)
PLAIN = re.compile(r"-?\d++(?:\.\d++)?+(?:[eE][+-]\d++)?+", re.ASCII)
_GROUPING = {".": ", '\u2019\xa0\u202f\u2009", ",": ". '\u2019\xa0\u202f\u2009"}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{between}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, between in _GROUPING.items()
}


def parse_number(text: str) -> float | None:
    """The number that `text` spells, NaN if it spells a non-finite one, else None."""
    text = text.strip().replace("\u2212", "-")
    if match := _NUMBER.fullmatch(text):
        value = float(f"{match[1] or match[3]}e{(match[2] or match[4] or '0').strip()}")
        return value if math.isfinite(value) else math.nan
    return math.nan if _NOT_FINITE.fullmatch(text) else None


def parse_local(text: str, mark: str) -> float | None:
    """`parse_number` for a decimal `mark` of "." or ",", with thousands grouped or not."""
    if mark == "." and PLAIN.fullmatch(text):
        return value if math.isfinite(value := float(text)) else math.nan
    text = text.strip().replace("\u2212", "-")
    if match := _GROUPED[mark].fullmatch(text):
        text = text.replace(match[1], "")
    if mark == "," and "." in text:
        return None
    return parse_number(text.replace(mark, "."))
