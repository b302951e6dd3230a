"""The one place where a file's bytes become text."""

import codecs
import contextlib
import os
import re
import sys
from pathlib import Path
from typing import TypeAlias

from uqopt.common.checks import expected

PathLike: TypeAlias = str | os.PathLike[str]

MEGABYTE = 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or archive. Save it as text.",
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as CSV or .xlsx.",
    b"SQLite format 3\0": "a database. The commands take the study's .toml file, not its store.",
}


class InputError(ValueError):
    """A file that cannot be used. The message names the file and the place in it."""


class StandardInput(os.PathLike[str]):
    """Stands for the stream in place of a path. A socket, unlike a pipe, cannot be opened again."""

    def __fspath__(self) -> str:
        return "standard input"

    __str__ = __fspath__


def user_path(name: str, given: object) -> Path:
    """The argument `name` as a path, with a leading ~ expanded."""
    path = os.fspath(given) if isinstance(given, os.PathLike) else given
    if not isinstance(path, str) or not path:
        raise TypeError(expected(name, "a path", given))
    # Path.expanduser would refuse a name such as ~old.csv, where there is no such user.
    return Path(os.path.expanduser(path))  # noqa: PTH111


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The contents of a file or stream, refused if longer than `limit` bytes."""
    try:
        if isinstance(path, StandardInput):
            size, data = 0, sys.stdin.buffer.read(limit + 1) if sys.stdin else b""
        else:
            with user_path("path", path).open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                data = b"" if size > limit else file.read(size or limit + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path}: larger than the limit of {limit / MEGABYTE:g} MB")
    return data


def decode(data: bytes, *, reversible: bool = False) -> tuple[str, str]:
    """Text with plain line feeds and no byte-order mark, and the encoding that it came in.

    Any bytes decode: those that are not Unicode are taken as the Western Windows code page. With
    `reversible`, a file that has any is taken so as a whole, and encodes to the same bytes again.
    """
    encoding = _wide_encoding(data)
    if encoding:
        text = data.decode(encoding, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        for encoding in ("utf-8", "cp1252", "latin-1"):
            with contextlib.suppress(UnicodeDecodeError):
                text = data.decode(encoding)
                break
        if encoding != "utf-8" and not reversible:
            text = data.decode(errors="surrogateescape").translate(_STRAY_BYTES)
    # Joined files have a mark in the middle, DOS ends a file with Ctrl-Z, and a CRLF written in
    # text mode on Windows gains a second CR.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), encoding


def read_text(path: PathLike, limit: int, *, reversible: bool = False) -> tuple[str, str]:
    """`decode` for a file that a person saved, which may not be text at all."""
    return as_text(read_bytes(path, limit), path, reversible=reversible)


def as_text(data: bytes, path: PathLike, *, reversible: bool = False) -> tuple[str, str]:
    for signature, what in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path}: expected text, got {what}")
    text, encoding = decode(data, reversible=reversible)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}: expected text, got binary data (a NUL byte in line {line})")
    return text, encoding


def without_colours(text: str) -> str:
    """Text without the codes that colour it on a terminal."""
    return re.sub(r"\x1b\[[\d;]*[mK]", "", text) if "\x1b" in text else text


def _wide_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte of mostly Latin text.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > len(odd) / 2 and not even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and not odd.count(0):
        return "utf-16-be"
    return ""
