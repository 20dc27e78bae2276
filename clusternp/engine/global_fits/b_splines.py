"""The cubic B-splines at many points, several times sooner than SciPy gives them."""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.compiled import Loop
from clusternp.engine.runtime import even_slices, map_chunks

# This many splines are nonzero at a point.
ORDER = 4
_ROWS_AT_ONCE = 1 << 16


@Loop
def _evaluate(x: Floats, knots: Floats, entries: Floats, columns: Ints) -> None:
    values = internals.stack(ORDER)
    for i in range(len(x)):
        # The search halves its range without a branch, which the processor could not predict.
        last, width = ORDER - 1, len(knots) - 2 * ORDER + 1
        while width > 1:
            half = width // 2
            last += half * (knots[np.uint64(last + half)] <= x[i])
            width -= half
        # De Boor's recurrence shares each spline between two of the next degree.
        values[0] = 1.0
        for degree in range(1, ORDER):
            carried = 0.0
            for k in range(degree):
                low, high = knots[np.uint64(last + k + 1 - degree)], knots[np.uint64(last + k + 1)]
                share = values[k] / (high - low)
                values[k], carried = carried + (high - x[i]) * share, (x[i] - low) * share
            values[degree] = carried
        for k in range(ORDER):
            entries[i, k], columns[i, k] = values[k], last + k + 1 - ORDER


def cubic_splines(x: Floats, knots: Floats) -> tuple[Floats, Ints]:
    """Return the nonzero splines' values and numbers, (n, 4), for distinct `knots` around x."""
    padded = np.pad(knots, ORDER - 1, mode="edge")
    entries, columns = np.empty((len(x), ORDER)), np.empty((len(x), ORDER), dtype=np.int32)
    parts = even_slices(len(x), _ROWS_AT_ONCE)
    map_chunks(lambda part: _evaluate(x[part], padded, entries[part], columns[part]), parts)
    return entries, columns
