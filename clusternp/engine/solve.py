"""Small symmetric systems, solved without ever hiding a singular one."""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.basis import Basis
from clusternp.engine.compiled import Loop, inline

# A design is rank-deficient when a term keeps less than this share of its sum of squares after the
# earlier terms are partialled out. A smaller share would report rounding error as a fit, and a
# larger one would refuse fits that exist.
RANK_TOLERANCE = 1e-10
# A difference of sums is recomputed directly when less than this share of them is left. A smaller
# share would keep fewer correct digits, and a larger one would take the slow path more often.
CANCELLATION_TOLERANCE = 1e-5
# This many systems are solved at once. More would overflow the processor's first cache, and fewer
# would spend their time in starting loops.
_SIDE_BY_SIDE = 64


@inline
def eliminate(system: Floats, floors: Floats, size: int) -> bool:
    """Solve in place: `system` is the upper triangle with the right-hand side as a last column.

    Returns whether every pivot exceeded its entry in `floors`. Those entries bound the rounding
    error of each pivot, so the elimination updates them as it would update that error.
    """
    sound = True
    for j in range(size):
        sound &= system[j, j] > floors[j]
        system[j, j] = 1.0 / system[j, j]
        for row in range(j + 1, size):
            ratio = system[j, row] * system[j, j]
            floors[row] += ratio * ratio * floors[j]
            for column in range(row, size + 1):
                system[row, column] -= ratio * system[j, column]
    for step in range(size):
        j = size - 1 - step
        for column in range(j + 1, size):
            system[j, size] -= system[j, column] * system[column, size]
        system[j, size] *= system[j, j]
    return sound


@inline
def _subtract_products(out: Floats, first: Floats, second: Floats, count: int) -> None:
    for i in range(count):
        out[i] -= first[i] * second[i]


@Loop
def _solve_rows(
    sums: Floats,
    gram: Ints,
    right: Floats,
    scale: Floats,
    tolerance: float,
    scratch: Floats,
    out: Floats,
) -> None:
    """Take the steps of `eliminate` in many systems side by side, so that they are vectorised.

    A pivot below its floor becomes NaN, which spreads to the whole solution.
    """
    size = len(gram)
    system, floors, ratio = scratch[:size], scratch[size], scratch[size, size]
    for first in range(0, len(sums), _SIDE_BY_SIDE):
        count = min(_SIDE_BY_SIDE, len(sums) - first)
        for i in range(count):
            given = np.uint64(first + i)
            for j in range(size):
                floors[j, i] = tolerance * scale[given, np.uint64(gram[j, j])]
                system[j, size, i] = right[given, np.uint64(right.shape[1] - size + j)]
        for j in range(size):
            for column in range(j, size):
                entries, place = system[j, column], np.uint64(gram[j, column])
                for i in range(count):
                    entries[i] = sums[np.uint64(first + i), place]
        for j in range(size):
            pivot, floor = system[j, j], floors[j]
            for i in range(count):
                pivot[i] = 1.0 / pivot[i] if pivot[i] > floor[i] else np.nan
            for row in range(j + 1, size):
                entries, later_floor = system[j, row], floors[row]
                for i in range(count):
                    ratio[i] = entries[i] * pivot[i]
                    later_floor[i] += ratio[i] * ratio[i] * floor[i]
                for column in range(row, size + 1):
                    _subtract_products(system[row, column], ratio, system[j, column], count)
        for step in range(size):
            j = size - 1 - step
            side, pivot = system[j, size], system[j, j]
            for column in range(j + 1, size):
                _subtract_products(side, system[j, column], system[column, size], count)
            for i in range(count):
                side[i] *= pivot[i]
                out[np.uint64(first + i), j] = side[i]


def solve_packed(
    sums: Floats, gram: Ints, right: Floats, scale: Floats, tolerance: float = RANK_TOLERANCE
) -> Floats:
    """Solve systems whose upper triangles are ``sums[:, gram]``; see `solve`.

    Their right-hand sides are the last columns of `right`.
    """
    size = len(gram)
    out, scratch = np.empty((len(sums), size)), np.empty((size + 1, size + 1, _SIDE_BY_SIDE))
    sums, right, scale = (np.require(each, None, ["C", "W"]) for each in (sums, right, scale))
    _solve_rows(sums, gram, right, scale, tolerance, scratch, out)
    return out


def solve(
    moments: Floats,
    basis: Basis,
    right: Floats | None = None,
    *,
    scale: Floats | None = None,
    tolerance: float = RANK_TOLERANCE,
) -> Floats:
    """Solve each row's normal equations, giving NaN where they are singular.

    `right` defaults to the row's own y-moments. A system is singular if a pivot is below
    `tolerance` times the diagonal moment in `scale`, which defaults to `moments`.
    """
    sides = moments if right is None else right
    if len(sides) != len(moments) or sides.ndim == 1:
        sides = np.broadcast_to(sides, (len(moments), basis.terms))
    return solve_packed(moments, basis.gram, sides, moments if scale is None else scale, tolerance)
