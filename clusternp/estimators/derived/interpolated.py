"""Standard errors at very many points, from exact ones at some of them.

Each exact error visits every row of its window, so errors at all the rows would take quadratic
time. Estimates and counts need no such visit, and stay exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.points import MANY_POINTS, Points
from clusternp.dependence.ways import single_ways
from clusternp.engine.clusters.counts import window_counts
from clusternp.engine.refinement import knots_at, refined
from clusternp.engine.rows import unique_rows
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.derived.wrapped import Wrapped

# The line between two knots is accepted if its relative error is below these limits at three more
# points, which then become knots too. That keeps the standard errors within 0.1%, as
# ``benchmarks/speed/approximations.py`` measures. Tighter limits would need more exact points.
_SE_TOLERANCE, _DF_TOLERANCE = 2e-4, 2e-3
# Below this many clusters, each one that enters the window makes the standard error jump visibly,
# so both sides of the jump become knots.
_FEW_CLUSTERS = 50
# The first knots lie at most a bandwidth apart, and cut the points into at least this many runs.
# With fewer, a narrow peak could fall between two checks.
_FEWEST_RUNS = 100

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
    x, runs = points[:, 0], _FEWEST_RUNS * np.arange(len(points)) // len(points)
    spacing = np.minimum(bw, np.ptp(x) / _FEWEST_RUNS)
    return knots_at(x, spacing, [*kinds, runs, n_clusters.clip(max=_FEW_CLUSTERS)]) | at.apart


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


@dataclass(frozen=True, eq=False)
class Interpolated(Wrapped):
    """`inner` with its standard errors of one `cov_type` interpolated along a single regressor.

    With several regressors they stay exact, and only tied points share their work.
    """

    cov_type: str

    @cached_property
    def _found(self) -> tuple[Floats, int]:
        distinct, rank = unique_rows(self.points.safe)
        points = self.points.values[distinct]
        known = Points(points).known
        with self.fitted.working():
            # Under the uniform kernel an error jumps with every row that enters the window.
            steady = points.shape[1] == 1 and self.fitted.kernel.name != "uniform"
            if not steady or known.sum() <= MANY_POINTS:
                return exact(self.inner, self.cov_type, points)[:, rank], 0
            table = np.empty((FIELDS, len(points)))
            table[:, known], count = interpolate(self.inner, self.cov_type, points[known])
            if not known.all():
                table[:, ~known] = exact(self.inner, self.cov_type, points[~known])
        return table[:, rank], count

    @property
    def interpolated(self) -> bool:
        return self._found[1] > 0

    def se(self, cov_type: str) -> Floats:
        return self._found[0][SE]

    def counts(self) -> tuple[Ints, Ints, Floats]:
        table = self._found[0]
        return table[N_OBS].astype(int), table[N_CLUSTERS].astype(int), table[DF]

    def fewest_clusters(self) -> Ints:
        return self._found[0][FEWEST].astype(int)

    def no_width(self, cov_type: str) -> Bools:
        return self._found[0][NO_WIDTH] > 0

    def covariance_dropped(self, cov_type: str) -> Bools:
        return self._found[0][DROPPED] > 0
