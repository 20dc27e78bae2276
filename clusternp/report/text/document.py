"""Summaries, which lay statsmodels' tables out on a page and keep users' text as text."""

import copy
import csv
import html
import io
import textwrap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import zip_longest
from typing import Any

from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from clusternp.report.text import escaping

WIDTH = 100
# The article class fits about this many characters on a line in footnote size.
_LATEX_WIDTH = 92
_WIDEST_CELL = 44
_GAP = "  "
# These are statsmodels' options for text without rules, and for LaTeX that needs no package.
_RULES = "table_dec_above", "header_dec_below", "table_dec_below"
_TEXT: dict[str, Any] = dict.fromkeys(_RULES) | {"colsep": _GAP, "header_align": "r"}
_LATEX: dict[str, Any] = dict.fromkeys(_RULES, r"\hline") | {
    "header": "%s",
    "header_align": "r",
    "empty_align": "r",
}


def cell_texts(table: SimpleTable) -> list[list[str]]:
    """Return every row as text, all of one length."""
    rows = [
        [cell.data if isinstance(cell.data, str) else cell.format(0).strip() for cell in row]
        for row in table
    ]
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _as_csv(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(escaping.spreadsheet, row) for row in rows)
    return text.getvalue()


class EscapedTable(SimpleTable):
    """A ``SimpleTable`` that keeps its text as text in HTML, LaTeX and CSV.

    Attributes
    ----------
    repeated : int
        How many leading columns are repeated when the table is cut into blocks.
    """

    repeated = 1

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        clone = copy.deepcopy(self)
        clone.title = self.title and escape(self.title)
        for cell in (cell for row in clone for cell in row if isinstance(cell.data, str)):
            cell.data = escape(cell.data)
        return clone

    def as_html(self, **fmt_dict: Any) -> str:
        """Return HTML."""
        return SimpleTable.as_html(self._escaped(html.escape), **fmt_dict)

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """Return LaTeX, which needs the booktabs package."""
        options: dict[str, Any] = {"replacements": {}} | fmt_dict
        return SimpleTable.as_latex_tabular(self._escaped(escaping.latex), center, **options)

    def as_csv(self, **fmt_dict: Any) -> str:
        """Return CSV in which no cell runs as a spreadsheet formula."""
        return _as_csv(([[self.title]] if self.title else []) + cell_texts(self))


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

    @property
    def align(self) -> str:
        """How statsmodels should align the cells."""
        return "r" if self.header else "l"

    def paired(self) -> "Table":
        """Set facts in two columns, and leave any other table as it is."""
        if self.header:
            return self
        half = (len(self.rows) + 1) // 2
        pairs = zip_longest(self.rows[:half], self.rows[half:], fillvalue=("", ""))
        return replace(self, rows=[[*left, *right] for left, right in pairs])

    def blocks(self, page: int) -> list["Table"]:
        """Cut the table between columns, so that each block fits the page. None has the title."""
        if not self.header:
            return [replace(self.paired(), title="")]
        lines = [self.header, *self.rows]
        widths = [min(max(map(len, c)), _WIDEST_CELL) + len(_GAP) for c in zip(*lines, strict=True)]
        stubs = self.stubs if sum(widths[: self.stubs]) <= page / 2 else 1
        blocks = [list(range(stubs))]
        for column in range(stubs, len(widths)):
            if sum(widths[k] for k in [*blocks[-1], column]) > page + len(_GAP):
                blocks.append(list(range(stubs)))
            blocks[-1].append(column)
        cut = ([[line[k] for k in block] for line in lines] for block in blocks)
        return [Table(rows, header) for header, *rows in cut]


def _shortened(cells: Sequence[str]) -> list[str]:
    return [c if len(c) <= _WIDEST_CELL else c[: _WIDEST_CELL - 3] + "..." for c in cells]


def _lines(table: Table) -> list[str]:
    text = table.as_simple().as_text(data_aligns=table.align, **_TEXT)
    return [line.rstrip() for line in text.split("\n")]


def _as_text(table: Table) -> list[str]:
    title, blocks = textwrap.wrap(table.title, WIDTH), table.blocks(WIDTH)
    # A blank line keeps a title from being read as part of the header.
    title += [""] if title else []
    if table.header:
        short = (Table([*map(_shortened, b.rows)], _shortened(b.header)) for b in blocks)
        return title + [line for block in short for line in ["", *_lines(block)]][1:]
    paired = _lines(Table([[a, f"{b} ", c, d] for a, b, c, d in blocks[0].rows]))
    if max(map(len, paired)) <= WIDTH:
        return title + paired
    indent = " " * (max(len(row[0]) for row in table.rows) + len(_GAP))
    wrap = partial(textwrap.wrap, width=WIDTH, subsequent_indent=indent)
    return title + [part for line in _lines(Table(table.rows)) for part in wrap(line)]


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
        parts = [_as_text(each) for each in self._tables]
        title = textwrap.wrap(self._title, WIDTH)
        width = max(60, *(len(line) for part in (title, *parts) for line in part))
        lines = [line.center(width).rstrip() for line in title]
        for number, part in enumerate(parts):
            lines += [("-" if number else "=") * width, *part]
        lines.append("=" * width)
        for number, note in enumerate(self._notes, 1):
            lines += textwrap.wrap(f"[{number}] {note}", max(width, 80), subsequent_indent="    ")
        return "\n".join(lines)

    def as_html(self) -> str:
        """Return HTML; its classes stop notebooks from reading dollar signs as mathematics."""
        lines = ['<div class="tex2jax_ignore mathjax_ignore">']
        lines.append(f"<p><strong>{html.escape(self._title)}</strong></p>")
        for each in self._tables:
            table = each.paired().as_simple()
            for row in () if each.header else table:
                row[0].datatype = row[2].datatype = "stub"
            lines.append(table.as_html())
        if self._notes:
            lines += ["<ol>", *(f"<li>{html.escape(note)}</li>" for note in self._notes), "</ol>"]
        return "\n".join([*lines, "</div>"])

    def as_latex(self) -> str:
        """Return LaTeX that compiles under pdflatex with no extra package."""
        lines = [r"\begin{center}\footnotesize\setlength{\tabcolsep}{3pt}"]
        lines.append(rf"\textbf{{{escaping.latex(self._title)}}}\par\medskip")
        for each in self._tables:
            if each.title:
                lines.append(escaping.latex(each.title) + r"\par\smallskip")
            for block in each.blocks(_LATEX_WIDTH):
                tabular = block.as_simple().as_latex_tabular(
                    False, data_aligns=each.align, **_LATEX
                )
                lines.append(tabular + r"\par\medskip")
        lines.append(r"\end{center}")
        for number, note in enumerate(self._notes, 1):
            lines.append(rf"{{\footnotesize\noindent [{number}] {escaping.latex(note)}\par}}")
        return "\n".join(lines)

    def as_csv(self) -> str:
        """Return CSV in which no cell runs as a spreadsheet formula."""
        tables = "".join(f"\n{each.as_simple().as_csv()}" for each in self._tables)
        return _as_csv([[self._title]]) + tables + _as_csv([note] for note in self._notes)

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
