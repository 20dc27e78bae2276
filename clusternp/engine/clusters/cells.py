"""Per-cluster sums around a few points: the raw material of every standard error.

A cell is one cluster's share of one point's window. Points go in batches, so that memory stays
bounded however many clusters there are. With one regressor each point may have its own bandwidth.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.basis import Basis
from clusternp.engine.clusters.cell_loops import LOADINGS, fill_sums, fit_filler, sum_others
from clusternp.engine.moments.windows import mean_visits, point_units, row_ranges
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import map_chunks, slices_by_cost
from clusternp.engine.sizes import Sizes
from clusternp.engine.solve import solve
from clusternp.kernels import Kernel

Result = TypeVar("Result")

# One batch of points visits about this many rows. Larger batches need more memory for their cells,
# and smaller ones spend their time in Python. Pooled cells are few, so their batches can be larger.
_VISITS, _POOLED_VISITS = 1 << 16, 1 << 18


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
    outside : (points, basis.width) ndarray or None
        If the rows are only some of a fit's, the moments of all the other clusters.
    """

    part: slice
    starts: Ints
    cluster: Ints
    sums: Floats
    n_obs: Ints
    outside: Floats | None = None

    @cached_property
    def n_clusters(self) -> Ints:
        """Clusters with positive weight at each point."""
        return np.diff(self.starts)

    @property
    def mass(self) -> Floats:
        """Each cell's sum of its rows' weights, in a fit or in sums of one column."""
        return self.sums[:, 0]

    @property
    def squares(self) -> Floats:
        """The sum of the squares of those weights."""
        return self.sums[:, 1]

    @property
    def linear_scores(self) -> Floats:
        """In a fit, the sum of those weights times the residuals."""
        return self.sums[:, 2]

    def spread(self, per_point: Floats) -> Floats:
        """Repeat each point's value for its cells."""
        return np.repeat(per_point, self.n_clusters, axis=0)

    def total(self, per_cell: Floats) -> Floats:
        """Sum over each point's cells."""
        occupied = self.n_clusters > 0
        totals = np.zeros((len(occupied), *per_cell.shape[1:]))
        totals[occupied] = np.add.reduceat(per_cell, self.starts[:-1][occupied], axis=0)
        return totals

    def others(self, basis: Basis) -> Floats:
        """Sum a fit's moments over each point's other clusters."""
        outside = np.zeros((len(self.n_obs), basis.width)) if self.outside is None else self.outside
        out, diagonal = np.empty((len(self.sums), basis.width)), basis.gram.diagonal().copy()
        sum_others(self.starts, self.sums, outside, diagonal, np.empty(basis.width), out)
        return out


def _map_cells(
    reduce: Callable[[Cells], Result],
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    *,
    fill: Callable[..., None],
    inputs: Callable[[slice], tuple[Any, ...]],
    columns: int,
    pooled: bool = False,
) -> list[Result]:
    """Reduce each batch of cells. `fill` takes the `inputs` of the batch as its last arguments."""
    ranges = row_ranges(rows, points, kernel, bw)
    visits = ranges[:, 1] - ranges[:, 0]
    slots = 1 if pooled else rows.n_clusters
    data = np.ascontiguousarray(rows.x), rows.weight, rows.cluster, kernel.table
    units = point_units(points, kernel, bw)

    def run(part: slice) -> Result:
        capacity = int(visits[part].clip(max=slots).sum())
        starts = np.empty(part.stop - part.start + 1, dtype=np.int64)
        owner, out = np.empty(capacity, dtype=np.int32), np.zeros((capacity, columns))
        slot, n_obs = np.full(slots, -1, dtype=np.int32), np.zeros(len(starts) - 1, dtype=np.int64)
        batch = points[part], ranges[part], units[part]
        fill(*data, *batch, slot, starts, owner, n_obs, out, *inputs(part))
        return reduce(Cells(part, starts, owner[: starts[-1]], out[: starts[-1]], n_obs))

    parts = slices_by_cost(visits, _POOLED_VISITS if pooled else _VISITS)
    return map_chunks(run, parts, "Standard errors")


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

    K is the kernel's shape, w the row weight and v each column of `values`.
    """
    values = np.ascontiguousarray(values)
    return _map_cells(
        reduce,
        rows,
        points,
        kernel,
        bw,
        fill=fill_sums,
        inputs=lambda part: (values,),
        columns=2 * values.shape[1],
        pooled=pooled,
    )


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

    def reading(self, pick: Floats) -> "PointFits":
        """Return the same polynomials, of which another combination is estimated."""
        return replace(self, selector=solve(self.moments, self.basis, pick), pick=pick)


def map_fit_cells(
    reduce: Callable[[Cells], Result],
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    fits: PointFits,
    with_moments: bool,
    pooled: bool = False,
    moved: Floats | None = None,
) -> list[Result]:
    """Reduce each batch of cells that hold the sums of l, l**2 and l e.

    The l are the smoother weights, and the e the local fit's residuals, to which `moved` is added.
    `with_moments` appends a row of moments, with e in place of y.
    """
    visits = len(points) * mean_visits(rows, points, kernel, bw)
    sizes = Sizes.of(fits.basis, kernel, len(rows), visits)
    return _map_cells(
        reduce,
        rows,
        points,
        kernel,
        bw,
        fill=fit_filler(sizes, rows.loss.derivatives),
        inputs=lambda part: (
            rows.y,
            np.empty(0) if moved is None else moved,
            rows.flat_further,
            rows.flat_offset,
            rows.flat_shape,
            fits.coefficients[part],
            fits.selector[part],
            fits.basis.recipe,
            fits.basis.lengths,
        ),
        columns=LOADINGS + fits.basis.width * with_moments,
        pooled=pooled,
    )
