"""What deleting each cluster does to the adjusted outcome.

Let u be a cluster's residuals from the fit without it. The deletion moves all coefficients, the
effects' included, by -(X'WX)^-1 X'Wu. So nothing need be stored for each cluster and level.
"""

from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.global_fits.sparse_columns import side_by_side, sparse_from_rows
from clusternp.engine.products import inner_products, product
from clusternp.first_step.cuts import Cuts, coarser_shift
from clusternp.first_step.design import Design
from clusternp.first_step.moves import Deleted, Moves, find_moves

# The moves are stored as a dense matrix unless it has this many times the entries of the design.
# Products with a dense matrix are about that much faster for each entry.
_DENSE_PAYS = 3
# Deletions that need several effects solved for are approximate anyway, so this residual will do.
_TOLERANCE = 1e-7

EVERY_CLUSTER = slice(None)

Matrix: TypeAlias = Floats | sparse.csr_array


@dataclass(frozen=True, eq=False)
class Deletions:
    """Deleting cluster g moves the adjusted outcome of the others by `changes`, plus ``level[g]``.

    Attributes
    ----------
    moves : tuple of matrices
        Their product, (clusters, coefficients), is how the coefficients of T move.
    pulls : (clusters, levels) sparse array or None
        The totals of Wu in the levels of the swept effects, unless all are nested and have none.
    level : (clusters,) ndarray
    rows : ndarray or None
        Which rows of the `design` have been taken, if any.
    own : (rows,) ndarray
        What each row moves by when its own cluster is deleted, but for `level`.
    bend : (rows,) ndarray
        What the spline then moves by at each row of the `design`. `held_at` drops it to save
        memory.
    fragile, loses_curve : ndarray
        As in `Moves`.
    """

    design: Design
    moves: tuple[Matrix, ...]
    pulls: sparse.csr_array | None
    level: Floats
    rows: Ints | None
    own: Floats
    bend: Floats
    fragile: Bools
    loses_curve: Bools

    def take(self, rows: Ints) -> "Deletions":
        """Select rows, and keep every cluster."""
        among_all = rows if self.rows is None else self.rows[rows]
        return replace(self, rows=among_all, own=self.own[rows])

    def _inner(self, loadings: Floats) -> Floats:
        """Multiply all but the first of `moves` by some columns."""
        return reduce(lambda right, left: product(left, right), reversed(self.moves[1:]), loadings)

    def moves_of(self, chosen: slice) -> Floats:
        """Return how some coefficients of T move, as (clusters, chosen)."""
        return product(self.moves[0], self._inner(np.eye(len(self.fragile))[:, chosen]))

    def of_clusters(self, clusters: slice) -> "Deletions":
        """Keep a range of the clusters, which are then counted from 0."""
        if clusters == EVERY_CLUSTER:
            return self
        first, *others = self.moves
        moves: tuple[Matrix, ...] = (first[clusters],)
        if others:
            # The middle factor has a row for every level, so it is multiplied in at once.
            moves = product(first, others[0], clusters), *others[1:]
        pulls = None if self.pulls is None else self.pulls[clusters]
        return replace(self, moves=moves, pulls=pulls, level=self.level[clusters])

    def of_levels(self, in_levels: Floats) -> list[Floats]:
        """Return what `pulls` multiplies, given sums of the swept dummies; nothing without them."""
        return [] if self.pulls is None else [self.design.swept.coefficients(in_levels, _TOLERANCE)]

    def swept_sums(self, in_levels: Floats, others: Floats) -> list[Floats]:
        """Sweep the effects out of sums of their dummies, and of T up to the curve.

        Both have a column for each set of sums. So has the result, which is linear in them.
        """
        found = inner_products(self.design.means, in_levels)
        found[: len(others)] -= others
        return [found, *self.of_levels(in_levels)]

    def prepared(self, sums: list[Floats]) -> list[Floats]:
        """Do the part of `changes` that is the same for every cluster, for some `swept_sums`."""
        return [self._inner(sums[0]), *sums[1:]]

    def changes(self, prepared: list[Floats], clusters: slice = EVERY_CLUSTER) -> Floats:
        """Return how the deletions change those sums, as (clusters, sums)."""
        found = product(self.moves[0], prepared[0], clusters)
        if self.pulls is not None:
            found += product(self.pulls, prepared[1], clusters)
        return found

    def held_at(self, clusters: Grouping, weight: Floats, part: Floats) -> "Deletions":
        """Hold the curve at the mean of the centred `part` over the rows that remain."""
        design = self.design
        sums = weight @ design.swept.dummies, (weight @ design.columns)[: design.curve.start]
        swept = self.swept_sums(*(each[:, None] for each in sums))
        everywhere = self.changes(self.prepared(swept))[:, 0]
        gone, mass = (np.bincount(clusters.codes, w) for w in (weight * (self.own - part), weight))
        level = (gone - everywhere) / (weight.sum() - mass)
        return replace(self, level=level, bend=np.empty(0))

    def matching_total(self, clusters: Grouping, outcomes: Floats, means: Floats) -> "Deletions":
        """Hold a log link's curve where its `means` add up to the `outcomes` that remain.

        Both include the rows' weights, and have the same total over all rows.
        """
        design, sums = self.design, means @ self.design.columns
        sums[: design.curve.start] = 0
        everywhere = product(self.moves[0], self._inner(sums[:, None]))[:, 0]
        moved = everywhere - np.bincount(clusters.codes, means * self.bend)
        totals = (np.bincount(clusters.codes, each) for each in (outcomes, means))
        # One cluster can hold the whole total, or all but rounding.
        observed, expected = (np.maximum(t.sum() - t, 1e-12 * t.sum()) for t in totals)
        return replace(self, level=np.log(observed / expected) - moved / expected)


def is_exact(design: Design, clusters: Grouping) -> bool:
    """Whether the deletions equal refits, as they do unless clusters cut one of several effects."""
    effects = design.swept.effects
    return len(effects) < 2 or all(effect.is_nested_in(clusters) for effect in effects)


def by_cluster(clusters: Grouping, values: Floats) -> sparse.csr_array:
    """Return the matrix that sums each cluster's rows times their `values`."""
    return sparse.csr_array(sparse_from_rows(values[:, None], clusters.codes, clusters.count).T)


def _factored(
    deleted: Deleted, found: Moves, clusters: Grouping, weighted: Floats
) -> tuple[Matrix, ...]:
    """Return the moves of many small clusters as a product, whose first factor is sparse."""
    design, (level_basis, basis) = deleted.design, deleted.bases
    codes = np.concatenate([np.empty(0, dtype=np.int32), *(each[0] for each in found.checked)])
    moves = np.vstack([np.empty((0, len(basis))), *(each[1] for each in found.checked)])
    # A cluster that was checked has its move in a row of the second factor.
    checked = sparse.csr_array(
        (np.ones(len(codes)), (codes, np.arange(len(codes)))), shape=(clusters.count, len(codes))
    )
    summing = by_cluster(clusters, np.where(np.isin(clusters.codes, codes), 0, weighted))
    totals = side_by_side([summing @ design.swept.dummies, summing @ design.columns, checked])
    return totals, np.vstack([level_basis, -basis, moves @ design.gram @ basis]), basis.T


def delete_each(design: Design, clusters: Grouping, residuals: Floats) -> Deletions:
    """Delete every cluster in turn. The `level` is left for one of the methods to set."""
    effects, weight, exact = design.swept.effects, design.weight, is_exact(design, clusters)
    cuts, errors = None, residuals
    if effects and not effects[0].is_nested_in(clusters):
        cuts = Cuts(clusters, effects[0], weight)
    if not exact:
        errors = residuals + coarser_shift(clusters, effects, weight, residuals)
    deleted = Deleted.of(design, clusters, errors, cuts, exact)
    store = clusters.count * design.columns.shape[1] <= _DENSE_PAYS * design.columns.nnz
    found = find_moves(deleted, clusters, residuals, store)
    left_out, bend = found.own[:, : len(weight)]
    if cuts is not None:
        left_out = left_out + cuts.shift(left_out)
    pulls = None
    if cuts is not None or not exact:
        pulls = by_cluster(clusters, weight * left_out) @ design.swept.dummies
    moves: tuple[Matrix, ...] = (
        _factored(deleted, found, clusters, weight * left_out)
        if found.stored is None
        else (found.stored,)
    )
    # The row's fitted value falls by what its residual gains, and the spline has its share in that.
    own = left_out - residuals + bend
    flags = found.fragile, found.loses_curve
    return Deletions(design, moves, pulls, np.empty(0), None, own, bend, *flags)
