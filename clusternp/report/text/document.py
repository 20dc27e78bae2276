"""Tables and notes, rendered as text, HTML, LaTeX and CSV."""

import csv
import html
import io
import textwrap
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from clusternp.report.text import escaping
from clusternp.report.text.simple_table import EscapedTable, cell_texts

WIDTH = 100
# The article class fits about this many characters on a line in footnote size.
_LATEX_WIDTH = 92
_WIDEST_CELL = 44
_GAP = "  "


@dataclass(frozen=True)
class Table:
    """Rows of text. Without a header they are (name, value) facts.

    The first `stubs` columns are repeated when a wide table is cut into blocks.
    """

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    title: str = ""
    stubs: int = 1

    @classmethod
    def of_simple(cls, simple: SimpleTable) -> "Table":
        """Read a statsmodels table. Unless it holds facts, its first row is the header."""
        rows, title = cell_texts(simple), simple.title or ""
        if len(rows[0]) == 2 and simple[0].datatype != "header":
            return cls(rows, title=title)
        return cls(rows[1:], rows[0], title, getattr(simple, "repeated", 1))

    def as_simple(self) -> EscapedTable:
        """Return the statsmodels table that users see."""
        header = [" ".join(cell.split("\n")) for cell in self.header]
        simple = EscapedTable(list(self.rows), header or None, title=self.title or None)
        simple.repeated = self.stubs
        return simple

    def paired(self) -> list[list[str]]:
        """Set facts in two columns."""
        half = (len(self.rows) + 1) // 2
        pairs = zip_longest(self.rows[:half], self.rows[half:], fillvalue=("", ""))
        return [[*left, *right] for left, right in pairs]

    def blocks(self, page: int = WIDTH) -> list[list[list[str]]]:
        """Return header and rows, cut between columns so that each block fits the page."""
        lines = [list(self.header), *map(list, self.rows)]
        widths = [min(width, _WIDEST_CELL) + len(_GAP) for width in _widths(lines)]
        stubs = self.stubs if sum(widths[: self.stubs]) <= page / 2 else 1
        blocks = [list(range(stubs))]
        for column in range(stubs, len(widths)):
            if sum(widths[k] for k in [*blocks[-1], column]) > page + len(_GAP):
                blocks.append(list(range(stubs)))
            blocks[-1].append(column)
        return [[[line[k] for k in block] for line in lines] for block in blocks]


def _length(text: str) -> int:
    return sum(not unicodedata.combining(character) for character in text)


def _widths(lines: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(_length, column)) for column in zip(*lines, strict=True)]


def _aligned(lines: Sequence[Sequence[str]], left: bool) -> list[str]:
    widths = _widths(lines)

    def pad(cell: str, width: int) -> str:
        space = " " * (width - _length(cell))
        return cell + space if left else space + cell

    return [_GAP.join(map(pad, line, widths)).rstrip() for line in lines]


def _facts_as_text(facts: Table) -> list[str]:
    lines = _aligned([[a, b + " ", c, d] for a, b, c, d in facts.paired()], left=True)
    if max(map(len, lines)) <= WIDTH:
        return lines
    indent = " " * (_widths(facts.rows)[0] + len(_GAP))
    lines = _aligned(facts.rows, left=True)
    return [part for line in lines for part in textwrap.wrap(line, WIDTH, subsequent_indent=indent)]


def _table_as_text(each: Table) -> list[str]:
    lines = textwrap.wrap(each.title, WIDTH)
    if not each.header:
        return lines + _facts_as_text(each)
    for number, block in enumerate(each.blocks()):
        short = [
            [
                cell if len(cell) <= _WIDEST_CELL else cell[: _WIDEST_CELL - 3] + "..."
                for cell in line
            ]
            for line in block
        ]
        if number:
            lines.append("")
        lines += _aligned(short, left=False)
    return lines


class Summary(summary.Summary):
    """A statsmodels ``Summary`` that fits 100 columns and keeps users' text as text.

    Attributes
    ----------
    tables : list of statsmodels.iolib.table.SimpleTable
        Every format is made from these, so edits to them show.
    extra_txt : str or None
        The notes, one per line.
    """

    def __init__(self, title: str, tables: Sequence[Table], notes: Sequence[str] = ()) -> None:
        super().__init__()
        self._title, self.tables = title, [each.as_simple() for each in tables]
        self.extra_txt = "\n".join(" ".join(note.split("\n")) for note in notes) or None

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        # Older pickles rendered from a copy of their own.
        if "_tables" in state:
            self.tables = [each.as_simple() for each in self.__dict__.pop("_tables")]

    @property
    def _tables(self) -> list[Table]:
        return [Table.of_simple(each) for each in self.tables if len(each)]

    @property
    def _notes(self) -> list[str]:
        return self.extra_txt.split("\n") if self.extra_txt else []

    def __repr__(self) -> str:
        return self.as_text()

    def as_text(self) -> str:
        """Return plain text."""
        parts = [_table_as_text(each) for each in self._tables]
        title = textwrap.wrap(self._title, WIDTH)
        width = max(60, *(_length(line) for part in (title, *parts) for line in part))
        lines = [line.center(width).rstrip() for line in title]
        for number, part in enumerate(parts):
            lines += [("-" if number else "=") * width, *part]
        lines.append("=" * width)
        for number, note in enumerate(self._notes, 1):
            lines += textwrap.wrap(f"[{number}] {note}", max(width, 80), subsequent_indent="    ")
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return HTML; its classes stop notebooks from reading dollar signs as mathematics."""

        def row(cells: Sequence[str], tags: Sequence[str], align: str) -> str:
            shown = (
                f'<{tag} style="text-align:{align}">{html.escape(cell)}</{tag}>'
                for cell, tag in zip(cells, tags, strict=True)
            )
            return f"<tr>{''.join(shown)}</tr>"

        lines = ['<div class="tex2jax_ignore mathjax_ignore">']
        lines.append(f"<p><strong>{html.escape(self._title)}</strong></p>")
        for each in self._tables:
            lines.append('<table class="simpletable">')
            if each.title:
                lines.append(f"<caption>{html.escape(each.title)}</caption>")
            if each.header:
                lines.append(row(each.header, ["th"] * len(each.header), "right"))
                lines += [row(cells, ["td"] * len(cells), "right") for cells in each.rows]
            else:
                lines += [row(cells, ["th", "td"] * 2, "left") for cells in each.paired()]
            lines.append("</table>")
        if self._notes:
            lines += ["<ol>", *(f"<li>{html.escape(note)}</li>" for note in self._notes), "</ol>"]
        return "\n".join([*lines, "</div>"])

    def as_latex(self) -> str:
        """Return LaTeX that compiles under pdflatex with no extra package."""

        def row(cells: Sequence[str]) -> str:
            return " & ".join(map(escaping.latex, cells)) + r" \\"

        lines = [r"\begin{center}\footnotesize\setlength{\tabcolsep}{3pt}"]
        lines.append(rf"\textbf{{{escaping.latex(self._title)}}}\par\medskip")
        for each in self._tables:
            if each.title:
                lines.append(escaping.latex(each.title) + r"\par\smallskip")
            for block in each.blocks(_LATEX_WIDTH) if each.header else [each.paired()]:
                columns = "r" * len(block[0]) if each.header else "llll"
                lines += [rf"\begin{{tabular}}{{{columns}}}", r"\hline", row(block[0])]
                if each.header:
                    lines.append(r"\hline")
                lines += [row(cells) for cells in block[1:]]
                lines += [r"\hline", r"\end{tabular}\par\medskip"]
        lines.append(r"\end{center}")
        for number, note in enumerate(self._notes, 1):
            lines.append(rf"{{\footnotesize\noindent [{number}] {escaping.latex(note)}\par}}")
        return "\n".join(lines)

    def as_csv(self) -> str:
        """Return CSV in which no cell runs as a spreadsheet formula."""
        lines: list[Sequence[str]] = [[self._title]]
        for each in self._tables:
            lines.append([])
            if each.title:
                lines.append([each.title])
            if each.header:
                lines.append(each.header)
            lines += each.rows
        lines += [[note] for note in self._notes]
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows([escaping.spreadsheet(cell) for cell in line] for line in lines)
        return text.getvalue()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()


class Displayed:
    """Shows its summary as the last line of a notebook cell."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
