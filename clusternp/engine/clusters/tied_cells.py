"""Dividing the rows that share a value of the regressor by their clusters."""

import numpy as np

from clusternp._typing import Ints
from clusternp.engine.clusters.cell_loops import cell_of
from clusternp.engine.compiled import Loop


@Loop
def _number_cells(counts: Ints, cluster: Ints, slot: Ints, owner: Ints, cells: Ints) -> None:
    row, used = 0, 0
    for count in counts:
        first_of_value = used
        for _ in range(count):
            cells[row], used = cell_of(cluster[row], first_of_value, used, slot, owner)
            row += 1


def tied_cells(counts: Ints, cluster: Ints) -> Ints:
    """Number each pair of a value and a cluster as it first appears, and return each row's number.

    The rows are sorted by value, and `counts` holds the number of rows of each.
    """
    slot = np.full(cluster.max() + 1, -1, dtype=np.int32)
    owner, cells = (np.empty(len(cluster), dtype=np.int32) for _ in range(2))
    _number_cells(counts.astype(np.int64), cluster.astype(np.int32, copy=False), slot, owner, cells)
    return cells
