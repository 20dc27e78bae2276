"""What deleting each cluster does to the first step, found without refitting.

With V a cluster's rows of the whitened design and e their residuals, the whitened coefficients move
by -(I - V'V)^-1 V'e, which is also -V'(I - VV')^-1 e. Each cluster takes the smaller system.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, sparse

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.global_fits.sparse_loops import compiled_layout, small_deletions
from clusternp.engine.rows import group_by
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.first_step.design import NUMBERS_AT_ONCE, RANK_TOLERANCE, Design, independent
from clusternp.first_step.effects import Swept

# A combination of coefficients may be identified by one cluster alone if the other clusters hold
# less than `_ALONE` of its information. That figure comes from a subtraction, so it is then summed
# directly, and must be below `_NOTHING` to count as zero.
_ALONE, _NOTHING = 1e-6, 1e-22
# Losing such a combination leaves a coefficient, or the curve, undefined if it accounts for more
# than this share of its variance. Smaller shares are rounding error.
_MATTERS = 1e-6
# A cluster whose total leverage (the trace of VV') is below this has no eigenvalue near one, so its
# deletion needs no check for singularity. The traces sum to the rank, so few clusters exceed it.
_SAFE_TRACE = 0.99
# For clusters up to this many rows a compiled loop is faster. For larger ones NumPy's matrix
# routines are.
_SMALL_CLUSTER = 64
# Deleted rows keep this tiny share of their weight, so that a level with no other rows still has a
# mean.
_TRACE = 1e-30


@dataclass(frozen=True, eq=False)
class Deletions:
    """Deleting cluster g moves the adjusted outcome of the others by ``A @ moves[g] + level[g]``.

    A is ``columns @ [means; -I]``, padded with zeros to the width of `moves`. If g cuts levels of
    a swept effect, the rows of each also move by its entry in ``shifts[g]``.

    Attributes
    ----------
    moves : (clusters, coefficients) ndarray
    level : (clusters,) ndarray
    columns : (rows, levels + others) sparse array
        The dummies of the swept effects, then every other column but the curve's.
    means : (levels, coefficients) ndarray
    own : (rows,) ndarray
        What each row moves by when its own cluster is deleted, but for `level`.
    fragile : (coefficients,) ndarray
        Which coefficients some deletion leaves undefined.
    loses_curve : (clusters,) ndarray
        Which deletions leave the effects and controls able to mimic part of the curve.
    shifts : (clusters, levels) sparse array or None
    """

    moves: Floats
    level: Floats
    columns: sparse.csr_array
    means: Floats
    own: Floats
    fragile: Bools
    loses_curve: Bools
    shifts: sparse.csr_array | None = None

    def take(self, rows: Ints) -> "Deletions":
        """Select rows, and keep every cluster."""
        return replace(self, columns=self.columns[rows], own=self.own[rows])

    def changes(self, sums: Floats) -> Floats:
        """Return how each deletion changes weighted sums of `columns`, given one set to a row."""
        levels = len(self.means)
        loadings = sums[:, :levels] @ self.means
        loadings[:, : sums.shape[1] - levels] -= sums[:, levels:]
        found = loadings @ self.moves.T
        if self.shifts is not None:
            found += sums[:, :levels] @ self.shifts.T
        return found


@dataclass(frozen=True, eq=False)
class _Whitened:
    """V is ``root * (matrix @ basis)``, and e is `errors`."""

    matrix: sparse.csr_array
    basis: Floats
    root: Floats
    errors: Floats

    @classmethod
    def of(cls, design: Design, residuals: Floats) -> "_Whitened":
        matrix = sparse.csr_array(sparse.hstack([design.swept.dummies, design.columns], "csr"))
        if design.cuts is not None:
            matrix, residuals = design.cuts.stretch(matrix), design.cuts.stretch(residuals)
        basis = np.vstack([-design.means @ design.whitener, design.whitener])
        root = np.sqrt(design.weight)
        return cls(matrix, basis, root, residuals * root)

    def at(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return V and e for some clusters of one size, whose `rows` are (clusters, size)."""
        values = (self.matrix[rows.ravel()] @ self.basis).reshape(*rows.shape, -1)
        return values * self.root[rows][..., None], self.errors[rows]


def _solve(leverage: Floats, right: Floats) -> tuple[Floats, list[tuple[int, Floats]]]:
    """Solve (I - leverage) t = right for each cluster; also return any null vectors, by cluster."""
    system, found, nulls = np.eye(right.shape[1]) - leverage, np.empty_like(right), []
    safe = np.trace(leverage, axis1=1, axis2=2) < _SAFE_TRACE
    found[safe] = np.linalg.solve(system[safe], right[safe, :, None])[..., 0]
    for j in np.flatnonzero(~safe).tolist():
        values, vectors = np.linalg.eigh(system[j])
        sound = values > _ALONE
        found[j] = vectors[:, sound] @ (right[j] @ vectors[:, sound] / values[sound])
        if not sound.all():
            nulls.append((j, vectors[:, ~sound]))
    return found, nulls


def _whitened_moves(whitened: _Whitened, rows: Ints) -> tuple[Floats, list[tuple[int, Floats]]]:
    """Delete each of some clusters of one size, whose `rows` are (clusters, size)."""
    (count, size), rank = rows.shape, whitened.basis.shape[1]
    if size <= rank:
        values, errors = whitened.at(rows)
        found, nulls = _solve(values @ values.transpose(0, 2, 1), errors)
        return -(found[:, None] @ values)[:, 0], [(j, values[j].T @ null) for j, null in nulls]
    leverage, right = np.zeros((count, rank, rank)), np.zeros((count, rank))
    for part in even_slices(size, max(NUMBERS_AT_ONCE / rank, rank)):
        values, errors = whitened.at(rows[:, part])
        leverage += values.transpose(0, 2, 1) @ values
        right += (errors[:, None] @ values)[:, 0]
    return _solve(leverage, -right)


def _batches(design: Design) -> list[Ints]:
    """Return the rows of a few clusters of one size at a time, as (clusters, size)."""
    order, starts = group_by(design.clusters.codes, design.clusters.count)
    sizes, found = np.diff(starts), []
    for size in np.unique(sizes):
        first = starts[:-1][sizes == size]
        parts = even_slices(len(first), NUMBERS_AT_ONCE / (size * design.columns.shape[1]))
        found += [order[first[part, None] + np.arange(size)] for part in parts]
    return found


def _without(design: Design, code: int) -> tuple[Design, Floats]:
    """Return the design whose swept effects are fitted without a cluster, and the weights left."""
    own = design.clusters.codes == code
    weight = np.where(own, 0, design.weight)
    if design.cuts is None:
        return design, weight
    swept = Swept(design.swept.dummies, design.weight * np.where(own, _TRACE, 1))
    return replace(design, swept=swept), weight


def _refit(design: Design, residuals: Floats, code: int) -> tuple[Floats, Floats]:
    """Return one cluster's move and null directions, from sums in which nothing was subtracted."""
    rest, weight = _without(design, code)
    gram = rest.cross_products(np.flatnonzero(weight))
    residuals = residuals - rest.swept.fitted(residuals)
    floors = RANK_TOLERANCE * (weight @ design.columns.power(2)) + _NOTHING * np.diag(design.gram)
    kept, lower = independent(gram, np.where(design.kept, floors, np.inf))
    lost = np.flatnonzero(design.kept & ~kept)
    right = np.column_stack([(weight * residuals) @ design.columns, -gram[:, lost]])
    found = np.zeros_like(right)
    if kept.any():
        found[kept] = linalg.cho_solve((lower, True), right[kept])
    nulls = found[:, 1:] + np.eye(len(kept))[:, lost]
    return found[:, 0], nulls / np.sqrt(np.einsum("ak,ak->k", nulls, design.gram @ nulls))


def _others_hold_any(design: Design, code: int, directions: Floats) -> bool:
    rest, weight = _without(design, code)
    return any(weight @ rest.combine(each) ** 2 > _NOTHING for each in directions.T)


def _moves_the_curve(design: Design, rows: Ints, nulls: Floats) -> bool:
    """Whether any of these null directions changes the curve's shape in the other clusters."""
    curve, weight = nulls[design.curve], design.weight[rows]
    mean = (design.weight @ design.columns)[design.curve] @ curve / design.weight.sum()
    own = design.columns[rows][:, design.curve] @ curve - mean
    total = np.einsum("ak,ak->k", curve, design.curve_spread @ curve)
    rest = total - weight @ own**2 - (weight @ own) ** 2 / (design.weight.sum() - weight.sum())
    return bool((rest > _MATTERS * np.maximum(total, 1)).any())


def _times_own_move(columns: sparse.csr_array, moves: Floats, cluster: Ints) -> Floats:
    rows = np.repeat(np.arange(len(cluster)), np.diff(columns.indptr))
    products = columns.data * moves[cluster[rows], columns.indices]
    return np.bincount(rows, products, len(cluster))


def _own_means(design: Design, moves: Floats) -> Floats:
    """Return each row's means of the columns in its swept levels, times its own cluster's move."""
    cluster, swept = design.clusters.codes, design.swept.dummies
    if design.cuts is not None:
        parts = even_slices(len(cluster), NUMBERS_AT_ONCE / moves.shape[1])
        each = [np.einsum("ik,ik->i", swept[p] @ design.means, moves[cluster[p]]) for p in parts]
        return np.concatenate(each)
    owner = np.zeros(swept.shape[1], dtype=np.int32)
    owner[swept.indices] = np.repeat(cluster, np.diff(swept.indptr))
    return swept @ np.einsum("lk,lk->l", design.means, moves[owner])


def _small_moves(design: Design, whitened: _Whitened) -> tuple[Floats, list[Ints]]:
    """Return the moves of small clusters with little leverage, and the batches of the others."""
    layout, basis = compiled_layout(whitened.matrix), whitened.basis
    moves = np.zeros((design.clusters.count, basis.shape[1]))

    def run(rows: Ints) -> Ints:
        if rows.shape[1] > _SMALL_CLUSTER:
            return rows
        found, trace = small_deletions(layout, basis, whitened.root, whitened.errors, rows)
        safe = trace < _SAFE_TRACE
        moves[design.clusters.codes[rows[safe, 0]]] = found[safe]
        return rows[~safe]

    left = map_chunks(run, _batches(design), "Deleting clusters")
    return moves @ design.whitener.T, [rows for rows in left if len(rows)]


def delete_each(design: Design, residuals: Floats, part: Floats) -> Deletions:
    """Delete every cluster in turn. `part` is what controls and effects add, centred."""
    cluster, weight, width = design.clusters.codes, design.weight, design.columns.shape[1]
    whitened = _Whitened.of(design, residuals)
    moves, batches = _small_moves(design, whitened)
    fragile, loses_curve = np.zeros(width, dtype=bool), np.zeros(len(moves), dtype=bool)
    variances = (design.whitener**2).sum(axis=1)

    def run(rows: Ints) -> None:
        found, nulls = _whitened_moves(whitened, rows)
        moves[cluster[rows[:, 0]]] = found @ design.whitener.T
        for j, null in nulls:
            code, directions = cluster[rows[j, 0]], design.whitener @ null
            # A subtraction cannot tell little information from none, as in the spline's far tail.
            if _others_hold_any(design, code, directions):
                moves[code], directions = _refit(design, residuals, code)
            fragile[(directions**2).sum(axis=1) > _MATTERS * variances] = True
            loses_curve[code] = _moves_the_curve(design, rows[j], directions)

    map_chunks(run, batches, "Deleting clusters")
    swept, others = design.swept.dummies, design.columns[:, : design.curve.start]
    own, shifts = _own_means(design, moves), None
    if design.cuts is not None:
        left_out = residuals - _times_own_move(design.columns, moves, cluster) + own
        shifts, own_shift = design.cuts.shifts(left_out, len(design.means))
        own += own_shift
    own -= _times_own_move(others, moves, cluster)
    columns = sparse.csr_array(sparse.hstack([swept, others], "csr"))
    found = Deletions(moves, np.empty(0), columns, design.means, own, fragile, loses_curve, shifts)
    # The curve is held at the mean of `part` over the rows that remain.
    everywhere = found.changes((weight @ columns)[None])[0]
    gone, mass = np.bincount(cluster, weight * (own - part)), np.bincount(cluster, weight)
    return replace(found, level=(gone - everywhere) / (weight.sum() - mass))
