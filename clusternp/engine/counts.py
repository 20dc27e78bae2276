"""How many rows and clusters have weight around each of many points of one regressor."""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.compiled import jit, stack, view
from clusternp.engine.neighbours import kernel_weight, point_units, row_ranges
from clusternp.engine.rows import Rows
from clusternp.kernels import Kernel


@jit
def _count(
    x: Floats,
    cluster: Ints,
    points: Floats,
    ranges: Ints,
    units: Floats,
    table: Floats,
    held: Ints,
    out: Ints,
) -> None:
    u, start, stop, different = view(stack(1), 1), 0, 0, 0
    for j in range(len(points)):
        low, high = ranges[j, 0], ranges[j, 1]
        while low < high and kernel_weight(x, np.uint64(low), points[j], units[j], table, u) <= 0:
            low += 1
        while low < high and (
            kernel_weight(x, np.uint64(high - 1), points[j], units[j], table, u) <= 0
        ):
            high -= 1
        # The window grows before it shrinks, so that no row leaves without having entered.
        while start != low or stop != high:
            if stop < high:
                row, change, stop = stop, 1, stop + 1
            elif start > low:
                row, change, start = start - 1, 1, start - 1
            elif start < low:
                row, change, start = start, -1, start + 1
            else:
                row, change, stop = stop - 1, -1, stop - 1
            different -= held[cluster[row]] > 0
            held[cluster[row]] += change
            different += held[cluster[row]] > 0
        out[0, j], out[1, j] = high - low, different


def window_counts(rows: Rows, points: Floats, kernel: Kernel, bw: Floats) -> Ints:
    """Return the rows, then the clusters, at sorted points; `bw` may be (points, 1)."""
    ranges = row_ranges(rows, points, kernel, bw)
    held, out = np.zeros(rows.n_clusters, dtype=np.int32), np.empty((2, len(points)), np.int64)
    units = point_units(points, kernel, bw)
    _count(rows.x, rows.cluster, points, ranges, units, kernel.table, held, out)
    return out
