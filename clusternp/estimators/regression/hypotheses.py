"""The tests that a regression is flat, or linear."""

from dataclasses import replace

import numpy as np

from clusternp._typing import Floats
from clusternp.data.irregular import inside
from clusternp.data.model_sample import ModelSample
from clusternp.engine.moments.neighbours import weight_and_total
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.two_step import allowing_for
from clusternp.estimators.regression.curve import Curve
from clusternp.inference.sandwich import LINEARISED
from clusternp.inference.scores import Scores
from clusternp.inference.shape import (
    LADDER_KERNEL,
    ladder,
    largest_t_test,
    null_design,
    null_residuals,
    polynomial_test,
)
from clusternp.kernels import KERNELS


def _pattern_scores(
    way: ModelSample, residuals: Floats, window: tuple[Floats, Floats], linear: bool
) -> Scores:
    """Return the scores of local means, when each deletion also fits the null again."""
    (points, bw), rows = window, replace(way.rows, y=residuals)
    offsets = replace(rows, y=rows.lead - points[0, 0])
    mass, total = weight_and_total(offsets, points, LADDER_KERNEL, bw)
    # The local mean of a line is its value at the window's mean x.
    centres, everywhere = points[0] + (total / mass)[:, None], np.ptp(way.support, axis=1)
    local = LocalFits(rows, 0.0, points, LADDER_KERNEL, bw, 0)
    null = LocalFits(rows, 0.0, centres, KERNELS["uniform"], everywhere, int(linear))
    both = (allowing_for(each, way.deletions, way.dependence) for each in (local, null))
    own, fitted = (each.scores(LINEARISED) for each in both)
    return own - fitted.without_sizes()


def _jackknife_test(
    sample: ModelSample,
    windows: list[tuple[Floats, Floats]],
    linear: bool,
    draws: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Studentise each local mean of the null's residuals by the jackknife of the whole fit."""
    residuals = null_residuals(sample.rows, null_design(sample.rows, linear))
    if np.mean(residuals**2) <= sample.rounding:
        return 0.0, 1.0
    rows, ways = replace(sample.rows, y=residuals), []
    means = [LocalFits(rows, 0.0, at, LADDER_KERNEL, bw, 0).estimate() for at, bw in windows]
    for way in sample.ways:
        parts = [_pattern_scores(way, residuals, window, linear) for window in windows]
        ways.append(Scores.stack(parts))
    scores = Scores.of_ways(ways)
    return largest_t_test(np.concatenate(means), scores, draws, rng)


def shape_test(
    curve: Curve, linear: bool, draws: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the statistic and p-value for the null of a line, or of a constant."""
    sample = curve.sample.on_curve
    rows, window = sample.rows, curve.choice.window
    candidates, widths = rows.x[inside(rows.x, window)], np.ptp(window, axis=1)
    if rows.dimension > 1:
        candidates = candidates[np.lexsort(candidates.T[::-1])]
    windows = ladder(candidates, widths)
    with curve.working():
        if sample.jackknife_only or sample.multiway:
            return _jackknife_test(sample, windows, linear, draws, rng)
        return polynomial_test(rows, windows, linear, draws, rng)
