"""The mean of a curve, or of its slope, over the rows in the weight window."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from clusternp._typing import Floats, Ints
from clusternp.data.irregular import inside
from clusternp.data.points import Points
from clusternp.data.sample import Sample
from clusternp.data.transforms import slope_in_variable
from clusternp.engine.picks import out_of_step
from clusternp.engine.rows import Rows, unique_rows
from clusternp.engine.runtime import even_slices
from clusternp.estimators.estimates import Combinations
from clusternp.estimators.regression.curve import Curve
from clusternp.inference.scores import Scores

# An average's standard error is computed at a systematic sample of the distinct rows,
# unless ``approximate=False``. The sample is as large as `_SCORES_AT_ONCE` points times clusters
# allows, within the two limits below. More points would cost time, and fewer would add noise.
_SCORES_AT_ONCE, _FEWEST_POINTS = 1 << 23, 500
_MOST_POINTS = 4000
# With a link each point takes several passes over its window, so fewer are used.
_MOST_WITH_LINK = 1000


def _representatives(rows: Rows, approximate: bool, most: int) -> tuple[Floats, Floats]:
    """Return points, and shares summing to one, that stand for the rows in an average."""
    limit = int(np.clip(_SCORES_AT_ONCE / rows.n_clusters, _FEWEST_POINTS, most))
    distinct, rank = unique_rows(rows.x)
    points, mass = rows.x[distinct], np.bincount(rank, rows.weight)
    if approximate and len(points) > limit:
        middles = (np.arange(limit) + 0.5) / limit * mass.sum()
        picked = out_of_step(points, mass, np.searchsorted(mass.cumsum(), middles))
        picked, counts = np.unique(picked, return_counts=True)
        points, mass = points[picked], counts
    return points, mass / mass.sum()


def _mean_scores(
    curve: Curve, points: Floats, shares: Floats, direction: tuple[int, int], cov_type: str
) -> tuple[Scores, bool]:
    """Average the scores a few points at a time, and say whether all have an error."""
    clusters = max(way.rows.n_clusters for way in curve.sample.ways)
    total, defined = None, True
    for part in even_slices(len(points), _SCORES_AT_ONCE / clusters):
        evaluation = curve.evaluate(Points(points[part]), *direction)
        each = evaluation.scores(cov_type)
        scores = each.combine(shares[None, part])
        if not direction[0]:
            # A row's weight in the mean is about the same however wide its window is, while its
            # squared weights at nearby points add up to less in a wider one.
            counted = sparse.csr_array(shares[None, part] * evaluation.counts()[0])
            scores = replace(scores, sizes=counted @ each.sizes)
        total = scores if total is None else total + scores
        defined &= not np.isnan(evaluation.se(cov_type)).any()
    assert total is not None
    return total, defined


def _averaged_rows(curve: Curve, deriv: int) -> tuple[Sample, Ints]:
    """Return a sample, and its engine's rows that count. Separate values have no slope."""
    sample = curve.sample.on_curve if deriv else curve.sample
    apart = sample.separate_code(sample.rows.lead) >= 0
    return sample, np.flatnonzero(inside(sample.rows.x, curve.choice.window) | apart)


def scarce_share(curve: Curve, deriv: int) -> float:
    """Return the share of an average's rows that lie where an arm is nearly absent."""
    if curve.sample.treatment is None:
        return 0.0
    sample, chosen = _averaged_rows(curve, deriv)
    probes = Points(sample.rows.x[chosen[:: len(chosen) // 1000 + 1]])
    return float(curve.evaluate(probes).scarce.mean())


def average(
    curve: Curve,
    direction: tuple[int, int],
    cov_type: str,
    approximate: bool,
    in_variable: bool = False,
) -> Combinations:
    """Average the curve, or its slope in a regressor or `in_variable`, with a sandwich error."""
    sample, chosen = _averaged_rows(curve, direction[0])
    rows = sample.rows.take(chosen)
    most = _MOST_POINTS if sample.family is None else _MOST_WITH_LINK
    points, shares = _representatives(rows, approximate, most)
    with curve.working():
        if direction[0]:
            values = curve.for_derivative(direction[0]).smoother.estimate(rows.x, *direction)
        else:
            values = curve.estimate(Points(rows.x))
        if in_variable:
            q = direction[1]
            values = values * slope_in_variable(curve.sample, q, rows.x[:, q])
            shares = shares * slope_in_variable(curve.sample, q, points[:, q])
        scores, defined = _mean_scores(curve, points, shares, direction, cov_type)
    weight = rows.weight / rows.weight.sum()
    estimate = np.sum(weight * values)
    spread = [
        np.bincount(way.rows.cluster[chosen], weight * (values - estimate), way.rows.n_clusters)
        for way in sample.ways
    ]
    scores = replace(scores, local=scores.local + sparse.csr_array(np.concatenate(spread)[None]))
    se = np.where(defined, np.sqrt(scores.variance()), np.nan)
    return Combinations(np.array([estimate]), se, scores.df())
