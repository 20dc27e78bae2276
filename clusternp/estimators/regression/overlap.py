"""Where an arm of a treatment is nearly absent."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
import scipy  # Its slow submodules load when first used.

from clusternp._typing import Bools, Floats
from clusternp.bandwidth.profile import along, half_widths_over
from clusternp.data.irregular import inside
from clusternp.data.model_sample import ModelSample
from clusternp.dependence.ways import single_ways
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices
from clusternp.estimators.local.fewest import clusters_around
from clusternp.kernels import KERNELS

# An arm is nearly absent if it has under `_NEARLY_ABSENT` clusters in a range that would hold
# `_EXPECTED` of them if the arm were spread like all the rows. Chance alone does that at about one
# point in 400. The range holds `_LEAST_SHARE` of the rows at least, or a large sample would be
# flagged at gaps that are too short to matter.
_NEARLY_ABSENT, _EXPECTED, _LEAST_SHARE = 3, 10, 0.05
# With several regressors, distances are taken to about this many rows, which bounds the time.
_MOST_ROWS = 2000
_FLAT = KERNELS["uniform"]


def _radius(rows: Rows, count: int, points: Floats, scales: Floats) -> Floats:
    """Return the radius of the smallest ball around each point that meets `count` clusters."""
    few = rows.take(slice(None, None, len(rows) // _MOST_ROWS + 1)).by_cluster
    starts, found = np.unique(few.starts)[:-1], []
    for part in even_slices(len(points), _MOST_ROWS):
        distances = scipy.spatial.distance.cdist(points[part] / scales, few.rows.x / scales)
        nearest = np.sort(np.minimum.reduceat(distances, starts, axis=1), axis=1)
        found.append(nearest[:, min(count, len(starts)) - 1])
    return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class Overlap:
    """The arms of a `sample`, under each way of clustering."""

    sample: ModelSample

    @cached_property
    def _ranges(self) -> list[tuple[Rows, list[Floats]]]:
        """Each arm, with profiles of half-widths that should all hold enough of it."""
        sample, found = self.sample.on_curve, []
        span, n = sample.support[0], len(sample)
        for way in single_ways(sample.ways):
            rows = way.rows
            for arm in way.arms:
                # Evenly spaced rows stand for all of them, each for the rows up to the next.
                step = ceil(n * max(1 / len(arm), _LEAST_SHARE / _EXPECTED))
                marks = np.ascontiguousarray(rows.lead[step // 2 :: step])
                by_rows = half_widths_over(span, marks, np.arange(len(marks)), _EXPECTED + 1)
                clusters = ceil(_EXPECTED * rows.clusters_present / arm.clusters_present)
                least = float(by_rows[:, 1].min())
                by_clusters = half_widths_over(span, rows.lead, rows.cluster, clusters, 0, least)
                found.append((arm, [by_rows, by_clusters]))
        return found

    def _scarce_on_surface(self, points: Floats) -> Bools:
        """Apply the same rule in balls around the points, measured in standard deviations."""
        sample, found = self.sample.on_curve, np.zeros(len(points), dtype=bool)
        rows, n = sample.rows, len(sample)
        for arm in sample.arms:
            step = ceil(n * max(1 / len(arm), _LEAST_SHARE / _EXPECTED))
            marks = rows.singletons.take(slice(step // 2, None, step))
            clusters = ceil(_EXPECTED * rows.clusters_present / arm.clusters_present)
            by_rows, by_clusters, needed = (
                _radius(among, count, points, sample.scales)
                for among, count in ((marks, _EXPECTED), (rows, clusters), (arm, _NEARLY_ABSENT))
            )
            found |= needed > np.maximum(by_rows, by_clusters)
        return found & inside(points, sample.support)

    def scarce(self, points: Floats) -> Bools:
        """Mark the points, inside the range of the data, where an arm is nearly absent."""
        (low, high), found = self.sample.on_curve.support[0], np.zeros(len(points), dtype=bool)
        if self.sample.treatment is None:
            return found
        if self.sample.dimension > 1:
            return self._scarce_on_surface(points)
        for arm, profiles in self._ranges:
            widths = np.max([along(each, points) for each in profiles], axis=0)
            bw = (widths + 1e-9 * (high - low)) / _FLAT.half_width
            fewest = min(_NEARLY_ABSENT, arm.clusters_present)
            found |= clusters_around(arm, points, _FLAT, bw) < fewest
        return found & (points[:, 0] >= low) & (points[:, 0] <= high)
