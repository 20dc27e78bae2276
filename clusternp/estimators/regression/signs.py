"""Tests that a regression's slope, or its curvature, keeps one sign.

A least-squares slope is a weighted mean of the slopes between pairs of rows. Likewise, a parabola's
curvature is a weighted mean of the second differences in triples of rows. The weights are positive,
so each has the null's sign over any range of x, however wide, and there is no smoothing bias to
remove.
"""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.data.irregular import inside
from clusternp.data.model_sample import ModelSample
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.two_step import allowing_for
from clusternp.estimators.regression.curve import Curve
from clusternp.inference.sandwich import LINEARISED
from clusternp.inference.scores import Scores
from clusternp.inference.signs import largest_excess, stretches
from clusternp.kernels import KERNELS

_FLAT = KERNELS["uniform"]


@dataclass(frozen=True)
class Violation:
    """The test, and the stretch whose derivative lies furthest on the wrong side of zero."""

    statistic: float
    pvalue: float
    stretch: tuple[float, float] = (np.nan, np.nan)
    location: float = np.nan
    derivative: float = np.nan
    bound: float = np.nan


def _derivatives(way: ModelSample, edges: Floats, order: int) -> LocalFits:
    centres, bw = edges.mean(axis=1, keepdims=True), np.diff(edges) / 2 / _FLAT.half_width
    fits = LocalFits(way.rows, 0.0, centres, _FLAT, bw, order, order)
    return allowing_for(fits, way.deletions, way.dependence)


def sign_test(
    curve: Curve, order: int, sign: int, alpha: float, draws: int, rng: np.random.Generator
) -> Violation:
    """Test that `sign` times the derivative of this `order` is nowhere negative in the window."""
    sample = curve.sample.on_curve
    values, counts = sample.distinct[0]
    in_window = np.flatnonzero(inside(values[:, None], curve.choice.window))
    runs, shares = stretches(counts[in_window], order)
    if not len(runs):
        return Violation(np.nan, np.nan)
    runs += in_window[0]
    # Windows end midway between two values, so that rounding cannot decide which rows they hold.
    padded = np.r_[2 * values[0] - values[1], values, 2 * values[-1] - values[-2]]
    edges = (padded[runs + [0, 1]] + padded[runs + [1, 2]]) / 2
    with curve.working():
        ways = [_derivatives(way, edges, order) for way in sample.ways]
        scores = Scores.of_ways([way.scores(LINEARISED) for way in ways])
        noise = np.sqrt(1e6 * sample.rounding * ways[0].loadings().squares)
        found = ways[0].estimate(), scores, noise
        return violation(found, (values, counts), (runs, shares), sign, alpha, draws, rng)


def violation(
    derivatives: tuple[Floats, Scores, Floats],
    distinct: tuple[Floats, Ints],
    ranges: tuple[Ints, Floats],
    sign: int,
    alpha: float,
    draws: int,
    rng: np.random.Generator,
) -> Violation:
    """Test the derivatives over some `stretches` of the distinct values, given their counts.

    The derivatives come with their scores, and with the standard errors that rounding alone gives.
    """
    (estimates, scores, noise), (values, counts), (runs, shares) = derivatives, distinct, ranges
    worst = largest_excess(-sign * estimates, scores, shares, noise, alpha, draws, rng)
    if worst is None:
        return Violation(np.nan, np.nan)
    first, last = runs[worst.position]
    middle = np.median(np.repeat(values[first : last + 1], counts[first : last + 1]))
    return Violation(
        worst.statistic,
        worst.pvalue,
        (float(values[first]), float(values[last])),
        float(middle),
        float(estimates[worst.position]),
        -sign * worst.bound,
    )
