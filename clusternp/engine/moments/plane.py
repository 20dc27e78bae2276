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
from clusternp.engine.compiled import Loop, clear
from clusternp.engine.moments.bands import bands, rows_near
from clusternp.engine.moments.plane_steps import (
    add_cut_strip,
    add_from_sums,
    count_below,
    set_powers,
    shift_kernel,
    total_of_strips,
)
from clusternp.engine.rows import Rows, group_by
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.kernels import Kernel

# A chunk has about this many points at most. With more, Ctrl-C would wait longer. With fewer, the
# same rows would be gathered more often.
_CHUNK = 1 << 14
# A strip has about this many rows in a window. With more, the two that are cut take longer. With
# fewer, or more strips than the second figure, the tree outgrows the processor's cache.
_STRIP_ROWS, _MOST_STRIPS = 32, 4096


@cache
def _sweeper(terms: int, degree: int) -> Any:
    """Return the sweep of one band, and the width of a set of sums.

    `lead` and `strip` describe the rows in the order of the first regressor. `by_strip` holds both
    regressors, the weight and y, with strip s from ``starts[s]`` on, and `limits` each strip's
    lowest and highest row. `cursors` marks where the window begins and ends in each strip.
    """
    basis = monomials(2, degree)
    powers, recipe, count, columns = basis.powers, basis.recipe, len(basis.powers), basis.width
    x_side, y_side = terms + 2 * degree, terms + degree
    width = (x_side**2 + y_side**2 + 1) // 2 * 2
    size, side_cells, added_cells = degree + 1, 2 * x_side, (degree + 1) ** 2
    shifted_cells, piece_cells = 2 * (2 * degree + 1) * x_side, 2 * (2 + terms)

    def sweep(
        lead: Floats,
        strip: Ints,
        by_strip: Floats,
        starts: Ints,
        limits: Floats,
        points: Floats,
        middle: float,
        span: float,
        given_units: Floats,
        given_pieces: Floats,
        cursors: Ints,
        tree: Floats,
        out: Floats,
        scale: Floats,
    ) -> None:
        strips, sums, moments = len(starts) - 1, internals.stack(width), internals.stack(columns)
        monomial, centre = internals.stack(count), internals.stack(2)
        point, units = internals.stack(2), internals.stack(2)
        pieces = internals.shaped(internals.stack(piece_cells), (2, 2 + terms))
        power = internals.shaped(internals.stack(side_cells), (2, x_side))
        shifted = internals.shaped(internals.stack(shifted_cells), (2, 2 * degree + 1, x_side))
        # This holds the even powers' sums over all rows added since the last fresh start.
        added = internals.stack(added_cells)
        for q in range(2):
            units[q] = given_units[q]
            for k in range(2 + terms):
                pieces[q, k] = given_pieces[q, k]
        left, right = pieces[0, 0] * units[0], pieces[0, 1] * units[0]
        low, high, end, centre[1] = 0, 0, -np.inf, middle
        for s in range(strips):
            cursors[0, s] = starts[s]
        clear(sums)
        for j in range(len(points)):
            point[0], point[1] = points[j, 0], points[j, 1]
            # The sums start afresh around a new centre about once per window, or they would cancel.
            fresh = point[0] > end
            if fresh:
                end = point[0] + span
                last = max(j, count_below(points[:, 0], end, 0.0) - 1)
                centre[0] = 0.5 * (point[0] + points[last, 0])
                while low < len(lead) and lead[low] - point[0] < left:
                    cursors[0, strip[low]] += 1
                    low += 1
                high = low
                for s in range(strips):
                    cursors[1, s] = cursors[0, s]
                clear(added)
                clear(tree)
            while True:
                if high < len(lead) and lead[high] - point[0] < right:
                    enters, s, high = 1, strip[high], high + 1
                elif low < high and lead[low] - point[0] < left:
                    enters, s, low = 0, strip[low], low + 1
                else:
                    break
                i = np.uint64(cursors[enters, s])
                cursors[enters, s] += 1
                u = (by_strip[0, i] - centre[0]) / units[0]
                v = (by_strip[1, i] - centre[1]) / units[1]
                weight = (2 * enters - 1) * by_strip[2, i]
                set_powers(u, v, weight, by_strip[3, i], y_side, power, sums)
                for k in range(added_cells):
                    added[k] += enters * sums[2 * (k // size * x_side + k % size)]
                node = s + 1
                while node <= strips:
                    internals.add_run(tree, node * width, sums, 0, width, 1.0)
                    node += strips if fresh else node & -node
            # A fresh tree holds each strip's own sums so far. One pass adds them to its parents.
            for child in range(1, strips if fresh else 0):
                parent = child + (child & -child)
                if parent <= strips:
                    internals.add_run(tree, parent * width, tree, child * width, width, 1.0)

            first = count_below(limits[0], point[1], pieces[1, 0] * units[1])
            stop = count_below(limits[1], point[1], pieces[1, 1] * units[1])
            clear(moments)
            for edge in range(2 if stop >= first else 1):
                s = stop if edge else first - 1
                if 0 <= s < strips:
                    begin, finish = cursors[0, s], cursors[1, s]
                    add_cut_strip(
                        by_strip, begin, finish, point, units, pieces, recipe, monomial, moments
                    )
            total_of_strips(tree, first, max(first, stop), sums)
            for q in range(2):
                power[q, 0] = (point[q] - centre[q]) / units[q]
                shift_kernel(pieces[q], power[q, 0], shifted[q])
            add_from_sums(sums, shifted, powers, terms, y_side, moments)
            for m in range(columns):
                out[j, m] += moments[m]
            for m in range(count):
                a, b = powers[m, 0], powers[m, 1]
                if a % 2 == 0 and b % 2 == 0:
                    offset = power[0, 0] ** a * power[1, 0] ** b
                    scale[j, m] += added[a // 2 * size + b // 2] + added[0] * offset

    return Loop(sweep, f"_{terms}_{degree}", any_order=True), width


def _spans(kernel: Kernel, bw: Floats, basis: Basis) -> Floats:
    """Return how far the points that share a centre may spread. High powers cancel sooner."""
    return bw * kernel.unit * (2.0 if kernel.table.shape[1] + 2 * basis.degree <= 7 else 0.75)


def count_bands(points: Floats, kernel: Kernel, bw: Floats, basis: Basis) -> int:
    """Estimate how many bands the points fall into."""
    sample = points[:: len(points) // 1024 + 1, 1]
    return len(bands(sample, _spans(kernel, bw, basis)[1]))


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
