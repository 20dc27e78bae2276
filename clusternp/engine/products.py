"""Products of long matrices, on the engine's own threads.

After a large product NumPy's threads keep spinning for a while, which halves the speed of the
compiled loops that follow. It runs small products on the calling thread, so these work in blocks.
"""

import numpy as np
from scipy import sparse

from clusternp._typing import Floats
from clusternp.engine.global_fits.sparse_columns import compiled_layout, from_layout
from clusternp.engine.runtime import even_slices, map_chunks

# OpenBLAS keeps a product of up to this many multiplications on one thread, and one with a vector
# up to the second figure. Blocks of fewer rows than `_FEWEST_ROWS` would be slow for their size.
_SMALL, _SMALL_FOR_VECTOR, _FEWEST_ROWS = 1 << 18, 1 << 13, 16
# One chunk has about this many multiplications, or reads this many numbers if that is sooner.
_WORK, _NUMBERS = 1 << 26, 1 << 20


def _cut(rows: int, first: int, second: int) -> tuple[list[slice], int]:
    """Return the chunks, and the rows in a block, for factors with these two other dimensions."""
    each, small = max(first * second, 1), _SMALL if min(first, second) > 1 else _SMALL_FOR_VECTOR
    if small // each < _FEWEST_ROWS:
        return [slice(0, rows)], max(rows, 1)
    return even_slices(rows, min(_WORK / each, _NUMBERS / max(first, 1))), small // each


def _blocks(matrix: Floats, size: int) -> tuple[Floats, Floats]:
    """Return a stack of blocks of `size` rows, and the rows that are left over."""
    count = len(matrix) // size
    return matrix[: count * size].reshape(count, size, matrix.shape[1]), matrix[count * size :]


def product(left: Floats | sparse.csr_array, right: Floats, rows: slice = slice(None)) -> Floats:
    """Return ``left[rows] @ right``, where `left` has many rows and may be sparse."""
    first, stop, _ = rows.indices(left.shape[0])
    right, out = np.ascontiguousarray(right), np.empty((stop - first, right.shape[1]))
    if sparse.issparse(left):
        starts, column, value = compiled_layout(left)

        def run_sparse(part: slice) -> None:
            # Slicing would copy the entries, which takes longer than the product.
            own = starts[first + part.start : first + part.stop + 1]
            entries = column[own[0] : own[-1]], value[own[0] : own[-1]]
            out[part] = from_layout(own - own[0], *entries, len(right)) @ right

        map_chunks(run_sparse, even_slices(len(out), len(out) * _NUMBERS / (len(value) + 1)))
        return out
    parts, size = _cut(len(out), *right.shape)

    def run(part: slice) -> None:
        pairs = zip(_blocks(left[rows][part], size), _blocks(out[part], size), strict=True)
        for given, found in pairs:
            np.matmul(given, right, out=found)

    map_chunks(run, parts)
    return out


def inner_products(left: Floats, right: Floats) -> Floats:
    """Return ``left.T @ right``, where both have many rows."""
    parts, size = _cut(len(left), left.shape[1], right.shape[1])

    def run(part: slice) -> Floats:
        (first, rest), (second, others) = _blocks(left[part], size), _blocks(right[part], size)
        return (first.transpose(0, 2, 1) @ second).sum(axis=0) + rest.T @ others

    return np.sum(map_chunks(run, parts), axis=0)


def sum_of_squares(weight: Floats, values: Floats) -> float:
    """Return ``weight @ values**2``."""
    return float(np.einsum("i,i,i->", weight, values, values))
