"""Counting a window's clusters in each of the sets of rows that its fit needs."""

from collections.abc import Callable

import numpy as np

from clusternp._grouping import single_ways
from clusternp._typing import Floats, Ints
from clusternp.data.sample import Sample
from clusternp.engine.clusters.counts import window_counts
from clusternp.engine.rows import Rows
from clusternp.kernels import Kernel


def clusters_around(rows: Rows, points: Floats, kernel: Kernel, bw: Floats) -> Ints:
    """Count the clusters in the windows of points in any order."""
    order, found = np.argsort(points[:, 0]), np.empty(len(points), dtype=np.int64)
    found[order] = window_counts([(rows, bw[order])], points[order], kernel)[1]
    return found


def fewest_in_window(
    sample: Sample, sets: Callable[[Sample], list[Rows]], points: Floats, kernel: Kernel, bw: Floats
) -> Ints:
    """Count the clusters in each window, in whichever of the `sets` and ways has fewest."""
    ways = single_ways(sample.ways)
    each = [clusters_around(rows, points, kernel, bw) for w in ways for rows in sets(w.on_curve)]
    counts = np.min(each, axis=0) if each else np.zeros(len(points), dtype=np.int64)
    codes = sample.separate_code(points[:, 0])
    for code in np.unique(codes[codes >= 0]):
        own = [r.cluster[sample.separate_code(r.lead) == code] for way in ways for r in sets(way)]
        counts[codes == code] = min((len(np.unique(clusters)) for clusters in own), default=0)
    return counts
