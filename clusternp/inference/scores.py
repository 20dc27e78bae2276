"""Each cluster's contribution to each estimate, from which every covariance follows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from clusternp._typing import Bools, Floats, Ints
from clusternp.dependence.block import Block, aligned
from clusternp.dependence.ways import fewest, joint_covariance, joint_df, joint_variance
from clusternp.engine.clusters.cells import Cells
from clusternp.inference.blocks import Way, joined

# Other points' heavy tails lower a point's degrees of freedom to no fewer than this. Otherwise one
# huge cluster would make the band useless far away from it.
_STEADY_FLOOR = 10
# An interval is flagged if its window has fewer clusters, or effective clusters, than these. Higher
# limits would flag intervals that cover well, and lower ones would pass those that do not.
FEW_CLUSTERS = 10
FEW_EFFECTIVE_CLUSTERS = 3
# A dense product is quicker than a sparse one once this share of the weights are not zero, and they
# would fill this many rows.
_DENSE_SHARE, _DENSE_ROWS = 0.1, 8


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


def is_thin(n_clusters: Ints, df: Floats) -> Bools:
    """Mark the points whose windows hold few clusters, or are dominated by a few."""
    return (n_clusters < FEW_CLUSTERS) | (df < FEW_EFFECTIVE_CLUSTERS)


def _sum(*blocks: Block) -> Block:
    first, second = aligned(*blocks)
    return Block(first.scores + second.scores, first.sizes + second.sizes, first.first)


def _combined(weights: sparse.csr_array, values: Floats) -> Floats:
    """Return ``weights @ values``, in which a row of NaN counts only where it has weight."""
    if weights.nnz < _DENSE_ROWS * len(values) or weights.nnz < _DENSE_SHARE * np.prod(
        weights.shape
    ):
        return np.asarray(weights @ values)
    dense, undefined = weights.toarray(), np.isnan(values.sum(axis=1))
    if not undefined.any():
        return np.asarray(dense @ values)
    found = dense[:, ~undefined] @ values[~undefined]
    found[dense[:, undefined].any(axis=1)] = np.nan
    return np.asarray(found)


@dataclass(frozen=True, eq=False)
class Scores:
    """Every cluster's score at every point, which is computed only when a sum over them is needed.

    Attributes
    ----------
    ways : sequence of Way
        One for each grouping of the rows, as `dependence.ways` orders them.
    heavy_tailed : bool
        Whether the degrees of freedom follow `heavy_tailed_df`.
    """

    ways: Sequence[Way]
    heavy_tailed: bool = False

    @classmethod
    def of_ways(cls, each: Sequence["Scores"]) -> "Scores":
        """Join the scores that were computed under each grouping alone."""
        return cls([scores.ways[0] for scores in each], each[0].heavy_tailed)

    @classmethod
    def stack(cls, parts: Sequence["Scores"]) -> "Scores":
        """Put the points of several one after another."""
        points = sum(map(len, parts))
        by_way = zip(*(part.ways for part in parts), strict=True)

        def stacked(*blocks: Block) -> Block:
            whole = [b.over(slice(0, len(part))) for b, part in zip(blocks, parts, strict=True)]
            return Block(np.vstack([b.scores for b in whole]), np.vstack([b.sizes for b in whole]))

        return cls([joined(ways, points, stacked) for ways in by_way])

    def __len__(self) -> int:
        return self.ways[0].points

    def _changed(self, change: Callable[[Block], Block]) -> "Scores":
        return replace(self, ways=[way.changed(change) for way in self.ways])

    def __add__(self, other: "Scores") -> "Scores":
        # In any further grouping that only one of the two has, the other's scores are zero.
        fewer, more = sorted([self, other], key=lambda scores: len(scores.ways))
        shared = [
            joined(pair, len(self), _sum) for pair in zip(self.ways, other.ways, strict=False)
        ]
        return replace(self, ways=[*shared, *more.ways[len(fewer.ways) :]])

    def __sub__(self, other: "Scores") -> "Scores":
        return self + other._changed(lambda block: replace(block, scores=-block.scores))

    def plus(self, further: Sequence[Floats]) -> "Scores":
        """Add to the scores of a single point, given a number for each cluster of each way."""
        ways = [Way.stored(Block(each[None], np.zeros((1, len(each))))) for each in further]
        return self + replace(self, ways=ways)

    def without_sizes(self) -> "Scores":
        """Return scores that leave the degrees of freedom of any others they are added to."""
        return self._changed(lambda block: replace(block, sizes=np.zeros_like(block.sizes)))

    def combine(self, weights: Any, size_weights: Floats | None = None) -> "Scores":
        """Return the scores of linear combinations; points with weight zero play no part.

        By default the sizes are combined with the squares of the weights.
        """
        mixer = sparse.csr_array(weights)
        sizes = mixer.power(2) if size_weights is None else sparse.csr_array(size_weights)

        def mix(block: Block) -> Block:
            own, own_sizes = mixer[:, block.run], sizes[:, block.run]
            reached = np.flatnonzero(np.diff(own.indptr) + np.diff(own_sizes.indptr))
            run = slice(int(reached[0]), int(reached[-1]) + 1) if len(reached) else slice(0, 0)
            scores = _combined(own[run], block.scores)
            return Block(scores, _combined(own_sizes[run], block.sizes), run.start)

        return replace(self, ways=[joined([way], mixer.shape[0], mix) for way in self.ways])

    def scaled(self, factors: Floats) -> "Scores":
        """Multiply each point's scores by its factor."""

        def scale(block: Block) -> Block:
            column = factors[block.run, None]
            return Block(column * block.scores, np.nan_to_num(column**2) * block.sizes, block.first)

        return self._changed(scale)

    def only_at(self, kept: Bools) -> "Scores":
        """Set the other points' scores to zero, and leave their degrees of freedom."""
        return self._changed(lambda b: replace(b, scores=np.where(kept[b.run, None], b.scores, 0)))

    def where(self, kept: Bools, others: "Scores") -> "Scores":
        """Keep the scores of some points, and take those of the rest from `others`."""

        def choose(*blocks: Block) -> Block:
            own, other = aligned(*blocks)
            scores = np.where(kept[own.run, None], own.scores, other.scores)
            return Block(scores, np.where(kept[own.run, None], own.sizes, other.sizes), own.first)

        pairs = zip(self.ways, others.ways, strict=True)
        return replace(self, ways=[joined(pair, len(self), choose) for pair in pairs])

    def stored(self) -> "Scores":
        """Compute the scores of a few points now, and let go of all that they were made from."""
        return replace(self, ways=[Way.stored(way.whole(), way.dependence) for way in self.ways])

    def variance(self) -> Floats:
        """Return the diagonal of the covariance."""
        return joint_variance([way.variance() for way in self.ways])

    def covariance(self) -> Floats:
        """Return the covariance between the points."""
        return joint_covariance([way.covariance() for way in self.ways], self.variance())

    def n_clusters(self) -> Ints:
        """Count the clusters in each point's window."""
        return fewest([way.totals().present for way in self.ways])

    def df_of(self, way: Way) -> Floats:
        """Return the degrees of freedom under one grouping."""
        totals = way.totals()
        df = way.correction().df(effective_df(totals.present, totals.sizes.squared))
        return heavy_tailed_df(df, totals.squares.squared) if self.heavy_tailed else df

    def _joint_df(self, df_of: Callable[[Way], Floats]) -> Floats:
        dfs, variances = [*map(df_of, self.ways)], [way.variance() for way in self.ways]
        return joint_df(dfs, variances, [way.dependence.pools_df for way in self.ways])

    def df(self) -> Floats:
        """Return each point's effective degrees of freedom."""
        return self._joint_df(self.df_of)

    def nominal_df(self) -> Floats:
        """Return G - 1, as linear regressions do, or less if the clusters are linked."""
        return self._joint_df(lambda way: way.correction().df(way.totals().present - 1.0))

    def _steady_df(self, way: Way) -> Floats:
        own, even = self.df_of(way), replace(self, heavy_tailed=False).df_of(way)
        if not (defined := ~np.isnan(own)).any():
            return own
        return np.minimum(own, np.maximum(even / np.mean((even / own)[defined]), _STEADY_FLOOR))

    def steady_df(self) -> Floats:
        """Return `df`, lowered where the scores' tails are lighter than on average over the points.

        A window that happens to miss a skewed outcome's large values has a low estimate, a small
        standard error and light tails all at once. The other points show what it missed.
        """
        return self._joint_df(self._steady_df)

    def _pooled_df(self, way: Way) -> Floats:
        totals, df = way.totals(), self.df_of(way)
        inside = ratio(totals.inside.total, totals.squares.total)
        # A normal score's fourth power is three times the square of its variance.
        outside = totals.outside.squared * (1 - inside) ** 2 / 3
        pooled = ratio(np.array(1.0), inside**2 / df + outside)
        return np.fmax(df, way.correction().df(np.minimum(pooled, way.count - 1)))

    def pooled_df(self) -> Floats:
        """Return `df`, raised by Satterthwaite's rule for the clusters outside each window.

        They have scores only after a first step, and their part of the variance is far steadier.
        """
        return self._joint_df(self._pooled_df)
