"""The compiled loops that sum each window by cluster, and without each cluster.

A cell holds the sums over one cluster's rows in one point's window. Point j owns cells
``starts[j]:starts[j + 1]``, and `owner` names their clusters. `slot` holds each cluster's latest
cell. If `slot` has a single entry, all clusters share one cell at each point.
"""

from functools import cache
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.basis import MAX_MONOMIALS
from clusternp.engine.compiled import Loop, borrowed, inline
from clusternp.engine.moments.neighbours import fill_monomials, kernel_weight
from clusternp.engine.sizes import Sizes

# A fit's cell starts with the sums of the smoother weights, of their squares, and of their products
# with the residuals. With a link, each square is multiplied by the variance of its row's working
# outcome.
LOADINGS = 3


@inline
def cell_of(code: int, first: int, used: int, slot: Ints, owner: Ints) -> tuple[Any, int]:
    """Return a cluster's cell at the point whose cells begin at `first`, and how many are used."""
    place = np.uint32(code if len(slot) > 1 else 0)
    # The processor cannot predict whether the cell is new, so arithmetic is faster than a branch.
    fresh = slot[place] < first
    slot[place] += fresh * (used - slot[place])
    owner[np.uint32(slot[place])] = place
    return np.uint32(slot[place]), used + fresh


@Loop
def fill_sums(
    x: Floats,
    weight: Floats,
    cluster: Ints,
    table: Floats,
    points: Floats,
    ranges: Ints,
    units: Floats,
    slot: Ints,
    starts: Ints,
    owner: Ints,
    n_obs: Ints,
    out: Floats,
    values: Floats,
) -> None:
    """Add K w v for each column v of `values`, then its square."""
    u, columns, used = internals.stack(MAX_MONOMIALS)[: x.shape[1]], values.shape[1], 0
    for j in range(len(points)):
        starts[j] = first = used
        for i in range(np.uint64(ranges[j, 0]), np.uint64(ranges[j, 1])):
            mass = weight[i] * kernel_weight(x, i, points[j], units[j], table, u)
            if mass > 0:
                cell, used = cell_of(cluster[i], first, used, slot, owner)
                n_obs[j] += 1
                for k in range(columns):
                    term = mass * values[i, k]
                    out[cell, k] += term
                    out[cell, columns + k] += term * term
    starts[len(points)] = used


@cache
def fit_filler(sizes: Sizes, derivatives: Any) -> Any:
    """Return the loop that adds the `LOADINGS` and, if `out` has room, moments of the residuals.

    A row's weight includes the second of a loss's `derivatives` at the point's own `fit`, and the
    residuals are the working ones. Any entries in `moved` are added to the residuals.
    """
    fixed, room, basis = sizes.fixed, sizes.room, sizes.basis
    own_recipe, pieces, columns = basis.recipe, sizes.pieces, sizes.columns
    own_sizes = basis.lengths

    def fill(
        any_x: Floats,
        weight: Floats,
        cluster: Ints,
        any_table: Floats,
        points: Floats,
        ranges: Ints,
        units: Floats,
        slot: Ints,
        starts: Ints,
        owner: Ints,
        n_obs: Ints,
        out: Floats,
        y: Floats,
        moved: Floats,
        further: Floats,
        offset: Floats,
        shape: Floats,
        fit: Floats,
        selector: Floats,
        any_recipe: Ints,
        any_sizes: tuple[int, int, int],
    ) -> None:
        dimension, n_variables, terms = own_sizes if fixed else any_sizes
        recipe, used = own_recipe if fixed else any_recipe, 0
        x, count = internals.shaped(any_x, (len(y), dimension)), len(recipe)
        table = internals.shaped(any_table, (pieces, columns)) if fixed else any_table
        u, monomial = internals.stack(room)[:dimension], internals.stack(room)[:count]
        variables = internals.stack(room)[:n_variables]
        for j in range(len(points)):
            starts[j] = first = used
            point, unit, found = points[j], units[j], 0
            for i in range(np.uint64(ranges[j, 0]), np.uint64(ranges[j, 1])):
                mass = weight[i] * kernel_weight(x, i, point, unit, table, u)
                if mass <= 0:
                    continue
                cell, used = cell_of(cluster[i], first, used, slot, owner)
                sums, monomial[0] = out[cell], 1.0
                found += 1
                fill_monomials(u, further, i, recipe, variables, monomial[:terms])
                index, loading = 0.0, 0.0
                for k in range(terms):
                    index += fit[j, k] * monomial[k]
                    loading += selector[j, k] * monomial[k] * mass
                index += offset[i] if len(offset) else 0.0
                residual, variance = derivatives(y[i], index, shape[i])
                if len(moved):
                    residual += variance * moved[i]
                sums[0] += loading * variance
                sums[1] += loading * loading * variance
                sums[2] += loading * residual
                if len(sums) > LOADINGS:
                    fill_monomials(u, further, i, recipe, variables, monomial)
                    for k in range(count):
                        sums[LOADINGS + k] += mass * variance * monomial[k]
                    for k in range(terms):
                        sums[LOADINGS + count + k] += mass * monomial[k] * residual
            n_obs[j] = found
        starts[len(points)] = used

    return Loop(fill, f"{sizes.variant}_{borrowed(derivatives)}")


@Loop
def sum_others(
    starts: Ints, sums: Floats, outside: Floats, diagonal: Ints, total: Floats, out: Floats
) -> None:
    """Write the moments of each cell's point without that cell, for the jackknife.

    `outside` holds each point's moments of any clusters that have no cells here. A cell with most
    of a moment on the `diagonal` would cancel in a subtraction, so the others are summed afresh.
    """
    for j in range(len(starts) - 1):
        first, stop = np.uint64(starts[j]), np.uint64(starts[j + 1])
        for k in range(len(total)):
            total[k] = outside[j, k]
        for cell in range(first, stop):
            for k in range(len(total)):
                total[k] += sums[cell, LOADINGS + k]
        for cell in range(first, stop):
            rest, cancels = out[cell], False
            for k in range(len(total)):
                rest[k] = total[k] - sums[cell, LOADINGS + k]
            for k in diagonal:
                cancels |= 2 * rest[np.uint64(k)] < total[np.uint64(k)]
            for k in range(len(total) if cancels else 0):
                rest[k] = outside[j, k]
                for other in range(first, stop):
                    rest[k] += sums[other, LOADINGS + k] if other != cell else 0.0


@Loop
def _number_cells(counts: Ints, cluster: Ints, slot: Ints, owner: Ints, cells: Ints) -> None:
    row, used = 0, 0
    for count in counts:
        first_of_value = used
        for _ in range(count):
            cells[row], used = cell_of(cluster[row], first_of_value, used, slot, owner)
            row += 1


def tied_cells(counts: Ints, cluster: Ints) -> Ints:
    """Number each pair of a value and a cluster as it first appears, and return each row's number.

    The rows are sorted by value, and `counts` holds the number of rows of each.
    """
    slot = np.full(cluster.max() + 1, -1, dtype=np.int32)
    owner, cells = (np.empty(len(cluster), dtype=np.int32) for _ in range(2))
    _number_cells(counts.astype(np.int64), cluster.astype(np.int32, copy=False), slot, owner, cells)
    return cells
