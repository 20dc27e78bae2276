"""The average marginal effect, in which every row has its own controls and effects."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from clusternp._typing import Floats
from clusternp.data.transforms import slope_in_variable
from clusternp.estimators.estimates import Combinations
from clusternp.estimators.link.curve import LinkCurve
from clusternp.estimators.regression.averages import Averaged
from clusternp.first_step.glm.margin import PartMoves


def _through_parts(averaged: Averaged, loadings: Floats) -> list[Floats]:
    """Return each way's scores of the sum of the averaged rows' parts, times their `loadings`."""
    sample, step = averaged.sample, averaged.sample.first_step
    assert step is not None
    shares = np.zeros((len(step.y), 1))
    shares[np.asarray(sample.origin)[sample.order[averaged.chosen]], 0] = loadings
    found = []
    for way, clusters in enumerate(step.all_ways[: len(sample.ways)]):
        moves = PartMoves(step, way, sparse.csr_array(shares)).of(np.ones((1, 1)))
        found.append(-np.sqrt(1 - 1 / clusters.count) * moves[:, 0])
    return found


def average_marginal_effect(curve: LinkCurve, approximate: bool, in_variable: bool) -> Combinations:
    """Average each row's own slope of the mean, with the jackknife's standard error."""
    index = replace(curve.for_derivative(1), scale="linear")
    averaged = Averaged.of(index, 1, approximate, "mean")
    sample, x = averaged.sample, averaged.rows.x
    part = np.asarray(sample.linear_part)[sample.order[averaged.chosen]]
    with curve.working():
        series = np.c_[index.smoother.estimate(x) + part, index.smoother.estimate(x, 1)]
        mean, variance = curve.family.link.series(series)
        factor = slope_in_variable(sample, 0, x[:, 0]) if in_variable else np.ones(len(x))
        # These are the average's derivatives in the slope of each row's index, and in its level.
        in_slope, in_level = np.nan_to_num(variance.T) * factor * averaged.weight
        slopes, defined = averaged.scores((1, 0), "jackknife", averaged.at_points(in_slope))
        levels, _ = averaged.scores((0, 0), "jackknife", averaged.at_points(in_level))
        parts = sparse.csr_array(np.concatenate(_through_parts(averaged, in_level))[None])
    scores = replace(slopes, local=slopes.local + levels.local + parts)
    return averaged.mean(mean[:, 1] * factor, scores, defined)
