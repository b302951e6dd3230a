"""The wording of a failed run's reason: `summary: details; folder: path`."""

import re
from pathlib import Path

import attrs

from uqopt.outcomes import Failure

_EXCERPT_LENGTH = 300
_CONTROLS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]|[\x00-\x08\x0e-\x1f\x7f-\x9f]")


def summary(reason: str) -> str:
    """The part of a reason that failures of one kind share, by which to group them."""
    return re.split(r": |; (?:removed )?folder: ", reason, maxsplit=1)[0]


def with_folder(failure: Failure, folder: Path, *, kept: bool) -> Failure:
    return attrs.evolve(
        failure, reason=f"{failure.reason}; {'' if kept else 'removed '}folder: {folder}"
    )


def excerpt(text: str) -> str:
    """The end of a simulator's message, on one line and without terminal codes."""
    line = " ".join(_CONTROLS.sub("", text[-10 * _EXCERPT_LENGTH :]).split())
    return line if len(line) <= _EXCERPT_LENGTH else "..." + line[-_EXCERPT_LENGTH:]


def line_at(text: str, position: int) -> str:
    """The start of the line of `text` that `position` lies in."""
    start = text.rfind("\n", 0, position) + 1
    return excerpt(text[start : start + _EXCERPT_LENGTH].partition("\n")[0])


def last_words(log: Path) -> str:
    """The last three lines of a log, however long it is."""
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - 10 * _EXCERPT_LENGTH))
            lines = file.read(10 * _EXCERPT_LENGTH).decode(errors="replace").strip().splitlines()
    except OSError:
        return ""
    return excerpt(" ".join(lines[-3:]))
