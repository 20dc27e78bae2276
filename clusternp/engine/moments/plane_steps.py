"""The steps of the two-regressor sweep, which are copied into its loop.

A set of sums holds w u**a v**b for a and b below `x_side`, and then w y u**a v**b for both below
`y_side`. Here u and v are a row's distances from a centre, in the kernel's units. A piece of the
kernel is a row of its table: the start, the end and the coefficients.
"""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.compiled import clear, inline


@inline
def count_below(ascending: Floats, anchor: float, distance: float) -> int:
    """Count the values less than `distance` past `anchor`, without a branch to mispredict."""
    count, width = 0, len(ascending)
    while width > 1:
        half = width // 2
        count += half * (ascending[np.uint64(count + half - 1)] - anchor < distance)
        width -= half
    return count + int(ascending[np.uint64(count)] - anchor < distance)


@inline
def set_powers(
    u: float, v: float, weight: float, y: float, y_side: int, power: Floats, sums: Floats
) -> None:
    """Make `sums` those of one row. `power` is scratch of shape (2, `x_side`)."""
    x_side = power.shape[1]
    power[0, 0], power[1, 0] = weight, 1.0
    for k in range(1, x_side):
        power[0, k], power[1, k] = power[0, k - 1] * u, power[1, k - 1] * v
    for a in range(x_side):
        for b in range(x_side):
            sums[a * x_side + b] = power[0, a] * power[1, b]
    for a in range(y_side):
        for b in range(y_side):
            sums[x_side * x_side + a * y_side + b] = sums[a * x_side + b] * y


@inline
def total_of_strips(tree: Floats, below: int, above: int, sums: Floats) -> None:
    """Make `sums` those of strips ``below:above``, from a Fenwick tree of such sums."""
    clear(sums)
    while above != below:
        node, sign = (above, 1.0) if above > below else (below, -1.0)
        internals.add_run(sums, 0, tree, node * len(sums), len(sums), sign)
        if above > below:
            above &= above - 1
        else:
            below &= below - 1


@inline
def add_cut_strip(
    by_strip: Floats,
    first: int,
    stop: int,
    point: Floats,
    units: Floats,
    pieces: Floats,
    recipe: Ints,
    monomial: Floats,
    moments: Floats,
) -> None:
    """Add rows ``first:stop`` to the `moments` one by one, if the window holds their height."""
    count, last = len(monomial), pieces.shape[1] - 1
    bottom, top = pieces[1, 0] * units[1], pieces[1, 1] * units[1]
    for i in range(np.uint64(first), np.uint64(stop)):
        height = by_strip[1, i] - point[1]
        u, v = (by_strip[0, i] - point[0]) / units[0], height / units[1]
        wide, tall = 0.0, 0.0
        for back in range(last - 1):
            wide, tall = wide * u + pieces[0, last - back], tall * v + pieces[1, last - back]
        mass = by_strip[2, i] * wide * tall
        monomial[0] = mass if (height >= bottom) & (height < top) else 0.0
        for k in range(1, count):
            monomial[k] = monomial[recipe[k, 0]] * (v if recipe[k, 1] else u)
        for k in range(count):
            moments[k] += monomial[k]
        for k in range(len(moments) - count):
            moments[count + k] += monomial[k] * by_strip[3, i]


@inline
def shift_kernel(piece: Floats, t: float, shifted: Floats) -> None:
    """Make ``shifted[a]`` the coefficients of kernel(u - t) * (u - t)**a, a polynomial in u."""
    terms = len(piece) - 2
    for k in range(shifted.shape[1]):
        shifted[0, k] = piece[2 + k] if k < terms else 0.0
    for done in range(terms - 1):
        for back in range(terms - 1 - done):
            shifted[0, terms - 2 - back] -= t * shifted[0, terms - 1 - back]
    for a in range(1, len(shifted)):
        shifted[a, 0] = -t * shifted[a - 1, 0]
        for k in range(1, shifted.shape[1]):
            shifted[a, k] = shifted[a - 1, k - 1] - t * shifted[a - 1, k]


@inline
def add_from_sums(
    sums: Floats, shifted: Floats, powers: Ints, terms: int, y_side: int, moments: Floats
) -> None:
    """Add the `moments` that some sums give, with both regressors' `shifted` kernels."""
    x_side, count = shifted.shape[2], len(powers)
    for m in range(len(moments)):
        of_u, of_v = powers[m % count, 0], powers[m % count, 1]
        start, stride = (x_side * x_side, y_side) if m >= count else (0, x_side)
        for a in range(terms + of_u):
            inner = 0.0
            for b in range(terms + of_v):
                inner += shifted[1, of_v, b] * sums[np.uint64(start + a * stride + b)]
            moments[m] += shifted[0, of_u, a] * inner
