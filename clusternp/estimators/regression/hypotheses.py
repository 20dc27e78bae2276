"""A regression's average derivative, and the tests of its shape."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from clusternp._typing import Floats
from clusternp.bandwidth.arguments import inside
from clusternp.data.points import Points
from clusternp.data.sample import Sample
from clusternp.engine.moments.neighbours import weight_and_total
from clusternp.engine.picks import out_of_step
from clusternp.engine.rows import Rows, unique_rows
from clusternp.engine.runtime import even_slices
from clusternp.estimators.estimates import Combinations
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.two_step import allowing_for
from clusternp.estimators.regression.curve import Curve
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

# The average derivative's standard error is computed at a systematic sample of the distinct rows,
# unless ``approximate=False``. The sample is as large as `_SCORES_AT_ONCE` points times clusters
# allows, within the two limits below. More points would cost time, and fewer would add noise.
_SCORES_AT_ONCE, _FEWEST_POINTS = 1 << 23, 500
_MOST_POINTS = 4000


def _representatives(rows: Rows, approximate: bool) -> tuple[Floats, Floats]:
    """Return points, and shares summing to one, that stand for the rows in an average."""
    limit = int(np.clip(_SCORES_AT_ONCE / rows.n_clusters, _FEWEST_POINTS, _MOST_POINTS))
    distinct, rank = unique_rows(rows.x)
    points, mass = rows.x[distinct], np.bincount(rank, rows.weight)
    if approximate and len(points) > limit:
        middles = (np.arange(limit) + 0.5) / limit * mass.sum()
        picked = out_of_step(points, mass, np.searchsorted(mass.cumsum(), middles))
        picked, counts = np.unique(picked, return_counts=True)
        points, mass = points[picked], counts
    return points, mass / mass.sum()


def _mean_scores(
    curve: Curve, points: Floats, shares: Floats, regressor: int, cov_type: str
) -> tuple[Scores, bool]:
    """Average the slopes' scores a few points at a time, and say whether all have an error."""
    clusters = max(way.rows.n_clusters for way in curve.sample.ways)
    total, defined = None, True
    for part in even_slices(len(points), _SCORES_AT_ONCE / clusters):
        evaluation = curve.evaluate(Points(points[part]), 1, regressor)
        scores = evaluation.scores(cov_type).combine(shares[None, part])
        total = scores if total is None else total + scores
        defined &= not np.isnan(evaluation.se(cov_type)).any()
    assert total is not None
    return total, defined


def mean_slope(curve: Curve, regressor: int, cov_type: str, approximate: bool) -> Combinations:
    """Average the slope over the rows in the weight window, with a sandwich standard error."""
    sample = curve.sample.on_curve
    chosen = np.flatnonzero(inside(sample.rows.x, curve.choice.window))
    rows = sample.rows.take(chosen)
    points, shares = _representatives(rows, approximate)
    with curve.working():
        slopes = curve.smoother.estimate(rows.x, 1, regressor)
        scores, defined = _mean_scores(curve, points, shares, regressor, cov_type)
    weight = rows.weight / rows.weight.sum()
    estimate = np.sum(weight * slopes)
    spread = [
        np.bincount(way.rows.cluster[chosen], weight * (slopes - estimate), way.rows.n_clusters)
        for way in sample.ways
    ]
    scores = replace(scores, local=scores.local + sparse.csr_array(np.concatenate(spread)[None]))
    se = np.where(defined, np.sqrt(scores.variance()), np.nan)
    return Combinations(np.array([estimate]), se, scores.df())


def _pattern_scores(
    way: Sample, residuals: Floats, window: tuple[Floats, Floats], linear: bool
) -> Scores:
    """Return the scores of local means, when each deletion also fits the null again."""
    (points, bw), rows = window, replace(way.rows, y=residuals)
    offsets = replace(rows, y=rows.lead - points[0, 0])
    mass, total = weight_and_total(offsets, points, LADDER_KERNEL, bw)
    # The local mean of a line is its value at the window's mean x.
    centres, everywhere = points[0] + (total / mass)[:, None], np.ptp(way.support, axis=1)
    local = LocalFits(rows, 0.0, points, LADDER_KERNEL, bw, 0)
    null = LocalFits(rows, 0.0, centres, KERNELS["uniform"], everywhere, int(linear))
    own, fitted = (allowing_for(each, way.deletions).scores("jackknife") for each in (local, null))
    return replace(own - fitted, sizes=own.sizes)


def _jackknife_test(
    sample: Sample,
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
        ways.append(Scores.stack([(part.local, part.sizes) for part in parts]))
    return largest_t_test(np.concatenate(means), Scores.of_ways(ways), draws, rng)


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
