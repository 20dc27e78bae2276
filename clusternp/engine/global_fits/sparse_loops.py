"""Compiled loops for a least-squares fit on sparse columns."""

import numpy as np
from scipy import sparse

from clusternp._typing import Floats, Ints
from clusternp.engine.compiled import Loop
from clusternp.engine.runtime import even_slices
from clusternp.engine.solve import eliminate

# Blocks of this many rows are summed separately. Longer blocks gather more rounding error, and
# shorter ones allocate more matrices.
_ROWS_AT_ONCE = 1 << 14


def compiled_layout(matrix: sparse.csr_array) -> tuple[Ints, Ints, Floats]:
    """Return where each row starts, and the columns and values, in the types that loops take."""
    return np.asarray(matrix.indptr, np.int64), np.asarray(matrix.indices, np.int32), matrix.data


@Loop
def _add_products(starts: Ints, column: Ints, value: Floats, weight: Floats, out: Floats) -> None:
    for i in range(len(weight)):
        for a in range(starts[i], starts[i + 1]):
            row, scaled = np.uint64(column[a]), weight[i] * value[a]
            for b in range(starts[i], starts[i + 1]):
                out[row, np.uint64(column[b])] += scaled * value[b]


def weighted_gram(matrix: sparse.csr_array, weight: Floats) -> Floats:
    """Return T'WT."""
    (starts, *entries), total = compiled_layout(matrix), np.zeros((matrix.shape[1],) * 2)
    for part in even_slices(len(weight), _ROWS_AT_ONCE):
        own = np.zeros_like(total)
        _add_products(starts[part.start : part.stop + 1], *entries, weight[part], own)
        total += own
    return total


@Loop
def _delete(
    starts: Ints,
    column: Ints,
    value: Floats,
    basis: Floats,
    root: Floats,
    errors: Floats,
    rows: Ints,
    one: Floats,
    block: Floats,
    system: Floats,
    floors: Floats,
    out: Floats,
) -> None:
    rank, size = block.shape
    for c in range(len(rows)):
        for a in range(size):
            i = rows[c, a]
            for k in range(rank):
                one[k] = 0.0
            for entry in range(starts[i], starts[i + 1]):
                j, scaled = np.uint64(column[entry]), root[i] * value[entry]
                for k in range(rank):
                    one[k] += scaled * basis[j, k]
            for k in range(rank):
                block[k, a] = one[k]
        trace = 0.0
        for a in range(size):
            for b in range(size):
                system[a, b] = 0.0
            for k in range(rank):
                scaled = block[k, a]
                for b in range(size):
                    system[a, b] -= scaled * block[k, b]
            trace -= system[a, a]
            system[a, a] += 1.0
            system[a, size], floors[a] = errors[rows[c, a]], 0.0
        eliminate(system, floors, size)
        for k in range(rank):
            total = 0.0
            for a in range(size):
                total -= system[a, size] * block[k, a]
            out[c, k] = total
        out[c, rank] = trace


def small_deletions(
    layout: tuple[Ints, Ints, Floats], basis: Floats, root: Floats, errors: Floats, rows: Ints
) -> tuple[Floats, Floats]:
    """Return -V'(I - VV')^-1 e and the trace of VV', for each cluster in `rows`, (clusters, size).

    V is the cluster's rows of the sparse matrix, times their `root` weights and times `basis`. The
    solution means nothing unless the trace is below one.
    """
    (count, size), rank = rows.shape, basis.shape[1]
    scratch = np.empty(rank), np.empty((rank, size)), np.empty((size, size + 1)), np.empty(size)
    out = np.empty((count, rank + 1))
    _delete(*layout, basis, root, errors, rows, *scratch, out)
    return out[:, :rank], out[:, rank]
