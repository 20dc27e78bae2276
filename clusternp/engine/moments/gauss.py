"""Moments for two regressors and the Gaussian kernel, in O(n) at any bandwidth.

In bandwidths, exp(-(x - p)**2 / 2) is a multiple of the integral of g(x - t) g(t - p) over t, with
g(s) = exp(-s**2). The trapezoid rule gives that to rounding error. So the rows are spread over a
grid of t, and each point gathers from it. The Hermite polynomial He_k(2 (t - p)) under the integral
gives the moment of (x - p)**k.
"""

from functools import cache
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.basis import Basis, monomials
from clusternp.engine.compiled import Loop, clear, inline
from clusternp.engine.moments.neighbours import exp_to_13_digits
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices, map_chunks

# The nodes are `_STEP` bandwidths apart, and each row or point meets `_NODES` of them each way. A
# longer step would show the trapezoid rule's error, and fewer nodes would cut off g above 1e-14.
_STEP, _NODES = 0.36, 32
# The grid has this many nodes at most, which is 64 MB.
MOST_NODES = 1 << 22
# A moment's error is about 1e-14 of its own size times the first figure, from the exponential, plus
# 1e-14 of all that its nodes hold times the second, from the nodes that it does not meet.
_OWN_ERROR, _NEARBY_ERROR = 30, 0.01
_CHUNK = 1 << 13


@inline
def _bell(offset: float, out: Floats) -> None:
    """Fill `out` with g at the nodes, the first of which is `offset` from the row or point."""
    for k in range(_NODES):
        distance = offset + k * _STEP
        out[k] = exp_to_13_digits(-distance * distance)


@Loop
def _spread(first: Ints, offset: Floats, weight: Floats, y: Floats, grid: Floats) -> None:
    across, up, height = internals.stack(_NODES), internals.stack(_NODES), grid.shape[2]
    for i in range(len(y)):
        _bell(offset[0, i], across)
        _bell(offset[1, i], up)
        for a in range(_NODES):
            start, mass = 2 * (first[0, i] + a) * height + first[1, i], weight[i] * across[a]
            internals.add_run(grid, start, up, 0, _NODES, mass)
            internals.add_run(grid, start + height, up, 0, _NODES, mass * y[i])


@cache
def _gatherer(degree: int) -> Any:
    basis = monomials(2, degree)
    powers, count, width, orders = basis.powers, len(basis.powers), basis.width, 2 * degree + 1
    # The last line of sums is unweighted.
    lines = orders + degree + 2
    factor_cells, line_cells = 2 * orders * _NODES, lines * _NODES

    def gather(first: Ints, offset: Floats, grid: Floats, out: Floats, nearby: Floats) -> None:
        factor = internals.shaped(internals.stack(factor_cells), (2, orders, _NODES))
        flat_sums, height = internals.stack(line_cells), grid.shape[2]
        sums = internals.shaped(flat_sums, (lines, _NODES))
        for j in range(len(out)):
            for q in range(2):
                _bell(offset[q, j], factor[q, 0])
                for order in range(1, orders):
                    for k in range(_NODES):
                        value = 2 * (offset[q, j] + k * _STEP) * factor[q, order - 1, k]
                        factor[q, order, k] = value - (order - 1) * factor[q, max(order - 2, 0), k]
            clear(flat_sums)
            for line in range(lines):
                of_y = orders <= line < lines - 1
                start = (2 * first[0, j] + of_y) * height + first[1, j]
                for a in range(_NODES):
                    by = 1.0 if line == lines - 1 else factor[0, line - of_y * orders, a]
                    internals.add_run(sums, line * _NODES, grid, start + 2 * a * height, _NODES, by)
            for m in range(width):
                term = m if m < count else m - count
                line, total = powers[term, 0] + (m >= count) * orders, 0.0
                for k in range(_NODES):
                    total += sums[line, k] * factor[1, powers[term, 1], k]
                out[j, m] = total
            total = 0.0
            for k in range(_NODES):
                total += sums[lines - 1, k]
            nearby[j] = total

    return Loop(gather, f"_{degree}", any_order=True)


def _origin(rows: Rows) -> Floats:
    """Return a place in the bulk of the rows."""
    return np.median(rows.x[:: len(rows) // 100 + 1], axis=0)


def _first_nodes(x: Floats, bw: Floats) -> tuple[Ints, Floats]:
    """Return the first node that each row of x meets, and its offset, both (2, rows).

    Stretches that nothing meets are left out of the numbering, so that outliers cost little.
    """
    steps = np.ascontiguousarray((x / (bw * _STEP)).T)
    first = np.floor(steps) - (_NODES // 2 - 1)
    offset = (first - steps) * _STEP
    for numbers in first:
        numbers -= numbers.min()
        if numbers.max() > np.sqrt(MOST_NODES) / 2:
            used, place = np.unique(numbers, return_inverse=True)
            numbers[:] = np.diff(used, prepend=0).clip(max=_NODES).cumsum()[place]
    return first.astype(np.int64), offset


def count_nodes(rows: Rows, points: Floats, bw: Floats) -> float:
    """Return the size of the grid."""
    both = np.vstack([points, rows.x])
    sides = [np.ptp(each) for each in both.T] / (bw * _STEP) + _NODES + 1
    plain = np.prod(sides.clip(max=MOST_NODES))
    if plain < MOST_NODES:
        return float(plain)
    return float(np.prod(_first_nodes(both - _origin(rows), bw)[0].max(axis=1) + _NODES))


def gauss_moments(rows: Rows, points: Floats, bw: Floats, basis: Basis) -> tuple[Floats, Floats]:
    """Return the moments around `points`, and the size of the sums that set their error."""
    n, origin = len(rows), _origin(rows)
    first, offset = _first_nodes(np.vstack([rows.x, points]) - origin, bw)
    width, height = first.max(axis=1) + _NODES

    def spread(part: slice) -> tuple[int, Floats]:
        # The rows are sorted, so those of a chunk meet only a short stretch of the grid.
        own = first[:, part] - [[first[0, part.start]], [0]]
        grid = np.zeros((own[0, -1] + _NODES, 2, height))
        _spread(own, offset[:, part].copy(), rows.weight[part], rows.y[part], grid)
        return first[0, part.start], grid

    grid = np.zeros((width, 2, height))
    for start, own in map_chunks(spread, even_slices(n, max(_CHUNK, n / 16))):
        grid[start : start + len(own)] += own
    grid *= 2 / np.pi * _STEP**2
    moments, nearby = np.empty((len(points), basis.width)), np.empty(len(points))

    def gather(part: slice) -> None:
        where = (each[:, n:][:, part].copy() for each in (first, offset))
        _gatherer(basis.degree)(*where, grid, moments[part], nearby[part])

    map_chunks(gather, even_slices(len(points), _CHUNK))
    # Each further power is about ten times as large at the last node. Rows beyond all nodes weigh
    # less than 1e-28 each.
    growth = 10.0 ** np.append(basis.powers.sum(axis=1), np.zeros(basis.terms))
    beyond = 1e-13 * rows.weight.sum()
    # A point's place among the nodes is rounded, the more so the further it is from their origin.
    distance = np.abs((points - origin) / bw)
    own = _OWN_ERROR + np.minimum(distance[:, 0] + distance[:, 1], 1e20)[:, None] / 10
    return moments, own * np.abs(moments) + np.outer(_NEARBY_ERROR * nearby + beyond, growth)
