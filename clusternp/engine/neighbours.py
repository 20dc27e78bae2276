"""Moments summed row by row over the neighbours of each target: the path that always applies."""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.basis import MAX_MONOMIALS, Basis
from clusternp.engine.compiled import inline, jit, stack, view
from clusternp.engine.rows import Rows, Segments
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.kernels import Kernel

# Row visits in one chunk: about a tenth of a second.
VISITS_PER_CHUNK = 1 << 22


def point_units(points: Floats, kernel: Kernel, bw: Floats) -> Floats:
    """Return the kernel's unit at each point, from one bandwidth per regressor or per point."""
    return np.ascontiguousarray(np.broadcast_to(bw, points.shape) * kernel.unit)


@inline
def kernel_weight(
    x: Floats, i: int, points: Floats, j: int, units: Floats, table: Floats, u: Floats
) -> float:
    """Return the product kernel's shape for row i around point j, leaving the distances in u."""
    product, squares = 1.0, 0.0
    for q in range(x.shape[1]):
        distance = x[i, q] - points[j, q]
        if distance < table[0, 0] * units[q] or distance >= table[len(table) - 1, 1] * units[q]:
            product = 0.0
            break
        u[q] = distance / units[q]
        if table.shape[1] == 2:
            squares += u[q] * u[q]
        else:
            piece = 0
            while distance >= table[piece, 1] * units[q]:
                piece += 1
            value = 0.0
            for back in range(table.shape[1] - 2):
                value = value * u[q] + table[piece, table.shape[1] - 1 - back]
            product *= value
    if squares > 0 and product > 0:
        # Several regressors share the reach of one, so that squared weights never underflow.
        product = np.exp(-0.5 * squares) if squares <= table[0, 1] ** 2 else 0.0
    return product


@jit
def _scan(
    x: Floats,
    y: Floats,
    weight: Floats,
    cluster: Ints,
    run_end: Ints,
    starts: Ints,
    points: Floats,
    visit: Ints,
    skip: Ints,
    all_units: Floats,
    table: Floats,
    recipe: Ints,
    out: Floats,
) -> None:
    count = len(recipe)
    u = view(stack(MAX_MONOMIALS), MAX_MONOMIALS)
    monomial = view(stack(MAX_MONOMIALS), MAX_MONOMIALS)
    for j in range(len(points)):
        units = all_units[j]
        for segment in range(visit[j, 0], visit[j, 1]):
            i, stop = starts[segment], starts[segment + 1]
            while i < stop:
                probe = (i + stop) // 2
                if x[probe, 0] - points[j, 0] < table[0, 0] * units[0]:
                    i = probe + 1
                else:
                    stop = probe
            edge = table[len(table) - 1, 1] * units[0]
            while i < starts[segment + 1] and x[i, 0] - points[j, 0] < edge:
                if len(skip) and cluster[i] == skip[j]:
                    i = run_end[i]
                    continue
                monomial[0] = weight[i] * kernel_weight(x, i, points, j, units, table, u)
                if monomial[0] > 0:
                    out[j, 0] += monomial[0]
                    for k in range(1, count):
                        monomial[k] = monomial[np.uint64(recipe[k, 0])] * u[np.uint64(recipe[k, 1])]
                        out[j, k] += monomial[k]
                    for k in range(out.shape[1] - count):
                        out[j, count + k] += monomial[k] * y[i]
                i += 1


def scan(
    segments: Segments,
    points: Floats,
    visit: Ints,
    kernel: Kernel,
    bw: Floats,
    basis: Basis,
    visits: float,
    skip: Ints | None = None,
) -> Floats:
    """Sum each point's moments over segments ``visit[j, 0]:visit[j, 1]``, less cluster `skip`.

    `visits` is roughly how many rows one point meets.
    """
    rows = segments.rows
    out = np.zeros((len(points), basis.width))
    run_end = np.empty(0, dtype=np.int64) if skip is None else rows.run_end
    data = rows.x, rows.y, rows.weight, rows.cluster, run_end, segments.starts
    units = point_units(points, kernel, bw)

    def run(part: slice) -> None:
        skipped = np.empty(0, dtype=np.int32) if skip is None else skip[part]
        geometry = units[part], kernel.table, basis.recipe
        _scan(*data, points[part], visit[part], skipped, *geometry, out[part])

    size = VISITS_PER_CHUNK / max(visits, 1)
    if len(points) > size / 32:
        size = min(size, len(points) - 1)
    map_chunks(run, even_slices(len(points), size))
    return out


def neighbour_moments(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis, skip: Ints | None = None
) -> Floats:
    """Return the moments around each point, optionally without one cluster per point.

    With one regressor `bw` may be (points, 1), a bandwidth for each point.
    """
    low, high = rows.window(points[:, 0], kernel.reach * bw[..., 0])
    visits = float((high - low).sum()) / max(len(points), 1)
    segments, visit = rows.whole, np.tile(np.array([0, 1]), (len(points), 1))
    if rows.dimension > 1 and visits * len(points) > 4 * len(rows):
        # Strips along the second regressor confine each point to its neighbouring cells.
        second, reach = rows.x[:, 1], kernel.reach * bw[1] * (1 + 1e-9)
        origin, extent = second.min(), np.ptp(second)
        step = max(reach / 2, extent / len(rows))
        count = int(extent / step) + 1
        segments = rows.segments(((second - origin) / step).astype(np.int32), count)
        ends = np.floor((points[:, 1:2] + np.array([-reach, reach]) - origin) / step) + [0, 1]
        visit = np.ascontiguousarray(ends.clip(0, count), dtype=np.int64)
    return scan(segments, points, visit, kernel, bw, basis, visits, skip)
