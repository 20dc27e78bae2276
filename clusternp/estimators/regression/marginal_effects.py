"""Average marginal effects under a link, in which every row has its own controls and effects."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from clusternp._typing import Floats
from clusternp.data.points import Points
from clusternp.data.transforms import slope_in_variable
from clusternp.estimators.estimates import Combinations
from clusternp.estimators.regression.averages import Averaged, Summed, average
from clusternp.estimators.regression.curve import Curve
from clusternp.first_step.glm.margin import PartMoves
from clusternp.inference.sandwich import linearising


def _through_parts(averaged: Averaged, loadings: Floats) -> list[Floats]:
    """Return each way's scores of the sum of the averaged rows' parts, times their `loadings`."""
    sample, step = averaged.sample, averaged.sample.first_step
    assert step is not None
    shares = np.zeros((len(step.y), 1))
    shares[np.asarray(sample.origin)[sample.order[averaged.chosen]], 0] = loadings
    found = []
    for way, clusters in enumerate(step.all_ways[: len(sample.ways)]):
        moves = PartMoves(step, way, sparse.csr_array(shares)).of(np.ones((1, 1)))
        found.append(-sample.ways[way].dependence.factor(clusters.count) * moves[:, 0])
    return found


def _taylor_series(averaged: Averaged, index: Curve, order: int, q: int) -> Floats:
    """Return the index at each row, and with `order` one its slope, as (rows, order + 1)."""
    if not order:
        return averaged.at_rows(lambda x: index.estimate(Points(x)))[:, None]
    each = (partial(index.smoother.estimate, deriv=k, wrt=q) for k in (0, 1))
    return np.column_stack([*map(averaged.at_rows, each)])


def _through_curve(
    averaged: Averaged, direction: tuple[int, int], cov_type: str, gradient: Floats
) -> Summed:
    """Return the scores of the sum of the rows' Taylor series, times their `gradient`."""
    weights, shares = averaged.at_points(gradient.T).T, averaged.shares
    if not direction[0]:
        return averaged.summed(direction, cov_type, weights[:, 0])
    return averaged.summed(direction, cov_type, shares, weights / shares[:, None])


def _average_over_own_rows(
    curve: Curve, direction: tuple[int, int], cov_type: str, approximate: bool, in_variable: bool
) -> Combinations:
    """Average each row's own effect or slope of the mean, with the jackknife's standard error."""
    (order, q), treatment = direction, curve.sample.treatment
    index = replace(curve.for_derivative(order), scale="linear")
    averaged = Averaged.of(index, direction, approximate, "mean")
    sample, x = averaged.sample, averaged.rows.x
    factor = slope_in_variable(sample, q, x[:, q]) if in_variable else np.ones(len(x))
    # A row's index in an arm is the baseline plus that arm's treatment times the effect.
    indexes, arms = [index], [(1.0, 0.0)]
    if treatment is not None:
        indexes, arms = [index.reporting(True), index.reporting(False)], treatment.compared
    with curve.working():
        series = np.array([_taylor_series(averaged, each, order, q) for each in indexes])
        series[0, :, 0] += np.asarray(sample.linear_part)[sample.order[averaged.chosen]]
        values, gradient = np.zeros(len(x)), np.zeros_like(series)
        for weight, d in arms:
            multipliers = np.array([1.0, d])[: len(indexes), None, None]
            mean, slope = sample.loss.series(np.sum(multipliers * series, axis=0))
            values += weight * factor * mean[:, order]
            gradient += weight * multipliers * np.nan_to_num(slope[:, ::-1])
        gradient *= (factor * averaged.weight)[:, None]
        parts = [
            _through_curve(replace(averaged, curve=each), direction, cov_type, own)
            for each, own in zip(indexes, gradient, strict=True)
        ]
        through_parts = _through_parts(averaged, gradient[0, :, 0])
    # The degrees of freedom are those of the quantity that is averaged.
    main = parts.pop(-1 if sample.reports_effect else 0)
    scores = sum((part.scores.without_sizes() for part in parts), main.scores).plus(through_parts)
    return averaged.mean(values, scores, main.defined)


def average_of(
    curve: Curve,
    direction: tuple[int, int],
    cov_type: str,
    approximate: bool,
    in_variable: bool = False,
) -> Combinations:
    """Average a treatment's effect, or a slope in a regressor or `in_variable`, over the rows."""
    cov_type = linearising(cov_type) if approximate else cov_type
    if curve.averages_rows:
        return _average_over_own_rows(curve, direction, cov_type, approximate, in_variable)
    return average(curve, direction, cov_type, approximate, in_variable)
