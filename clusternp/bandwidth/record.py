"""How a bandwidth was chosen, in numbers and flags."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats

ADAPTIVE = "adaptive"


@dataclass(frozen=True, eq=False)
class Choice:
    """What a selector found. The fields up to `at_edge` are those of the public ``Bandwidth``.

    Attributes
    ----------
    on_grid_edge : bool
        The best candidate lies on the edge of the user's own grid.
    capped, widest, collapsed, raised : tuple of str
        The regressors whose rule of thumb was cut to the widest bandwidth; whose search ended at
        the widest; whose search narrowed without end, so that the reference rule was taken; and
        whose bandwidth was raised to reach across tied values.
    saved_notes : tuple of str
        What a file from before format 7 holds in place of the flags.
    passed_over : bool
        A narrower bandwidth had a slightly better criterion, which tied values explain.
    judged : int
        At how many rows the criterion was evaluated, or 0 for all of them.
    binned : bool
        The search of three regressors ran on bins, and so may have ended beside the minimum.
    adjust : float
        The user's ``bw_adjust``, by which the fit multiplies the bandwidth that it would have used.
    """

    method: str
    selected: Floats
    grid: Floats
    criterion: Floats
    window: Floats
    rule_of_thumb: Floats | None = None
    at_edge: bool = False
    on_grid_edge: bool = False
    capped: tuple[str, ...] = ()
    widest: tuple[str, ...] = ()
    collapsed: tuple[str, ...] = ()
    raised: tuple[str, ...] = ()
    saved_notes: tuple[str, ...] = ()
    passed_over: bool = False
    judged: int = 0
    binned: bool = False
    adjust: float = 1.0

    @classmethod
    def unsearched(
        cls, method: str, selected: Floats, window: Floats, rule: Floats | None = None
    ) -> "Choice":
        """Record a bandwidth that was given, or that came from a formula."""
        grid = np.empty((0,) if len(selected) == 1 else (0, len(selected)))
        return cls(method, selected, grid, np.empty(0), window, rule)


def local_minima(grid: Floats, criterion: Floats) -> Floats:
    """Return one regressor's candidates that beat all others within 5%, best first."""
    feasible = np.isfinite(criterion)
    if grid.ndim > 1 or not feasible.any():
        return grid[:0]
    order = np.argsort(grid[feasible])
    grid, values = grid[feasible][order], criterion[feasible][order]
    found = []
    for j, bw in enumerate(grid):
        low = min(np.searchsorted(grid, bw / 1.05), max(j - 1, 0))
        high = max(np.searchsorted(grid, bw * 1.05), j + 2)
        if low + values[low:high].argmin() == j:
            found.append(j)
    return grid[sorted(found, key=values.__getitem__)]
