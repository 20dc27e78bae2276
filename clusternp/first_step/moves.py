"""How deleting each cluster moves the first step's coefficients, found without refitting.

With V a cluster's rows of the whitened design and e their residuals, the whitened coefficients move
by -(I - V'V)^-1 V'e, which is also -V'(I - VV')^-1 e. Each cluster takes the smaller system.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.global_fits.deletion_loops import light_deletions, own_moves
from clusternp.engine.global_fits.sparse_columns import Layout, compiled_layout
from clusternp.engine.products import inner_products, product
from clusternp.engine.rows import group_by
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.first_step import lost
from clusternp.first_step.cuts import Cuts
from clusternp.first_step.design import NUMBERS_AT_ONCE, Design

# A combination of coefficients may be identified by one cluster alone if the other clusters hold
# less than this share of its information. Approximate deletions overstate that share by what the
# coarser effects would take up, so they need the second, far wider margin.
_ALONE, _ROUGHLY_ALONE = 1e-6, 0.5
# The trace of VV' bounds its eigenvalues, so a cluster whose trace stays this far from the margin
# needs no check for singularity. The traces sum to the rank, so few clusters come closer.
_SAFETY = 0.01

Nulls = list[tuple[int, Floats]]


@dataclass(frozen=True, eq=False)
class Deleted:
    """The rows that the deletions remove: those of the `design`, then any further ones of `Cuts`.

    `margin` is the share of information below which a cluster is checked for being its only source.
    """

    design: Design
    dummies: sparse.csr_array
    columns: sparse.csr_array
    root: Floats
    residuals: Floats
    clusters: Grouping
    margin: float

    @classmethod
    def of(
        cls, design: Design, clusters: Grouping, residuals: Floats, cuts: Cuts | None, exact: bool
    ) -> "Deleted":
        """Add the further rows, if the clusters cut the finest swept effect."""
        parts, weight = [design.swept.dummies, design.columns], design.weight
        if cuts is not None:
            weight, averaging, clusters = cuts.further_rows()
            if averaging.nnz:
                parts = [sparse.csr_array(sparse.vstack([m, averaging @ m])) for m in parts]
                residuals = np.r_[residuals, averaging @ residuals]
        margin = _ALONE if exact else _ROUGHLY_ALONE
        return cls(design, parts[0], parts[1], np.sqrt(weight), residuals, clusters, margin)

    @cached_property
    def layouts(self) -> tuple[Layout, Layout]:
        """The dummies and the columns, as the compiled loops take them."""
        return compiled_layout(self.dummies), compiled_layout(self.columns)

    @cached_property
    def errors(self) -> Floats:
        """The vector e."""
        return self.residuals * self.root

    @cached_property
    def bases(self) -> tuple[Floats, Floats]:
        """What whitens the dummies and the columns, padded with zeros to an even width."""
        whitener = self.design.whitener
        padded = np.pad(whitener, [(0, 0), (0, whitener.shape[1] % 2)])
        return product(self.design.means, padded), np.ascontiguousarray(padded)

    def at(self, rows: Ints) -> tuple[Floats, Floats]:
        """Return V and e for some clusters of one size, whose `rows` are (clusters, size)."""
        values = self.columns[rows.ravel()] @ self.bases[1]
        values -= self.dummies[rows.ravel()] @ self.bases[0]
        values *= self.root[rows.ravel(), None]
        return values.reshape(*rows.shape, -1), self.errors[rows]

    def batches(self) -> list[Ints]:
        """Return the rows of a few clusters of one size at a time, as (clusters, size)."""
        order, starts = group_by(self.clusters.codes, self.clusters.count)
        sizes, found = np.diff(starts), []
        for size in np.flatnonzero(np.bincount(sizes)):
            first = starts[:-1][sizes == size]
            parts = even_slices(len(first), NUMBERS_AT_ONCE / (size * self.columns.shape[1]))
            found += [order[first[part, None] + np.arange(size)] for part in parts]
        return found


def _solve(leverage: Floats, right: Floats, margin: float) -> tuple[Floats, Nulls]:
    """Solve (I - leverage) t = right for each cluster; also return any null vectors, by cluster."""
    system, found, nulls = np.eye(right.shape[1]) - leverage, np.empty_like(right), []
    safe = np.trace(leverage, axis1=1, axis2=2) < 1 - margin - _SAFETY
    found[safe] = np.linalg.solve(system[safe], right[safe, :, None])[..., 0]
    for j in np.flatnonzero(~safe).tolist():
        values, vectors = np.linalg.eigh(system[j])
        sound = values > margin
        found[j] = vectors[:, sound] @ (right[j] @ vectors[:, sound] / values[sound])
        if not sound.all():
            nulls.append((j, vectors[:, ~sound]))
    return found, nulls


def _whitened_moves(deleted: Deleted, rows: Ints) -> tuple[Floats, Nulls]:
    """Delete each of some clusters of one size, whose `rows` are (clusters, size)."""
    (count, size), rank = rows.shape, deleted.bases[1].shape[1]
    if size <= rank:
        values, errors = deleted.at(rows)
        found, nulls = _solve(values @ values.transpose(0, 2, 1), errors, deleted.margin)
        return -(found[:, None] @ values)[:, 0], [(j, values[j].T @ null) for j, null in nulls]
    leverage, right = np.zeros((count, rank, rank)), np.zeros((count, rank))
    for part in even_slices(size, max(NUMBERS_AT_ONCE / rank, rank)):
        values, errors = deleted.at(rows[:, part])
        leverage += [inner_products(each, each) for each in values]
        right += np.einsum("ci,cik->ck", errors, values)
    return _solve(leverage, -right, deleted.margin)


@dataclass(frozen=True, eq=False)
class Moves:
    """What the deletions do to the coefficients, and to each deleted row.

    Attributes
    ----------
    own : (2, rows) ndarray
        Each row's residual at the coefficients that are fitted without its cluster, and how far
        the spline moves at that row.
    fragile : (coefficients,) ndarray
        Which coefficients some deletion leaves undefined.
    loses_curve : (clusters,) ndarray
        Which deletions leave the effects and controls able to mimic part of the curve.
    stored : (clusters, coefficients) ndarray or None
        Every move, if that was asked for.
    checked : list
        Pairs of cluster codes and their moves, for the clusters that are large or may be singular.
    """

    own: Floats
    fragile: Bools
    loses_curve: Bools
    stored: Floats | None
    checked: list[tuple[Ints, Floats]] = field(default_factory=list)


def find_moves(deleted: Deleted, clusters: Grouping, residuals: Floats, store: bool) -> Moves:
    """Delete every one of the `clusters` from the fit that left these `residuals`."""
    design, layouts, bases, errors = deleted.design, deleted.layouts, deleted.bases, deleted.errors
    width, first_curve, code_of = (
        design.columns.shape[1],
        design.curve.start,
        deleted.clusters.codes,
    )
    found = Moves(
        np.empty((2, len(errors))),
        np.zeros(width, dtype=bool),
        np.zeros(clusters.count, dtype=bool),
        np.empty((clusters.count, width)) if store else None,
    )

    def record(rows: Ints, moves: Floats) -> None:
        own_moves(layouts, design.means, first_curve, deleted.residuals, rows, moves, found.own)
        if found.stored is not None:
            found.stored[code_of[rows[:, 0]]] = moves

    def quickly(rows: Ints) -> Ints:
        """Delete the clusters that have little leverage, and return the rows of the others."""
        if rows.shape[1] * width > NUMBERS_AT_ONCE:
            return rows
        moves, light = light_deletions(layouts, bases, deleted.root, errors, rows)
        record(rows, product(moves, bases[1].T))
        return rows[~light]

    def carefully(rows: Ints) -> tuple[Ints, Floats]:
        codes, (moves, nulls) = code_of[rows[:, 0]], _whitened_moves(deleted, rows)
        moves = moves @ bases[1].T
        for j, null in nulls:
            own, directions = rows[j][rows[j] < len(residuals)], bases[1] @ null
            if deleted.margin > _ALONE or lost.others_hold_any(design, own, directions):
                moves[j], directions = lost.refit(design, own, residuals)
            found.fragile[lost.undefined(design, directions)] = True
            found.loses_curve[codes[j]] = lost.moves_the_curve(design, own, directions)
        record(rows, moves)
        return codes, moves

    left = map_chunks(quickly, deleted.batches(), "Deleting clusters")
    found.checked.extend(map_chunks(carefully, [*filter(len, left)], "Deleting clusters"))
    return found
