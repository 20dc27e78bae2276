"""Ranges of x that no level of the effects links to the other values.

The effects can reproduce a step up or down over such a range, so its height is not identified. Any
residual on the effects then sums to zero over it, and a running sum along x repeats itself.
"""

from dataclasses import dataclass

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.rows import sort_order
from clusternp.engine.runtime import map_chunks
from clusternp.first_step.design import Design

# Sums of residuals of size one are equal if they are this close.
_EQUAL = 1e-7


@dataclass(frozen=True, eq=False)
class Stretch:
    """A range of one `regressor`, with the clusters that have rows in it, and elsewhere.

    `members` holds the positions of its rows.
    """

    low: float
    high: float
    rows: int
    clusters: int
    other_clusters: int
    members: Ints
    regressor: int = 0


def _repeats(sums: Floats) -> Ints:
    """Return the pairs of places, as (k, 2), where both running `sums` next take the same value."""
    order = sort_order(sums[0])
    tied = np.diff(sums[0, order]) < _EQUAL
    after = np.r_[False, tied]
    candidate = np.flatnonzero(np.r_[tied, False] | after)
    places, group = order[candidate], np.cumsum(~after[candidate])
    order = np.lexsort([sums[1, places], group])
    places, group = places[order], group[order]
    fresh = (np.diff(group, prepend=-1) > 0) | (np.diff(sums[1, places], prepend=0) >= _EQUAL)
    places = places[np.lexsort([places, fresh.cumsum()])]
    return np.column_stack([places[:-1], places[1:]])[~fresh[1:]]


def _closed_runs(residuals: Floats, order: Ints, fresh: Bools) -> list[Ints]:
    """Return the rows of each unlinked run of values. `fresh` marks each new value in `order`."""
    edges = np.flatnonzero(np.append(fresh, True))
    sums = np.ones((2, len(order) + 1))

    def add_up(k: int) -> None:
        residuals[k].take(order, out=sums[k, 1:], mode="clip")
        sums[k].cumsum(out=sums[k])

    map_chunks(add_up, range(2))
    starts, stops = edges[:-1], edges[1:]
    if len(starts) < len(order):
        sums = sums.take(edges, axis=1)
    # If a value's rows are alone in their levels, their residuals are zero and they link nothing.
    telling = (np.abs(np.diff(sums[0])) >= _EQUAL) | (np.abs(np.diff(sums[1])) >= _EQUAL)
    if not telling.all():
        sums, starts, stops = sums[:, np.append(telling, True)], starts[telling], stops[telling]
    runs = [order[starts[first] : stops[last - 1]] for first, last in _repeats(sums)]
    # The longest run is the main range of x, against which the others count as unlinked.
    return sorted(runs, key=len)[:-1]


def unlinked_stretches(
    design: Design, clusters: Grouping, x: Floats, order: Ints, piece: Ints, idle: Bools | None
) -> list[Stretch]:
    """Find the unlinked ranges of x, on all the curves together and on each curve alone."""
    # Any two vectors in general position give the same answer; these are merely convenient.
    residuals = np.random.default_rng(0).random((2, len(x)))
    for probe in residuals:
        probe /= np.sqrt(design.weight)
        np.multiply(design.beside_curve(probe), design.weight, out=probe)
    runs = _closed_runs(residuals, order, np.diff(x[order], prepend=-np.inf) > 0)
    if not runs and piece.any():
        order = order[np.argsort(piece[order], kind="stable")]
        fresh = np.r_[True, (np.diff(x[order]) != 0) | (np.diff(piece[order]) != 0)]
        runs = _closed_runs(residuals, order, fresh)
    if not runs:
        return []
    cluster, found = clusters.codes, []
    informs = np.abs(residuals).max(axis=0) >= _EQUAL
    if idle is not None:
        informs &= ~idle
    sizes = np.bincount(cluster[informs], minlength=clusters.count)
    present = np.count_nonzero(sizes)
    for run in runs:
        if len(rows := run[informs[run]]):
            codes, counts = np.unique(cluster[rows], return_counts=True)
            others = present - np.count_nonzero(counts == sizes[codes])
            ends = x[rows].min(), x[rows].max()
            found.append(Stretch(*ends, len(rows), len(codes), int(others), rows))
    return sorted(found, key=lambda stretch: -stretch.rows)
