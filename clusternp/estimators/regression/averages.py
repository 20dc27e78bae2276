"""The mean of a curve, or of its slope, over the rows in the weight window."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # Its slow submodules load when first used.

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.irregular import inside
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points
from clusternp.data.transforms import slope_in_variable
from clusternp.engine.picks import out_of_step
from clusternp.engine.refinement import knots_at
from clusternp.engine.rows import Rows, unique_rows
from clusternp.estimators.estimates import Combinations
from clusternp.estimators.regression.curve import Curve
from clusternp.inference.blocks import point_batches
from clusternp.inference.scores import Scores

# Up to this many different points are always averaged exactly.
_FEWEST_POINTS = 500
# Beyond that, the scores along one regressor are lines between knots, this many to a half-width.
# ``benchmarks/speed/approximations.py`` measures what that changes. The time grows in proportion.
_PER_HALF_WIDTH = 12
# However wide the window, a link bends the curve, which this many knots follow.
_FEWEST_KNOTS = 40
# With several regressors they come from a systematic sample of the rows, as large as `_MOST_SCORES`
# points times clusters allows. With a link each point takes several passes, so fewer are used.
_MOST_SCORES, _MOST_POINTS, _MOST_WITH_LINK = 1 << 23, 4000, 1000
# A point is saturated if, of the `_NEAREST` rows around it, at most `_EXCEPTIONS` are away from one
# limit of the outcome. Such points may hold `_LOST_EVENTS` of the events. More of either would hide
# a real slope, as when the outcome is rare everywhere.
_NEAREST, _EXCEPTIONS, _LOST_EVENTS = 21, 2, 0.02


def _knots(curve: Curve, x: Floats) -> Floats:
    """Return enough of the sorted, distinct `x` for lines between them to follow the scores."""
    spacing = np.minimum(curve.half_width_at(x) / _PER_HALF_WIDTH, np.ptp(x) / _FEWEST_KNOTS)
    return x[knots_at(x, spacing, [curve.sample.separate_code(x)]), None]


def _shared_out(knots: Floats, x: Floats, values: Floats) -> Floats:
    """Divide each value between the knots on either side of its x."""
    place = np.interp(x, knots, np.arange(len(knots)))
    below = place.astype(int)
    upper = values * (place - below)
    moved = np.bincount(below + 1, upper, len(knots) + 1)[:-1]
    return np.bincount(below, values - upper, len(knots)) + moved


def _representatives(curve: Curve, rows: Rows, approximate: bool) -> tuple[Floats, Floats]:
    """Return points, and the weights with which they stand for the rows in an average."""
    if rows.dimension == 1:
        x = rows.distinct[0]
        points = _knots(curve, x) if approximate and len(x) > _FEWEST_POINTS else x[:, None]
        return points, _shared_out(points[:, 0], rows.lead, rows.weight)
    most = _MOST_POINTS if curve.sample.family is None else _MOST_WITH_LINK
    limit = int(np.clip(_MOST_SCORES / rows.n_clusters, _FEWEST_POINTS, most))
    distinct, rank = unique_rows(rows.x)
    points, mass = rows.x[distinct], np.bincount(rank, rows.weight)
    if approximate and len(points) > limit:
        middles = (np.arange(limit) + 0.5) / limit * mass.sum()
        picked = out_of_step(points, mass, np.searchsorted(mass.cumsum(), middles))
        picked, counts = np.unique(picked, return_counts=True)
        points, mass = points[picked], counts
    return points, mass


def _averaged_rows(curve: Curve, deriv: int) -> tuple[ModelSample, Ints]:
    """Return a sample, and its engine's rows that count. Separate values have no slope."""
    sample = curve.sample.on_curve if deriv else curve.sample
    codes = sample.separate_code(sample.rows.lead)
    counted = inside(sample.rows.x, curve.choice.window)
    if sample.separate:
        # A separate value that lacks an arm has no effect to average.
        defined = ~np.isnan(curve.estimate(Points(np.array(sample.separate)[:, None])))
        counted = np.where(codes >= 0, defined[codes], counted)
    return sample, np.flatnonzero(counted)


def share_averaged(curve: Curve, deriv: int) -> tuple[float, Floats]:
    """Return the share of the rows' weight in an average, and the box that holds them."""
    sample, chosen = _averaged_rows(curve, deriv)
    x = sample.rows.x[chosen]
    share = sample.rows.weight[chosen].sum() / len(sample)
    return float(share), np.c_[x.min(axis=0), x.max(axis=0)]


def scarce_share(curve: Curve, deriv: int) -> float:
    """Return the share of an average's rows that lie where an arm is nearly absent."""
    if curve.sample.treatment is None:
        return 0.0
    sample, chosen = _averaged_rows(curve, deriv)
    probes = Points(sample.rows.x[chosen[:: len(chosen) // 1000 + 1]])
    return float(curve.evaluate(probes).scarce.mean())


@dataclass(frozen=True, eq=False)
class Averaged:
    """The `chosen` engine rows of a `sample`, and `points` with `shares` to stand for them."""

    curve: Curve
    sample: ModelSample
    chosen: Ints
    rows: Rows
    points: Floats
    shares: Floats
    slope_of_mean: bool

    @classmethod
    def of(cls, curve: Curve, deriv: int, approximate: bool, which: str) -> "Averaged":
        """Find the rows over which the curve, or a derivative, is averaged."""
        sample, chosen = _averaged_rows(curve, deriv)
        rows = sample.rows.take(chosen)
        points, mass = _representatives(curve, rows, approximate)
        of_mean = deriv > 0 and which == "mean"
        return cls(curve, sample, chosen, rows, points, mass / mass.sum(), of_mean)

    def at_rows(self, read: Callable[[Floats], Floats]) -> Floats:
        """Read the fit at each row, or between the points if that takes Newton's steps."""
        if self.sample.dimension > 1:
            return read(self.rows.x)
        at_points = read(self.points)
        # The points are rows, so one that is undefined leaves a least-squares average undefined.
        if self.sample.loss.quadratic and not np.isnan(at_points).any():
            return read(self.rows.x)
        return np.interp(self.rows.lead, self.points[:, 0], at_points)

    @property
    def weight(self) -> Floats:
        """The rows' weights, which sum to one."""
        return self.rows.weight / self.rows.weight.sum()

    @cached_property
    def _concentration(self) -> Floats:
        """The sum of the squared shares of the values behind each point, over its squared share."""
        if self.sample.dimension > 1:
            return np.ones(len(self.points))
        x, counts = self.rows.distinct
        shares = np.add.reduceat(self.weight, counts.cumsum() - counts)
        return _shared_out(self.points[:, 0], x, shares**2) / self.shares**2

    def saturated(self, x: Floats, undefined: Bools) -> Bools:
        """Mark the `undefined` points where a family's mean has reached a limit, and so is flat.

        The likelihood has no maximum there, since its index runs off to infinity.
        """
        found, rows = np.zeros(len(x), dtype=bool), self.sample.fitted_rows
        if not rows.loss.has_link or not self.slope_of_mean:
            return found
        size = min(_NEAREST, len(rows))
        first = (np.searchsorted(rows.lead, x[:, 0]) - size // 2).clip(0, len(rows) - size)
        for events in rows.loss.informative(rows.y):
            totals = np.r_[0, events.cumsum()]
            counts = totals[first + size] - totals[first]
            at_limit = undefined & (counts <= _EXCEPTIONS)
            if np.mean(at_limit * counts / size) <= _LOST_EVENTS * events.mean():
                found |= at_limit
        return found

    def at_points(self, values: Floats) -> Floats:
        """Add each row's value to the points that stand for it."""
        if self.sample.dimension > 1:
            tree = scipy.spatial.KDTree(self.points / self.sample.scales)
            return np.bincount(tree.query(self.rows.x / self.sample.scales)[1], values, tree.n)
        return _shared_out(self.points[:, 0], self.rows.lead, values)

    def scores(
        self, direction: tuple[int, int], cov_type: str, shares: Floats
    ) -> tuple[Scores, bool]:
        """Sum the points' scores a few at a time, and say whether all have an error."""
        clusters = max(way.rows.n_clusters for way in self.curve.sample.ways)
        total, defined = None, True
        for part in point_batches(len(self.points), clusters):
            evaluation = self.curve.evaluate(Points(self.points[part]), *direction)
            each = evaluation.scores(cov_type)
            undefined = np.isnan(evaluation.se(cov_type))
            flat = self.saturated(self.points[part], undefined)
            # A row's weight in a mean of levels is about the same however wide its window is, while
            # its squared weights at nearby points add up to less in a wider one.
            own = np.where(flat, 0, shares[part])[None]
            counted = own * self._concentration[part] if direction[0] else evaluation.counts()[0]
            scores = each.combine(own, own * counted)
            total = (scores if total is None else total + scores).stored()
            defined &= not (undefined & ~flat).any()
        assert total is not None
        return total, defined

    def mean(self, values: Floats, scores: Scores, defined: bool) -> Combinations:
        """Average the rows' `values`, and add their own spread to the `scores` of their errors."""
        values = np.where(self.saturated(self.rows.x, np.isnan(values)), 0, values)
        estimate = np.sum(self.weight * values)
        gaps = self.weight * (values - estimate)
        spread = [
            np.bincount(way.rows.cluster[self.chosen], gaps, way.rows.n_clusters)
            for way in self.sample.ways
        ]
        scores = scores.plus(spread)
        with self.curve.working():
            se = np.where(defined, np.sqrt(scores.variance()), np.nan)
            return Combinations(np.array([estimate]), se, scores.df())


def average(
    curve: Curve,
    direction: tuple[int, int],
    cov_type: str,
    approximate: bool,
    in_variable: bool = False,
) -> Combinations:
    """Average the curve, or its slope in a regressor or `in_variable`, with a sandwich error."""
    order, q = direction
    averaged = Averaged.of(curve, order, approximate, curve.which)
    x, shares = averaged.rows.x, averaged.shares
    with curve.working():
        if order:
            smoother = curve.for_derivative(order).smoother
            values = averaged.at_rows(lambda at: smoother.estimate(at, order, q))
        else:
            values = averaged.at_rows(lambda at: curve.estimate(Points(at)))
        if in_variable:
            values = values * slope_in_variable(curve.sample, q, x[:, q])
            shares = shares * slope_in_variable(curve.sample, q, averaged.points[:, q])
        scores, defined = averaged.scores(direction, cov_type, shares)
    return averaged.mean(values, scores, defined)
