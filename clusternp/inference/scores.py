"""Each cluster's contribution to each estimate, from which every covariance follows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from clusternp._grouping import single_ways
from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.clusters.cells import Cells
from clusternp.inference import multiway

# Dense blocks of scores hold about this many numbers, which is 32 MB.
_DENSE_AT_ONCE = 1 << 22
# Other points' heavy tails lower a point's degrees of freedom to no fewer than this. Otherwise one
# huge cluster would make the band useless far away from it.
_STEADY_FLOOR = 10


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Divide, giving NaN without a warning wherever the divisor is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def effective_df(n_clusters: Ints, squared_shares: Floats) -> Floats:
    """Return min(G - 1, 1 / the sum of clusters' squared shares); NaN below two clusters."""
    df = np.minimum(n_clusters - 1, ratio(np.array(1.0), squared_shares))
    return np.where(n_clusters > 1, df, np.nan)


def cell_df(cells: Cells, sizes: Floats) -> Floats:
    """Return the effective degrees of freedom of each point, given each cell's size."""
    share = ratio(sizes, cells.spread(cells.total(sizes)))
    return effective_df(cells.n_clusters, cells.total(share**2))


def heavy_tailed_df(df: Floats, squared_shares: Floats) -> Floats:
    """Lower `df` to Satterthwaite's figure for the scores themselves, given as shares of variance.

    With a rare or skewed outcome a few clusters carry the variance, however even their weights.
    """
    return np.minimum(df, 2 / np.where(squared_shares > 0, squared_shares, 1e-300))


def cell_matrix(cells: Cells, values: Floats, n_clusters: int) -> sparse.csr_array:
    """Arrange one value per cell as points by clusters."""
    parts = np.array(values), cells.cluster.copy(), cells.starts.astype(np.int32)
    return sparse.csr_array(parts, shape=(len(cells.n_obs), n_clusters))


def shares_of(matrix: sparse.csr_array) -> sparse.csr_array:
    """Divide each row by its total; NaN if that is not positive."""
    shares, totals = matrix.copy(), matrix @ np.ones(matrix.shape[1])
    shares.data = ratio(shares.data, np.repeat(totals, np.diff(shares.indptr)))
    return shares


@dataclass(frozen=True)
class Scores:
    """A points-by-clusters matrix S, with covariance S S', held as ``local + left @ right``.

    The second part serves densities, where clusters outside a window contribute too.

    Attributes
    ----------
    local : sparse array
        Rows without a standard error hold NaN or nothing.
    sizes : sparse array
        Each cluster's sum of squared smoother weights, for the degrees of freedom.
    left : (points, r) ndarray
    right : (r, clusters) ndarray
    cuts : tuple of int
        With several ways of clustering, the columns hold each way and each intersection in turn.
        These are where all but the first start.
    heavy_tailed : bool
        Whether the degrees of freedom follow `heavy_tailed_df`.
    """

    local: sparse.csr_array
    sizes: sparse.csr_array
    left: Floats
    right: Floats
    cuts: tuple[int, ...] = ()
    heavy_tailed: bool = False

    @classmethod
    def stack(cls, parts: list[tuple[sparse.csr_array, sparse.csr_array]]) -> "Scores":
        """Join batches of (scores, sizes)."""
        local, sizes = (sparse.csr_array(sparse.vstack(each)) for each in zip(*parts, strict=True))
        return cls(local, sizes, np.empty((local.shape[0], 0)), np.empty((0, local.shape[1])))

    @classmethod
    def of_ways(cls, ways: Sequence["Scores"]) -> "Scores":
        """Join the scores of one way, or of several ways and their intersections."""
        if len(ways) == 1:
            return ways[0]
        return cls(
            sparse.csr_array(sparse.hstack([way.local for way in ways])),
            sparse.csr_array(sparse.hstack([way.sizes for way in ways])),
            np.hstack([way.left for way in ways]),
            linalg.block_diag(*(way.right for way in ways)),
            tuple(np.cumsum([way.local.shape[1] for way in ways[:-1]]).tolist()),
            ways[0].heavy_tailed,
        )

    def ways(self) -> list["Scores"]:
        """Return the scores of each way and each intersection."""
        parts = [slice(*ends) for ends in pairwise([0, *self.cuts, None])]
        return [
            replace(
                self,
                local=self.local[:, p],
                sizes=self.sizes[:, p],
                right=self.right[:, p],
                cuts=(),
            )
            for p in parts
        ]

    def __sub__(self, other: "Scores") -> "Scores":
        return self + replace(other, local=-other.local, left=-other.left)

    def in_ways_of(self, other: "Scores") -> "Scores":
        """Give zero scores in the further ways that only the other is clustered by."""
        (points, own), width = self.local.shape, other.local.shape[1]
        empty = sparse.csr_array((points, width - own))
        local, sizes = (sparse.hstack([each, empty], "csr") for each in (self.local, self.sizes))
        right = np.pad(self.right, [(0, 0), (0, width - own)])
        return replace(self, local=local, sizes=sizes, right=right, cuts=other.cuts)

    def __add__(self, other: "Scores") -> "Scores":
        if len(self.cuts) < len(other.cuts):
            return self.in_ways_of(other) + other
        if len(self.cuts) > len(other.cuts):
            return self + other.in_ways_of(self)
        return Scores(
            self.local + other.local,
            self.sizes + other.sizes,
            np.hstack([self.left, other.left]),
            np.vstack([self.right, other.right]),
            self.cuts,
            self.heavy_tailed,
        )

    def combine(self, weights: Floats | sparse.sparray) -> "Scores":
        """Return the scores of linear combinations; points with weight zero play no part."""
        mixer = sparse.csr_array(weights)
        sizes = mixer.power(2) @ self.sizes
        return replace(self, local=mixer @ self.local, sizes=sizes, left=mixer @ self.left)

    def scaled(self, factors: Floats) -> "Scores":
        """Multiply each point's scores by its factor."""
        size = len(factors)
        return self.combine(sparse.dia_array((factors[None], [0]), shape=(size, size)))

    def only_at(self, kept: Bools) -> "Scores":
        """Set the other points' scores to zero, and leave their degrees of freedom."""
        local = self.local.copy()
        local.data[~np.repeat(kept, np.diff(local.indptr))] = 0
        return replace(self, local=local, left=self.left * kept[:, None])

    def variance(self) -> Floats:
        """Return the diagonal of the covariance."""
        if self.cuts:
            return multiway.variance(*(way.variance() for way in self.ways()))
        shared = 2 * (self.local @ self.right.T) + self.left @ (self.right @ self.right.T)
        local = self.local.power(2) @ np.ones(self.local.shape[1])
        return np.maximum(local + (shared * self.left).sum(axis=1), 0)

    def covariance(self) -> Floats:
        """Return S S'."""
        if self.cuts:
            return multiway.covariance(*(way.covariance() for way in self.ways()))
        points, clusters = self.local.shape
        width = max(1, _DENSE_AT_ONCE // points)
        local = self.local if clusters <= 4 * width else self.local.tocsc()
        total = np.zeros((points, points))
        for start in range(0, clusters, width):
            block = local[:, start : start + width].tocsr()
            if self.left.size:
                dense = block.toarray() + self.left @ self.right[:, start : start + width]
                total += dense @ dense.T
                continue
            # Clusters are numbered along x, so a block of small ones reaches only a few points.
            reached = np.flatnonzero(np.diff(block.indptr))
            dense = block[reached].toarray()
            total[np.ix_(reached, reached)] += dense @ dense.T
        return total

    def n_clusters(self) -> Ints:
        """Count the clusters in each point's window, in the way of clustering that has fewest."""
        if self.cuts:
            return np.min([way.n_clusters() for way in single_ways(self.ways())], axis=0)
        return np.diff(self.sizes.indptr)

    def df(self) -> Floats:
        """Return each point's effective degrees of freedom."""
        if self.cuts:
            return np.min([way.df() for way in single_ways(self.ways())], axis=0)
        ones, n_clusters = np.ones(self.sizes.shape[1]), self.n_clusters()
        df = effective_df(n_clusters, shares_of(self.sizes).power(2) @ ones)
        if not self.heavy_tailed:
            return df
        return heavy_tailed_df(df, shares_of(self.local.power(2)).power(2) @ ones)

    def steady_df(self) -> Floats:
        """Return `df`, lowered where the scores' tails are lighter than on average over the points.

        A window that happens to miss a skewed outcome's large values has a low estimate, a small
        standard error and light tails all at once. The other points show what it missed.
        """
        if self.cuts:
            return np.min([way.steady_df() for way in single_ways(self.ways())], axis=0)
        own, even = self.df(), replace(self, heavy_tailed=False).df()
        if not (defined := ~np.isnan(own)).any():
            return own
        return np.minimum(own, np.maximum(even / np.mean((even / own)[defined]), _STEADY_FLOOR))

    def pooled_df(self) -> Floats:
        """Return `df`, raised by Satterthwaite's rule for the clusters outside each window.

        They have scores only after a first step, and their part of the variance is far steadier.
        """
        if self.cuts:
            return np.min([way.pooled_df() for way in single_ways(self.ways())], axis=0)
        shares, ones = shares_of(self.local.power(2)), np.ones(self.local.shape[1])
        inside = shares.multiply(self.sizes > 0)
        # A normal score's fourth power is three times the square of its variance.
        outside = (shares.power(2) @ ones - inside.power(2) @ ones).clip(min=0) / 3
        pooled = ratio(np.array(1.0), (inside @ ones) ** 2 / self.df() + outside)
        return np.fmax(self.df(), np.minimum(pooled, len(ones) - 1))
