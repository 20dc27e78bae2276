"""Compiled loops that join sparse columns and sum their products."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from clusternp._typing import Floats, Ints
from clusternp.engine.compiled import Loop
from clusternp.engine.runtime import even_slices, map_chunks

# Blocks of this many rows are summed separately. Longer blocks gather more rounding error, and
# shorter ones allocate more matrices.
_ROWS_AT_ONCE = 1 << 14
# The blocks of a sum are shared among this many threads at most, each with a matrix of its own.
_SHARES = 4

Layout = tuple[Ints, Ints, Floats]


def _narrowed(starts: Ints) -> Ints:
    """Use 32 bits where they suffice. SciPy widens the columns to match the starts."""
    return np.asarray(starts, np.int32 if starts[-1] < 2**31 else np.int64)


def compiled_layout(matrix: sparse.csr_array) -> Layout:
    """Return where each row starts, and the columns and values, in the types that loops take."""
    return _narrowed(matrix.indptr), np.asarray(matrix.indices, np.int32), matrix.data


def from_layout(starts: Ints, column: Ints, value: Floats, width: int) -> sparse.csr_array:
    """Undo `compiled_layout` without copying the entries."""
    return sparse.csr_array((value, column, _narrowed(starts)), shape=(len(starts) - 1, width))


def sparse_from_rows(entries: Floats, columns: Ints, width: int) -> sparse.csr_array:
    """Return the matrix with these entries in these columns, as many in every row."""
    starts = np.arange(len(entries) + 1) * entries.shape[1]
    return from_layout(starts, np.asarray(columns, np.int32).ravel(), entries.ravel(), width)


@Loop
def _append(
    starts: Ints,
    column: Ints,
    value: Floats,
    offset: int,
    cursor: Ints,
    all_columns: Ints,
    all_values: Floats,
) -> None:
    for i in range(len(cursor)):
        place = np.uint64(cursor[i])
        for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
            all_columns[place], all_values[place] = offset + column[entry], value[entry]
            place += np.uint64(1)
        cursor[i] = place


def side_by_side(blocks: Sequence[sparse.csr_array]) -> sparse.csr_array:
    """Return ``sparse.hstack(blocks)``, without its two further copies of every entry."""
    offsets = np.cumsum([0, *(block.shape[1] for block in blocks)])
    starts = np.zeros(blocks[0].shape[0] + 1, dtype=np.int64)
    for block in blocks:
        starts += block.indptr
    layouts = [compiled_layout(block) for block in blocks]
    out = np.empty(starts[-1], dtype=np.int32), np.empty(starts[-1])

    def run(part: slice) -> None:
        cursor = starts[part].copy()
        for (own, *entries), offset in zip(layouts, offsets, strict=False):
            _append(own[part.start : part.stop + 1], *entries, offset, cursor, *out)

    map_chunks(run, even_slices(len(starts) - 1, 4 * _ROWS_AT_ONCE))
    return from_layout(starts, *out, offsets[-1])


@Loop
def _add_products(
    left_starts: Ints,
    left_column: Ints,
    left_value: Floats,
    starts: Ints,
    column: Ints,
    value: Floats,
    weight: Floats,
    out: Floats,
) -> None:
    for i in range(len(weight)):
        for a in range(np.uint64(left_starts[i]), np.uint64(left_starts[i + 1])):
            row, scaled = np.uint32(left_column[a]), weight[i] * left_value[a]
            for b in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                out[row, np.uint32(column[b])] += scaled * value[b]


def weighted_products(left: sparse.csr_array, right: sparse.csr_array, weight: Floats) -> Floats:
    """Return L'WR as a dense matrix."""
    total = np.zeros((left.shape[1], right.shape[1]))
    _add_products(*compiled_layout(left), *compiled_layout(right), weight, total)
    return total


def weighted_gram(matrix: sparse.csr_array, weight: Floats) -> Floats:
    """Return T'WT."""
    (starts, *entries), shape = compiled_layout(matrix), (matrix.shape[1],) * 2

    def run(parts: list[slice]) -> Floats:
        total = np.zeros(shape)
        for part in parts:
            own, layout = np.zeros(shape), (starts[part.start : part.stop + 1], *entries)
            _add_products(*layout, *layout, weight[part], own)
            total += own
        return total

    parts = even_slices(len(weight), _ROWS_AT_ONCE)
    return np.sum(map_chunks(run, [parts[k::_SHARES] for k in range(len(parts[:_SHARES]))]), axis=0)


@Loop
def _subtract(
    level_starts: Ints,
    level: Ints,
    starts: Ints,
    column: Ints,
    value: Floats,
    weight: Floats,
    residuals: Floats,
    effects: Floats,
    coefficients: Floats,
    level_totals: Floats,
    totals: Floats,
) -> None:
    for i in range(len(weight)):
        levels = range(np.uint64(level_starts[i]), np.uint64(level_starts[i + 1]))
        entries, fitted = range(np.uint64(starts[i]), np.uint64(starts[i + 1])), 0.0
        for entry in levels:
            fitted += effects[np.uint32(level[entry])]
        for entry in entries:
            fitted += value[entry] * coefficients[np.uint32(column[entry])]
        residuals[i] -= fitted
        weighted = weight[i] * residuals[i]
        for entry in levels:
            level_totals[np.uint32(level[entry])] += weighted
        for entry in entries:
            totals[np.uint32(column[entry])] += weighted * value[entry]


def subtract_fit(
    dummies: sparse.csr_array,
    columns: sparse.csr_array,
    weight: Floats,
    residuals: Floats,
    fit: tuple[Floats, Floats],
) -> tuple[Floats, Floats]:
    """Subtract a `fit` on the dummies and columns from `residuals`, and return D'Wr and T'Wr."""
    (level_starts, level, _), (starts, *entries) = map(compiled_layout, (dummies, columns))

    def run(part: slice) -> tuple[Floats, Floats]:
        ends, out = slice(part.start, part.stop + 1), (np.zeros_like(fit[0]), np.zeros_like(fit[1]))
        rows = level_starts[ends], level, starts[ends], *entries, weight[part], residuals[part]
        _subtract(*rows, *fit, *out)
        return out

    parts = even_slices(len(weight), max(len(weight) / _SHARES + 1, _ROWS_AT_ONCE))
    level_totals, totals = zip(*map_chunks(run, parts), strict=True)
    return np.sum(level_totals, axis=0), np.sum(totals, axis=0)
