"""Costly results along one regressor, as lines between knots that are added where needed."""

from collections.abc import Callable

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.engine.progress import task

# The line between two knots is checked at these three places, which then become knots too.
_PROBES = np.array([0.25, 0.5, 0.75])


def knots_at(x: Floats, spacing: Floats, kinds: list[Bools | Ints]) -> Bools:
    """Mark sorted, distinct `x` about `spacing` apart, and both sides of any change in `kinds`.

    No line between two knots crosses a gap in `x`.
    """
    steps = np.diff(x) / spacing[1:]
    spaced = np.diff(steps.clip(max=1).cumsum().astype(int), prepend=0) > 0
    jumps = np.any([steps > 0.5, *map(np.diff, kinds)], axis=0)
    return np.asarray(np.r_[True, spaced | jumps] | np.r_[jumps, True])


def refined(
    x: Floats,
    known: Bools,
    exact: Callable[[Ints], Floats],
    on_line: Callable[[Floats, Floats, Floats, Floats], Bools],
    description: str,
) -> tuple[Floats, Bools]:
    """Add knots to those `known` until lines join them; return the results, and the knots.

    `exact` gives a table, (results, points), at some positions in `x`. `on_line` takes the results
    at the left and right ends of some runs, the lines at their probes, and the results there.
    """
    with task(description, len(x)) as bar:
        first = exact(np.flatnonzero(known))
        table, known, doubted = np.empty((len(first), len(x))), known.copy(), ~known
        table[:, known] = first
        bar.advance(int(known.sum()))
        while waiting := doubted.sum():
            ends = np.flatnonzero(np.diff(doubted)).reshape(-1, 2)
            ends[:, 1] += 1
            probes = np.searchsorted(x, x[ends[:, :1]] + _PROBES * np.diff(x[ends]))
            probes = probes.clip(ends[:, :1] + 1, ends[:, 1:] - 1)
            fresh = np.unique(probes)
            table[:, fresh], known[fresh] = exact(fresh), True
            left, right = table[:, ends[:, :1]], table[:, ends[:, 1:]]
            with np.errstate(invalid="ignore"):
                line = left + (x[probes] - x[ends[:, :1]]) / np.diff(x[ends]) * (right - left)
                fits = on_line(left, right, line, table[:, probes])
            # Probes that coincide do not count as three checks.
            trusted = fits.all(axis=1) & np.diff(probes).all(axis=1)
            doubted[doubted] = np.repeat(~trusted, np.diff(ends)[:, 0] - 1)
            doubted[fresh] = False
            bar.advance(int(waiting - doubted.sum()))
    knots = np.flatnonzero(known)
    for row in table:
        exactly = row[knots]
        row[:] = np.interp(x, x[knots], exactly)
        row[knots] = exactly
    return table, known
