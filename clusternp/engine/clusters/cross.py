"""Kernel moments of many sparse columns at once, around a few points of one regressor."""

import numpy as np
from scipy import sparse

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.compiled import Loop
from clusternp.engine.global_fits.sparse_columns import compiled_layout
from clusternp.engine.moments.neighbours import (
    VISITS_PER_CHUNK,
    kernel_weight,
    point_units,
    row_ranges,
)
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.kernels import Kernel


@Loop
def _add(
    x: Floats,
    weight: Floats,
    starts: Ints,
    column: Ints,
    value: Floats,
    points: Floats,
    ranges: Ints,
    units: Floats,
    table: Floats,
    out: Floats,
) -> None:
    u = internals.stack(1)
    for j in range(len(points)):
        for row in range(ranges[j, 0], ranges[j, 1]):
            i = np.uint64(row)
            mass = weight[i] * kernel_weight(x, i, points[j], units[j], table, u)
            if mass <= 0:
                continue
            for entry in range(starts[row], starts[row + 1]):
                term, place = mass * value[np.uint64(entry)], np.uint64(column[np.uint64(entry)])
                for power in range(out.shape[2]):
                    out[j, place, power] += term
                    term *= u[0]


def cross_moments(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, terms: int, columns: sparse.csr_array
) -> Floats:
    """Return the sums of K w u**k v, as (columns, points, terms), for each column v."""
    ranges = row_ranges(rows, points, kernel, bw)
    layout = compiled_layout(columns)
    units = point_units(points, kernel, bw)
    out = np.zeros((len(points), columns.shape[1], terms))

    def run(part: slice) -> None:
        geometry = points[part], ranges[part], units[part], kernel.table
        _add(rows.x, rows.weight, *layout, *geometry, out[part])

    size = VISITS_PER_CHUNK * len(points) / max(int(np.diff(ranges).sum()), 1)
    map_chunks(run, even_slices(len(points), size), "Standard errors")
    return np.ascontiguousarray(out.transpose(1, 0, 2))
