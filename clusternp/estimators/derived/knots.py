"""Standard errors along one regressor, as lines between knots where they are exact."""

from collections.abc import Sequence

import numpy as np

from clusternp._grouping import single_ways
from clusternp._typing import Bools, Floats, Ints
from clusternp.data.points import Points
from clusternp.engine.clusters.counts import window_counts
from clusternp.engine.refinement import first_knots, refined
from clusternp.estimators.base import Evaluation, Fitted

# The line between two knots is accepted if its relative error is below these limits at three more
# points, which then become knots too. That keeps the standard errors within 0.1%, as
# ``benchmarks/approximations.py`` measures. Tighter limits would need more exact points.
_SE_TOLERANCE, _DF_TOLERANCE = 2e-4, 2e-3
# Below this many clusters, each one that enters the window makes the standard error jump visibly,
# so both sides of the jump become knots.
_FEW_CLUSTERS = 50

# These are the positions of the rows in a table of exact results.
SE, DF, NO_WIDTH, DROPPED, N_OBS, N_CLUSTERS, FEWEST = range(7)
FIELDS = FEWEST + 1


def exact(evaluation: Evaluation, cov_type: str, points: Floats) -> Floats:
    """Return the table of results at some points."""
    at = evaluation.at(Points(points))
    se, (n_obs, n_clusters, df) = at.se(cov_type), at.counts()
    flags = at.no_width(cov_type), at.covariance_dropped(cov_type)
    return np.array([se, df, *flags, n_obs, n_clusters, at.fewest_clusters()])


def _first_knots(evaluation: Evaluation, points: Floats, n_clusters: Ints) -> Bools:
    """Mark knots that frame every place where an error may jump or be undefined."""
    at = evaluation.at(Points(points))
    bw = np.min([fit.bw_at(at.points)[:, 0] for fit in at.fits], axis=0)
    kinds = [np.isnan(at.estimate), at.boundary, at.apart, at.certain]
    return first_knots(points[:, 0], bw, [*kinds, n_clusters.clip(max=_FEW_CLUSTERS)]) | at.apart


def _on_line(left: Floats, right: Floats, line: Floats, found: Floats) -> Bools:
    """Mark the probes whose results lie on the `line` between the ends of their run."""
    fits = np.ones(found.shape[1:], dtype=bool)
    for row, tolerance in (SE, _SE_TOLERANCE), (DF, _DF_TOLERANCE), (NO_WIDTH, 0), (DROPPED, 0):
        close = np.abs(line[row] - found[row]) <= tolerance * found[row]
        same = (left[row] == found[row]) & (right[row] == found[row])
        undefined = np.isnan(left[row]) & np.isnan(right[row]) & np.isnan(found[row])
        # Where the rows fit exactly, an error is nothing but rounding.
        rounding = (row == SE) & (left[NO_WIDTH] + right[NO_WIDTH] + found[NO_WIDTH] == 3)
        fits &= close | same | undefined | rounding
    return fits


def _counts_of(fits: Sequence[Fitted], points: Floats) -> Ints:
    """Count the rows and clusters in any of the fits' windows, in the way that has fewest."""
    bandwidths = [fit.bw_at(Points(points)) for fit in fits]
    each_way = []
    for ways in zip(*(single_ways(fit.sample.ways) for fit in fits), strict=False):
        samples = [(way.on_curve.rows, bw) for way, bw in zip(ways, bandwidths, strict=True)]
        each_way.append(window_counts(samples, points, fits[0].kernel))
    return np.where(fits[0].evaluate(Points(points)).certain, 0, np.min(each_way, axis=0))


def _counts(evaluation: Evaluation, points: Floats) -> Ints:
    """Return the last three rows of the table."""
    fits = evaluation.fits
    n_obs, n_clusters = _counts_of(fits, points)
    fewest = n_clusters
    if len(fits) > 1:
        fewest = np.min([_counts_of([fit], points)[1] for fit in fits], axis=0)
    for fit in (fit for fit in fits if fit.sample.beyond_least_squares):
        fewest = np.minimum(fewest, fit.evaluate(Points(points)).fewest_clusters())
    if evaluation.reference is not None:
        there = evaluation.at(Points(evaluation.reference[None]))
        n_clusters = np.minimum(n_clusters, there.counts()[1])
        fewest = np.minimum(fewest, there.fewest_clusters())
    return np.array([n_obs, n_clusters, fewest])


def interpolate(evaluation: Evaluation, cov_type: str, points: Floats) -> tuple[Floats, int]:
    """Return the table at sorted, distinct points, and how many of them are interpolated."""
    counts, x = _counts(evaluation, points), points[:, 0]
    first = _first_knots(evaluation, points, counts[-1])
    table, known = refined(
        x, first, lambda at: exact(evaluation, cov_type, points[at]), _on_line, "Standard errors"
    )
    table[N_OBS:, ~known] = counts[:, ~known]
    return table, int(np.sum(~known))
