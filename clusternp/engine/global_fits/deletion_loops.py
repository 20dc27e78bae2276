"""Compiled loops that delete clusters from a least-squares fit on sparse columns.

A row of the fit is its entries in some `columns`, less its effects' share of them. That share is
its `dummies` times a matrix with one row for each level.
"""

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine import internals
from clusternp.engine.compiled import Loop, inline
from clusternp.engine.global_fits.sparse_columns import Layout

# The series for a deletion is summed until its next term is below this share of its first.
_PRECISION = 1e-12
# With a larger trace of V'V than this, the series would need over 25 terms. The traces of all
# clusters sum to the rank, so few exceed it.
_MOST_TRACE = 0.3


@inline
def _dot(left: Floats, a: int, right: Floats, b: int) -> float:
    total = 0.0
    for k in range(left.shape[1]):
        total += left[np.uint64(a), k] * right[np.uint64(b), k]
    return total


def _delete(
    level_starts: Ints,
    level: Ints,
    share: Floats,
    starts: Ints,
    column: Ints,
    value: Floats,
    level_basis: Floats,
    basis: Floats,
    zeros: Ints,
    root: Floats,
    errors: Floats,
    rows: Ints,
    block: Floats,
    step: Floats,
    moves: Floats,
    traces: Floats,
) -> None:
    size, rank = block.shape
    for c in range(len(rows)):
        trace = 0.0
        for k in range(rank):
            step[0, k] = moves[c, k] = 0.0
        for a in range(size):
            i = rows[c, a]
            for k in range(rank):
                block[a, k] = 0.0
            for entry in range(starts[i], starts[i + 1]):
                j, scaled = column[entry], root[i] * value[entry]
                skip = zeros[j]
                internals.add_run(
                    block, a * rank + skip, basis, j * rank + skip, rank - skip, scaled
                )
            for entry in range(level_starts[i], level_starts[i + 1]):
                start, scaled = level[entry] * rank, root[i] * share[entry]
                internals.add_run(block, a * rank, level_basis, start, rank, -scaled)
            trace += _dot(block, a, block, a)
            internals.add_run(step, 0, block, a * rank, rank, -errors[i])
        traces[c], enough = trace, _PRECISION**2 * _dot(step, 0, step, 0)
        # Each term of the series is V'V times the last, and so at most `trace` times as long.
        while trace < _MOST_TRACE:
            internals.add_run(moves, c * rank, step, 0, rank, 1.0)
            if not _dot(step, 0, step, 0) * trace**2 > enough:
                break
            for k in range(rank):
                step[1, k], step[0, k] = step[0, k], 0.0
            for a in range(size):
                internals.add_run(step, 0, block, a * rank, rank, _dot(block, a, step, 1))


_compiled_delete = Loop(_delete, any_order=True)


def light_deletions(
    layouts: tuple[Layout, Layout],
    bases: tuple[Floats, Floats],
    root: Floats,
    errors: Floats,
    rows: Ints,
) -> tuple[Floats, Bools]:
    """Return -(I - V'V)^-1 V'e for each cluster in `rows`, (clusters, size), and if it was found.

    V is the cluster's rows times their `root` weights, in the coordinates that `bases` give to the
    dummies and to the columns. The bases need an even width. The inverse is summed as a geometric
    series, which only a cluster of little leverage allows.
    """
    (count, size), rank = rows.shape, bases[1].shape[1]
    scratch = np.empty((size, rank)), np.empty((2, rank))
    moves, traces = np.empty((count, rank)), np.empty(count)
    # A triangular basis has rows that begin with zeros, which are skipped four at a time.
    zeros = np.sum(~np.logical_or.accumulate(bases[1] != 0, axis=1), axis=1) // 4 * 4
    fit = *layouts[0], *layouts[1], *bases, zeros, root, errors
    _compiled_delete(*fit, rows, *scratch, moves, traces)
    return moves, traces < _MOST_TRACE


def _own_moves(
    level_starts: Ints,
    level: Ints,
    share: Floats,
    starts: Ints,
    column: Ints,
    value: Floats,
    means: Floats,
    first_curve: int,
    residuals: Floats,
    rows: Ints,
    moves: Floats,
    left_out: Floats,
    bend: Floats,
) -> None:
    for c in range(len(rows)):
        latest, in_level = -1, 0.0
        for i in rows[c]:
            whole, curve = 0.0, 0.0
            for entry in range(starts[i], starts[i + 1]):
                term = value[entry] * moves[c, column[entry]]
                whole += term
                curve += term if column[entry] >= first_curve else 0.0
            for entry in range(level_starts[i], level_starts[i + 1]):
                if level[entry] != latest:
                    latest, in_level = level[entry], _dot(means, level[entry], moves, c)
                whole -= share[entry] * in_level
            left_out[i], bend[i] = residuals[i] - whole, curve


_compiled_own_moves = Loop(_own_moves, any_order=True)


def own_moves(
    layouts: tuple[Layout, Layout],
    means: Floats,
    first_curve: int,
    residuals: Floats,
    rows: Ints,
    moves: Floats,
    out: Floats,
) -> None:
    """Move the coefficients by one row of `moves` for each cluster in `rows`, (clusters, size).

    `out`, (2, all rows), receives those rows' residuals after the move, and the part of the move
    in their fitted values that comes from the columns from `first_curve` on.
    """
    _compiled_own_moves(*layouts[0], *layouts[1], means, first_curve, residuals, rows, moves, *out)
