"""The columns that stand for the curve in the first step."""

from math import ceil

import numpy as np
import scipy  # Its slow submodules load when first used.
from scipy import sparse

from clusternp._typing import Bools, Floats, Ints
from clusternp.first_step.effects import sparse_from_rows

# More knots than this would slow every deletion, while the coefficients hardly change.
_MOST_KNOTS = 60
# A cubic spline has this many terms beyond its interior knots, and as many are nonzero in a row.
_ORDER = 4


def knot_count(n: int) -> int:
    """Return the number of interior knots for n rows."""
    # The small constant keeps a perfect cube from rounding upward.
    return min(ceil(1.5 * n ** (1 / 3) - 1e-9), _MOST_KNOTS)


def _one_curve(x: Floats, shaping: Floats) -> tuple[Floats, Ints, int]:
    """Return each row's entries and their columns, both (n, 4), and the number of columns.

    The values in `shaping` set the knots, and the curve is flat beyond them.
    """
    ordered, count = np.sort(shaping), knot_count(len(shaping))
    values = ordered[np.append(True, ordered[1:] > ordered[:-1])]
    x = x.clip(values[0], values[-1])
    if len(values) <= count + _ORDER:
        place, entries = np.interp(x, values, np.arange(len(values))), np.zeros((len(x), _ORDER))
        columns = (place.astype(int)[:, None] + np.arange(_ORDER)).clip(max=len(values) - 1)
        entries[:, 0], entries[:, 1] = 1 - place % 1, place % 1
        return entries, columns, len(values)
    # Ties repeat a quantile, and a repeated knot would let the spline break there.
    knots = np.unique(np.quantile(ordered, np.linspace(0, 1, count + 2)))
    basis = scipy.interpolate.BSpline.design_matrix(
        x, np.pad(knots, _ORDER - 1, mode="edge"), _ORDER - 1
    )
    return basis.data.reshape(-1, _ORDER), basis.indices.reshape(-1, _ORDER), basis.shape[1]


def curve_columns(x: Floats, piece: Ints, idle: Bools | None = None) -> sparse.csr_array:
    """Return a cubic B-spline for each `piece` of the rows, or a dummy per value if it has few."""
    entries, columns = np.empty((len(x), _ORDER)), np.empty((len(x), _ORDER), dtype=np.int32)
    width = 0
    for code in np.flatnonzero(np.bincount(piece)):
        rows = piece == code
        entries[rows], own, count = _one_curve(x[rows], x[rows if idle is None else rows & ~idle])
        columns[rows], width = width + own, width + count
    found = sparse_from_rows(entries, columns, width)
    found.eliminate_zeros()
    return found
