"""Dates and times of day as people and programs write them, in seconds."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

# A "date" counts from 1970, with or without a time of day. A "clock" is a time or a duration.
TimeKind: TypeAlias = Literal["number", "clock", "date"]

_EPOCH = datetime.datetime(1970, 1, 1)
# English, German, French, Spanish, Italian and Dutch, by their beginnings.
_MONTHS = (
    *("jan|jän|ene|gen", "feb|f[eé]v", "mar|mär|mrz|mrt|maa", "apr|avr|abr", "ma[yig]|mei"),
    *(
        "jun|juin|giu",
        "jul|juil|lug",
        "aug|ao[uû]|ago",
        "se[pt]",
        "o[ckt]t",
        "nov",
        "d[eé][cz]|dic",
    ),
)
_MONTH = rf"(?:{'|'.join(_MONTHS)})[^\W\d]{{0,7}}\.?"
_DAY = r"\d\d?(?:st|nd|rd|th|\.)?"
_YEAR = r"(?:\d{4}|\d\d(?!:))"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/](?:\d{4}|\d\d)|\d\d?\.\d\d?\.(?:\d{4}|\d\d)"
    rf"|\d\d?\. \d\d?\. \d{{4}}|\d{{4}}[- /]{_MONTH}[- /]\d\d?"
    rf"|{_DAY}[- /]?(?:of )?{_MONTH},?[- /]?{_YEAR}|{_MONTH}[- /] ?{_DAY},?[- /]{_YEAR}"
    rf"|\d{{4}}-\d\d|\d\d?/\d{{4}}|{_MONTH}[- ]\d{{4}}"
)
_CLOCK = (
    r"(?P<hours>-?\d{1,6})(?:[:h](?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r"|(?= ?[ap]\.?m\b))(?:\s?(?P<half>[ap])\.?m\b\.?)?"
)
# After a space, only what no number in the next column would look like is an offset.
_ZONE = (
    r"(?: ?(?P<utc>Z|UTC|GMT)\b)?"
    r"(?:(?: (?=[+-]0\d\d\d|\+1\d[03]0|[+-]\d\d:))?(?P<offset>[+-]\d\d?(?::?\d\d)?)(?![\d.]))?"
)
_MOMENT = re.compile(
    r"(?<![\w.:/-])(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
    rf"(?:(?P<date>{_DATE})(?!\d|\.\d))?"
    rf"(?:(?(date)(?:T|_|:|,? at |[\s,;|]+)){_CLOCK}{_ZONE}|(?(date)|(?!)))"
    r"(?![\w:])",
    re.IGNORECASE,
)
_PACKED = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:T?(\d\d)(\d\d)(\d\d)?Z?)?")
_FORMATS = {"dmy": "%d/%m/%Y", "mdy": "%m/%d/%Y", "ymd": "%y/%m/%d"}


class Times(NamedTuple):
    """Times or positions. `offset` is the first one's from UTC in seconds, if it states one."""

    values: list[float]
    kind: TimeKind
    offset: float | None = None


class TimeError(ValueError):
    """The text at `index` is no time, or is one of two."""

    def __init__(self, index: int, message: str) -> None:
        super().__init__(message)
        self.index = index


def kind_of(text: str) -> TimeKind | None:
    """Whether `text` looks like a date, or like a time of day alone."""
    match = _MOMENT.fullmatch(text)
    return match and ("date" if match["date"] else "clock")


def are_times(texts: Sequence[str]) -> bool:
    """Whether a column holds times rather than numbers, going by the first of its cells."""
    is_packed = (len(texts) > 1 or "T" in "".join(texts)) and all(map(_PACKED.fullmatch, texts))
    return is_packed or any(map(kind_of, texts[:3]))


def moment_at(line: str, position: int) -> str | None:
    """The date, time or both that a character of the line belongs to."""
    found = (each[0] for each in _MOMENT.finditer(line) if each.start() <= position < each.end())
    return next(found, None)


def check_format(date_format: object) -> None:
    if not (isinstance(date_format, str) and ("%" in date_format or _order(date_format))):
        raise ValueError(f"date_format: expected one such as '%d/%m/%Y', got {date_format!r}")


def parse_times(texts: Sequence[str], date_format: str | None = None) -> Times:
    """A column of times. The order of day and month is one for all of it, and is never guessed.

    `date_format` is one for `strptime`. Of a text that it does not fit, it still gives that order.
    """
    exact = [_exactly(text, date_format) for text in texts]
    matches = {}
    for index, text in enumerate(texts):
        if exact[index] is None:
            if packed := _PACKED.fullmatch(text):
                text = "{}-{}-{} {}:{}:{}".format(*packed.groups("00"))
            if not (match := _MOMENT.fullmatch(text)):
                raise TimeError(index, _no_time(text, date_format))
            matches[index] = match
    dates = {m["date"]: index for index, m in reversed(matches.items()) if m["date"]}
    days = _days(dict(reversed(dates.items())), _order(date_format or ""))
    parsed = [each or _moment(matches[index], days) for index, each in enumerate(exact)]
    for index, (_, kind, offset) in enumerate(parsed):
        if kind != parsed[0].kind or (offset is None) != (parsed[0].offset is None):
            what = "a date" if kind != parsed[0].kind else "a time zone"
            message = f"of {texts[index][:60]!r} and {texts[0][:60]!r}, only one has {what}"
            raise TimeError(index, message)
    return parsed[0]._replace(values=[each.values[0] for each in parsed])


def written(value: float, kind: TimeKind) -> str:
    """A time as `parse_times` and TOML read it."""
    if kind == "date" and abs(value) < 6e10:
        return (_EPOCH + datetime.timedelta(seconds=round(value, 3))).isoformat(" ")
    if kind == "clock" and value >= 0:
        minutes, seconds = divmod(round(value, 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
    return f"{value:.10g}"


def _no_time(text: str, date_format: str | None) -> str:
    if date_format:
        return f"expected a date of the format {date_format!r}, got {text[:60]!r}"
    return f"expected a date or a time, got {text[:60]!r}. If it is one, set `date_format`"


def _exactly(text: str, date_format: str | None) -> Times | None:
    if date_format and "%" in date_format:
        with contextlib.suppress(ValueError, re.error):
            moment = datetime.datetime.strptime(text, date_format)
            offset = None if (shift := moment.utcoffset()) is None else shift.total_seconds()
            is_dated = re.search("%[yYGcx]", date_format)
            since = moment.replace(tzinfo=None) - (_EPOCH if is_dated else _EPOCH.replace(1900))
            return Times(
                [since.total_seconds() - (offset or 0)], "date" if is_dated else "clock", offset
            )
    return None


def _order(date_format: str) -> str | None:
    """Of day, month and year in a format such as "%d/%m/%Y" or "dd.mm.yyyy hh:mm"."""
    letters = re.findall("%([dmyY])" if "%" in date_format else "(?i)[dmy]", date_format)
    order = "".join(dict.fromkeys("".join(letters).lower()))
    return order if order in _FORMATS else None


def _days(dates: dict[str, int], order: str | None) -> dict[str, float]:
    """The start of each date, in the one order that fits them all. They come with an index."""
    readings: dict[str, dict[str, float]] = {}
    faults = []
    for each in [order] if order else _possible_orders(list(dates)):
        days = {text: _day(text, each) for text in dates}
        if unfit := [text for text, day in days.items() if day is None]:
            faults.append(unfit[0])
        else:
            readings[each] = {text: day for text, day in days.items() if day is not None}
    if not readings:
        text = max(faults, key=dates.__getitem__)
        how = "that of `date_format`" if order else "that of the rows before"
        raise TimeError(dates[text], f"{text!r} is no date, or its order is not {how}")
    first, *others = readings.values()
    for text in dates:
        if any(other[text] != first[text] for other in others):
            may_be = " or ".join(written(days[text], "date")[:10] for days in readings.values())
            formats = " or ".join(f'"{_FORMATS[each]}"' for each in readings)
            raise TimeError(
                dates[text], f"{text!r} may be {may_be}. Set `date_format` to {formats}"
            )
    return first


def _possible_orders(dates: list[str]) -> list[str]:
    """With points, the day is first. A short year may be, unless that part changes the most."""
    if all(re.fullmatch(r"\d\d?\.[ \d]+\.[ \d]+", text) for text in dates):
        return ["dmy"]
    short = [text for text in dates if re.fullmatch(r"\d\d[-/]\d\d[-/]\d\d", text)]
    if short and len({text[:2] for text in short}) <= len({text[-2:] for text in short}):
        return list(_FORMATS)
    return ["dmy", "mdy"]


def _day(text: str, order: str) -> float | None:
    """`order` counts only where the text leaves it open."""
    numbers = re.findall(r"\d+", text)
    if name := re.search(_MONTH, text, re.IGNORECASE):
        month = next(n for n, each in enumerate(_MONTHS, 1) if re.match(each, name[0], re.I))
        year = numbers.pop(0 if len(numbers[0]) == 4 else -1)
        day = numbers[0] if numbers else "1"
    elif len(numbers) < 3:
        year, month, day = max(numbers, key=len), int(min(numbers, key=len)), "1"
    else:
        parts = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=True))
        year, month, day = parts["y"], int(parts["m"]), parts["d"]
    # Two digits stand for 1969 to 2068, as in POSIX.
    full_year = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    try:
        return (datetime.datetime(full_year, month, int(day)) - _EPOCH).total_seconds()
    except ValueError:
        return None


def _moment(match: re.Match[str], days: dict[str, float]) -> Times:
    hours = abs(int(match["hours"] or 0))
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    seconds = 3600 * hours + 60 * int(match["minutes"] or 0)
    clock = seconds + float((match["seconds"] or "0").replace(",", "."))
    clock *= -1 if (match["hours"] or "").startswith("-") else 1
    offset = 0.0 if match["utc"] else None
    if zone := re.fullmatch(r"([+-])(\d\d?):?(\d\d)?", match["offset"] or ""):
        offset = float(zone[1] + "1") * (3600 * int(zone[2]) + 60 * int(zone[3] or 0))
    value = days.get(match["date"], 0.0) + clock - (offset or 0)
    return Times([value], "date" if match["date"] else "clock", offset)
