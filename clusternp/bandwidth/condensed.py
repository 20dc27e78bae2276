"""Cross-validation of a large sample, on a few thousand cells in place of its rows.

The criterion is the loss of the fit to all rows, plus the increase that comes from leaving out
clusters. The first part needs only the means in narrow bins. The second is small and varies little,
so a sample of the clusters can estimate it. A cell is the mean of one sampled ("kept") cluster's
rows in one bin. All other clusters share one cell per bin.

``benchmarks/speed/approximations.py`` measures how far the choices differ from the exact searches'.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.bandwidth.bins import Bins
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import local_fit
from clusternp.kernels import Kernel

# Smaller samples of one or two regressors are searched exactly, since bins would save little time.
FEWEST_ROWS = 50_000
# At 100,000 rows, at least this many rows and clusters keep their own cells. Larger values cost
# time, and smaller ones add noise to the criterion.
_KEPT_ROWS, _KEPT_CLUSTERS = 3000, 150
# If the cells number more than this share of the rows, the exact search is about as fast.
LARGEST_SHARE = 0.4


def usual_effort(n: int) -> float:
    """Return the factor by which the bins and the kept clusters grow with the rows."""
    return float((n / 100_000) ** (1 / 3))


def clusters_to_keep(n: int, clusters: int, effort: float) -> float:
    """Return how many clusters get cells of their own."""
    return effort * max(_KEPT_CLUSTERS, _KEPT_ROWS * clusters / n)


def kept_clusters(sizes: Floats, count: float) -> tuple[Ints, Floats]:
    """Pick clusters at even steps through their ranked sizes, and return each one's chance."""
    ranked = np.argsort(sizes)[-np.count_nonzero(sizes) :]
    totals = sizes[ranked].cumsum()
    if len(ranked) <= count:
        return ranked, np.ones(len(ranked))
    # The largest are certain to be picked. The step spreads the other picks over the rest.
    certain = np.arange(int(count))
    step = np.min(totals[::-1][certain] / (count - certain))
    chances = np.minimum(sizes[ranked] / step, 1)
    picked = np.flatnonzero(np.diff(np.floor(chances.cumsum() + 0.5), prepend=0))
    return ranked[picked], chances[picked]


@dataclass(frozen=True, eq=False)
class Condensed:
    """The `cells`, and what turns their errors into a criterion.

    Attributes
    ----------
    scored : Rows
        The cells in the weight window.
    weight, pilot : ndarray
        Each scored cell's weight in the criterion, and its mean error under a pilot fit.
    chances : ndarray
        How likely each kept cluster was to be picked.
    """

    cells: Rows
    scored: Rows
    weight: Floats
    pilot: Floats
    chances: Floats

    @classmethod
    def of(
        cls,
        bins: Bins,
        scale: Floats,
        errors: Floats,
        picked: tuple[Ints, Floats],
        places: Floats | None = None,
    ) -> "Condensed":
        """Split the bins by the `picked` clusters, given the rows' `errors` under a pilot fit.

        `scale` turns a weighted squared error in each bin into its part of the criterion. All the
        cells of a bin lie at one place if `places` gives them one.
        """
        cells, home, error = bins.cells(picked[0], errors)
        if places is not None:
            cells = replace(cells, x=places[home])
        inside = np.flatnonzero(scale[home])
        weight = (cells.weight * scale[home])[inside]
        return cls(cells, cells.take(inside), weight, error[inside], picked[1])

    @cached_property
    def own(self) -> Bools:
        """Which scored cells are a kept cluster's."""
        return self.scored.cluster < len(self.chances)

    @cached_property
    def kept(self) -> Rows:
        """Those cells."""
        return self.scored.take(np.flatnonzero(self.own))

    def errors(self, kernel: Kernel, bw: Floats, degree: int) -> tuple[Floats, Floats]:
        """Return the scored cells' errors, and the kept ones' without their cluster.

        With one regressor `bw` may be (scored cells, 1).
        """
        scored, kept, own_bw = self.scored, self.kept, bw[self.own] if bw.ndim > 1 else bw
        whole = local_fit(self.cells, scored.x, kernel, bw, degree, mix=scored.own_mix)
        apart = local_fit(
            self.cells, kept.x, kernel, own_bw, degree, kept.cluster, mix=kept.own_mix
        )
        return whole - scored.y, apart - kept.y

    def loss(self, whole: Floats, apart: Floats) -> tuple[float, Floats, Floats]:
        """Return the criterion for those errors, but for the part that lies within the cells.

        Then come the kept clusters' parts of it, and what leaving each out adds to its part.
        """
        whole, apart = self.weight * whole**2, self.weight[self.own] * apart**2
        parts, added = (
            np.bincount(self.kept.cluster, each, len(self.chances))
            for each in (apart, apart - whole[self.own])
        )
        return whole.sum() + np.sum(added / self.chances), parts, added
