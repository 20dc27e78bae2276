"""How wide a window must be to take in a number of different clusters, or values."""

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.compiled import Loop

# Where the data are dense, any window holds enough clusters, so most rows can be skipped. The rows
# are cut into blocks of `_BLOCK`, and a dense block keeps only its `_FIRST_FEW` rows. Blocks within
# `_MARGIN` blocks of a sparse one stay whole. Keeping more rows would only cost time, and keeping
# fewer would leave too few clusters to show that a block is dense.
_BLOCK, _FIRST_FEW, _MARGIN = 128, 16, 3


@Loop
def _shortest_runs(
    x: Floats, ids: Ints, count: int, fragile: int, held: Ints, low: Floats, high: Floats
) -> int:
    """Write the shortest runs of rows that hold `count` different ids, and return their number."""
    start, different, at_risk, found = 0, 0, 0, 0
    for end in range(len(ids)):
        fresh = held[ids[end]] == 0
        different += fresh
        at_risk += fresh & (ids[end] < fragile)
        held[ids[end]] += 1
        if different - min(at_risk, 1) < count:
            continue
        while different - min(at_risk, 1) >= count:
            held[ids[start]] -= 1
            gone = held[ids[start]] == 0
            different -= gone
            at_risk -= gone & (ids[start] < fragile)
            start += 1
        low[found], high[found] = x[start - 1], x[end]
        found += 1
    return found


def with_neighbours(marked: Bools) -> Bools:
    """Extend each run of marks by one on either side."""
    wider = marked.copy()
    wider[1:] |= marked[:-1]
    wider[:-1] |= marked[1:]
    return wider


def _thinned(x: Floats, ids: Ints, count: int, least: float) -> tuple[Floats, Ints]:
    """Drop rows inside dense ranges, where the half-width needed must be below `least`."""
    blocks = (len(x) - 1) // _BLOCK
    few = np.sort(ids[: blocks * _BLOCK].reshape(blocks, _BLOCK)[:, :_FIRST_FEW], axis=1)
    sparse = (np.count_nonzero(np.diff(few), axis=1) < count) | (np.diff(x[::_BLOCK]) >= least / 2)
    whole = np.r_[True, sparse[1:], True]
    for _ in range(_MARGIN):
        whole = with_neighbours(whole)
    if whole.all():
        return x, ids
    kept = np.repeat(whole, _BLOCK).reshape(-1, _BLOCK)
    kept[:, :_FIRST_FEW] = True
    rows = np.flatnonzero(kept.reshape(-1)[: len(x)])
    return x[rows], ids[rows]


def least_half_width(
    x: Floats, ids: Ints, count: int, fragile: int = 0, least: float = 0.0
) -> tuple[Floats, Floats]:
    """Return knots, and half-widths that take in `count` different `ids` of the sorted `x`.

    As a function of x, the half-width that is needed zigzags: it peaks wherever the nearest rows
    switch from one side to the other. The knots are those peaks, so a line through them is always
    wide enough and does not zigzag.

    `ids` are codes from 0. The window must still hold `count` of them after losing any one code
    below `fragile`. If the sample has too few ids, the window takes in all of them. Knots are
    omitted where the half-width stays below `least` either way.
    """
    x, ids = _thinned(x, ids, count, least)
    present = np.bincount(ids)
    count = min(count, int(np.count_nonzero(present)) - int(present[:fragile].any()))
    if not count:
        return x[[0, -1]], np.zeros(2)
    ends, held = np.empty((2, len(x))), np.zeros(len(present), dtype=np.int32)
    found = _shortest_runs(x, np.asarray(ids, np.int32), count, fragile, held, *ends)
    low, high = ends[:, :found]
    widths = high[1:] - low[:-1]
    kept = with_neighbours(np.r_[True, widths >= 2 * least, True])[1:-1]
    radius = widths[kept] / 2
    knots = np.r_[x[0], low[:-1][kept] + radius, x[-1]]
    half_widths = np.r_[high[0] - x[0], radius, x[-1] - low[-1]]
    # Ties repeat a knot, always with the same half-width but for rounding.
    knots = np.maximum.accumulate(knots)
    starts = np.flatnonzero(np.r_[True, np.diff(knots) > 0])
    return knots[starts], np.maximum.reduceat(half_widths, starts)
