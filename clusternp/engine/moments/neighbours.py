"""Moments summed row by row over the neighbours of each target: the path that always applies."""

from functools import cache
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.basis import Basis, monomials
from clusternp.engine.compiled import Loop, clear, inline
from clusternp.engine.moments.bands import bands, ends, rows_near
from clusternp.engine.rows import Rows, Segments
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.kernels import Kernel

# One chunk visits this many rows, which takes about a tenth of a second. Longer chunks would delay
# Ctrl-C, and shorter ones would spend their time in Python.
VISITS_PER_CHUNK = 1 << 22
# After this many rows, the scan checks whether it can jump over a run of the cluster that is left
# out. Checking more often would interrupt the vectorised loop, and less often would sum rows in
# vain.
_ROWS_AT_ONCE = 512
# With several regressors, points that are close in the second and third share a copy of the rows
# near them. Making one takes as long as `_GROUP_COST` visits. Bands narrower than a half-width over
# `_BANDS_PER_REACH` would exclude few further rows. A band has `_GROUP_VISITS` at most.
_GROUP_COST, _BANDS_PER_REACH, _GROUP_VISITS = 50_000, 2, 1 << 28
# About this many points show how many rows a window holds.
_PROBES = 256
# These give Taylor's series of exp(z / 1024) by Horner's rule. Written as quotients inside the
# loop, they would be compiled into divisions, which make the Gaussian scan twice as slow.
_EXP_FACTORS = 1.0 / (1024 * np.arange(13.0, 0, -1))


def point_units(points: Floats, kernel: Kernel, bw: Floats) -> Floats:
    """Return the kernel's unit at each point, from one bandwidth per regressor or per point."""
    units = bw * kernel.unit
    return np.ascontiguousarray(units) if bw.ndim > 1 else np.tile(units, (len(points), 1))


def row_ranges(rows: Rows, points: Floats, kernel: Kernel, bw: Floats) -> Ints:
    """Return the range of rows in each window, along the first regressor, as (points, 2)."""
    return np.column_stack(rows.window(points[:, 0], kernel.reach * bw[..., 0])).astype(np.int64)


@inline
def exp_to_13_digits(z: float) -> float:
    """Return exp(z) to 13 digits, for z from -340 to 0. Unlike np.exp, this can be vectorised."""
    value = 1.0
    for k in range(len(_EXP_FACTORS)):
        value = 1.0 + value * (z * _EXP_FACTORS[k])
    for _ in range(10):
        value *= value
    return value


@inline
def kernel_weight(
    x: Floats, i: int, point: Floats, units: Floats, table: Floats, u: Floats
) -> float:
    """Return the product kernel's shape for row i, leaving the distances in u.

    The function has no early exit, so that the compiler can vectorise the loop over rows.
    """
    product, squares, last = 1.0, 0.0, len(table) - 1
    for q in range(len(u)):
        distance = x[i, q] - point[q]
        near = (distance >= table[0, 0] * units[q]) & (distance < table[last, 1] * units[q])
        u[q], shape = distance / units[q] if near else 0.0, 1.0 if table.shape[1] == 2 else 0.0
        squares += u[q] * u[q]
        for piece in range(len(table) if table.shape[1] > 2 else 0):
            value = 0.0
            for back in range(table.shape[1] - 2):
                value = value * u[q] + table[piece, table.shape[1] - 1 - back]
            before_end = (piece == last) | (distance < table[piece, 1] * units[q])
            shape = value if before_end & (distance >= table[piece, 0] * units[q]) else shape
        product *= shape if near else 0.0
    if table.shape[1] == 2:
        product *= exp_to_13_digits(-0.5 * squares) if squares <= table[0, 1] ** 2 else 0.0
    return max(product, 0.0)


@inline
def fill_monomials(
    u: Floats, further: Floats, i: int, recipe: Ints, variables: Floats, monomial: Floats
) -> None:
    """Multiply out row i's monomials, from the first one, its distances u and its columns."""
    count = len(variables) - len(u)
    for q in range(len(u)):
        variables[q] = u[q]
    for q in range(count):
        variables[len(u) + q] = further[np.int64(i) * count + q]
    for k in range(1, len(monomial)):
        monomial[k] = monomial[recipe[k, 0]] * variables[recipe[k, 1]]


@inline
def first_at_least(x: Floats, low: int, high: int, anchor: float, distance: float) -> int:
    """Return the first of the sorted rows `low:high` at least `distance` past `anchor`."""
    while low < high:
        probe = (low + high) // 2
        if x[probe] - anchor < distance:
            low = probe + 1
        else:
            high = probe
    return low


@cache
def _scanner(dimension: int, degree: int, n_further: int, pieces: int, columns: int) -> Any:
    """Return the scan, compiled with constant loop bounds."""
    basis = monomials(dimension, degree, n_further)
    recipe, count, width = basis.recipe, len(basis.recipe), basis.width
    table_cells, n_variables = pieces * columns, dimension + n_further

    def scan(
        flat_x: Floats,
        further: Floats,
        y: Floats,
        weight: Floats,
        cluster: Ints,
        run_end: Ints,
        starts: Ints,
        points: Floats,
        visit: Ints,
        skip: Ints,
        all_units: Floats,
        flat_table: Floats,
        out: Floats,
    ) -> None:
        x = internals.shaped(flat_x, (len(y), dimension))
        table = internals.shaped(internals.stack(table_cells), (pieces, columns))
        point, units = internals.stack(dimension), internals.stack(dimension)
        u, monomial = internals.stack(dimension), internals.stack(count)
        variables, sums = internals.stack(n_variables), internals.stack(width)
        for k in range(table_cells):
            table[k // columns, k % columns] = flat_table[k]
        for j in range(len(points)):
            for q in range(dimension):
                point[q], units[q] = points[j, q], all_units[j, q]
            clear(sums)
            for segment in range(visit[j, 0], visit[j, 1]):
                low, high = starts[segment], starts[segment + 1]
                low = first_at_least(x[:, 0], low, high, point[0], table[0, 0] * units[0])
                high = first_at_least(x[:, 0], low, high, point[0], table[-1, 1] * units[0])
                while low < high:
                    if cluster[low] == skip[j]:
                        low = run_end[low]
                        continue
                    stop = min(low + _ROWS_AT_ONCE, high)
                    for i in range(np.uint64(low), np.uint64(stop)):
                        mass = weight[i] * kernel_weight(x, i, point, units, table, u)
                        monomial[0] = mass if cluster[i] != skip[j] else 0.0
                        fill_monomials(u, further, i, recipe, variables, monomial)
                        for k in range(count):
                            sums[k] += monomial[k]
                        for k in range(width - count):
                            sums[count + k] += monomial[k] * y[i]
                    low = stop
            for k in range(width):
                out[j, k] = sums[k]

    variant = f"_{dimension}_{degree}_{n_further}_{pieces}_{columns}"
    return Loop(scan, variant, any_order=dimension > 1 or degree == 0)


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
    skipped = np.full(len(points), -1, dtype=np.int32) if skip is None else skip
    compiled = _scanner(rows.dimension, basis.degree, basis.further, *kernel.table.shape)
    vectors = rows.y, rows.weight, rows.cluster, run_end, segments.starts
    data = rows.x.reshape(-1), rows.flat_further, *vectors
    units = point_units(points, kernel, bw)

    def run(part: slice) -> None:
        geometry = units[part], kernel.table.reshape(-1)
        compiled(*data, points[part], visit[part], skipped[part], *geometry, out[part])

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
    stride = len(points) // _PROBES + 1
    ranges = row_ranges(rows, points[::stride], kernel, bw[::stride] if bw.ndim > 1 else bw)
    visits = float(np.diff(ranges).sum()) / max(len(ranges), 1)

    def among(near: Rows, chosen: Ints | slice) -> Floats:
        at, own = points[chosen], None if skip is None else skip[chosen]
        visit, share = np.tile(np.array([0, 1]), (len(at), 1)), len(near) / len(rows)
        return scan(near.whole, at, visit, kernel, bw, basis, visits * share, own)

    # More groups leave each fewer rows to visit, and this many balance that against their cost.
    groups = np.sqrt(visits * len(points) / max(_GROUP_COST, len(rows)))
    if rows.dimension == 1 or groups < 2:
        return among(rows, slice(None))
    out, reach = np.zeros((len(points), basis.width)), kernel.reach * bw
    axes = min(rows.dimension - 1, 2)
    bulk = np.ptp(np.quantile(points[::stride], [0.05, 0.95], axis=0), axis=0)
    widths = np.maximum(reach / _BANDS_PER_REACH, bulk / groups ** (1 / axes))

    def run(band: Ints) -> None:
        near = rows.take(rows_near(rows, points[band], reach)[0])
        if axes == 1:
            out[band] = among(near, band) if len(near) else 0.0
            return
        third = near.x[:, 2].copy()
        for part in bands(points[band, 2], widths[2]):
            low, high = ends(points[band[part], 2], reach[2])
            if len(inside := np.flatnonzero((third >= low) & (third <= high))):
                out[band[part]] = among(near.take(inside), band[part])

    # A band is cut along the first regressor too, so that Ctrl-C need not wait for all of it.
    size = max(_GROUP_VISITS / visits, 1)
    each = bands(points[:, 1], widths[1])
    map_chunks(run, [band[part] for band in each for part in even_slices(len(band), size)])
    return out


def weight_and_total(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats
) -> tuple[Floats, Floats]:
    """Return the sums of K w and of K w y around each point."""
    # With several regressors the usual fit has compiled the scan of degree one, which gives both.
    basis = monomials(rows.dimension, 1 if rows.dimension > 1 else 0)
    moments = neighbour_moments(rows, points, kernel, bw, basis)
    return moments[:, 0], moments[:, len(basis.powers)]
