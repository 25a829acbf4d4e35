"""Rows of words that read as plain text in a terminal, and as tables in a notebook."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Self

# Styles are inline and name no colour of text, since notebooks strip style sheets and may be dark.
_CELL = "text-align:left;vertical-align:top;padding:0.15em 0.9em 0.15em 0.3em;background:none"
_RULE = "border-top:1px solid rgba(128,128,128,0.35)"
_MOST_COLUMNS = 7


@dataclass(frozen=True)
class Row:
    """As text, "words: value unit note". A row with no value is a sentence."""

    words: str
    value: str = ""
    note: str = ""  # with the signs that join it to the value
    depth: int = 0
    joint: str = ": "
    shown: str = ""  # the value in a notebook, if it differs
    shown_note: str = ""
    main: bool = False  # whether it gets a column where many sections are compared
    brief: str = ""  # the value in such a column, if it differs
    code: bool = False  # whether the value is a formula as it was typed
    more: Sequence[str] = ()  # further lines of the value

    def lines(self) -> list[str]:
        lead = f"{'  ' * self.depth}{self.words}{self.joint * bool(self.value)}"
        return [f"{lead}{self.value}{self.note}", *(" " * len(lead) + line for line in self.more)]


@dataclass(frozen=True)
class Section:
    heading: str
    rows: Sequence[Row]
    shown: str = ""  # the heading in a notebook, if it differs
    spaced: bool = True  # by an empty line in front


def printable(lines: Iterable[str]) -> str:
    """A title or a label is the user's text: it must not drive the terminal."""
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def _safe(text: str) -> str:
    """Neither markup nor, for a notebook's MathJax, mathematics: that needs its signs within one element."""
    text = escape(printable([text]))
    return text.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def _cell(text: str, style: str = "", span: int = 1) -> str:
    return f'<td colspan="{span}" style="{_CELL};{style}">{_safe(text)}</td>'


def _table(rows: Iterable[str]) -> str:
    lines = "".join(f'<tr style="background:none">{row}</tr>' for row in rows)
    return f'<table style="border-collapse:collapse;table-layout:auto;margin:0.3em 0;font-size:1em">{lines}</table>'


def _cells(row: Row) -> str:
    indent = f"padding-left:{0.3 + 1.2 * row.depth:g}em"
    if not row.value:
        return _cell(row.words + row.note, indent, 3)
    strong, note = "font-weight:600;" * (row.main and not row.depth), (row.shown_note or row.note).strip(" :;,")
    words = _cell(row.words + row.joint.rstrip() * ("=" in row.joint), f"{strong}white-space:nowrap;{indent}")
    style = "font-family:monospace" if row.code else strong + "white-space:nowrap" * bool(note)
    value = _cell(" ".join([row.shown or row.value, *row.more]), style, 2 - bool(note))
    return words + value + _cell(note, "opacity:0.7") * bool(note)


def _sections(sections: Iterable[Section]) -> str:
    rows = []
    for section in sections:
        if heading := section.shown or section.heading.removesuffix(":"):
            rows.append(_cell(heading, f"{_RULE};padding-top:0.5em;font-weight:600", 3))
        rows += map(_cells, section.rows)
    return _table(rows)


def _comparison(sections: Sequence[Section]) -> str:
    """One row for each section, and the whole of them behind a click."""
    tables = []
    for section in sections:
        table, above = {}, ""
        for row in section.rows:
            above = above if row.depth else row.words
            if row.main:
                table[above, row.words] = row.brief or row.shown or row.value
        tables.append(table)
    columns = list(dict.fromkeys(key for table in tables for key in table))[:_MOST_COLUMNS]
    rows = [_cell("") + "".join(_cell(words, "font-weight:600") for _, words in columns)]
    for section, table in zip(sections, tables, strict=True):
        texts = [section.shown or section.heading, *(table.get(key, "") for key in columns)]
        rows.append("".join(_cell(text, f"{_RULE};white-space:nowrap") for text in texts))
    return f"{_table(rows)}<details><summary>All figures at each point</summary>{_sections(sections)}</details>"


class Report(str):
    """Text, which a notebook shows as tables."""

    _html = ""

    @classmethod
    def of(
        cls, title: str, sections: Sequence[Section], points: Sequence[Section] = (), warnings: Sequence[str] = ()
    ) -> Self:
        """`points` are sections with like rows. Only a notebook shows the `warnings`: a run has raised them."""
        lines = [title] * bool(title)
        for section in (*sections, *points):
            lines += [""] * (section.spaced and bool(lines)) + [section.heading] * bool(section.heading)
            lines += (line for row in section.rows for line in row.lines())
        report, compared = cls(printable(lines)), len(points) > 2
        alert = "border-left:4px solid #e69f00;background:rgba(230,159,0,0.12);padding:0.3em 0.6em;margin:0.3em 0"
        parts = [f'<div style="font-size:1.15em;font-weight:600">{_safe(title)}</div>'] * bool(title)
        parts += [f'<div style="{alert}">Warning: {_safe(warning)}</div>' for warning in warnings]
        parts += [_sections(sections), _comparison(points)] if compared else [_sections([*sections, *points])]
        report._html = f'<div class="tex2jax_ignore mathjax_ignore" style="overflow-x:auto">{"".join(parts)}</div>'
        return report

    def _repr_html_(self) -> str | None:
        return self._html or None

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))
