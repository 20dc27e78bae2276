"""Moments for two regressors and a polynomial kernel, in O(n log n) at any bandwidth.

The points are cut into bands about one window high, and each band's rows into thin strips. A sweep
along the first regressor keeps each strip's sums of powers over the current window in a Fenwick
tree. As in the one-regressor sweep, the kernel's coefficients turn those sums into moments. The two
strips that a window's edges cut are summed row by row.
"""

from functools import cache
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.basis import Basis, monomials
from clusternp.engine.compiled import Loop, clear, shared
from clusternp.engine.moments.bands import bands, rows_near
from clusternp.engine.rows import Rows, group_by
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.kernels import Kernel

# A chunk has about this many points at most. With more, Ctrl-C would wait longer. With fewer, the
# same rows would be gathered more often.
_CHUNK = 1 << 14
# A strip has about this many rows in a window. With more, the two that are cut take longer. With
# fewer, or more strips than the second figure, the tree outgrows the processor's cache.
_STRIP_ROWS, _MOST_STRIPS = 32, 4096


@shared
def _count_below(ascending: Floats, anchor: float, distance: float) -> int:
    """Count the values less than `distance` past `anchor`, without a branch to mispredict."""
    count, width = 0, len(ascending)
    while width > 1:
        half = width // 2
        count += half * (ascending[np.uint64(count + half - 1)] - anchor < distance)
        width -= half
    return count + int(ascending[np.uint64(count)] - anchor < distance)


@cache
def _sweeper(terms: int, degree: int) -> Any:
    basis = monomials(2, degree)
    powers, recipe, count, moments = basis.powers, basis.recipe, len(basis.powers), basis.width
    x_side, y_side = terms + 2 * degree, terms + degree
    y_start = x_side * x_side
    width = (y_start + y_side * y_side + 1) // 2 * 2
    size, side_cells, added_cells = degree + 1, 2 * x_side, (degree + 1) ** 2
    shifted_cells, piece_cells = 2 * (2 * degree + 1) * x_side, 2 * terms

    def sweep(
        lead: Floats,
        strip: Ints,
        by_strip: Floats,
        starts: Ints,
        limits: Floats,
        points: Floats,
        middle: float,
        span: float,
        units: Floats,
        pieces: Floats,
        cursors: Ints,
        tree: Floats,
        out: Floats,
        scale: Floats,
    ) -> None:
        strips = len(starts) - 1
        sums, direct = internals.stack(width), internals.stack(moments)
        monomial, centre = internals.stack(count), internals.stack(2)
        shape = internals.shaped(internals.stack(piece_cells), (2, terms))
        power = internals.shaped(internals.stack(side_cells), (2, x_side))
        shifted = internals.shaped(internals.stack(shifted_cells), (2, 2 * degree + 1, x_side))
        added = internals.shaped(internals.stack(added_cells), (size, size))
        for k in range(piece_cells):
            shape[k // terms, k % terms] = pieces[k // terms, 2 + k % terms]
        left, right = pieces[0, 0] * units[0], pieces[0, 1] * units[0]
        bottom, top = pieces[1, 0] * units[1], pieces[1, 1] * units[1]
        across, up = 1 / units[0], 1 / units[1]
        low, high, end, centre[1] = 0, 0, -np.inf, middle
        for s in range(strips):
            cursors[0, s] = starts[s]
        clear(sums)
        for j in range(len(points)):
            at_x, at_z = points[j, 0], points[j, 1]
            # The sums start afresh around a new centre about once per window, or they would cancel.
            fresh = at_x > end
            if fresh:
                end = at_x + span
                centre[0] = 0.5 * (
                    at_x + points[max(j, _count_below(points[:, 0], end, 0.0) - 1), 0]
                )
                while low < len(lead) and lead[low] - at_x < left:
                    cursors[0, strip[low]] += 1
                    low += 1
                high = low
                for s in range(strips):
                    cursors[1, s] = cursors[0, s]
                for k in range(added_cells):
                    added[k // size, k % size] = 0.0
                clear(tree)
            while True:
                if high < len(lead) and lead[high] - at_x < right:
                    side, s, high = 1, strip[high], high + 1
                elif low < high and lead[low] - at_x < left:
                    side, s, low = 0, strip[low], low + 1
                else:
                    break
                i = np.uint64(cursors[side, s])
                cursors[side, s] += 1
                power[0, 0], power[1, 0] = (2.0 * side - 1.0) * by_strip[2, i], 1.0
                u, v = (by_strip[0, i] - centre[0]) * across, (by_strip[1, i] - centre[1]) * up
                for k in range(1, x_side):
                    power[0, k], power[1, k] = power[0, k - 1] * u, power[1, k - 1] * v
                for a in range(x_side):
                    for b in range(x_side):
                        sums[a * x_side + b] = power[0, a] * power[1, b]
                for a in range(y_side):
                    for b in range(y_side):
                        sums[y_start + a * y_side + b] = sums[a * x_side + b] * by_strip[3, i]
                for a in range(size):
                    for b in range(size):
                        added[a, b] += side * sums[2 * a * x_side + 2 * b]
                node = s + 1
                while node <= strips:
                    internals.add_run(tree, node * width, sums, 0, width, 1.0)
                    node += strips if fresh else node & -node
            # A fresh tree holds each strip's own sums so far. One pass adds them to its parents.
            for child in range(1, strips if fresh else 0):
                parent = child + (child & -child)
                if parent <= strips:
                    internals.add_run(tree, parent * width, tree, child * width, width, 1.0)

            first = _count_below(limits[0], at_z, bottom)
            stop = _count_below(limits[1], at_z, top)
            clear(direct)
            for edge in range(2):
                s = stop if edge else first - 1
                if s < 0 or s == strips or (edge == 1 and stop < first):
                    continue
                for i in range(np.uint64(cursors[0, s]), np.uint64(cursors[1, s])):
                    height = by_strip[1, i] - at_z
                    inside = (height >= bottom) & (height < top)
                    u, v = (by_strip[0, i] - at_x) * across, height * up
                    wide, tall = 0.0, 0.0
                    for k in range(terms):
                        wide = wide * u + shape[0, terms - 1 - k]
                        tall = tall * v + shape[1, terms - 1 - k]
                    mass = by_strip[2, i] * wide * tall
                    monomial[0] = mass if inside else 0.0
                    for k in range(1, count):
                        monomial[k] = monomial[recipe[k, 0]] * (v if recipe[k, 1] else u)
                    for k in range(count):
                        direct[k] += monomial[k]
                    for k in range(moments - count):
                        direct[count + k] += monomial[k] * by_strip[3, i]

            clear(sums)
            below, above = first, max(first, stop)
            while above != below:
                node, sign = (above, 1.0) if above > below else (below, -1.0)
                internals.add_run(sums, 0, tree, node * width, width, sign)
                if above > below:
                    above &= above - 1
                else:
                    below &= below - 1

            # shifted[q, a] holds kernel(u - t) * (u - t)**a as a polynomial in u.
            for q in range(2):
                t = (points[j, q] - centre[q]) * (up if q else across)
                power[q, 0] = t * t
                for k in range(x_side):
                    shifted[q, 0, k] = shape[q, k] if k < terms else 0.0
                for done in range(terms - 1):
                    for back in range(terms - 1 - done):
                        shifted[q, 0, terms - 2 - back] -= t * shifted[q, 0, terms - 1 - back]
                for a in range(1, 2 * degree + 1):
                    shifted[q, a, 0] = -t * shifted[q, a - 1, 0]
                    for k in range(1, x_side):
                        shifted[q, a, k] = shifted[q, a - 1, k - 1] - t * shifted[q, a - 1, k]
            for m in range(moments):
                of_y = m >= count
                term = m - count if of_y else m
                of_u, of_v = powers[term, 0], powers[term, 1]
                start, stride = (y_start, y_side) if of_y else (0, x_side)
                total = direct[m]
                for a in range(terms + of_u):
                    inner = 0.0
                    for b in range(terms + of_v):
                        inner += shifted[1, of_v, b] * sums[np.uint64(start + a * stride + b)]
                    total += shifted[0, of_u, a] * inner
                out[j, m] += total
                if not of_y and of_u % 2 == 0 and of_v % 2 == 0:
                    offset = power[0, 0] ** (of_u // 2) * power[1, 0] ** (of_v // 2)
                    scale[j, m] += added[of_u // 2, of_v // 2] + added[0, 0] * offset

    return Loop(sweep, f"_{terms}_{degree}", any_order=True), width


def _spans(kernel: Kernel, bw: Floats, basis: Basis) -> Floats:
    """Return how far the points that share a centre may spread. High powers cancel sooner."""
    return bw * kernel.unit * (2.0 if kernel.table.shape[1] + 2 * basis.degree <= 7 else 0.75)


def count_bands(points: Floats, kernel: Kernel, bw: Floats, basis: Basis) -> float:
    """Estimate how many bands the points fall into."""
    sample = points[:: len(points) // 256 + 1, 1]
    return float(1 + np.ptp(sample) / _spans(kernel, bw, basis)[1])


def plane_moments(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis
) -> tuple[Floats, Floats]:
    """Return the moments around `points`, sorted by their first column, and their error scale.

    The scale holds the size of the sums that were differenced to get each diagonal moment.
    """
    units, reach, spans = bw * kernel.unit, bw * kernel.reach, _spans(kernel, bw, basis)
    compiled, width = _sweeper(kernel.table.shape[1] - 2, basis.degree)
    (heights, rank), (moments, scale) = rows.second, np.zeros((2, len(points), basis.width))

    def run(chosen: Ints) -> None:
        at = points.take(chosen, axis=0)
        near, among = rows_near(rows, at, reach)
        if not len(near):
            return
        lead, probes = rows.lead[near], at[:: len(at) // 16 + 1, :1]
        in_window = np.diff(np.searchsorted(lead, probes + [-reach[0], reach[0]])).mean()
        wanted = min(1 + in_window / _STRIP_ROWS, _MOST_STRIPS)
        each = int(np.ceil((among.stop - among.start) / wanted))
        firsts = np.arange(among.start, among.stop, each)
        limits = heights[np.array([firsts, np.append(firsts[1:], among.stop) - 1])]
        strip = (rank[near] - among.start) // each
        order, starts = group_by(strip, len(firsts))
        local = rows.take(near[order])
        by_strip = np.array([*local.x.T, local.weight, local.y])
        data = lead, strip, by_strip, starts, limits, at, (at[:, 1].min() + at[:, 1].max()) / 2
        scratch = np.empty((2, len(firsts)), dtype=np.int64), np.empty((len(firsts) + 1) * width)
        out, size = np.zeros((2, len(at), basis.width))
        for upper in kernel.table:
            for across in kernel.table:
                compiled(*data, spans[0], units, np.array([across, upper]), *scratch, out, size)
        moments[chosen], scale[chosen] = out, size

    size = max(_CHUNK, len(rows) / 16)
    each_band = bands(points[:, 1], spans[1])
    map_chunks(run, [band[part] for band in each_band for part in even_slices(len(band), size)])
    return moments, scale
