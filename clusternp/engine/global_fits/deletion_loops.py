"""Compiled loops that delete clusters from a least-squares fit on sparse columns.

A row of the fit is its entries in some `columns`, less its effects' share of them. That share is
its `dummies` times a matrix with one row for each level.
"""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine import internals
from clusternp.engine.compiled import Loop, inline
from clusternp.engine.global_fits.sparse_columns import Layout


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
    first_curve: int,
    root: Floats,
    errors: Floats,
    rows: Ints,
    block: Floats,
    curves: Floats,
    lower: Floats,
    moves: Floats,
    traces: Floats,
    left_out: Floats,
    bend: Floats,
) -> None:
    size, rank = block.shape
    for c in range(len(rows)):
        for a in range(size):
            i = rows[c, a]
            for k in range(rank):
                block[a, k] = curves[a, k] = 0.0
            for entry in range(starts[i], starts[i + 1]):
                j, scaled = column[entry], root[i] * value[entry]
                if j < first_curve:
                    internals.add_run(block, a * rank, basis, j * rank, rank, scaled)
                else:
                    internals.add_run(curves, a * rank, basis, j * rank, rank, scaled)
            internals.add_run(block, a * rank, curves, a * rank, rank, 1.0)
            for entry in range(level_starts[i], level_starts[i + 1]):
                start, scaled = level[entry] * rank, root[i] * share[entry]
                internals.add_run(block, a * rank, level_basis, start, rank, -scaled)

        # This is Cholesky's method on I - VV', with the inverse of each pivot on the diagonal. The
        # errors are carried along as a last row.
        traces[c] = 0.0
        for a in range(size + 1):
            for b in range(min(a + 1, size)):
                total = -_dot(block, a, block, b) if a < size else errors[rows[c, b]]
                if a == b:
                    traces[c] -= total
                for k in range(b):
                    total -= lower[a, k] * lower[b, k]
                lower[a, b] = 1 / np.sqrt(1 + total) if a == b else total * lower[b, b]
        for k in range(rank):
            moves[c, k] = 0.0
        for step in range(size):
            a = size - 1 - step
            solution = lower[size, a] * lower[a, a]
            for b in range(a):
                lower[size, b] -= solution * lower[a, b]
            left_out[rows[c, a]] = solution / root[rows[c, a]]
            internals.add_run(moves, c * rank, block, a * rank, rank, -solution)
        for a in range(size):
            bend[rows[c, a]] = _dot(curves, a, moves, c) / root[rows[c, a]]


_compiled_delete = Loop(_delete, any_order=True)


def small_deletions(
    layouts: tuple[Layout, Layout],
    bases: tuple[Floats, Floats],
    first_curve: int,
    root: Floats,
    errors: Floats,
    rows: Ints,
    out: Floats,
) -> tuple[Floats, Floats]:
    """Return -V'(I - VV')^-1 e and the trace of VV', for each cluster in `rows`, (clusters, size).

    V is the cluster's rows times their `root` weights, in the coordinates that `bases` give to the
    dummies and to the columns. The bases need an even width. `out` receives what `own_moves`
    gives it. Nothing here has a meaning unless the trace is below one.
    """
    (count, size), rank = rows.shape, bases[1].shape[1]
    scratch = np.empty((size, rank)), np.empty((size, rank)), np.empty((size + 1, size))
    moves, traces = np.empty((count, rank)), np.empty(count)
    fit = *layouts[0], *layouts[1], *bases, first_curve, root, errors
    _compiled_delete(*fit, rows, *scratch, moves, traces, *out)
    return moves, traces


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
        for i in rows[c]:
            left_out[i], bend[i] = residuals[i], 0.0
            for entry in range(starts[i], starts[i + 1]):
                term = value[entry] * moves[c, column[entry]]
                left_out[i] -= term
                bend[i] += term if column[entry] >= first_curve else 0.0
            for entry in range(level_starts[i], level_starts[i + 1]):
                left_out[i] += share[entry] * _dot(means, level[entry], moves, c)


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
