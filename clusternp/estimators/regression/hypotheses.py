"""The tests that a regression is flat, or linear."""

from dataclasses import replace

import numpy as np

from clusternp._typing import Floats
from clusternp.data.irregular import inside
from clusternp.data.model_sample import ModelSample
from clusternp.engine.pooled import weight_and_total
from clusternp.engine.rows import Rows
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
from clusternp.kernels import KERNELS, Kernel

# Each of the test's bandwidths follows its points.
Windows = list[tuple[Floats, Floats]]


def _null_weights(rows: Rows, windows: Windows, corners: Floats) -> Floats:
    """Return the weights on the null's values at some `corners` that give its local means."""
    steps = np.zeros((sum(len(points) for points, _ in windows), len(corners) - 1))
    for q in range(len(corners) - 1):
        # The local mean of a plane is its value at the window's mean of each regressor.
        along = replace(rows, y=(rows.x[:, q] - corners[0, q]) / (corners[q + 1] - corners[0])[q])
        sums = np.hstack([weight_and_total(along, at, LADDER_KERNEL, bw) for at, bw in windows])
        steps[:, q] = sums[1] / sums[0]
    return np.c_[1 - steps.sum(axis=1), steps]


def _pattern_scores(way: ModelSample, residuals: Floats, windows: Windows, linear: bool) -> Scores:
    """Return the scores of local means, when each deletion also fits the null again."""
    rows, everywhere = replace(way.rows, y=residuals), np.ptp(way.support, axis=1)

    def scores(points: Floats, kernel: Kernel, bw: Floats, degree: int) -> Scores:
        fits = LocalFits(rows, 0.0, points, kernel, bw, degree)
        return allowing_for(fits, way.deletions, way.dependence).scores(LINEARISED)

    corners = way.support[:, 0] + np.vstack([np.zeros_like(everywhere), np.diag(everywhere)])
    corners = corners if linear else corners[:1]
    null = scores(corners, KERNELS["uniform"], everywhere, int(linear))
    local = Scores.stack([scores(points, LADDER_KERNEL, bw, 0) for points, bw in windows])
    return local - null.combine(_null_weights(rows, windows, corners)).without_sizes()


def _jackknife_test(
    sample: ModelSample,
    windows: Windows,
    linear: bool,
    draws: int,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Studentise each local mean of the null's residuals by the jackknife of the whole fit."""
    residuals = null_residuals(sample.rows, null_design(sample.rows, linear))
    if np.mean(residuals**2) <= sample.rounding:
        return 0.0, 1.0
    rows = replace(sample.rows, y=residuals)
    means = [LocalFits(rows, 0.0, at, LADDER_KERNEL, bw, 0).estimate() for at, bw in windows]
    scores = Scores.of_ways([_pattern_scores(w, residuals, windows, linear) for w in sample.ways])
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
