"""How wide a window must be to take in a number of different clusters, or values."""

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.compiled import jit


@jit
def _shortest_runs(
    x: Floats, ids: Ints, count: int, fragile: int, held: Ints, low: Floats, high: Floats
) -> int:
    """Write the runs that hold `count` ids and cannot be shortened; return how many there are."""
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


def least_half_width(
    x: Floats, ids: Ints, count: int, fragile: int = 0, least: float = 0.0
) -> tuple[Floats, Floats]:
    """Return knots, and half-widths that take in `count` different `ids` of the sorted `x`.

    The exact distance is a sawtooth, with a peak wherever a window gives up one run of rows for the
    next. These are its peaks, so that the line through them is never below it and has no teeth.

    `ids` are codes from 0. The window must be able to spare any one of those below `fragile`. If
    there are too few, it takes in all of them. Knots are left out wherever the line is below
    `least` with them and without them.
    """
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
