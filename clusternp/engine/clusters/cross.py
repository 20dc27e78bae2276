"""Kernel moments of many sparse columns at once, around a few points."""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.basis import MAX_MONOMIALS
from clusternp.engine.clusters.cells import PointFits
from clusternp.engine.compiled import Loop, borrowed
from clusternp.engine.global_fits.sparse_columns import compiled_layout
from clusternp.engine.moments.neighbours import fill_monomials, kernel_weight
from clusternp.engine.moments.windows import point_units, row_ranges
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import map_chunks, slices_by_cost
from clusternp.kernels import Kernel

# The loop asks for a row's entries this many rows early, since rows next in x lie far apart.
_AHEAD = 8
# A chunk visits about this many rows. With more, a batch of points would not fill the threads.
_VISITS = 1 << 17


@cache
def _adder(dimension: int, derivatives: Any, newton: bool) -> Any:
    """Return the loop that adds each row's entries, times its weight and each of its terms."""

    def add(
        x: Floats,
        y: Floats,
        further: Floats,
        weight: Floats,
        offset: Floats,
        shape: Floats,
        origin: Ints,
        recipe: Ints,
        level_starts: Ints,
        level: Ints,
        starts: Ints,
        column: Ints,
        value: Floats,
        points: Floats,
        ranges: Ints,
        units: Floats,
        table: Floats,
        fit: Floats,
        selector: Floats,
        in_levels: Floats,
        out: Floats,
    ) -> None:
        u, last, each = internals.stack(dimension), len(origin) - 1, level_starts[1]
        variables = internals.stack(MAX_MONOMIALS)[: dimension + len(further) // max(len(y), 1)]
        monomial = internals.stack(MAX_MONOMIALS)[: fit.shape[1]]
        for j in range(len(points)):
            for i in range(ranges[j, 0], ranges[j, 1]):
                later = origin[min(i + 2 * _AHEAD, last)]
                soon = starts[origin[min(i + _AHEAD, last)]]
                internals.prefetch(starts, later)
                internals.prefetch(level, later * each)
                internals.prefetch(column, soon)
                internals.prefetch(value, soon)
                mass = weight[i] * kernel_weight(x, i, points[j], units[j], table, u)
                if mass <= 0:
                    continue
                row, monomial[0] = origin[i], 1.0
                fill_monomials(u, further, i, recipe, variables, monomial)
                if newton:
                    index = offset[i] if len(offset) else 0.0
                    for k in range(len(monomial)):
                        index += fit[j, k] * monomial[k]
                    # Large effects are solved for all points at once, so a NaN would spread.
                    mass *= 0.0 if np.isnan(index) else derivatives(y[i], index, shape[i])[1]
                if selector.shape[1]:
                    monomial[0] = selector[j, 0]
                    for k in range(1, len(monomial)):
                        monomial[0] += selector[j, k] * monomial[k]
                for k in range(out.shape[1]):
                    term = mass * monomial[k]
                    for entry in range(np.uint64(row * each), np.uint64(row * each + each)):
                        in_levels[j, k, np.uint32(level[entry])] += term
                    for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                        if column[entry] >= out.shape[2]:
                            break
                        out[j, k, np.uint32(column[entry])] += term * value[entry]

    return Loop(add, f"_{dimension}_{newton:d}_{borrowed(derivatives)}")


def cross_moments(
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    fits: PointFits,
    origin: Ints,
    dummies: sparse.csr_array,
    columns: sparse.csr_array,
    width: int,
    selected: bool,
) -> tuple[Floats, Floats]:
    """Return the sums of K w times each term and each of the `dummies`, or first `width` `columns`.

    Both are (columns, points x terms). `origin` gives each of the `rows` its row in those matrices.
    Every row has as many dummies as any other, and lists its first `width` columns first. The
    weight w includes the second derivative of the loss at the `fits`. If `selected`, each point has
    one term, which is the combination of them all that gives the smoother weights.
    """
    ranges, terms = row_ranges(rows, points, kernel, bw), 1 if selected else fits.basis.terms
    selector = np.nan_to_num(fits.selector) if selected else np.empty((len(points), 0))
    add = _adder(rows.dimension, rows.loss.derivatives, not rows.loss.quadratic)
    layouts = *compiled_layout(dummies)[:2], *compiled_layout(columns)
    data = rows.x, rows.y, rows.flat_further, rows.weight, rows.flat_offset, rows.flat_shape, origin
    units = point_units(points, kernel, bw)
    in_levels, out = (np.zeros((len(points), terms, count)) for count in (dummies.shape[1], width))

    def run(part: slice) -> None:
        geometry = points[part], ranges[part], units[part], kernel.table
        sums = fits.coefficients[part], selector[part], in_levels[part], out[part]
        add(*data, fits.basis.recipe, *layouts, *geometry, *sums)

    map_chunks(run, slices_by_cost(np.diff(ranges)[:, 0], _VISITS), "Standard errors")
    count = len(points) * terms
    return in_levels.reshape(count, -1).T, out.reshape(count, -1).T
