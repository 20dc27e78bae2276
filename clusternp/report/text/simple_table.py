"""The statsmodels tables that a summary holds, which users may edit or render alone."""

import copy
import html
from collections.abc import Callable
from typing import Any

from statsmodels.iolib.table import SimpleTable

from clusternp.report.text import escaping


def cell_texts(table: SimpleTable) -> list[list[str]]:
    """Return every row as text, all of one length."""
    rows = [
        [cell.data if isinstance(cell.data, str) else cell.format(0).strip() for cell in row]
        for row in table
    ]
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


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
        return SimpleTable.as_csv(self._escaped(escaping.csv_cell), **fmt_dict)
