"""Moments summed row by row over the neighbours of each target: the path that always applies."""

from functools import cache
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.basis import Basis
from clusternp.engine.compiled import Loop, borrowed, clear, inline
from clusternp.engine.moments.windows import mean_visits, point_units, segments_to_visit
from clusternp.engine.rows import Rows, Segments
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.engine.sizes import Sizes
from clusternp.kernels import Kernel

# One chunk visits this many rows, which takes about a tenth of a second. Longer chunks would delay
# Ctrl-C, and shorter ones would spend their time in Python.
VISITS_PER_CHUNK = 1 << 22
# The scan takes this many rows at a time, and then checks whether it can jump over a run of the
# cluster that is left out. Fewer would interrupt the vectorised loops, and more would sum rows in
# vain.
_ROWS_AT_ONCE = 512
# These give Taylor's series of exp(z / 1024) by Horner's rule. Written as quotients inside the
# loop, they would be compiled into divisions, which make the Gaussian scan twice as slow.
_EXP_FACTORS = 1.0 / (1024 * np.arange(13.0, 0, -1))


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
    # The compiler unrolls two short loops, where it would leave a long one.
    half = max(len(monomial) // 2, 1)
    for k in range(1, half):
        monomial[k] = monomial[recipe[k, 0]] * variables[recipe[k, 1]]
    for k in range(half, len(monomial)):
        monomial[k] = monomial[recipe[k, 0]] * variables[recipe[k, 1]]


@inline
def first_at_least(x: Floats, low: int, high: int, anchor: float, distance: float) -> int:
    """Return the first of the sorted rows `low:high` at least `distance` past `anchor`."""
    size = high - low
    # The processor cannot predict the comparisons, so arithmetic is faster than a branch.
    while size > 0:
        step = (size + 1) >> 1
        low += step * (x[np.uint64(low + step - 1)] - anchor < distance)
        size -= step
    return low


@cache
def _scanner(sizes: Sizes, derivatives: Any, settings: int) -> Any:
    """Return the scan.

    With a loss's `derivatives`, it sums the moments of a Newton step from each point's `fit`. Each
    row then has this many `settings` of the loss.
    """
    fixed, room, newton = sizes.fixed, sizes.room, derivatives is not None
    own_recipe, own_sizes = sizes.basis.recipe, sizes.basis.lengths
    pieces, columns, table_cells = sizes.pieces, sizes.columns, sizes.pieces * sizes.columns

    def scan(
        flat_x: Floats,
        further: Floats,
        y: Floats,
        weight: Floats,
        offset: Floats,
        any_shape: Floats,
        cluster: Ints,
        run_end: Ints,
        starts: Ints,
        points: Floats,
        visit: Ints,
        skip: Ints,
        fit: Floats,
        all_units: Floats,
        any_table: Floats,
        any_recipe: Ints,
        any_sizes: tuple[int, int, int],
        out: Floats,
    ) -> None:
        dimension, n_variables, terms = own_sizes if fixed else any_sizes
        recipe, table = own_recipe if fixed else any_recipe, any_table
        x, count = internals.shaped(flat_x, (len(y), dimension)), len(recipe)
        point, units = internals.stack(room)[:dimension], internals.stack(room)[:dimension]
        u, monomial = internals.stack(room)[:dimension], internals.stack(room)[:count]
        variables, sums = (
            internals.stack(room)[:n_variables],
            internals.stack(room)[: count + terms],
        )
        residual, variance = internals.stack(_ROWS_AT_ONCE), internals.stack(_ROWS_AT_ONCE)
        if fixed:
            table = internals.shaped(internals.stack(table_cells), (pieces, columns))
            for k in range(table_cells):
                table[k // columns, k % columns] = any_table[k // columns, k % columns]
        for j in range(len(points)):
            for q in range(dimension):
                point[q], units[q] = points[j, q], all_units[j, q]
            clear(sums)
            first, run, runs, stride = visit[j, 0], visit[j, 1], visit[j, 2], visit[j, 3]
            for step in range(run * runs):
                segment = first + step // run * stride + step % run
                low, high = starts[segment], starts[segment + 1]
                low = first_at_least(x[:, 0], low, high, point[0], table[0, 0] * units[0])
                high = first_at_least(x[:, 0], low, high, point[0], table[-1, 1] * units[0])
                while low < high:
                    if cluster[low] == skip[j]:
                        low = run_end[low]
                        continue
                    size = min(_ROWS_AT_ONCE, high - low)
                    if newton:
                        for s in range(size):
                            i, monomial[0] = np.uint64(low + s), 1.0
                            kernel_weight(x, i, point, units, table, u)
                            fill_monomials(u, further, i, recipe, variables, monomial[:terms])
                            index = offset[i] if len(offset) else 0.0
                            for k in range(terms):
                                index += fit[j, k] * monomial[k]
                            residual[s] = index
                        shape = internals.shaped(any_shape, (len(y), settings))
                        # A loop of its own keeps an exponential from stopping the vectorised ones.
                        for s in range(size):
                            i = np.uint64(low + s)
                            residual[s], variance[s] = derivatives(y[i], residual[s], shape[i])
                    for s in range(size):
                        i = np.uint64(low + s)
                        mass = weight[i] * kernel_weight(x, i, point, units, table, u)
                        monomial[0] = mass if cluster[i] != skip[j] else 0.0
                        fill_monomials(u, further, i, recipe, variables, monomial)
                        for k in range(count):
                            sums[k] += monomial[k] * (variance[s] if newton else 1.0)
                        for k in range(terms):
                            sums[count + k] += monomial[k] * (residual[s] if newton else y[i])
                    low += size
            for k in range(len(sums)):
                out[j, k] = sums[k]

    return Loop(
        scan, sizes.variant + (f"_{borrowed(derivatives)}" if newton else ""), any_order=fixed
    )


def scan(
    segments: Segments,
    points: Floats,
    visit: Ints,
    kernel: Kernel,
    bw: Floats,
    basis: Basis,
    visits: float,
    skip: Ints | None = None,
    fit: Floats | None = None,
) -> Floats:
    """Sum each point's moments over some segments, less cluster `skip`.

    A row of `visit` holds the first segment, the length of a run of them, the number of runs, and
    the step from one run to the next. `visits` is roughly how many rows one point meets.
    """
    rows = segments.rows
    out = np.zeros((len(points), basis.width))
    run_end = np.empty(0, dtype=np.int64) if skip is None else rows.run_end
    skipped = np.full(len(points), -1, dtype=np.int32) if skip is None else skip
    loss = (None, 0) if fit is None else (rows.loss.derivatives, rows.flat_shape.shape[1])
    compiled = _scanner(Sizes.of(basis, kernel, len(rows), visits * len(points)), *loss)
    outcomes = rows.y, rows.weight, rows.flat_offset, rows.flat_shape
    data = rows.x.reshape(-1), rows.flat_further, *outcomes, rows.cluster, run_end, segments.starts
    units, fits = point_units(points, kernel, bw), out if fit is None else fit

    def run(part: slice) -> None:
        own = points[part], visit[part], skipped[part], fits[part], units[part]
        compiled(*data, *own, kernel.table, basis.recipe, basis.lengths, out[part])

    size = VISITS_PER_CHUNK / max(visits, 1)
    if len(points) > size / 32:
        size = min(size, len(points) - 1)
    map_chunks(run, even_slices(len(points), size))
    return out


def neighbour_moments(
    rows: Rows,
    points: Floats,
    kernel: Kernel,
    bw: Floats,
    basis: Basis,
    skip: Ints | None = None,
    fit: Floats | None = None,
) -> Floats:
    """Return the moments around each point, optionally without one cluster per point.

    With one regressor `bw` may be (points, 1), a bandwidth for each point. With a `fit`, the
    moments are those of a Newton step from it.
    """
    visits = mean_visits(rows, points, kernel, bw)
    segments, visit = segments_to_visit(rows, points, kernel, bw, visits)
    return scan(segments, points, visit, kernel, bw, basis, visits, skip, fit)
