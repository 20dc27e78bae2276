"""Tests that the curves of several levels are equal, or parallel."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse, special

from clusternp._typing import Floats, Ints
from clusternp.data.irregular import inside
from clusternp.data.points import Points
from clusternp.engine.picks import evenly_spread
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.levels import Levels
from clusternp.exceptions import InputError
from clusternp.inference.critical import normal_draws, two_sided_pvalue
from clusternp.inference.sandwich import linearising
from clusternp.inference.scores import Scores, is_thin

# The curves are compared at this many quantiles of the rows, which finds the largest gap closely.
# With many levels there are fewer, so that all the estimates number about `_MOST_ESTIMATES`.
_MOST_POINTS, _FEWEST_POINTS, _MOST_ESTIMATES = 40, 10, 1000


@dataclass(frozen=True, eq=False)
class LargestGap:
    """A test, with the two levels and the point of its largest statistic, and all its `points`."""

    statistic: float
    pvalue: float
    levels: tuple[Any, Any]
    point: Floats
    points: Floats


def _pairs(levels: Levels) -> Ints:
    """Pair the levels of the first factor, within each arm or quantile if there is a second."""
    labels, alone = levels.labels, len(levels.factors) == 1
    every = combinations(range(len(labels)), 2)
    pairs = [(a, b) for a, b in every if alone or labels[a][1:] == labels[b][1:]]
    if not pairs:
        raise InputError(f"{levels.by_name} has one level. A comparison needs two or more.")
    return np.array(pairs)


def _candidates(levels: Levels) -> Floats:
    """Return quantiles of the rows that lie in every level's weight window, and separate values."""
    sample, windows = levels.sample, np.array([fit.choice.window for fit in levels.fits])
    shared = np.c_[windows[..., 0].max(axis=0), windows[..., 1].min(axis=0)]
    x = sample.on_curve.rows.x[inside(sample.on_curve.rows.x, shared)]
    if len(x):
        count = int(np.clip(_MOST_ESTIMATES // len(levels.fits), _FEWEST_POINTS, _MOST_POINTS))
        x = evenly_spread(x, count)
    return np.unique(np.r_[x, np.reshape(sample.separate, (-1, sample.dimension))], axis=0)


def _smoothed_alike(levels: Levels) -> list[Fitted]:
    """Give every level the geometric mean of their bandwidths.

    Equal curves then have about the same bias. With their own, a level whose noise looks like a
    pattern also gets a narrow window, and a test of size 5% rejects up to 14% of the time.
    """
    logs = np.log([fit.bw for fit in levels.fits]).mean(axis=1)
    factors = zip(levels.fits, np.exp(logs.mean() - logs), strict=True)
    return [fit if np.isclose(factor, 1) else fit.adjusted(factor) for fit, factor in factors]


def _supported(each: list[Evaluation], cov_type: str) -> Ints:
    """Return the points where no level is thin; or if there are few, where all have an error."""
    defined = np.all([at.se(cov_type) > 0 for at in each], axis=0)
    doubts = [is_thin(at.fewest_clusters(), at.counts()[2]) | at.scarce | at.bridged for at in each]
    sound = defined & ~np.any(doubts, axis=0)
    return np.flatnonzero(sound if 4 * sound.sum() > defined.sum() else defined)


def _stacked(parts: list[Scores]) -> Scores:
    """Put the levels' points one after another. Only some may be clustered by value too."""
    nothing = max(parts, key=lambda part: len(part.ways)).combine(np.zeros((len(parts[0]),) * 2))
    padded = [part if len(part.ways) == len(nothing.ways) else part + nothing for part in parts]
    return replace(Scores.stack(padded), heavy_tailed=any(part.heavy_tailed for part in parts))


def largest_gap(levels: Levels, parallel: bool, draws: int, rng: np.random.Generator) -> LargestGap:
    """Test the largest studentised difference between two levels, less its mean if `parallel`."""
    pairs, x = _pairs(levels), _candidates(levels)
    cov_type = linearising(levels.fits[0].sandwich_type(None))
    each = [fit.evaluate(Points(x)) for fit in _smoothed_alike(levels)] if len(x) else []
    used = _supported(each, cov_type) if each else np.empty(0, dtype=int)
    if len(used) <= parallel:
        raise InputError(
            f"The levels of {levels.by_name} share too little of {levels.sample.regressors} to be "
            "compared. Keep those that overlap with subset=, or use difference() for two of them."
        )
    count = len(used)
    taken = (np.eye(count) - parallel / count) @ np.eye(len(x))[used]
    estimates = np.concatenate([taken[:, used] @ at.estimate[used] for at in each])
    scores = _stacked([at.scores(cov_type).combine(taken) for at in each])
    first, second = (count * pairs.T[..., None] + np.arange(count)).reshape(2, -1)
    unit = sparse.eye_array(len(estimates), format="csr")
    gaps = scores.combine(unit[first] - unit[second])
    variance, df, covariance = gaps.variance(), gaps.df(), scores.covariance()
    own = np.diag(covariance)
    drawn = own[first] + own[second] - 2 * covariance[first, second]
    # Levels whose estimates are the same in every deletion have no gap to test.
    usable = (np.minimum(variance, drawn) > 1e-12 * (own[first] + own[second])) & (df > 0)
    statistics = np.abs(estimates[first] - estimates[second]) / np.sqrt(
        np.where(usable, variance, np.inf)
    )
    pvalues = np.where(usable, two_sided_pvalue(statistics, df), 1)
    worst = int(np.lexsort([-statistics, pvalues])[0])

    normal, largest = normal_draws(covariance, draws, rng) * np.sqrt(own), np.zeros(draws)
    for part in np.array_split(np.flatnonzero(usable), len(pairs)):
        found = np.abs(normal[:, first[part]] - normal[:, second[part]]) / np.sqrt(drawn[part])
        largest = np.maximum(largest, found.max(axis=1, initial=0))
    pvalue = (1 + np.sum(largest >= -special.ndtri(pvalues[worst] / 2))) / (draws + 1)
    one, other = (levels.labels[k] for k in pairs[worst // count])
    return LargestGap(
        float(statistics[worst]), float(pvalue), (one, other), x[used[worst % count]], x[used]
    )
