"""Kernel moments of many sparse columns at once, around a few points of one regressor."""

import numpy as np
from scipy import sparse

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.clusters.cells import PointFits
from clusternp.engine.compiled import Loop
from clusternp.engine.global_fits.sparse_columns import compiled_layout
from clusternp.engine.links import residual_and_variance
from clusternp.engine.moments.neighbours import (
    kernel_weight,
    point_units,
    row_ranges,
)
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.kernels import Kernel

# The loop asks for a row's entries this many rows early, since rows next in x lie far apart.
_AHEAD = 8
# A chunk visits about this many rows. With more, a batch of points would not fill the threads.
_VISITS = 1 << 17


@Loop
def _add(
    x: Floats,
    further: Floats,
    size: int,
    weight: Floats,
    logit: bool,
    offset: Floats,
    origin: Ints,
    level_starts: Ints,
    level: Ints,
    starts: Ints,
    column: Ints,
    value: Floats,
    points: Floats,
    ranges: Ints,
    units: Floats,
    table: Floats,
    linked_fit: Floats,
    in_levels: Floats,
    out: Floats,
) -> None:
    u, last, each = internals.stack(1), len(origin) - 1, level_starts[1]
    n_further = out.shape[1] // size - 1
    for j in range(len(points)):
        for i in range(ranges[j, 0], ranges[j, 1]):
            later, soon = origin[min(i + 2 * _AHEAD, last)], starts[origin[min(i + _AHEAD, last)]]
            internals.prefetch(starts, later)
            internals.prefetch(level, later * each)
            internals.prefetch(column, soon)
            internals.prefetch(value, soon)
            row, mass = origin[i], weight[i] * kernel_weight(x, i, points[j], units[j], table, u)
            if len(linked_fit):
                index = 0.0
                for k in range(size):
                    index = index * u[0] + linked_fit[j, size - 1 - k]
                index += offset[i] if len(offset) else 0.0
                # Large effects are solved for all points at once, so a NaN would spread.
                mass *= 0.0 if np.isnan(index) else residual_and_variance(logit, 0.0, index)[1]
            for block in range(n_further + 1):
                term = mass * further[i * n_further + block - 1] if block else mass
                for k in range(block * size, block * size + size):
                    for entry in range(np.uint64(row * each), np.uint64(row * each + each)):
                        in_levels[j, k, np.uint32(level[entry])] += term
                    for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                        if column[entry] >= out.shape[2]:
                            break
                        out[j, k, np.uint32(column[entry])] += term * value[entry]
                    term *= u[0]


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
) -> tuple[Floats, Floats]:
    """Return the sums of K w times each term and each of the `dummies`, or first `width` `columns`.

    Both are (columns, points x terms). `origin` gives each of the `rows` its row in those matrices.
    Every row has as many dummies as any other, and lists its first `width` columns first. With a
    link, w includes the variance function at the `fits`.
    """
    ranges, terms = row_ranges(rows, points, kernel, bw), fits.basis.terms
    linked_fit = fits.coefficients[: 0 if rows.link is None else len(points)]
    layouts = *compiled_layout(dummies)[:2], *compiled_layout(columns)
    data = rows.x, rows.flat_further, fits.basis.degree + 1, rows.weight, *rows.flat_link, origin
    units = point_units(points, kernel, bw)
    in_levels, out = (np.zeros((len(points), terms, count)) for count in (dummies.shape[1], width))

    def run(part: slice) -> None:
        geometry = points[part], ranges[part], units[part], kernel.table
        _add(*data, *layouts, *geometry, linked_fit[part], in_levels[part], out[part])

    size = _VISITS * len(points) / max(int(np.diff(ranges).sum()), 1)
    map_chunks(run, even_slices(len(points), size), "Standard errors")
    count = len(points) * terms
    return in_levels.reshape(count, -1).T, out.reshape(count, -1).T
