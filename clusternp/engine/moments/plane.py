"""Moments for two regressors and a polynomial kernel, in O(n log n) at any bandwidth.

The evaluation points are cut into tiles about one window wide. Inside a tile, a sweep along the
first regressor keeps the rows of the current window in a Fenwick tree over the second regressor.
The sums of powers over any point's rectangular window then cost a few nodes of the tree. As in the
one-regressor sweep, the kernel's coefficients turn those sums into moments.
"""

from functools import cache
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.basis import Basis
from clusternp.engine.compiled import Loop, clear
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.kernels import Kernel

# A tile has about this many points at most. In larger tiles the tree would outgrow the processor's
# cache and Ctrl-C would wait longer. Smaller ones would sum the same rows more often.
_TILE = 1 << 15


@cache
def _tiler(terms: int, degree: int) -> Any:
    x_side, y_side = terms + 2 * degree, terms + degree
    y_start = x_side * x_side
    width = (y_start + y_side * y_side + 1) // 2 * 2
    size, side_cells, added_cells = degree + 1, 2 * x_side, (degree + 1) ** 2
    shifted_cells = 2 * (2 * degree + 1) * x_side

    def tile(
        x: Floats,
        y: Floats,
        weight: Floats,
        leaf: Ints,
        points: Floats,
        boxes: Ints,
        centre: Floats,
        units: Floats,
        pieces: Floats,
        powers: Ints,
        scratch: Floats,
        out: Floats,
        scale: Floats,
    ) -> None:
        leaves = len(scratch) // width
        sums = internals.stack(width)
        power = internals.shaped(internals.stack(side_cells), (2, x_side))
        shifted = internals.shaped(internals.stack(shifted_cells), (2, 2 * degree + 1, x_side))
        added = internals.shaped(internals.stack(added_cells), (size, size))
        for a in range(size):
            for b in range(size):
                added[a, b] = 0.0
        clear(sums)
        count, low, high = len(powers), 0, 0
        while low < len(x) and x[low, 0] - points[0, 0] < pieces[0, 0] * units[0]:
            low = high = low + 1
        for j in range(len(points)):
            while True:
                if high < len(x) and x[high, 0] - points[j, 0] < pieces[0, 1] * units[0]:
                    i, sign, high = high, 1.0, high + 1
                elif low < high and x[low, 0] - points[j, 0] < pieces[0, 0] * units[0]:
                    i, sign, low = low, -1.0, low + 1
                else:
                    break
                power[0, 0], power[1, 0] = sign * weight[i], 1.0
                for q in range(2):
                    u = (x[i, q] - centre[q]) / units[q]
                    for k in range(1, x_side):
                        power[q, k] = power[q, k - 1] * u
                for a in range(x_side):
                    for b in range(x_side):
                        sums[a * x_side + b] = power[0, a] * power[1, b]
                for a in range(y_side):
                    for b in range(y_side):
                        sums[y_start + a * y_side + b] = sums[a * x_side + b] * y[i]
                for a in range(size if sign > 0 else 0):
                    for b in range(size):
                        added[a, b] += sums[2 * a * x_side + 2 * b]
                node = leaf[i]
                while node < leaves:
                    internals.add_run(scratch, node * width, sums, 0, width, 1.0)
                    node += node & -node

            clear(sums)
            below, above = boxes[j, 0], boxes[j, 1]
            while above != below:
                node, sign = (above, 1.0) if above > below else (below, -1.0)
                internals.add_run(sums, 0, scratch, node * width, width, sign)
                if above > below:
                    above &= above - 1
                else:
                    below &= below - 1

            # shifted[q, a] holds kernel(u - t) * (u - t)**a as a polynomial in u.
            for q in range(2):
                t = (points[j, q] - centre[q]) / units[q]
                power[q, 0] = t * t
                for k in range(x_side):
                    shifted[q, 0, k] = pieces[q, 2 + k] if k < terms else 0.0
                for done in range(terms - 1):
                    for back in range(terms - 1 - done):
                        shifted[q, 0, terms - 2 - back] -= t * shifted[q, 0, terms - 1 - back]
                for a in range(1, 2 * degree + 1):
                    shifted[q, a, 0] = -t * shifted[q, a - 1, 0]
                    for k in range(1, x_side):
                        shifted[q, a, k] = shifted[q, a - 1, k - 1] - t * shifted[q, a - 1, k]
            for m in range(out.shape[1]):
                of_y = m >= count
                monomial = m - count if of_y else m
                first, second = powers[monomial, 0], powers[monomial, 1]
                start, side = (y_start, y_side) if of_y else (0, x_side)
                total = 0.0
                for a in range(terms + first):
                    inner = 0.0
                    for b in range(terms + second):
                        inner += shifted[1, second, b] * sums[np.uint64(start + a * side + b)]
                    total += shifted[0, first, a] * inner
                out[j, m] += total
                if not of_y and first % 2 == 0 and second % 2 == 0:
                    offset = power[0, 0] ** (first // 2) * power[1, 0] ** (second // 2)
                    scale[j, m] += added[first // 2, second // 2] + added[0, 0] * offset

    return Loop(tile, f"_{terms}_{degree}"), width


def _cut(values: Floats, width: float) -> list[slice]:
    """Cut sorted values into runs no wider than `width`."""
    parts, start = [], 0
    while start < len(values):
        stop = int(np.searchsorted(values, values[start] + width, side="right"))
        parts.append(slice(start, stop))
        start = stop
    return parts


def count_tiles(points: Floats, kernel: Kernel, bw: Floats) -> float:
    """Estimate from above how many tiles the points fall into."""
    sample = points[:: max(1, len(points) // 1000)]
    extent = np.ptp(np.quantile(sample, [0.005, 0.995], axis=0), axis=0)
    return float(np.prod(1 + extent / (2 * kernel.unit * bw)))


def plane_moments(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, basis: Basis
) -> tuple[Floats, Floats]:
    """Return the moments around `points`, sorted by their first column, and their error scale.

    The scale holds the size of the sums that were differenced to get each diagonal moment.
    """
    units, table = bw * kernel.unit, kernel.table
    terms = table.shape[1] - 2
    compiled, width = _tiler(terms, basis.degree)
    widths = units * (2.0 if terms + 2 * basis.degree <= 5 else 0.75)
    reach = kernel.reach * bw * (1 + 1e-9)
    moments, scale = np.zeros((2, len(points), basis.width))

    tiles = []
    for column in _cut(np.ascontiguousarray(points[:, 0]), widths[0]):
        low, high = rows.window(points[[column.start, column.stop - 1], 0], reach[0])
        near = low[0] + np.argsort(rows.x[low[0] : high[1], 1], kind="stable")
        heights = rows.x[near, 1]
        upward = column.start + np.argsort(points[column, 1], kind="stable")
        for cell in _cut(points[upward, 1], widths[1]):
            for part in even_slices(cell.stop - cell.start, max(_TILE, len(near) / 4)):
                chosen = upward[cell][part]
                start = np.searchsorted(heights, points[chosen[0], 1] - reach[1], side="left")
                stop = np.searchsorted(heights, points[chosen[-1], 1] + reach[1], side="right")
                tiles.append((chosen, near[start:stop]))

    def run(batch: list[tuple[Ints, Ints]]) -> None:
        for chosen, near in batch:
            centre = points[chosen[len(chosen) // 2]].copy()
            chosen = np.sort(chosen)
            at, local = points[chosen], rows.take(np.sort(near))
            centre[0] = at[len(at) // 2, 0]
            out, size = np.zeros((2, len(at), basis.width))
            heights, height_of = rows.x[near, 1] - centre[1], local.x[:, 1] - centre[1]
            for upper in table:
                # The tree has one leaf for each interval between two window edges that holds a row.
                edges = (at[:, 1:] - centre[1]) + upper[:2] * units[1]
                ranks = np.searchsorted(heights, edges)
                is_edge = np.zeros(len(near) + 1, dtype=bool)
                is_edge[ranks] = True
                leaf_of_rank = is_edge.cumsum()
                leaf = leaf_of_rank[np.searchsorted(heights, height_of)] + 1
                boxes = leaf_of_rank[ranks]
                for across in table:
                    pieces, tree = np.array([across, upper]), np.zeros((boxes.max() + 1) * width)
                    data = local.x, local.y, local.weight, leaf, at, boxes
                    compiled(*data, centre, units, pieces, basis.powers, tree, out, size)
            moments[chosen], scale[chosen] = out, size

    batches = even_slices(len(tiles), len(tiles) * min(0.5, _TILE / len(rows)))
    if len(rows) < 4000:
        batches = [slice(None)]
    map_chunks(run, [tiles[part] for part in batches])
    return moments, scale
