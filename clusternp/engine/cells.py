"""Per-cluster sums around a few points: the raw material of every standard error.

A cell is one cluster's share of one point's window. Points go in batches, so that memory stays
bounded however many clusters there are. With one regressor each point may have its own bandwidth.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.basis import MAX_MONOMIALS, Basis, monomials
from clusternp.engine.compiled import jit, stack, view
from clusternp.engine.neighbours import kernel_weight, neighbour_moments, point_units, row_ranges
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.engine.solve import solve
from clusternp.kernels import Kernel

Result = TypeVar("Result")

_VISITS_PER_BATCH = 1 << 16


@jit
def _fill(
    x: Floats,
    weight: Floats,
    cluster: Ints,
    values: Floats,
    points: Floats,
    ranges: Ints,
    all_units: Floats,
    table: Floats,
    recipe: Ints,
    fit: Floats,
    selector: Floats,
    slot: Ints,
    starts: Ints,
    owner: Ints,
    out: Floats,
    n_obs: Ints,
) -> None:
    u = view(stack(MAX_MONOMIALS), x.shape[1])
    monomial = view(stack(MAX_MONOMIALS), MAX_MONOMIALS)
    columns, terms, used = values.shape[1], fit.shape[1], 0
    for j in range(len(points)):
        starts[j], units = used, all_units[j]
        for row in range(ranges[j, 0], ranges[j, 1]):
            i = np.uint64(row)
            mass = weight[i] * kernel_weight(x, i, points[j], units, table, u)
            if mass <= 0:
                continue
            code = np.uint32(cluster[i] if len(slot) > 1 else 0)
            if slot[code] < starts[j]:
                slot[code], owner[used] = used, code
                for k in range(out.shape[1]):
                    out[used, k] = 0.0
                used += 1
            cell = np.uint32(slot[code])
            n_obs[j] += 1
            if terms == 0:
                for k in range(columns):
                    out[cell, k] += mass * values[i, k]
                    out[cell, columns + k] += (mass * values[i, k]) ** 2
                continue
            monomial[0] = 1.0
            for k in range(1, len(recipe)):
                monomial[k] = monomial[np.uint64(recipe[k, 0])] * u[np.uint64(recipe[k, 1])]
            residual, loading = values[i, 0], 0.0
            for k in range(terms):
                residual -= fit[j, k] * monomial[k]
                loading += selector[j, k] * monomial[k] * mass
            out[cell, 0] += loading
            out[cell, 1] += loading * loading
            for k in range(out.shape[1] - 2):
                if k < len(recipe):
                    out[cell, 2 + k] += mass * monomial[k]
                else:
                    out[cell, 2 + k] += mass * monomial[k - len(recipe)] * residual
    starts[len(points)] = used


@jit
def _sum_others(starts: Ints, values: Floats, running: Floats, out: Floats) -> None:
    for j in range(len(starts) - 1):
        for backward in range(2):
            for k in range(len(running)):
                running[k] = 0.0
            for step in range(starts[j + 1] - starts[j]):
                cell = np.uint64(starts[j + 1] - 1 - step if backward else starts[j] + step)
                for k in range(len(running)):
                    out[cell, k] = out[cell, k] + running[k] if backward else running[k]
                    running[k] += values[cell, k]


@dataclass(frozen=True)
class Cells:
    """The cells of a batch of points; point j owns cells ``starts[j]:starts[j + 1]``.

    Attributes
    ----------
    part : slice
        Which of the caller's points these are.
    cluster : (cells,) ndarray
    sums : (cells, columns) ndarray
    n_obs : (points,) ndarray
        Rows with positive weight.
    """

    part: slice
    starts: Ints
    cluster: Ints
    sums: Floats
    n_obs: Ints

    @property
    def n_clusters(self) -> Ints:
        """Clusters with positive weight at each point."""
        return np.diff(self.starts)

    def spread(self, per_point: Floats) -> Floats:
        """Repeat each point's value for its cells."""
        return np.repeat(per_point, self.n_clusters, axis=0)

    def total(self, per_cell: Floats) -> Floats:
        """Sum over each point's cells."""
        occupied = self.n_clusters > 0
        totals = np.zeros((len(occupied), *per_cell.shape[1:]))
        totals[occupied] = np.add.reduceat(per_cell, self.starts[:-1][occupied], axis=0)
        return totals

    def others(self, per_cell: Floats) -> Floats:
        """Sum over each point's other cells, without the subtraction that could cancel."""
        out = np.empty(per_cell.shape)
        _sum_others(self.starts, np.ascontiguousarray(per_cell), np.empty(per_cell.shape[1]), out)
        return out


def _map_cells(
    reduce: Callable[[Cells], Result],
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    *,
    values: Floats,
    columns: int,
    basis: Basis,
    fit: Floats,
    selector: Floats,
    pooled: bool = False,
) -> list[Result]:
    ranges = row_ranges(rows, points, kernel, bw)
    visits = ranges[:, 1] - ranges[:, 0]
    slots = 1 if pooled else rows.n_clusters
    data = rows.x, rows.weight, rows.cluster, values
    units = point_units(points, kernel, bw)

    def run(part: slice) -> Result:
        capacity = int(visits[part].clip(max=slots).sum())
        starts = np.empty(part.stop - part.start + 1, dtype=np.int64)
        owner, out = np.empty(capacity, dtype=np.int32), np.empty((capacity, columns))
        n_obs = np.zeros(len(starts) - 1, dtype=np.int64)
        geometry = units[part], kernel.table, basis.recipe
        batch = points[part], ranges[part], *geometry, fit[part], selector[part]
        _fill(*data, *batch, np.full(slots, -1, dtype=np.int32), starts, owner, out, n_obs)
        return reduce(Cells(part, starts, owner[: starts[-1]], out[: starts[-1]], n_obs))

    size = _VISITS_PER_BATCH * len(points) / max(int(visits.sum()), 1)
    return map_chunks(run, even_slices(len(points), size), "Standard errors")


def map_sums(
    reduce: Callable[[Cells], Result],
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    values: Floats,
    pooled: bool = False,
) -> list[Result]:
    """Reduce each batch of cells that hold the sums of K w v, then of (K w v)**2.

    K is the kernel's shape, w the row weight and v each column of `values`. With `pooled`, all
    clusters share one cell.
    """
    nothing = np.empty((len(points), 0))
    return _map_cells(
        reduce,
        rows,
        points,
        kernel,
        bw,
        values=np.ascontiguousarray(values),
        columns=2 * values.shape[1],
        basis=monomials(rows.dimension, 0),
        fit=nothing,
        selector=nothing,
        pooled=pooled,
    )


def kernel_sums(rows: Rows, points: Floats, kernel: Kernel, bw: Floats, values: Floats) -> Floats:
    """Return the sum of K w v around each point, for each column v of `values`."""
    parts = map_sums(lambda cells: cells.total(cells.sums), rows, points, kernel, bw, values, True)
    return np.concatenate(parts)[:, : values.shape[1]]


@dataclass(frozen=True)
class PointFits:
    """Local fits whose coefficient of interest is ``selector @ y_moments``.

    Attributes
    ----------
    moments : (points, basis.width) ndarray
    coefficients, selector : (points, basis.terms) ndarray
        NaN where the fit is undefined.
    pick : (points, basis.terms) ndarray
        The combination of coefficients that is estimated.
    """

    basis: Basis
    moments: Floats
    coefficients: Floats
    selector: Floats
    pick: Floats

    def take(self, part: slice) -> "PointFits":
        """Select points."""
        arrays = self.moments, self.coefficients, self.selector, self.pick
        return PointFits(self.basis, *(each[part] for each in arrays))


def fit_points(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis, pick: Floats
) -> PointFits:
    """Fit the local polynomial at points in any order."""
    moments = neighbour_moments(rows, points, kernel, bw, basis)
    return PointFits(basis, moments, solve(moments, basis), solve(moments, basis, pick), pick)


def map_fit_cells(
    reduce: Callable[[Cells], Result],
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    fits: PointFits,
    with_moments: bool,
) -> list[Result]:
    """Reduce each batch of cells that hold the sums of l and l**2, l being the smoother weights.

    `with_moments` appends a row of moments, with the local fit's residual in place of y.
    """
    return _map_cells(
        reduce,
        rows,
        points,
        kernel,
        bw,
        values=rows.y[:, None],
        columns=2 + fits.basis.width if with_moments else 2,
        basis=fits.basis if with_moments else _first_terms(fits.basis),
        fit=fits.coefficients,
        selector=fits.selector,
    )


def _first_terms(basis: Basis) -> Basis:
    return Basis(basis.degree, basis.powers, basis.recipe[: basis.terms], basis.gram)
