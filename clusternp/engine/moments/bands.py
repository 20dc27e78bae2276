"""Points in bands across a later regressor, and the rows that a band's windows can hold."""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.rows import Rows, group_by

# Rounding must not leave out a row on the edge of a window.
_MARGIN = 1 + 1e-9


def bands(values: Floats, width: float) -> list[Ints]:
    """Return the positions of the values in each band of this `width`, in their given order."""
    steps = np.floor((values - values.min()) / width)
    if steps.max() > len(values):
        steps = np.unique(steps, return_inverse=True)[1]
    order, starts = group_by(steps.astype(np.int32), int(steps.max()) + 1)
    return np.split(order, np.unique(starts)[1:-1])


def _ends(values: Floats, reach: float) -> tuple[float, float]:
    """Return the range that lies within `reach` of some values."""
    return values.min() - _MARGIN * reach, values.max() + _MARGIN * reach


def rows_near(rows: Rows, points: Floats, reach: Floats) -> tuple[Ints, slice]:
    """Return the rows within `reach` of the points' range in the first two regressors.

    The slice says which of `Rows.second` that range holds.
    """
    (heights, rank), (low, high) = rows.second, _ends(points[:, 1], reach[1])
    among = slice(int(np.searchsorted(heights, low)), int(np.searchsorted(heights, high, "right")))
    low, high = _ends(points[:, 0], reach[0])
    first, stop = np.searchsorted(rows.lead, low), np.searchsorted(rows.lead, high, "right")
    rank = rank[first:stop]
    return first + np.flatnonzero((rank >= among.start) & (rank < among.stop)), among
