"""Rows that say nothing of the curve's shape, since x hardly varies inside their effect's level.

The effect absorbs their distance from the curve, so their adjusted outcome only repeats the first
step's spline. Many of them would lead the search to a window that traces it.
"""

from collections.abc import Sequence

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints

# A level's movement is the standard deviation of the ranks of x inside it, relative to that in the
# levels where x varies. A row is idle if its level's movement is below `_IDLE`, and still if it is
# below `_STILL`. Higher limits would discard rows that do inform the curve.
_IDLE, _STILL = 0.1, 0.03
# Idle rows are left out of the smoothing once they, or the still ones, hold these shares of the
# weight. Smaller shares arise by chance, as in any panel of two periods, and do not mislead the
# search.
_MANY_IDLE, _MANY_STILL = 1 / 3, 0.1
# At least this many rows must remain on each curve.
_FEWEST_OTHERS = 10


def _not_alone(effects: Sequence[Grouping], n: int) -> Bools:
    """Mark the rows that remain when those alone in a level are removed, again and again."""
    kept, counts = np.ones(n, dtype=bool), [each.counts for each in effects]
    while any((count == 1).any() for count in counts):
        for each, count in zip(effects, counts, strict=True):
            kept &= count[each.codes] > 1
        counts = [np.bincount(each.codes[kept], minlength=each.count) for each in effects]
    return kept


def _variances(effect: Grouping, values: Floats, weight: Floats, mass: Floats) -> Floats:
    means = np.bincount(effect.codes, weight * values, effect.count) / mass
    squares = means[effect.codes] - values
    squares *= squares
    squares *= weight
    return np.bincount(effect.codes, squares, effect.count) / mass


def _movement(
    effect: Grouping, rank: Floats, piece: Ints, weight: Floats, treatment: Floats | None
) -> Floats:
    """Return each level's movement; it is one everywhere if nothing moves anywhere."""
    mass = np.bincount(effect.codes, weight, effect.count).clip(min=1e-300)
    spread = _variances(effect, rank, weight, mass)
    # A level in which the treatment varies shows its effect, even at one value of x.
    switches = np.zeros(effect.count, dtype=bool)
    for column in () if treatment is None else treatment.T:
        switches |= _variances(effect, column, weight, mass) > 1e-18
    # Weighted means of equal ranks can differ from them by rounding.
    spread[spread < 1e-12] = 0
    if not (total := np.sum(mass * spread)):
        return switches * 1.0 if switches.any() else np.ones(effect.count)
    movement = np.where(switches, 1, np.sqrt(spread * total / np.sum(mass * spread**2)))
    # A level with rows on two curves tells them apart, even at one value of x.
    if piece.any():
        movement[_variances(effect, piece.astype(float), weight, mass) > 1e-9] = 1
    return movement


def _ranks(x: Floats, order: Ints) -> Floats:
    """Return each row's rank, which tied rows share."""
    rank, starts = np.empty(len(x)), np.flatnonzero(np.diff(x[order], prepend=-np.inf))
    counts = np.diff(starts, append=len(x))
    rank[order] = np.repeat(starts + counts / 2, counts)
    return rank


def idle_rows(
    x: Floats,
    orders: Sequence[Ints],
    piece: Ints,
    weight: Floats,
    effects: Sequence[Grouping],
    treatment: Floats | None,
) -> Bools | None:
    """Mark the idle rows, or return None if they are too few to matter.

    `orders` sorts by each regressor. A level moves as much as its regressor that moves most.
    """
    if not effects:
        return None
    ranks, movement = [*map(_ranks, x.T, orders)], _not_alone(effects, len(x)).astype(float)
    remaining = weight * movement
    by_level = [
        np.max([_movement(effect, rank, piece, remaining, treatment) for rank in ranks], axis=0)
        for effect in effects
    ]
    if movement.all() and all(each.min() >= _IDLE for each in by_level):
        return None
    for effect, each in zip(effects, by_level, strict=True):
        movement = np.minimum(movement, each[effect.codes])
    # A curve with almost no other rows keeps its idle ones, so that a later error can name the
    # cause.
    movement[(np.bincount(piece, movement >= _IDLE) < _FEWEST_OTHERS)[piece]] = 1
    totals = np.bincount(piece, weight)
    idle, still = (np.bincount(piece, weight * (movement < most)) for most in (_IDLE, _STILL))
    steers = (idle > _MANY_IDLE * totals) | (still > _MANY_STILL * totals)
    # Where only the treatment moves, even one idle level could have a part of the spline to itself.
    if treatment is not None and any(set(np.unique(each)) == {0, 1} for each in by_level):
        steers |= idle > 0
    return (movement < _IDLE) & steers[piece] if steers.any() else None
