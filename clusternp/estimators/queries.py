"""From the arguments that predictions, tables and plots share to the estimates that they mean."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clusternp._options import true_or_false
from clusternp._typing import Bools, Floats
from clusternp.data.grids import median_point
from clusternp.data.points import MANY_POINTS, Points
from clusternp.dependence.ways import single_ways
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.derived.interpolated import Interpolated
from clusternp.estimators.derived.original_units import in_units
from clusternp.estimators.derived.relative import holding_level, reference_point, relative
from clusternp.estimators.derived.wrapped import Transformed
from clusternp.estimators.estimates import Estimates
from clusternp.exceptions import InputError
from clusternp.inference.sandwich import linearising
from clusternp.losses import LOG


def as_ratio(evaluation: Evaluation) -> Evaluation:
    """Carry out ``which="ratio"`` on a difference, if that is the scale of its fit."""
    if evaluation.fitted.which != "ratio":
        return evaluation
    compares = len(evaluation.fits) > 1 or evaluation.fitted.sample.reports_effect
    if evaluation.reference is None and not compares:
        raise InputError("which='ratio' needs a point to compare with. Give it as relative_to=.")
    return Transformed(evaluation.fitted, evaluation.points, evaluation, LOG)


def estimates_for(
    evaluation: Evaluation,
    cov_type: Any,
    relative_to: Any,
    units: Any,
    approximate: Any = True,
    wrt: Any = None,
    linear: bool = False,
) -> Estimates:
    """Carry out ``units`` and ``wrt``, then ``relative_to``, and compute the errors.

    A figure may do with `linear` scores, as it cannot show 1% of an interval.
    """
    fitted, points, evaluation = (
        evaluation.fitted,
        evaluation.points,
        in_units(evaluation, units, wrt),
    )
    for each in () if evaluation.direction[0] or relative_to is not None else evaluation.fits:
        each.check_level()
    chosen = fitted.interval_type(cov_type) if relative_to is None else fitted.joint_type(cov_type)
    chosen = linearising(chosen) if linear else chosen
    if relative_to is None:
        evaluation = evaluation.as_reported()
    else:
        evaluation = relative(evaluation, reference_point(fitted, relative_to), chosen)
    evaluation = as_ratio(evaluation)
    # The fit's own grid is reported exactly, however many points it has.
    many = len(points) > MANY_POINTS and points is not fitted.grid
    if true_or_false("approximate", approximate) and many:
        evaluation = Interpolated(fitted, points, evaluation, chosen)
    return Estimates.of(evaluation, chosen)


def about_level(
    evaluation: Evaluation, reference: Points | None, cov_type: Any, linear: bool = False
) -> Estimates:
    """Return the estimates, with the errors of their differences from the `reference`."""
    assert reference is not None
    chosen = evaluation.fitted.joint_type(cov_type)
    chosen = linearising(chosen) if linear else chosen
    return Estimates.of(holding_level(evaluation, reference, chosen).as_reported(), chosen)


def level_share(fitted: Fitted) -> float:
    """Return the share of a curve's variance that comes from the level which effects leave it."""
    sample, step = fitted.sample.on_curve, fitted.sample.first_step
    if step is None or not step.effects + step.categories or sample.reports_effect or fitted.anchor:
        return 0.0
    probes = sample.rows.x[np.arange(1, 16, 2) * len(sample) // 16]
    at = fitted.on_scale("linear").evaluate(Points(np.r_[probes, median_point(sample).values]))
    with fitted.working():
        scores = at.scores("jackknife")
        levels = scores.variance()[:-1]
        gaps = scores.combine(np.c_[np.eye(len(probes)), -np.ones(len(probes))]).variance()
    known = np.isfinite(gaps) & (levels > 0)
    return float(1 - np.mean(gaps[known]) / np.mean(levels[known])) if known.any() else 0.0


def reported(evaluation: Evaluation, cov_type: str) -> Estimates:
    """Return what a summary gives: the estimates, relative to the fit's anchor if it has one."""
    anchor = evaluation.fitted.anchor
    found = evaluation.as_reported() if anchor is None else relative(evaluation, anchor, cov_type)
    return Estimates.of(found, cov_type)


def separate_means(fitted: Fitted) -> Estimates:
    """Return the means at the separate values."""
    points = Points(np.array(fitted.sample.separate)[:, None])
    return reported(fitted.evaluate(points), fitted.sandwich_type(None))


@dataclass(frozen=True, eq=False)
class Dominant:
    """A cluster, and its share at the point with fewest `df`.

    The share is of the squared weights, or of the variance if that is what limits the `df`.
    """

    cluster: str
    share: float
    point: Floats
    df: float


def dominant_cluster(estimates: Estimates, marked: Bools) -> Dominant:
    """Find the dominant cluster at the marked point with the fewest degrees of freedom."""
    evaluation = estimates.evaluation
    df = np.where(marked, evaluation.counts()[2], np.inf)
    point = evaluation.points.values[df.argmin()]
    scores = evaluation.at(Points(point[None])).scores(evaluation.fitted.sandwich_type(None))
    way = min(single_ways(range(len(scores.ways))), key=lambda k: scores.df_of(scores.ways[k])[0])
    own, even = scores.ways[way], replace(scores, heavy_tailed=False)
    block = own.whole()
    sizes = block.scores[0] ** 2 if scores.df_of(own) < even.df_of(own) else block.sizes[0]
    code = int(sizes.argmax())
    samples = (fit.sample for fit in evaluation.fits if way < len(fit.sample.groupings))
    largest = max(samples, key=lambda sample: sample.groupings[way].counts[code])
    return Dominant(largest.cluster_name(way, code), sizes[code] / sizes.sum(), point, df.min())
