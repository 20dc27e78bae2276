"""Numbers that say how far a regression's bandwidth and intervals can be trusted."""

from dataclasses import dataclass
from typing import get_args

import numpy as np
from scipy import special

from clusternp._options import Selector
from clusternp._typing import Bools, Floats
from clusternp.bandwidth.criteria import levels_of, regression_criterion, subsample_size
from clusternp.bandwidth.selection import bandwidth_to_use, select_for_regression
from clusternp.estimators.paper.bias import leading_bias
from clusternp.estimators.regression.curve import Curve, CurveEvaluation
from clusternp.exceptions import InputError
from clusternp.inference.scores import is_thin, ratio

# The bias is estimated at this many times the bandwidth. A narrower pilot would make it as noisy as
# the estimate itself, and a wider one would smooth the curvature away.
_BIAS_PILOT = 2.0
# Two standard errors disagree if they differ by the factor `_MATERIAL`, with a p-value below
# `_IMPROBABLE`. The level is low because every point of the grid is tested.
_MATERIAL, _IMPROBABLE = 1.25, 5e-4


def has_bias_formula(curve: Curve) -> bool:
    """Whether the paper's leading bias describes this fit, before any correction."""
    return curve.degree <= 1 and not curve.sample.beyond_least_squares


def bias_and_share(evaluation: CurveEvaluation) -> tuple[Floats, Floats]:
    """Return the leading bias, and its ratio to the fit's standard error."""
    curve = evaluation.fitted
    bw = curve.smoother.bw_for(evaluation.points.safe)
    pilot_bw = _BIAS_PILOT * bw * np.maximum(curve.choice.selected / curve.bw, 1)
    with curve.working():
        where = curve.sample.on_curve.rows, evaluation.points.safe, curve.kernel
        bias = leading_bias(*where, bw, pilot_bw, curve.degree)
        bias[evaluation.apart] = 0.0
        return bias, ratio(bias, evaluation.se(curve.cov_type))


def interior_bias_share(curve: Curve) -> Floats:
    """Return the bias over the standard error on the grid; NaN where it is uninformative."""
    at = curve.at_grid
    noisy = np.nan_to_num(at.se(curve.cov_type)) > 1e-9 * np.ptp(curve.sample.rows.y)
    # The bias formula is for interior points; it is only a last resort elsewhere.
    informative = noisy & (~at.boundary | at.boundary.all())
    return np.where(informative, bias_and_share(at)[1], np.nan)


def jackknife_against_lambda(evaluation: CurveEvaluation) -> tuple[Floats, Bools]:
    """Return the ratio of the two standard errors, and where noise does not explain it."""
    found, ours = evaluation.loadings("jackknife"), evaluation.se("lambda")
    real = ours**2 > evaluation.fitted.sample.rounding * found.squares
    relative = np.where(real, ratio(np.sqrt(found.variance), ours), np.nan)
    # The ratio of variances is about chi-square over its degrees of freedom.
    df = np.minimum(found.df, found.spread_df)
    tail = np.minimum(special.chdtr(df, df * relative**2), special.chdtrc(df, df * relative**2))
    apart = (tail < _IMPROBABLE) & ((relative > _MATERIAL) | (relative < 1 / _MATERIAL))
    return relative, apart & ~is_thin(found.n_clusters, found.df) & (relative > 0)


def variance_parts(evaluation: CurveEvaluation) -> dict[str, Floats]:
    """Split the variance behind CI_λ."""
    sample = evaluation.fitted.sample
    if cause := sample.jackknife_only or sample.beyond_least_squares:
        raise InputError(
            f"CI_λ, whose variance this splits, does not allow for {cause}. Take standard "
            "errors from get_prediction()."
        )
    with evaluation.fitted.working():
        parts = evaluation.paper.individual, evaluation.paper.shared
    individual, cluster = np.where(evaluation.apart, np.nan, parts)
    total = individual + cluster
    share = ratio(cluster, total)
    return {"individual": individual, "cluster": cluster, "total": total, "cluster_share": share}


@dataclass(frozen=True, eq=False)
class Candidate:
    """One selector's bandwidth, with the leave-cluster-out criterion there."""

    selected: Floats
    undersmoothed: Floats
    criterion: float
    subsample: int


def all_selectors(curve: Curve, approximate: bool) -> dict[str, Candidate]:
    """Run every selector on the fit's weight window."""
    setting = curve.sample.on_curve, curve.kernel, curve.degree
    window, found = curve.choice.window, {}
    count = subsample_size(setting[0], approximate)
    with curve.working():
        levels = levels_of(curve.sample.on_curve)
        criterion = regression_criterion(*setting, window, True, count, levels)
        for method in reversed(get_args(Selector)):
            choice = select_for_regression(*setting, method, window, None, approximate)
            narrow, _ = bandwidth_to_use(*setting, choice, "undersmooth")
            found[method] = Candidate(choice.selected, narrow, criterion(choice.selected), count)
    return found
