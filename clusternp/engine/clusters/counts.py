"""How many rows and clusters have weight around each of many points of one regressor."""

from collections.abc import Sequence

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.compiled import Loop
from clusternp.engine.moments.neighbours import kernel_weight
from clusternp.engine.moments.windows import point_units, row_ranges
from clusternp.engine.rows import Rows
from clusternp.kernels import Kernel


@Loop
def _trim(x: Floats, points: Floats, units: Floats, table: Floats, ranges: Ints) -> None:
    """Narrow each range of rows to those with positive weight."""
    u = internals.stack(1)
    for j in range(len(points)):
        low, high = ranges[j, 0], ranges[j, 1]
        while low < high and kernel_weight(x, np.uint64(low), points[j], units[j], table, u) <= 0:
            low += 1
        while low < high and (
            kernel_weight(x, np.uint64(high - 1), points[j], units[j], table, u) <= 0
        ):
            high -= 1
        ranges[j, 0], ranges[j, 1] = low, high


@Loop
def _count(cluster: Ints, ranges: Ints, held: Ints, out: Ints) -> None:
    """Count the clusters in each point's `ranges`, which are (samples, points + 1, 2)."""
    different = 0
    for j in range(len(out)):
        for sample in range(len(ranges)):
            start, stop = ranges[sample, j, 0], ranges[sample, j, 1]
            low, high = ranges[sample, j + 1, 0], ranges[sample, j + 1, 1]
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
        out[j] = different


def window_counts(samples: Sequence[tuple[Rows, Floats]], points: Floats, kernel: Kernel) -> Ints:
    """Return the rows, then the clusters, that any of the samples has around sorted points.

    Each sample comes with its bandwidth, and they number their clusters alike.
    """
    ranges, offset = np.zeros((len(samples), len(points) + 1, 2), dtype=np.int64), 0
    for own, (rows, bw) in zip(ranges, samples, strict=True):
        own[1:] = row_ranges(rows, points, kernel, bw)
        _trim(rows.x, points, point_units(points, kernel, bw), kernel.table, own[1:])
        own += offset
        offset += len(rows)
    cluster = np.concatenate([rows.cluster for rows, _ in samples])
    held, clusters = np.zeros(cluster.max() + 1, dtype=np.int32), np.empty(len(points), np.int64)
    _count(cluster, ranges, held, clusters)
    return np.array([np.diff(ranges[:, 1:]).sum(axis=(0, 2)), clusters])
