"""The parts of the page as HTML. Every name and message is escaped where it enters."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

import attrs

STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1b1f23; background: #fff; max-width: 58rem;
       margin: 2rem auto; padding: 0 1.2rem; overflow-wrap: break-word;
       print-color-adjust: exact; -webkit-print-color-adjust: exact; }
h1 { font-size: 1.75rem; line-height: 1.2; margin: 0 0 .3rem; }
h2 { font-size: 1.2rem; margin: 1.7rem 0 .4rem; color: #004a75; }
h3 { font-size: 1rem; margin: 1.2rem 0 .3rem; }
p { margin: .4rem 0; }
a { color: #004a75; }
.answer { background: #eef5fa; border-left: 4px solid #0072b2; padding: .6rem 1rem;
          margin: 1rem 0; }
.answer p:first-child { font-size: 1.15rem; }
.table { overflow-x: auto; margin: .4rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100%; }
td:first-child { width: 18%; }
th, td { text-align: left; vertical-align: top; padding: .25rem 1.3rem .25rem 0;
         border-bottom: 1px solid #dde1e4; }
thead th { font-size: .85rem; color: #555; border-bottom-color: #777; }
.designs td:is(:nth-child(2), :nth-child(3)) { width: 20%; }
.strong, .active, .broken { font-weight: 600; }
.active { color: #9a5b00; }
.broken { color: #b3261e; }
.bar { display: inline-block; height: .7em; margin-right: .5em; background: #0072b2; }
li { margin: .35rem 0; }
figure { margin: 0; }
img { width: 100%; }
figcaption, .note { color: #555; font-size: .87rem; }
.pictures { display: grid; gap: 1.2rem; margin: .8rem 0;
            grid-template-columns: repeat(auto-fill, minmax(min(20rem, 100%), 1fr)); }
.pictures > :only-child:not(.wide) { grid-column: 1 / -1; max-width: 32rem; }
.wide { grid-column: 1 / -1; }
pre { font-size: .8rem; background: #f5f6f7; padding: .6rem .8rem; white-space: pre-wrap;
      overflow-wrap: anywhere; }
footer { margin-top: 2.5rem; border-top: 2px solid #dde1e4; font-size: .9rem; }
code { font-size: .9em; }
footer td { overflow-wrap: anywhere; min-width: 3em; }
@page { margin: 16mm; }
@media print {
  html { font-size: 13px; }
  body { font-size: 10pt; margin: 0; padding: 0; max-width: none; }
  h2, h3 { break-after: avoid; }
  figure, tr, li, .answer, .short { break-inside: avoid; }
  .table + .note { break-before: avoid; }
  .table { overflow: visible; }
  .crowded { font-size: 7pt; }
  .crowded th, .crowded td { padding-right: .4rem; }
  a { color: inherit; text-decoration: none; }
}
"""

_SHORT, _CROWDED = 12, 8  # rows that stay on one sheet, and columns that fit across it


class Doubt(NamedTuple):
    """Something to distrust: what, and the evidence with what to do about it."""

    title: str
    text: str


class Marked(NamedTuple):
    """A cell in one of the style's classes, or with a bar of a length from 0 to 1 before it."""

    text: str
    style: str = ""
    bar: float | None = None


@attrs.frozen
class Contents:
    """What a kind of study has to say.

    Attributes:
        answer: Sentences, of which the first is the answer.
        sections, diagnostics: HTML for the report's body, and for its end.
        checked: What was looked for besides failed runs, to be named if there is no doubt.
    """

    answer: list[str]
    sections: list[str] = attrs.Factory(list)
    doubts: list[Doubt] = attrs.Factory(list)
    diagnostics: list[str] = attrs.Factory(list)
    checked: str = ""


def element(tag: str, text: str, style: str = "") -> str:
    return f"<{tag}{_class(style)}>{escape(text)}</{tag}>"


def prose(text: str) -> str:
    """Escaped, with what a message has in backticks as code."""
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(text))


def note(text: str) -> str:
    return text and f'<p class="note">{prose(text)}</p>'


def section(title: str, *parts: str, level: int = 2) -> str:
    """Nothing if there are no parts."""
    body = "\n".join(filter(None, parts))
    return body and f"{element(f'h{level}', title)}\n{body}"


def gallery(figures: Iterable[str]) -> str:
    body = "\n".join(figures)
    return body and f'<div class="pictures">\n{body}\n</div>'


def table(header: Sequence[str], rows: Iterable[Sequence[str | Marked]], style: str = "") -> str:
    """Without the columns that are empty in every row. `header` may be empty."""
    columns = {i: cells for i, cells in enumerate(zip(*rows, strict=True)) if any(cells)}
    if not columns:
        return ""
    head = "".join(element("th", header[i]) for i in columns if header)
    lines = [f"<tr>{''.join(map(_cell, row))}</tr>" for row in zip(*columns.values(), strict=True)]
    style = (
        f"table {style}".strip()
        + " short" * (len(lines) <= _SHORT)
        + " crowded" * (len(columns) > _CROWDED)
    )
    parts = [head and f"<thead><tr>{head}</tr></thead>", *lines]
    return "\n".join([f'<div class="{style}"><table>', *parts, "</table></div>"])


def _cell(cell: str | Marked) -> str:
    text, style, bar = Marked(cell) if isinstance(cell, str) else cell
    before = "" if bar is None else f'<span class="bar" style="width:{5 * bar:.2f}rem"></span>'
    return f"<td{_class(style)}>{before}{escape(text)}</td>"


def _class(style: str) -> str:
    return style and f' class="{style}"'
