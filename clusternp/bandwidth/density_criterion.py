"""Least-squares cross-validation for a density whose kernel changes along its one variable."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.profile import along
from clusternp.data.sample import Sample
from clusternp.engine.density import DensityKernel

# The integral covers this many half-widths around the rows. Even the Gaussian kernel is negligible
# beyond that, so a wider margin would only add nodes.
_MARGIN = 3


def _pieces(sample: Sample, smoother: DensityKernel, profile: Floats) -> Floats:
    """Return the edges of short pieces that cover the rows, as one row for each half-width."""
    values, half_widths = sample.distinct[0][0], profile * [1, smoother.kernel.spread]
    ends = values[[0, -1]] + _MARGIN * along(half_widths, values[[0, -1]]) * [-1, 1]
    ends = ends.clip(*smoother.bounds[0])
    knots = np.union1d(ends, profile[:, 0].clip(*ends))
    # `position` is the distance from the left end, measured in local half-widths. Equal steps in it
    # give more nodes where the window is narrow. It is scaled to end on a whole number, so that the
    # last piece ends where the integral does.
    rate = 1 / along(half_widths, knots)
    position = np.r_[0, np.cumsum(np.diff(knots) * (rate[1:] + rate[:-1]) / 2)]
    position *= np.ceil(position[-1]) / position[-1]
    occupied = np.unique(np.floor(np.interp(values, knots, position)))
    cells = np.unique(occupied[:, None] + np.arange(-_MARGIN, _MARGIN + 1))
    cells = cells[(cells >= 0) & (cells < position[-1] - 0.5)]
    # The criterion grows flatter with more rows, so its integral must grow more exact.
    steps = int(2 * len(sample) ** 0.3) + 8
    return np.interp(cells[:, None] + np.arange(steps + 1) / steps, position, knots)


@dataclass(frozen=True, eq=False)
class VaryingCriterion:
    """The integral of w f^2, less twice the mean of w f without each row's cluster, or row.

    `weight` is the profile of w. Rows rounded to some `step` meet the estimate only at multiples of
    it, so the integral is then a sum over those too. Otherwise the criterion would reward a window
    whose edges happen to fall well between them.
    """

    sample: Sample
    smoother: DensityKernel
    weight: Floats
    step: float
    by_cluster: bool = True

    def _nodes(self, profile: Floats) -> tuple[Floats, Floats]:
        """Return the integral's points, as (nodes, 1), and the length that each stands for."""
        edges, step = _pieces(self.sample, self.smoother, profile), self.step
        if step:
            origin = self.sample.rows.lead[len(self.sample) // 2]
            edges[-1, -1] += 0.99 * step
            edges = origin + step * (np.ceil((edges - origin) / step - 1e-3) - 0.5)
        middles, lengths = (edges[:, 1:] + edges[:, :-1]) / 2, np.diff(edges)
        return middles[lengths > 0, None].clip(*self.smoother.bounds[0]), lengths[lengths > 0]

    def parts(self, profile: Floats) -> Floats:
        """Return each cluster's part of the criterion, for a profile of bandwidths."""
        sample, n = self.sample, len(self.sample)
        rows = sample.rows if self.by_cluster else sample.rows.singletons
        own = sample.cluster_weights if self.by_cluster else rows.weight
        nodes, lengths = self._nodes(profile)

        def bw(points: Floats) -> Floats:
            return along(profile, points) if len(profile) > 1 else profile[0, 1:]

        heights = self.smoother.totals(rows, nodes, bw(nodes)) / n
        square = np.sum(lengths * along(self.weight, nodes[:, 0]) * heights**2)
        left_out = self.smoother.totals(rows, rows.x, bw(rows.x), rows.cluster)
        left_out *= rows.weight * along(self.weight, rows.lead)
        cross = np.bincount(rows.cluster, left_out, rows.n_clusters) / (n - own)
        return (own * square - 2 * cross) / n
