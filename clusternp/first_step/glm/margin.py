"""The mean over the sample's rows of the inverse link, each with its own controls and effects.

The rows' parts are spread over a fine grid of nodes by cubic interpolation. A mean over the rows is
then a sum over the nodes, to a relative error of about 1e-7.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._typing import Floats
from clusternp.engine.basis import Basis
from clusternp.engine.global_fits.sparse_columns import sparse_from_rows
from clusternp.engine.products import product
from clusternp.engine.runtime import even_slices
from clusternp.first_step.deletions import EVERY_CLUSTER, Deletions, by_cluster
from clusternp.first_step.step import FirstStep
from clusternp.losses.base import Loss

# The nodes lie this far apart on the link's scale. The error grows with its fourth power.
_STEP = 0.05
# Dense blocks of nodes by points hold about this many numbers.
_NUMBERS_AT_ONCE = 1 << 18
# Beyond this many points, the margin is itself interpolated, between indexes `_FINE` apart.
_MOST_EXACT, _FINE = 5000, 0.005


@dataclass(frozen=True, eq=False)
class PartMoves:
    """How deleting each cluster of one `way` moves sums of the other rows' parts.

    `shares` is (rows, k), and holds each row's weight in each of k sums.
    """

    step: FirstStep
    way: int
    shares: sparse.csr_array

    @property
    def clusters(self) -> Grouping:
        """The clusters that are deleted."""
        return self.step.all_ways[self.way]

    @property
    def deletions(self) -> Deletions:
        """Their effects on the first step, which estimates alone do not need."""
        return self.step.deletions[self.way]

    @cached_property
    def by_cluster(self) -> sparse.csr_array:
        """Each cluster's total of the `shares`."""
        return by_cluster(self.clusters, np.ones(self.shares.shape[0])) @ self.shares

    @cached_property
    def _in_levels(self) -> sparse.csr_array:
        return sparse.csr_array(self.deletions.design.swept.dummies.T @ self.shares)

    @cached_property
    def _in_columns(self) -> Floats:
        """The first of `Deletions.swept_sums`, for each of the k sums."""
        design = self.deletions.design
        found, start = (self._in_levels.T @ design.means).T, design.curve.start
        found[:start] -= (design.columns[:, :start].T @ self.shares).toarray()
        return found

    @cached_property
    def _own(self) -> sparse.csr_array:
        return sparse.csr_array(by_cluster(self.clusters, self.deletions.own) @ self.shares)

    def of(self, values: Floats, clusters: slice = EVERY_CLUSTER) -> Floats:
        """Return the moves, (clusters, p), of the combinations of the sums in `values`, (k, p)."""
        deletions, sums = self.deletions.of_clusters(clusters), [self._in_columns @ values]
        if deletions.pulls is not None:
            sums += deletions.of_levels(self._in_levels @ values)
        others = self.by_cluster.sum(axis=0) @ values - product(self.by_cluster, values, clusters)
        adjusted = deletions.changes(deletions.prepared(sums)) - product(
            self._own, values, clusters
        )
        adjusted += deletions.level[:, None] * others
        # A row's part falls by what its adjusted outcome gains.
        return -adjusted


def on_nodes(part: Floats, weight: Floats) -> tuple[Floats, sparse.csr_array]:
    """Return the nodes, and each row's share of the total weight at the four nearest to it."""
    below = np.floor(part / _STEP)
    t = part / _STEP - below
    lagrange = np.c_[
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    ]
    nodes = np.unique(np.unique(below)[:, None] + np.arange(-1, 3))
    columns = (np.searchsorted(nodes, below)[:, None] + np.arange(-1, 3)).astype(np.int32)
    shares = lagrange * (weight / weight.sum())[:, None]
    return _STEP * nodes, sparse_from_rows(shares, columns, len(nodes))


@dataclass(frozen=True, eq=False)
class Margin:
    """The mean of the inverse link at an index plus each of the `nodes`, which have these `masses`.

    `moves` has the rows' shares of the nodes. Without a first step there is one node, at zero.
    """

    loss: Loss
    nodes: Floats
    masses: Floats
    moves: PartMoves | None = None

    @classmethod
    def at_zero(cls, loss: Loss) -> "Margin":
        """Return the inverse link itself."""
        return cls(loss, np.zeros(1), np.ones(1))

    def _at_nodes(self, index: Floats) -> tuple[Floats, Floats]:
        """Return `Loss.series` at every node, as (nodes, points, terms)."""
        shifted = np.tile(index, (len(self.nodes), 1, 1))
        shifted[..., 0] += self.nodes[:, None]
        mean, variance = self.loss.series(shifted.reshape(-1, index.shape[1]))
        return mean.reshape(shifted.shape), variance.reshape(shifted.shape)

    def series(self, index: Floats) -> tuple[Floats, Floats]:
        """Turn Taylor series of the index into those of the margin, and of its slope in that."""
        mean, slope = np.empty_like(index), np.empty_like(index)
        for part in even_slices(len(index), _NUMBERS_AT_ONCE / len(self.nodes)):
            own_mean, own_slope = self._at_nodes(index[part])
            mean[part] = np.einsum("n,npk->pk", self.masses, own_mean)
            slope[part] = np.einsum("n,npk->pk", self.masses, own_slope)
        return mean, slope

    def index(self, index: Floats) -> Floats:
        """Return the margin on the link's scale."""
        if self.moves is None:
            return index
        if self.loss.multiplicative:
            return index + np.log(self.masses @ np.exp(self.nodes))
        if len(index) <= _MOST_EXACT:
            return self._log_odds(index)
        steps = np.unique(np.floor(index[np.isfinite(index)] / _FINE))
        knots = _FINE * np.union1d(np.r_[steps, 0], steps + 1)
        return np.interp(index, knots, self._log_odds(knots))

    def _log_odds(self, index: Floats) -> Floats:
        # The complement is summed by itself, since a probability near one would lose its digits.
        odds = np.empty(len(index))
        for part in even_slices(len(index), _NUMBERS_AT_ONCE / len(self.nodes)):
            whole = index[part, None] + self.nodes
            odds[part] = (self.loss.mean(whole) @ self.masses) / (
                self.loss.mean(-whole) @ self.masses
            )
        return np.log(odds)

    def deleted(self, index: Floats, term: int, clusters: slice) -> Floats:
        """Return how each deletion moves one term of the margin's series, as (clusters, points).

        The `index` stays as it is. The cluster's rows leave the mean, and the others' parts move.
        """
        assert self.moves is not None
        mean, slope = (np.nan_to_num(each[..., term]) for each in self._at_nodes(index))
        gone = product(self.moves.by_cluster, mean - self.masses @ mean, clusters)
        left = 1 - product(self.moves.by_cluster, np.ones((len(self.nodes), 1)), clusters)
        return (self.moves.of(slope, clusters) - gone) / left


@dataclass(frozen=True, eq=False)
class MeanScale:
    r"""How local polynomials of the index are read on the outcome's scale.

    .. math:: \sum_a c_a M(p_a(x)),

    where M is the `margin` and each of `arms` holds a weight c and the mix of polynomials p. A
    curve has one arm, and a treatment's effect two. The level of a single arm is given on the
    link's scale, where its interval is built. `order` and `regressor` say which derivative is read.
    """

    margin: Margin
    arms: Sequence[tuple[float, Floats | None]]
    basis: Basis
    order: int
    regressor: int

    @property
    def on_link_scale(self) -> bool:
        """Whether the result must still be transformed."""
        return len(self.arms) == 1 and not self.order

    @cached_property
    def _picks(self) -> list[tuple[float, Floats]]:
        """Each arm's weight, and the matrix that takes coefficients to its Taylor series."""
        powers = range(self.order + 1)
        return [
            (weight, np.vstack([self.basis.pick(self.regressor, k, mix) for k in powers]))
            for weight, mix in self.arms
        ]

    def value(self, coefficients: Floats) -> Floats:
        """Return the last term of the Taylor series, for (points, terms)."""
        if self.on_link_scale:
            return self.margin.index(coefficients @ self._picks[0][1][0])
        each = [c * self.margin.series(coefficients @ pick.T)[0][:, -1] for c, pick in self._picks]
        return np.sum(each, axis=0)

    def _factor(self, coefficients: Floats) -> Floats:
        """Return what turns a change in the margin into one in `value`."""
        if not self.on_link_scale:
            return np.ones(len(coefficients))
        slope = self.margin.loss.slope(self.value(coefficients))
        return 1 / np.where(slope > 0, slope, np.nan)

    def gradient(self, coefficients: Floats) -> Floats:
        """Return the derivatives of `value` in the coefficients."""
        each = [
            c * self.margin.series(coefficients @ pick.T)[1][:, ::-1] @ pick
            for c, pick in self._picks
        ]
        return np.sum(each, axis=0) * self._factor(coefficients)[:, None]

    def deleted(self, coefficients: Floats, clusters: slice) -> Floats | float:
        """Return how each deletion moves `value` through the margin, as (clusters, points)."""
        if self.margin.moves is None:
            return 0.0
        each = [
            c * self.margin.deleted(coefficients @ p.T, self.order, clusters)
            for c, p in self._picks
        ]
        return np.sum(each, axis=0) * self._factor(coefficients)
