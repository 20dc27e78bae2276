"""The columns that stand for the curve in the first step."""

from collections.abc import Sequence
from math import ceil

import numpy as np
import scipy  # Its slow submodules load when first used.
from scipy import sparse

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.global_fits.sparse_columns import side_by_side, sparse_from_rows

# This many cubic splines are nonzero at a point.
ORDER = 4
# More knots than this would slow every deletion, while the coefficients hardly change.
_MOST_KNOTS = 60
# A surface has at most this many columns, and fewer in a small sample, where each needs rows.
_MOST_IN_SURFACE = 200
# With a link, the range between two knots needs this many rows away from each limit of the outcome.
# With fewer, a cubic could separate them from the rest.
_FEWEST_EVENTS = 5


def knot_count(n: int) -> int:
    """Return the number of interior knots for n rows."""
    # The small constant keeps a perfect cube from rounding upward.
    return min(ceil(1.5 * n ** (1 / 3) - 1e-9), _MOST_KNOTS)


def surface_knot_count(n: int, dimension: int) -> int:
    """Return the interior knots along each of several regressors, for about root n columns."""
    along_each = min(round(n ** (0.5 / dimension)) + 1, int(_MOST_IN_SURFACE ** (1 / dimension)))
    return max(along_each - ORDER, 0)


def _quantiles(ordered: Floats, shares: Floats) -> Floats:
    """Return ``np.quantile`` of sorted values, without sorting them again."""
    spots = shares * (len(ordered) - 1)
    below = ordered[spots.astype(int)]
    return below + spots % 1 * (ordered[np.ceil(spots).astype(int)] - below)


def _thinned(knots: Floats, events: Sequence[Floats]) -> Floats:
    """Drop inner knots, from the left, until each range has enough of every set of `events`."""
    counts = np.array([np.histogram(each, knots)[0] for each in events])
    kept = [0]
    for j in range(1, len(knots) - 1):
        since, after = counts[:, kept[-1] : j].sum(axis=1), counts[:, j:].sum(axis=1)
        if min(since.min(), after.min()) >= _FEWEST_EVENTS:
            kept.append(j)
    return knots[[*kept, -1]]


def _one_regressor(
    x: Floats, shaping: Bools | slice, most_knots: int | None, events: Sequence[Bools]
) -> tuple[Floats, Ints, int]:
    """Return each row's entries and their columns, both (n, 4), and the number of columns.

    The `shaping` rows set the knots, and the curve is flat beyond them.
    """
    ordered, places = np.sort(x[shaping]), [x[shaping][each[shaping]] for each in events]
    count = min(knot_count(len(ordered)), _MOST_KNOTS if most_knots is None else most_knots)
    values = ordered[np.append(True, ordered[1:] > ordered[:-1])]
    x = x.clip(values[0], values[-1])
    if len(values) <= count + ORDER:
        place, entries = np.interp(x, values, np.arange(len(values))), np.zeros((len(x), ORDER))
        columns = (place.astype(int)[:, None] + np.arange(ORDER)).clip(max=len(values) - 1)
        entries[:, 0], entries[:, 1] = 1 - place % 1, place % 1
        return entries, columns, len(values)
    # Ties repeat a quantile, and a repeated knot would let the spline break there.
    knots = np.unique(_quantiles(ordered, np.linspace(0, 1, count + 2)))
    if places:
        knots = _thinned(knots, places)
    # No row lies beyond the knots, and allowing for that spares a slow check of the bounds.
    padded = np.pad(knots, ORDER - 1, "edge")
    found = scipy.interpolate.BSpline.design_matrix(x, padded, ORDER - 1, extrapolate=True)
    return found.data.reshape(-1, ORDER), found.indices.reshape(-1, ORDER), found.shape[1]


def _one_curve(
    x: Floats, shaping: Bools | slice, most_knots: int | None, events: Sequence[Bools]
) -> tuple[Floats, Ints, int]:
    """Return the same for every product of one spline in each regressor."""
    entries, columns, width = _one_regressor(x[:, 0], shaping, most_knots, events)
    for values in x.T[1:]:
        own, places, count = _one_regressor(values, shaping, most_knots, events)
        entries = (entries[:, :, None] * own[:, None]).reshape(len(x), -1)
        columns = (columns[:, :, None] * count + places[:, None]).reshape(len(x), -1)
        width *= count
    return entries, columns, width


def curve_columns(
    x: Floats,
    piece: Ints,
    idle: Bools | None = None,
    most_knots: int | None = None,
    events: Sequence[Bools] = (),
) -> sparse.csr_array:
    """Return a cubic B-spline for each `piece` of the rows, or a dummy per value if it has few.

    `x` is (n, d). Each of `events` marks rows that every range between two knots must have.
    """
    if not piece.any():
        shaping = slice(None) if idle is None else ~idle
        entries, columns, width = _one_curve(x, shaping, most_knots, events)
    else:
        shape = len(x), ORDER ** x.shape[1]
        entries, columns = np.empty(shape), np.empty(shape, dtype=np.int32)
        width = 0
        for code in np.flatnonzero(np.bincount(piece)):
            rows = piece == code
            shaping = slice(None) if idle is None else ~idle[rows]
            marked = [each[rows] for each in events]
            entries[rows], own, count = _one_curve(x[rows], shaping, most_knots, marked)
            columns[rows], width = width + own, width + count
    found = sparse_from_rows(entries, columns, width)
    found.eliminate_zeros()
    return found


def line_columns(x: Floats, piece: Ints) -> sparse.csr_array:
    """Return columns for each `piece` of the rows, which span a plane in `x` and sum to one."""
    width = 1 + x.shape[1]
    shares = (x - x.min(axis=0)) / np.ptp(x, axis=0) / x.shape[1]
    columns = (width * piece[:, None] + np.arange(width)).astype(np.int32)
    entries = np.c_[1 - shares.sum(axis=1), shares]
    return sparse_from_rows(entries, columns, width * (int(piece.max()) + 1))


def interacted(curve: sparse.csr_array, treatment: Floats | None) -> sparse.csr_array:
    """Return the columns, followed by the same times each column of `treatment`."""
    if treatment is None:
        return curve
    blocks, entries = [curve], np.diff(curve.indptr)
    for column in treatment.T:
        blocks.append(curve.copy())
        blocks[-1].data *= np.repeat(column, entries)
        blocks[-1].eliminate_zeros()
    return side_by_side(blocks)
