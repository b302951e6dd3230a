"""A line of text as words with their places. Numbers that touch are parted."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence, Set
from typing import NamedTuple, TypeVar

from uqopt.simulators.numerals import PLAIN, parse_local, parse_number
from uqopt.simulators.reading import Unreadable

T = TypeVar("T")

# A space within a number: no-break between thousands, or before an exponent as in 1.5E 03.
_WORD = re.compile(
    r"(?:[^\s;|=()\[\]{}]+|(?<=\d)[\xa0\u202f\u2009](?=\d{3}(?!\d))"
    r"|(?<=\.\d\d\d[ED]) (?=\d\d\b)|(?<=\d\d\d\d[ED]) (?=\d\d\b)|(?<=\d) (?=[EeD][+-]\d\d\b))++"
)
NARROWEST_FIELD = 6
# Fortran's lists write 3*1.5 for three equal numbers.
_REPEAT = re.compile(r"([1-9]\d{0,4})\*([^*]+)", re.ASCII)
_MOST_REPEATED = 100_000
_MOST_REPEATED_IN_ALL = 1_000_000
# A word with its place takes a hundred times the memory of its text.
_MOST_FIELDS = 1_000_000
_TOO_MANY_FIELDS = re.compile(rf"(?:[\s,;|]*+[^\s,;|]++){{{_MOST_FIELDS + 1}}}+")
# A full fixed-width field touches the one before it, as in 1.0E+00-2.0E+00 or 100.00-300144.94.
# An exponent that runs into digits has two, unless the next has three. Three may stand with no E.
_PIECE = re.compile(
    r"\*{2,}|[+-]?(?:NaN|Inf(?:inity)?)"
    r"|[+-]?\d?\.\d*+[+-]\d{3}(?![\d.])"
    r"|[+-]?(?:\d++\.?+\d*+|\.\d++)"
    r"(?:[EeDd][+-]?(?:\d\d(?=\d\.)|\d{3}(?=\d\.\d*[EeDd][+-]\d{3})|\d{1,3}(?![\d.])))?"
)
_MAY_TOUCH = re.compile(r"[\d.][+*NI-]|\*[\d.+-]|[EeDd][+-]\d+\.|N-|NN")
_LABEL = re.compile(r"[^\W\d]\w*(?=\*{3}|-\d+\.\d)")
_RANGE = re.compile(r"(\d{1,4}(?:\.\d{1,2})?)-(\d{1,4}(?:\.\d{1,2})?)")
_SEVERAL_POINTS = re.compile(
    r"[+-]?\d*(?:\.\d+){2,}(?:\.|[EeDd][+-]?\d+)?|[+-]?[\d.]+[EeDd][+-]\d+\.\d\S*"
)
_RUN_ON_EXPONENT = re.compile(r"(?=.*\d[EeDd][+-]\d{4})[-+.\dEeDd*]++")
_DATE_OR_VERSION = re.compile(
    r"\d\d?\.\d\d?\.\d{4}|\d{4}\.\d\d\.\d\d|\d\d?(?:\.\d\d?)+\.?|\d{1,3}(?:\.\d{1,3}){3}"
)
_SUMMARY = re.compile(
    r"(?:(?:grand|sub|overall|daily|column)[ -]?)?"
    r"(?:totals?|totale|totaal|sums?|summe|somme|suma|gesamt|\u03a3|\u2211"
    r"|means?|averages?|avg|mittel(?:wert)?|durchschnitt|moyenne|promedio|median"
    r"|min(?:imum)?|max(?:imum)?|std|st(?:d|andard)?[ ._]*(?:dev(?:iation|s?)|err(?:or)?)|sd"
    r"|variance|count|summary|overall)(?![\w-])(?! *\d)"
    r"|(?:(?:whole|entire) \w+|system|network|all|annual|combined):?$",
    re.IGNORECASE,
)
_PLAIN_WORDS = re.compile(rf"(?:[ \t]*+{PLAIN.pattern}(?!\S))++\s*", re.ASCII)
_STATEMENT = re.compile(r"\s*+[^\d\s][^=:]*?(?:\.\.| \. \.|=|:(?!\d))")
# Whether these are a range, or one number with its thousands, depends on their digits.
_GOES_BY_DIGITS = re.compile(r"\.\d\d?-\d|\d-\d+\.|\d,\d{3}[,.]|\.\d{3}\.|\d\*\d")
_DIGITS_AS_ONES = str.maketrans("023456789", "111111111")


class Word(NamedTuple):
    """Some text, and the characters `start:end` that it takes up in its line."""

    text: str
    start: int
    end: int

    def overlaps(self, other: "Word") -> bool:
        return self.start < other.end and other.start < self.end

    @property
    def anchors(self) -> list[tuple[str, int]]:
        """The places by which it may be aligned. Two words line up if they share one."""
        point = [(".", self.start + self.text.find("."))] if "." in self.text else []
        return [("<", self.start), (">", self.end), *point]

    def lines_up(self, other: "Word") -> bool:
        """Whether the two are aligned on the left, on the right or on their decimal points."""
        if self.start == other.start or self.end == other.end:
            return True
        points = self.text.find("."), other.text.find(".")
        return min(points) >= 0 and self.start + points[0] == other.start + points[1]


def split(line: str, decimal: str | None = None) -> list[Word]:
    """The words of a line. A comma parts two of them unless it may be within a number."""
    check_length(line)
    words: list[Word] = []
    for match in _WORD.finditer(line):
        text, start = match[0], match.start()
        if "," not in text:
            words += [Word(text, start, match.end())]
        else:
            whole = is_number(text.strip(",").removesuffix("."), decimal)
            parts = re.finditer(r"[^,].*(?<!,)" if whole else r"[^,]+", text)
            words += [Word(part[0], start + part.start(), start + part.end()) for part in parts]
    parted: list[Word] = []
    for index, word in enumerate(words):
        parts_of_word = pieces(word)
        if len(parts_of_word) > 1 and may_be_range(word.text):
            # Fields that touch are full, so the second is as wide as the fields round it.
            before = words[index - 1].end if index else 0
            widths = [parts_of_word[0].end - before]
            widths += [after.end - word.end for after in words[index + 1 : index + 2]]
            if set(widths) != {len(parts_of_word[1].text)} or widths[0] < NARROWEST_FIELD - 1:
                parts_of_word = [word]
        parted += parts_of_word
    return _with_repeats(parted, line) if "*" in line else parted


def check_length(line: str) -> None:
    if len(line) > 2 * _MOST_FIELDS and _TOO_MANY_FIELDS.match(line):
        raise Unreadable(f"a line has over the limit of {_MOST_FIELDS:,} fields", "cannot be read")


def texts(line: str, decimal: str | None = None) -> list[str]:
    return line.split() if is_plain(line) else [word.text for word in split(line, decimal)]


def _with_repeats(words: list[Word], line: str) -> list[Word]:
    """Neither the product in "2*3.5 = 7" nor the size in "mesh 10*20" is a repeat."""
    found: list[Word] = []
    for word in words:
        match = _REPEAT.fullmatch(word.text)
        if (
            match
            and len(found) < _MOST_REPEATED
            and is_number(match[2])
            and (not match[2].isdigit() or match[2] == "0" or line.rstrip().endswith((",", "/")))
            and not line[word.end :].lstrip().startswith("=")
        ):
            found += [word._replace(text=match[2])] * int(match[1])
        elif match and len(found) >= _MOST_REPEATED:
            raise Unreadable(f"repeat counts make a line of over {_MOST_REPEATED} numbers")
        else:
            found.append(word)
    return found


def within_limit(words: Iterable[T], characters: int) -> Iterator[T]:
    """The words of so many characters of text, unless repeat counts make far more of them."""
    for count, word in enumerate(words):
        if count > characters + _MOST_REPEATED_IN_ALL:
            raise Unreadable(f"repeat counts make over {_MOST_REPEATED_IN_ALL} numbers")
        yield word


def is_number(text: str, decimal: str | None = None) -> bool:
    """Whether `text` is a number, finite or not, under this decimal mark or else under either."""
    if decimal != "," and PLAIN.fullmatch(text):
        return True
    return any(parse_local(text, mark) is not None for mark in decimal or ".,")


def fold(name: str) -> str:
    """A name without its letter case, spacing and way of composing accents."""
    visible = name.replace("\u200b", "").replace("_", " ").lstrip("'# ")
    return " ".join(unicodedata.normalize("NFKC", visible).casefold().split())


def is_plain(text: str) -> bool:
    """Whether `text` is nothing but ordinary numbers with spaces between them."""
    return _PLAIN_WORDS.fullmatch(text) is not None


def shape(line: str) -> str:
    """What two lines have in common if their words are of the same kinds, in the same places."""
    ones = line.translate(_DIGITS_AS_ONES)
    return line if _GOES_BY_DIGITS.search(ones) else ones


def is_statement(line: str) -> bool:
    """Whether a line names a quantity of its own, as "Error ... 0.5" does, unlike a table row."""
    return _STATEMENT.match(line) is not None


def is_summary(label: str, *, among_names: bool = False) -> bool:
    """Whether a row with this label sums up other rows.

    `among_names`, such as "mass" and "max stress", the word for a summary must be all of it.
    """
    match = _SUMMARY.match(label := label.lstrip("*# "))
    if match and among_names:
        return re.fullmatch(r"[\s.:=]*(?:[(\[].*|values?:?)?", label[match.end() :]) is not None
    return match is not None


def is_rule(line: str) -> bool:
    return re.fullmatch(r"[\s|+:]*+[-=_\u2500]{3}[-=_\u2500\s|+:]*", line) is not None


def joined(words: Sequence[Word]) -> Word:
    return Word(" ".join(word.text for word in words), words[0].start, words[-1].end)


def phrases(words: Iterable[Word]) -> list[list[Word]]:
    """The runs of words that single spaces hold together."""
    runs: list[list[Word]] = []
    for word in words:
        if runs and word.start - runs[-1][-1].end == 1:
            runs[-1].append(word)
        else:
            runs.append([word])
    return runs


def pieces(word: Word) -> list[Word]:
    """The numbers that make up a word, where signs, stars or exponents show their ends."""
    text = word.text
    # Whole numbers with a dash between them may be a date or a range, unless a sign leads them.
    if not _MAY_TOUCH.search(text) or ("." not in text and "**" not in text and text[0] != "-"):
        return [word]
    label = _LABEL.match(text)
    found = [label[0]] if label else []
    found += _PIECE.findall(text, label.end() if label else 0)
    if "".join(found) != text:
        return [word]
    parts = found[:1]
    for part in found[1:]:
        # Nothing shows where 12.34 ends in 12.3456.78, so that stays in one piece.
        if part[0] == "." and parts[-1][-1] != "*":
            parts[-1] += part
        else:
            parts.append(part)
    ends = list(itertools.accumulate(map(len, parts), initial=word.start))
    return [Word(part, *span) for part, span in zip(parts, itertools.pairwise(ends), strict=True)]


def may_be_range(text: str) -> bool:
    """Whether a word such as 0.5-1.5 could be a range as well as two narrow fields."""
    match = _RANGE.fullmatch(text)
    if match is None or is_number(text):
        return False
    return "." in text and float(match[1]) < float(match[2])


def runs_together(text: str) -> bool:
    """Whether a word is several numbers with nothing to show where each one ends."""
    if _RUN_ON_EXPONENT.fullmatch(text):
        # Pascal writes four digits in an exponent, but nothing writes five.
        return not is_number(text) or re.search(r"[EeDd][+-]\d{5}", text) is not None
    # An overflowed field may come first.
    is_several = _SEVERAL_POINTS.fullmatch(text.lstrip("*"))
    return bool(is_several) and not _DATE_OR_VERSION.fullmatch(text) and not is_number(text)


def may_end_at(word: Word, end: int) -> bool:
    """Whether a word could be two numbers, of which the first stops at this character."""
    if not word.start < end < word.end:
        return False
    left, right = word.text[: end - word.start], word.text[end - word.start :]
    return left[-1].isdigit() and right[:1].isdigit() and all(map(is_number, (left, right)))


def cut(words: Sequence[Word], ends: Set[int]) -> list[Word]:
    """The words, with those cut apart that fill several columns. Columns stop at `ends`."""
    result = []
    for word in words:
        inner = sorted(ends & set(range(word.start + 1, word.end))) if word.end in ends else []
        parts = [
            Word(word.text[start - word.start : end - word.start], start, end)
            for start, end in itertools.pairwise([word.start, *inner, word.end])
        ]
        result += parts if all(parse_number(part.text) is not None for part in parts) else [word]
    return result
