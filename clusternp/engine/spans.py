"""How wide a window must be to take in a number of different clusters, or values."""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.engine.compiled import jit


@jit
def _shortest_runs(ids: Ints, count: int, fragile: int, held: Ints, first: Ints, last: Ints) -> int:
    """Write the runs that hold `count` ids and cannot be shortened; return how many there are."""
    start, different, at_risk, found = 0, 0, 0, 0
    for end in range(len(ids)):
        if held[ids[end]] == 0:
            different += 1
            at_risk += ids[end] < fragile
        held[ids[end]] += 1
        if different - min(at_risk, 1) < count:
            continue
        while different - min(at_risk, 1) >= count:
            held[ids[start]] -= 1
            if held[ids[start]] == 0:
                different -= 1
                at_risk -= ids[start] < fragile
            start += 1
        first[found], last[found] = start - 1, end
        found += 1
    return found


def least_half_width(x: Floats, ids: Ints, count: int, fragile: int = 0) -> tuple[Floats, Floats]:
    """Return knots, and half-widths that take in `count` different `ids` of the sorted `x`.

    The exact distance is a sawtooth, with a peak wherever a window gives up one run of rows for the
    next. These are its peaks, so that the line through them is never below it and has no teeth.

    `ids` are codes from 0. The window must be able to spare any one of those below `fragile`. If
    there are too few, it takes in all of them.
    """
    present = np.bincount(ids)
    count = min(count, int(np.count_nonzero(present)) - int(present[:fragile].any()))
    first, last = np.empty((2, len(x)), dtype=np.int64)
    if not count:
        return x[[0, -1]], np.zeros(2)
    found = _shortest_runs(
        ids.astype(np.int64), count, fragile, np.zeros_like(present), first, last
    )
    low, high = x[first[:found]], x[last[:found]]
    radius = (high[1:] - low[:-1]) / 2
    knots = np.r_[x[0], low[:-1] + radius, x[-1]]
    half_widths = np.r_[high[0] - x[0], radius, x[-1] - low[-1]]
    # Ties repeat a knot, always with the same half-width but for rounding.
    knots = np.maximum.accumulate(knots)
    starts = np.flatnonzero(np.r_[True, np.diff(knots) > 0])
    return knots[starts], np.maximum.reduceat(half_widths, starts)
