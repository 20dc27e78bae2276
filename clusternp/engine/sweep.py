"""All the fits of one regressor in one pass, from running sums of powers.

Targets are taken in blocks about one window wide. Each block starts fresh sums around its own
centre, for the whole window and for every cluster that has a target in the block. The kernel
around a target is a polynomial in the distance from that centre, so the target's moments are a
short combination of the sums. The Gaussian kernel fits the same scheme through its Taylor series.
"""

from functools import cache
from math import factorial
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.compiled import integer_stack, jit, prefetch, stack, view
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices, map_chunks
from clusternp.engine.solve import CANCELLATION_TOLERANCE, eliminate
from clusternp.kernels import Kernel

# A Gaussian block's radius, its series' terms (two more per degree), and the reach of its rows.
_GAUSSIAN_RADIUS, _GAUSSIAN_TERMS, _GAUSSIAN_REACH = 0.75, 22, 10.5
# 1e9 times the most that the cut series, and a row out of reach, can add to a moment per row.
_SERIES_FLOOR, _REACH_FLOOR = 5e-5, 2e-12
# How many rows ahead to prefetch, once there are this many clusters.
_AHEAD, _CLUSTERS_IN_CACHE = 12, 2000
_CHUNK = 1 << 17
_THREADING_THRESHOLD = 1 << 13


@cache
def _sweeper(pieces: int, terms: int, degree: int, gaussian: bool, total_only: bool) -> Any:
    """Return the sweep, compiled with constant loop bounds, and how many sums it keeps."""
    size = degree + 1
    x_sums = terms + 2 * degree
    y_sums = 0 if total_only else terms + degree
    per_piece = x_sums + y_sums
    # A row of sums: for each piece, powers of u and then those times y; last, a count of rows.
    width = pieces * per_piece + 1
    counter = width - 1
    system_cells, moment_count = size * (size + 1), 2 * degree + 1
    # Higher powers cancel faster away from the centre, so their blocks are narrower.
    radius = _GAUSSIAN_RADIUS if gaussian else 1.0 if x_sums <= 6 else 0.5 if x_sums <= 8 else 0.25
    # High pivots are small by nature at the edge of the data.
    tolerance = CANCELLATION_TOLERANCE * 0.1 ** max(0, degree - 2)

    def sweep(
        x: Floats,
        y: Floats,
        weight: Floats,
        cluster: Ints,
        targets: Floats,
        left_out: Ints,
        unit: float,
        table: Floats,
        derivative: Floats,
        slot: Ints,
        scratch: Floats,
        out: Floats,
    ) -> None:
        leave, scattered = len(left_out) > 0, len(slot) > _CLUSTERS_IN_CACHE
        n, inverse = len(x), 1.0 / unit
        own = view(scratch, (len(scratch) // width, width))
        sums, rest = view(stack(width), width), view(stack(width), width)
        # `added` never has rows taken out, so it measures the rounding error in `sums`.
        added, floors = view(stack(size), size), view(stack(size), size)
        kernel, change = view(stack(terms), terms), view(stack(per_piece), per_piece)
        moments = view(stack(moment_count), moment_count)
        system = view(stack(system_cells), (size, size + 1))
        low, high = view(integer_stack(pieces), pieces), view(integer_stack(pieces), pieces)
        for piece in range(pieces):
            low[piece] = 0
        centre = 0.0

        def anticipate(codes: Ints, i: int) -> None:
            # A cluster's sums lie anywhere in memory, and waiting for them would dominate.
            if scattered and i + 2 * _AHEAD < len(codes):
                prefetch(slot, codes[np.uint64(i + 2 * _AHEAD)])
                place = slot[np.uint32(codes[np.uint64(i + _AHEAD)])] * width
                prefetch(scratch, place)
                prefetch(scratch, place + width - 1)

        def update(i: Any, piece: int, sign: float) -> None:
            u = (x[i] - centre) * inverse
            power = sign * weight[i]
            if gaussian:
                power *= np.exp(-0.5 * u * u)
            for k in range(x_sums):
                change[k] = power
                if k < y_sums:
                    change[x_sums + k] = power * y[i]
                power *= u
            for k in range(size if sign > 0 else 0):
                added[k] += change[2 * k]
            for k in range(per_piece):
                sums[piece * per_piece + k] += change[k]
            sums[counter] += sign
            if leave:
                # Clusters with no target in the block share slot 0, which nothing reads.
                row = np.uint32(slot[np.uint32(cluster[i])])
                for k in range(per_piece):
                    own[row, piece * per_piece + k] += change[k]
                own[row, counter] += sign

        first = 0
        while first < len(targets):
            last = first + 1
            while last < len(targets) and targets[last] - targets[first] <= 2 * radius * unit:
                last += 1
            # The median puts a mass point at exactly zero, where it adds no error.
            middle = (first + last) // 2
            while targets[middle] - targets[first] > radius * unit:
                middle -= 1
            centre = targets[middle]
            while targets[last - 1] - centre > radius * unit:
                last -= 1

            used, mass = 0, 0.0
            for j in range(first, last if leave else first):
                if slot[left_out[j]] == 0:
                    used += 1
                    slot[left_out[j]] = used
                    for k in range(width):
                        own[used, k] = 0.0
            for k in range(width):
                sums[k] = own[0, k] = 0.0
            for k in range(size):
                added[k] = 0.0
            for piece in range(pieces):
                anchor = centre if gaussian else targets[first]
                start, stop = low[piece], n
                while start < stop:
                    probe = (start + stop) // 2
                    if x[probe] - anchor < table[piece, 0] * unit:
                        start = probe + 1
                    else:
                        stop = probe
                low[piece] = high[piece] = start

            for j in range(first, last):
                at = np.uint64(j)
                anchor = centre if gaussian else targets[at]
                for piece in range(pieces):
                    i, edge = high[piece], table[piece, 1] * unit
                    while i < n and x[np.uint64(i)] - anchor < edge:
                        anticipate(cluster, i)
                        update(np.uint64(i), piece, 1.0)
                        mass += weight[np.uint64(i)]
                        i += 1
                    high[piece] = i
                    i, edge = low[piece], table[piece, 0] * unit
                    while i < n and x[np.uint64(i)] - anchor < edge:
                        anticipate(cluster, i)
                        update(np.uint64(i), piece, -1.0)
                        i += 1
                    low[piece] = i

                anticipate(left_out, j)
                target_row = np.uint32(slot[np.uint32(left_out[at])] if leave else 0)
                for k in range(width):
                    rest[k] = sums[k] - own[target_row, k] if leave else sums[k]
                t = (targets[at] - centre) * inverse
                for k in range(moment_count):
                    moments[k] = 0.0
                for k in range(size):
                    system[k, size] = 0.0
                for piece in range(pieces):
                    if gaussian:
                        kernel[0] = np.exp(-0.5 * t * t)
                        for k in range(1, terms):
                            kernel[k] = kernel[k - 1] * (t * (1.0 / k))
                    else:
                        # Taylor shift: kernel(u - t) as a polynomial in u.
                        for k in range(terms):
                            kernel[k] = table[piece, 2 + k]
                        for done in range(terms - 1):
                            for back in range(terms - 1 - done):
                                kernel[terms - 2 - back] -= t * kernel[terms - 1 - back]
                    for k in range(terms):
                        for m in range(moment_count):
                            moments[m] += kernel[k] * rest[piece * per_piece + m + k]
                        for m in range(0 if total_only else size):
                            system[m, size] += kernel[k] * rest[piece * per_piece + x_sums + m + k]
                if total_only:
                    out[at] = moments[0] if rest[counter] > 0 else 0.0
                    continue

                power = added[0]
                for m in range(size):
                    floors[m] = tolerance * (added[m] + power)
                    if gaussian:
                        floors[m] += _SERIES_FLOOR * mass + _REACH_FLOOR * n * 100.0**m
                    power *= t * t
                    for k in range(m, size):
                        system[m, k] = moments[m + k]
                sound = eliminate(system, floors, size)
                value = 0.0
                for m in range(size):
                    factor = derivative[degree - m]
                    value = value * t + factor * system[degree - m, size] if factor else value
                if sound and rest[counter] >= size:
                    out[at] = value
                elif not gaussian and (
                    rest[counter] < size or (degree > 0 and x[low[0]] == x[high[pieces - 1] - 1])
                ):
                    out[at] = np.nan
                else:
                    out[at] = np.inf

            for j in range(first, last if leave else first):
                slot[left_out[j]] = 0
            first = last

    return jit(sweep, f"_{pieces}_{terms}_{degree}_{gaussian:d}_{total_only:d}"), width


def sweep(
    rows: Rows,
    targets: Floats,
    left_out: Ints | None,
    kernel: Kernel,
    bw: float,
    degree: int | None,
    deriv: int = 0,
    out: Floats | None = None,
) -> Floats:
    """Fit at sorted `targets`, each without its cluster in `left_out`.

    A `degree` of None gives the sum of the kernel weights instead. Undefined fits are NaN. Fits
    that cancellation may have spoilt are infinite, for the caller to recompute.
    """
    gaussian = not kernel.pieces
    table = np.array([[-_GAUSSIAN_REACH, _GAUSSIAN_REACH]]) if gaussian else kernel.table
    terms = _GAUSSIAN_TERMS + 2 * (degree or 0) if gaussian else table.shape[1] - 2
    compiled, width = _sweeper(len(table), terms, degree or 0, gaussian, degree is None)
    unit = float(bw * kernel.unit)
    derivative = np.zeros((degree or 0) + 1)
    for power in range(deriv, len(derivative)):
        derivative[power] = factorial(power) / factorial(power - deriv) / unit**deriv
    nobody = np.empty(0, dtype=np.int32)
    data = rows.lead, rows.y, rows.weight, rows.cluster
    fits = np.empty(len(targets)) if out is None else out

    def run(part: slice) -> None:
        leave = nobody if left_out is None else left_out[part]
        slot = np.zeros(rows.n_clusters if len(leave) else 0, dtype=np.int32)
        own = np.empty((min(rows.n_clusters, len(leave)) + 1) * width)
        compiled(*data, targets[part], leave, unit, table, derivative, slot, own, fits[part])

    size = len(targets)
    if size > _THREADING_THRESHOLD:
        # Every chunk sums its first window afresh, so wide windows get few chunks.
        low, high = rows.window(targets[size // 2], -table[0, 0] * unit)
        size = min(max(_CHUNK, 2 * int(high - low)), size - 1)
    map_chunks(run, even_slices(len(targets), size))
    return fits
