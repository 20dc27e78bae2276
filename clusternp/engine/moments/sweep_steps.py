"""The steps of the one-regressor sweep, each compiled into the loop in ``sweep.py``.

Distances are from the block's centre, in the kernel units of its first target: u for a row, and t
for a target. A target's own kernel is narrower than that by a factor `squeeze`. The steps
take bare arrays, because named tuples of them take about 50% longer to compile:

sums : (width,)
    For each piece of the kernel, `x_sums` weighted powers of u, then the lower ones times y.
    With further columns that is the first of several layers, which `layer_of` numbers. A piece is
    padded to an even length, and its last entry counts the rows.
own : (slots, width)
    The same for single clusters; cluster c's are in row ``slot[c]``. Clusters with no target in the
    block share row 0, which nothing reads. `slot` is empty if no cluster is left out.
added : (terms of the regression,)
    Their squares over every row that entered. They measure the rounding error in `sums`.
cursors : (pieces, 2)
    The rows in each piece are ``cursors[piece, 0]:cursors[piece, 1]``.
moments : (layers, moments)
    One target's kernel-weighted powers of u, then the lower ones times y.
"""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.compiled import inline
from clusternp.engine.moments.neighbours import first_at_least

# The Gaussian's moments have two errors besides rounding: its Taylor series is truncated, and
# distant rows are ignored. These are bounds on one row's share of each error, multiplied by 1e9. A
# fit whose pivots fall below them is recomputed directly, so the others keep about nine digits.
_SERIES_FLOOR, _REACH_FLOOR = 5e-5, 2e-12
# With more than `_CLUSTERS_IN_CACHE` clusters, their sums no longer fit in the processor's cache,
# so they are prefetched `_AHEAD` rows early. Much earlier they would be evicted again, and much
# later they would not arrive in time.
_AHEAD, _CLUSTERS_IN_CACHE = 12, 10_000


@inline
def next_block(
    targets: Floats, units: Floats, first: int, radius: float, stretch: float
) -> tuple[int, float]:
    """Return where the block that starts at `first` ends, and its centre.

    If each target has its own unit, none differs from the first's by more than `stretch` times.
    """
    last = first + 1
    while last < len(targets) and targets[last] - targets[first] <= 2 * radius:
        if len(units) > 1 and not 1 / stretch <= units[last] / units[first] <= stretch:
            break
        last += 1
    # The median puts a mass point at exactly zero, where it adds no error.
    middle = (first + last) // 2
    while targets[middle] - targets[first] > radius:
        middle -= 1
    centre = targets[middle]
    while targets[last - 1] - centre > radius:
        last -= 1
    return last, centre


@inline
def assign_slots(left_out: Ints, first: int, last: int, slot: Ints, own: Floats) -> None:
    """Give each cluster that the block leaves out an empty row of `own`."""
    used = 0
    for j in range(first, last if len(slot) else first):
        code = np.uint32(left_out[np.uint64(j)])
        fresh = slot[code] == 0
        used += fresh
        slot[code] += fresh * used
    for row in range(used + 1):
        for k in range(own.shape[1]):
            own[row, k] = 0.0


@inline
def release_slots(left_out: Ints, first: int, last: int, slot: Ints) -> None:
    """Undo `assign_slots`."""
    for j in range(first, last if len(slot) else first):
        slot[left_out[j]] = 0


@inline
def place_cursors(x: Floats, table: Floats, unit: float, anchor: float, cursors: Ints) -> None:
    """Make each piece an empty range, at its first row for the kernel around `anchor`."""
    for piece in range(len(cursors)):
        first = first_at_least(x, 0, len(x), anchor, table[piece, 0] * unit)
        cursors[piece, 0] = cursors[piece, 1] = first


@inline
def anticipate(codes: Ints, i: int, slot: Ints, own: Floats) -> None:
    """Start loading the sums of clusters soon to come; waiting for them would dominate."""
    if len(slot) > _CLUSTERS_IN_CACHE and i + 2 * _AHEAD < len(codes):
        internals.prefetch(slot, codes[np.uint64(i + 2 * _AHEAD)])
        place = slot[np.uint32(codes[np.uint64(i + _AHEAD)])] * own.shape[1]
        internals.prefetch(own, place)
        internals.prefetch(own, place + own.shape[1] - 1)


@inline
def layer_of(first: int, second: int) -> int:
    """Return the layer that is multiplied by two columns, of which `second` is not the earlier.

    Column 0 is the constant, and the further ones follow.
    """
    return second * (second + 1) // 2 + first


@inline
def fill_layers(further: Floats, start: int, n_further: int, length: int, change: Floats) -> None:
    """Multiply the first layer by each pair of one row's columns, which begin at `start`."""
    for second in range(1, n_further + 1):
        for first in range(second + 1):
            factor = further[start + second - 1] * (further[start + first - 1] if first else 1.0)
            for k in range(length):
                change[layer_of(first, second) * length + k] = change[k] * factor


@inline
def slide(
    x: Floats,
    further: Floats,
    y: Floats,
    weight: Floats,
    cluster: Ints,
    table: Floats,
    unit: float,
    centre: float,
    anchor: float,
    own_unit: float,
    gaussian: bool,
    varying: bool,
    n_further: int,
    x_sums: int,
    y_sums: int,
    cursors: Ints,
    sums: Floats,
    own: Floats,
    slot: Ints,
    added: Floats,
    change: Floats,
) -> float:
    """Move the window to `anchor` and `own_unit`, and return the weight that entered.

    `change` is scratch for one piece, with zero as its padding.
    """
    inverse, entered = 1.0 / unit, 0.0
    per_layer, size = x_sums + y_sums, len(added) // (n_further + 1)
    for piece in range(len(cursors)):
        start = piece * len(change)
        # Rows enter at the upper edge, side 1, and then leave at the lower one.
        for turn in range(2):
            side, sign = 1 - turn, 1.0 - 2 * turn
            row, edge = cursors[piece, side], table[piece, side] * own_unit
            # An edge retreats where the bandwidth changes faster than the target moves.
            back = varying and row > 0 and x[np.uint64(row - 1)] - anchor >= edge
            step = -1 if back else 1
            row, sign = row - back, sign * step
            while (row >= 0 if back else row < len(x)) and (
                x[np.uint64(row)] - anchor < edge
            ) != back:
                anticipate(cluster, row, slot, own)
                i = np.uint64(row)
                u, power = (x[i] - centre) * inverse, sign * weight[i]
                if gaussian:
                    power *= np.exp(-0.5 * u * u)
                for k in range(x_sums):
                    change[k] = power
                    if k < y_sums:
                        change[x_sums + k] = power * y[i]
                    power *= u
                fill_layers(further, row * n_further, n_further, per_layer, change)
                change[len(change) - 1] = sign
                if sign > 0:
                    entered += weight[i]
                    for k in range(len(added)):
                        column = k // size
                        added[k] += change[layer_of(column, column) * per_layer + 2 * (k % size)]
                if len(slot):
                    mine = np.uint32(slot[np.uint32(cluster[i])])
                    internals.add_run(own, mine * len(sums) + start, change, 0, len(change), 1.0)
                internals.add_run(sums, start, change, 0, len(change), 1.0)
                row += step
            cursors[piece, side] = row + back
    return entered


@inline
def leave_out(sums: Floats, own: Floats, slot: Ints, left_out: Ints, j: int, rest: Floats) -> None:
    """Write the window's sums less those of target j's cluster."""
    anticipate(left_out, j, slot, own)
    for k in range(len(sums)):
        rest[k] = sums[k]
    if len(slot):
        mine = np.uint32(slot[np.uint32(left_out[np.uint64(j)])])
        internals.add_run(rest, 0, own, mine * len(sums), len(sums), -1.0)


@inline
def shift_polynomial(table: Floats, piece: int, t: float, squeeze: float, kernel: Floats) -> None:
    """Write one piece of the kernel around t as a polynomial in u."""
    terms, power = len(kernel), 1.0
    for k in range(terms):
        kernel[k] = table[piece, 2 + k] * power
        power *= squeeze
    for done in range(terms - 1):
        for back in range(terms - 1 - done):
            kernel[terms - 2 - back] -= t * kernel[terms - 1 - back]


@inline
def expand_gaussian(t: float, squeeze: float, kernel: Floats) -> None:
    """Write the Gaussian around t as a series in u; its factor exp(-u**2 / 2) is in the sums."""
    # What is left is a constant times exp(slope * u + bend * u**2 / 2).
    slope, bend = squeeze * squeeze * t, 1.0 - squeeze * squeeze
    kernel[0] = np.exp(-0.5 * slope * t)
    kernel[1] = kernel[0] * slope
    for k in range(2, len(kernel)):
        kernel[k] = kernel[k - 1] * (slope * (1.0 / k)) + kernel[k - 2] * (bend * (1.0 / k))


@inline
def add_moments(
    kernel: Floats, sums: Floats, start: int, x_sums: int, y_sums: int, degree: int, moments: Floats
) -> None:
    """Add the piece whose sums begin at `start`, weighted by the kernel's coefficients."""
    of_x = 2 * degree + 1
    for layer in range(len(moments)):
        first = start + layer * (x_sums + y_sums)
        for k in range(len(kernel)):
            for m in range(of_x):
                moments[layer, m] += kernel[k] * sums[first + m + k]
            for m in range(moments.shape[1] - of_x):
                moments[layer, of_x + m] += kernel[k] * sums[first + x_sums + m + k]


@inline
def normal_equations(moments: Floats, size: int, system: Floats) -> None:
    """Lay the moments out as `eliminate` takes them; each polynomial has `size` terms."""
    for m in range(len(system)):
        system[m, len(system)] = moments[layer_of(0, m // size), 2 * size - 1 + m % size]
        for k in range(m, len(system)):
            system[m, k] = moments[layer_of(m // size, k // size), m % size + k % size]


@inline
def rounding_floors(added: Floats, size: int, t: float, tolerance: float, floors: Floats) -> None:
    """Write the smallest pivots that rounding cannot explain, given all the rows ever added."""
    power = 0.0
    for m in range(len(floors)):
        power = power * (t * t) if m % size else added[m]
        floors[m] = tolerance * (added[m] + power)


@inline
def add_gaussian_floors(mass: float, n: int, size: int, floors: Floats) -> None:
    """Raise those limits for the Gaussian's truncated series, and for the rows that it ignores."""
    for m in range(len(floors)):
        floors[m] += _SERIES_FLOOR * mass + _REACH_FLOOR * n * 100.0 ** (m % size)


@inline
def read_fit(system: Floats, size: int, derivative: Floats, mix: Floats, t: float) -> float:
    """Evaluate the `mix` of the solved polynomials, or a derivative of it, at t."""
    total = 0.0
    for column in range(len(system) // size):
        value, last = 0.0, column * size + size - 1
        for m in range(size):
            factor = derivative[size - 1 - m]
            value = value * t + factor * system[last - m, len(system)] if factor else value
        total += mix[column] * value
    return total


@inline
def too_few_values(x: Floats, cursors: Ints, count: float, degree: int) -> bool:
    """Whether the window has too few rows or values for a fit, however exactly it is summed."""
    return count <= degree or (degree > 0 and x[cursors[0, 0]] == x[cursors[-1, 1] - 1])
