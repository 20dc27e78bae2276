"""Controls and effects that recur along x, as the month does along a date.

They are told from the curve only by its smoothness. A spline that can follow them trades one
against the other, so it is given fewer knots.
"""

from dataclasses import dataclass, replace

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.first_step.absorbed import LOST, left_of_splines
from clusternp.first_step.spline import knot_count
from clusternp.first_step.step import FirstStep

# A function of x recurs if it crosses its mean this often. A step or a bump does so once or twice.
RECURS = 3
# The controls and effects should leave `_MOST` of every spline's variance. If not even a cubic
# keeps `_LEAST`, they cannot be told from a trend.
_MOST, _LEAST = 0.5, 0.1
# What they leave is a function of x if under `_SMOOTH` of its variance lies between neighbouring
# rows, and exactly so under `_EXACT`. Unit effects leave noise instead, which identifies the curve.
_SMOOTH, _EXACT = 0.25, 0.02
# Only this many of the worst splines are examined, since each takes a pass over the rows. Their
# crossings are counted at about `_TRACED` rows.
_EXAMINED, _TRACED = 3, 5000
# Each try has this share of the last one's knots.
_FEWER = 0.8


def crossings(values: Floats, piece: Ints) -> int:
    """Count how often some values, in the order of x on each curve, cross that curve's mean."""
    means = np.bincount(piece, values) / np.bincount(piece).clip(min=1)
    above = values - means[piece] > 1e-9 * np.ptp(values)
    return int(np.bincount(piece[1:], np.diff(above) & (np.diff(piece) == 0)).max())


@dataclass(frozen=True)
class _Followed:
    """A spline of which the controls and effects leave a `share`, with this share of `noise`."""

    share: float
    noise: float


def _left_of(step: FirstStep) -> tuple[Floats, Floats]:
    return left_of_splines(step.design, step.design.curve.start, step.baseline_columns)


def _followed(step: FirstStep, order: Ints, fewest_crossings: int = 0) -> _Followed | None:
    """Return the worst spline that only smoothness tells from the controls and effects."""
    design, examined = step.design, 0
    shares, splines = _left_of(step)
    if not (shares < _MOST).any():
        return None
    columns = design.columns[:, design.curve]
    few, tied = order[:: len(order) // _TRACED + 1], np.diff(step.x[order, 0]) == 0
    for share, spline in zip(shares[shares < _MOST], splines.T, strict=False):
        if crossings(columns[few] @ spline, step.piece[few]) < fewest_crossings:
            continue
        if share < LOST:
            return _Followed(0.0, 0.0)
        left = design.beside_curve(columns @ spline)[order]
        steps = np.diff(left)[tied] if tied.mean() >= 0.5 else np.diff(left)
        if (noise := np.mean(steps**2) / (2 * left.var())) < _SMOOTH:
            return _Followed(share, noise)
        if (examined := examined + 1) == _EXAMINED:
            break
    return None


def coarsened(step: FirstStep) -> FirstStep | None:
    """Return the step with few enough knots; None if a cubic, too, can follow what recurs."""
    order = step.order if step.idle is None else step.order[~step.idle[step.order]]
    if step.piece.any():
        order = order[np.argsort(step.piece[order], kind="stable")]
    if (recurring := _followed(step, order, RECURS)) is None:
        return step
    cubic = replace(step, most_knots=0)
    # Effects that leave nothing of a spline and little of a cubic are too many, and are refused.
    if not recurring.share and _left_of(cubic)[0].min() < _LEAST:
        return step
    if (worst := _followed(cubic, order)) is not None:
        if worst.share >= _LEAST:
            return cubic
        return None if worst.noise < _EXACT else step
    knots = min(knot_count(len(step.x)), len(np.unique(step.x)))
    while knots := int(_FEWER * knots):
        if _followed(fewer := replace(step, most_knots=knots), order) is None:
            return fewer
    return cubic
