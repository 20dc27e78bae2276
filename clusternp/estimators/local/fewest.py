"""Counting a window's clusters in each of the sets of rows that its fit needs."""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.data.model_sample import ModelSample
from clusternp.dependence.ways import single_ways
from clusternp.engine.clusters.cells import map_sums
from clusternp.engine.clusters.counts import window_counts
from clusternp.engine.rows import Rows
from clusternp.kernels import Kernel


def clusters_around(rows: Rows, points: Floats, kernel: Kernel, bw: Floats) -> Ints:
    """Count the clusters in the windows of points in any order."""
    if rows.dimension > 1:
        where = rows, points, kernel, bw[0], np.empty((len(rows), 0))
        return np.concatenate(map_sums(lambda cells: cells.n_clusters, *where))
    order, found = np.argsort(points[:, 0]), np.empty(len(points), dtype=np.int64)
    found[order] = window_counts([(rows, bw[order])], points[order], kernel)[1]
    return found


def needed_rows(sample: ModelSample) -> list[Rows]:
    """Return the rows that keep a family's fit from each limit in each arm, or else the arms."""
    return sample.events if sample.loss.has_link else sample.arms


def fewest_in_window(sample: ModelSample, points: Floats, kernel: Kernel, bw: Floats) -> Ints:
    """Count the clusters in each window, in whichever of those sets and of the ways has fewest."""
    ways = single_ways(sample.ways)
    each = [
        clusters_around(rows, points, kernel, bw) for w in ways for rows in needed_rows(w.on_curve)
    ]
    counts = np.min(each, axis=0) if each else np.zeros(len(points), dtype=np.int64)
    codes = sample.separate_code(points[:, 0])
    for code in np.unique(codes[codes >= 0]):
        own = [
            r.cluster[sample.separate_code(r.lead) == code] for w in ways for r in needed_rows(w)
        ]
        counts[codes == code] = min((len(np.unique(clusters)) for clusters in own), default=0)
    return counts
