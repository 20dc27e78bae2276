"""Kernel-weighted totals around a few points."""

from functools import cache
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.basis import monomials
from clusternp.engine.compiled import Loop
from clusternp.engine.moments.neighbours import (
    kernel_weight,
    neighbour_moments,
    point_units,
    row_ranges,
)
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.kernels import Kernel

_VISITS = 1 << 21


@cache
def _adder(pieces: int, columns: int) -> Any:
    """Return the loop for one regressor. It compiles far sooner than the scan."""

    def add(
        lead: Floats,
        weight: Floats,
        y: Floats,
        any_table: Floats,
        points: Floats,
        ranges: Ints,
        units: Floats,
        out: Floats,
    ) -> None:
        x, table, u = (
            internals.shaped(lead, (len(y), 1)),
            internals.shaped(any_table, (pieces, columns)),
            internals.stack(1),
        )
        for j in range(len(points)):
            point, unit, mass, total = points[j], units[j], 0.0, 0.0
            for i in range(np.uint64(ranges[j, 0]), np.uint64(ranges[j, 1])):
                share = weight[i] * kernel_weight(x, i, point, unit, table, u)
                mass += share
                total += share * y[i]
            out[j, 0], out[j, 1] = mass, total

    return Loop(add, f"_{pieces}_{columns}", any_order=True)


def weight_and_total(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats
) -> tuple[Floats, Floats]:
    """Return the sums of K w and of K w y around each point."""
    if rows.dimension > 1:
        # A local plane's scan gives both, and the usual fit has compiled that one already.
        basis = monomials(rows.dimension, 1)
        moments = neighbour_moments(rows, points, kernel, bw, basis)
        return moments[:, 0], moments[:, len(basis.powers)]
    ranges, units = row_ranges(rows, points, kernel, bw), point_units(points, kernel, bw)
    add, out = _adder(*kernel.table.shape), np.empty((len(points), 2))
    data = rows.lead, rows.weight, rows.y, kernel.table

    def run(part: slice) -> None:
        add(*data, points[part], ranges[part], units[part], out[part])

    visits = max(int(np.diff(ranges).sum()), 1)
    map_chunks(run, even_slices(len(points), _VISITS * len(points) / visits))
    return out[:, 0], out[:, 1]
