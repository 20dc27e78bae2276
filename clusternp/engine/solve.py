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


@Loop
def _solve_rows(
    moments: Floats,
    gram: Ints,
    right: Floats,
    scale: Floats,
    tolerance: float,
    scratch: Floats,
    out: Floats,
) -> None:
    size = len(gram)
    system, floors = scratch[:size], scratch[size]
    for i in range(len(moments)):
        for j in range(size):
            floors[j] = tolerance * scale[i, gram[j, j]]
            system[j, size] = right[i, j]
            for column in range(j, size):
                system[j, column] = moments[i, gram[j, column]]
        sound = eliminate(system, floors, size)
        for j in range(size):
            out[i, j] = system[j, size] if sound else np.nan


def solve_packed(
    sums: Floats, gram: Ints, right: Floats, scale: Floats, tolerance: float = RANK_TOLERANCE
) -> Floats:
    """Solve systems whose upper triangles are ``sums[:, gram]``; see `solve`."""
    out, scratch = np.empty(right.shape), np.empty((len(gram) + 1, len(gram) + 1))
    sums, right = np.ascontiguousarray(sums), np.array(right, order="C")
    _solve_rows(sums, gram, right, np.ascontiguousarray(scale), tolerance, scratch, out)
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
    sides = moments[:, len(basis.powers) :] if right is None else right
    sides = np.broadcast_to(sides, (len(moments), basis.terms))
    return solve_packed(moments, basis.gram, sides, moments if scale is None else scale, tolerance)
