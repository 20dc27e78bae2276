"""The record of how a bandwidth was chosen."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats
from clusternp.report.document import Displayed, Summary, Table
from clusternp.report.numbers import listed


@dataclass(frozen=True, eq=False, repr=False)
class Bandwidth(Displayed):
    """How the bandwidth was chosen.

    Attributes
    ----------
    method : str
        The selector, or ``"fixed"`` for a bandwidth given as a number.
    selected : ndarray
        One bandwidth per regressor, before any undersmoothing.
    grid : ndarray
        The candidates: (k,) for one regressor, (k, d) for more. Empty if nothing was searched.
    criterion : ndarray
        The exact cross-validation criterion of each candidate; NaN if it is infeasible.
    window : ndarray
        The weight window, as (d, 2).
    rule_of_thumb : ndarray or None
        The rule-of-thumb bandwidth (for a density, the reference rule), if it was computed.
    at_edge : bool
        Whether the choice lies at an end of the range allowed.
    notes : tuple of str
    """

    method: str
    selected: Floats
    grid: Floats
    criterion: Floats
    window: Floats
    rule_of_thumb: Floats | None = None
    at_edge: bool = False
    notes: tuple[str, ...] = ()

    @property
    def local_minima(self) -> Floats:
        """With one regressor, the candidates that beat all others within 5%, best first."""
        feasible = np.isfinite(self.criterion)
        if self.grid.ndim > 1 or not feasible.any():
            return self.grid[:0]
        order = np.argsort(self.grid[feasible])
        grid, values = self.grid[feasible][order], self.criterion[feasible][order]
        found = []
        for j, bw in enumerate(grid):
            low = min(np.searchsorted(grid, bw / 1.05), max(j - 1, 0))
            high = max(np.searchsorted(grid, bw * 1.05), j + 2)
            if low + values[low:high].argmin() == j:
                found.append(j)
        return grid[sorted(found, key=values.__getitem__)]

    def summary(self) -> Summary:
        """Describe the selection.

        Returns
        -------
        Summary
        """
        facts = [
            ("Selector", self.method),
            ("Selected", listed(self.selected)),
            ("Weight window", " x ".join(f"[{listed(pair)}]" for pair in self.window)),
        ]
        if self.rule_of_thumb is not None:
            facts.append(("Rule of thumb", listed(self.rule_of_thumb)))
        if len(self.grid):
            facts += [
                ("Candidates", str(len(self.grid))),
                ("Infeasible", str(np.isnan(self.criterion).sum())),
                ("Least criterion", f"{np.nanmin(self.criterion):.7g}"),
                ("On an edge", "yes" if self.at_edge else "no"),
            ]
        if len(self.local_minima) > 1:
            facts.append(("Local minima", listed(self.local_minima[:4])))
        return Summary("Bandwidth selection", [Table.of_facts(facts)], self.notes)
