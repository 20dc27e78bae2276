"""A regression's average derivative, and the tests of its shape."""

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.arguments import inside
from clusternp.data.points import Points
from clusternp.engine.rows import Rows, unique_rows
from clusternp.estimators.curve import Curve
from clusternp.estimators.estimates import Combinations
from clusternp.inference.shape import polynomial_test

# The average derivative's scores use every distinct row while points times clusters stay below
# the first figure, and never fewer points than the second.
_SCORES_AT_ONCE, _FEWEST_POINTS = 1 << 23, 500
_MOST_POINTS = 4000


def _representatives(rows: Rows) -> tuple[Floats, Floats]:
    """Return points, and shares summing to one, that stand for the rows in an average."""
    limit = int(np.clip(_SCORES_AT_ONCE / rows.n_clusters, _FEWEST_POINTS, _MOST_POINTS))
    distinct, rank = unique_rows(rows.x)
    points, mass = rows.x[distinct], np.bincount(rank, rows.weight)
    if len(points) > limit:
        middles = (np.arange(limit) + 0.5) / limit * mass.sum()
        picked, counts = np.unique(np.searchsorted(mass.cumsum(), middles), return_counts=True)
        points, mass = points[picked], counts
    return points, mass / mass.sum()


def mean_slope(curve: Curve, regressor: int, cov_type: str) -> Combinations:
    """Average the slope over the rows in the weight window, with a sandwich standard error."""
    everyone = curve.sample.on_curve.rows
    rows = everyone.take(np.flatnonzero(inside(everyone.x, curve.choice.window)))
    points, shares = _representatives(rows)
    with curve.working():
        slopes = curve.smoother.estimate(rows.x, 1, regressor)
        evaluation = curve.evaluate(Points(points), 1, regressor)
        scores = evaluation.scores(cov_type).combine(shares[None])
        defined = not np.isnan(evaluation.se(cov_type)).any()
    weight = rows.weight / rows.weight.sum()
    estimate = np.sum(weight * slopes)
    spread = np.bincount(rows.cluster, weight * (slopes - estimate), rows.n_clusters)
    se = np.linalg.norm(scores.local.toarray()[0] + spread) if defined else np.nan
    return Combinations(np.array([estimate]), np.array([se]), scores.df())


def shape_test(
    curve: Curve, linear: bool, draws: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the statistic and p-value for the null of a line, or of a constant."""
    rows, window = curve.sample.on_curve.rows, curve.choice.window
    candidates, widths = rows.x[inside(rows.x, window)], np.ptp(window, axis=1)
    if rows.dimension > 1:
        candidates = candidates[np.lexsort(candidates.T[::-1])]
    with curve.working():
        return polynomial_test(rows, candidates, widths, linear, draws, rng)
