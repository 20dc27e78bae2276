"""The mean of a curve, or of its slope, over the rows in the weight window."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.irregular import inside
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points
from clusternp.data.transforms import slope_in_variable
from clusternp.engine.mesh import Mesh, even_knots
from clusternp.engine.progress import task
from clusternp.engine.refinement import knots_at
from clusternp.engine.rows import Rows, distinct_values
from clusternp.engine.runtime import even_slices
from clusternp.estimators.base import Evaluation
from clusternp.estimators.estimates import Combinations
from clusternp.estimators.regression.curve import Curve
from clusternp.inference.blocks import point_batches
from clusternp.inference.scores import Scores

# Up to this many different points are always averaged exactly.
_FEWEST_POINTS = 500
# Beyond that, the scores along one regressor are lines between knots, this many to a half-width.
# ``benchmarks/speed/approximations.py`` measures what that changes. The time grows in proportion.
_PER_HALF_WIDTH = 8
# However wide the window, a link bends the curve, which this many knots follow.
_FEWEST_KNOTS = 40
# With several regressors, each of the others has these in place of those two figures. A slope's
# weights nearly cancel only along its own regressor.
_PER_HALF_WIDTH_ACROSS, _FEWEST_ACROSS = 3, 10
# Under Newton's steps the estimates are interpolated too, which takes this many times the knots.
_FINER_FOR_ESTIMATES = 1.5
# The polynomials of this many points are found together, which is far quicker than a few at a time.
_FITTED_AT_ONCE = 1000
# A point is saturated if, of the `_NEAREST` rows around it, at most `_EXCEPTIONS` are away from one
# limit of the outcome. Such points may hold `_LOST_EVENTS` of the events. More of either would hide
# a real slope, as when the outcome is rare everywhere.
_NEAREST, _EXCEPTIONS, _LOST_EVENTS = 21, 2, 0.02


def _mesh(curve: Curve, x: Floats, regressor: int | None) -> Mesh:
    """Return enough points to follow the scores of the curve, or of its slope in a `regressor`."""
    finer = 1 if curve.sample.loss.quadratic else _FINER_FOR_ESTIMATES
    if x.shape[1] == 1:
        values = distinct_values(x[:, 0])[0]
        spacing = curve.half_width_at(values) / _PER_HALF_WIDTH
        spacing = np.minimum(spacing / finer, np.ptp(values) / _FEWEST_KNOTS)
        kinds = [curve.sample.separate_code(values)]
        return Mesh.between(x, [values[knots_at(values, spacing, kinds)]])
    along = np.arange(x.shape[1]) == regressor
    counts = finer * np.where(along, _PER_HALF_WIDTH, _PER_HALF_WIDTH_ACROSS)
    widest = np.ptp(x, axis=0) / np.where(along, _FEWEST_KNOTS, _FEWEST_ACROSS)
    spacing = np.minimum(curve.kernel.spread * curve.bw / counts, widest)
    return Mesh.between(x, even_knots(x, spacing))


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
class Summed:
    """The `scores` of a sum over points, whether all have an error, and their own `estimates`."""

    scores: Scores
    defined: bool
    estimates: Floats


@dataclass(frozen=True, eq=False)
class Averaged:
    """The `chosen` engine rows of a `sample`, and a `mesh` of points that stand for them.

    `value` numbers the rows, alike where their regressors are tied.
    """

    curve: Curve
    sample: ModelSample
    chosen: Ints
    rows: Rows
    mesh: Mesh
    value: Ints
    slope_of_mean: bool

    @classmethod
    def of(
        cls, curve: Curve, direction: tuple[int, int], approximate: bool, which: str
    ) -> "Averaged":
        """Find the rows over which the curve, or a derivative, is averaged."""
        deriv, regressor = direction
        sample, chosen = _averaged_rows(curve, deriv)
        rows = sample.rows.take(chosen)
        mesh = exact = Mesh.at_rows(rows.x)
        if approximate and len(exact.points) > _FEWEST_POINTS:
            mesh = _mesh(curve, rows.x, regressor if deriv else None)
        return cls(curve, sample, chosen, rows, mesh, exact.box, deriv > 0 and which == "mean")

    @property
    def points(self) -> Floats:
        """Where the scores are computed."""
        return self.mesh.points

    def at_rows(self, read: Callable[[Floats], Floats], at_points: Floats | None = None) -> Floats:
        """Read the fit at each row, or between the points if that takes Newton's steps."""
        at_points = read(self.points) if at_points is None else at_points
        # A point that is undefined leaves a least-squares average undefined.
        if self.sample.loss.quadratic and not np.isnan(at_points).any():
            return read(self.rows.x)
        return np.asarray(self.mesh.shares @ at_points)

    def at_points(self, values: Floats) -> Floats:
        """Add each row's value to the points that stand for it."""
        return np.asarray(values @ self.mesh.shares)

    @cached_property
    def weight(self) -> Floats:
        """The rows' weights, which sum to one."""
        return self.rows.weight / self.rows.weight.sum()

    @cached_property
    def shares(self) -> Floats:
        """The points' weights."""
        return self.at_points(self.weight)

    @cached_property
    def _concentration(self) -> Floats:
        """The sum of the squared shares of the values behind each point, over its squared share."""
        of_value = np.bincount(self.value, self.weight)[self.value]
        return self.at_points(self.weight * of_value) / self.shares**2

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

    def _batches(
        self, direction: tuple[int, int], weights: Floats | None
    ) -> Iterator[tuple[slice, Evaluation]]:
        """Evaluate the points in batches that are short enough for their scores."""
        clusters = max(way.rows.n_clusters for way in self.curve.sample.ways)
        with task("Averaging", len(self.points)) as bar:
            for run in even_slices(len(self.points), _FITTED_AT_ONCE):
                whole = self.curve.evaluate(Points(self.points[run]), *direction)
                whole = whole if weights is None else whole.combined(weights[run])
                for part in point_batches(run.stop - run.start, clusters):
                    yield slice(run.start + part.start, run.start + part.stop), whole.part(part)
                    bar.advance(part.stop - part.start)

    def summed(
        self,
        direction: tuple[int, int],
        cov_type: str,
        shares: Floats,
        weights: Floats | None = None,
    ) -> Summed:
        """Sum the points' scores; with `weights`, those of `CurveEvaluation.combined`."""
        total, defined, estimates = None, True, np.empty(len(self.points))
        for part, evaluation in self._batches(direction, weights):
            estimates[part], each = evaluation.estimate, evaluation.scores(cov_type)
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
        return Summed(total, defined, estimates)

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
    averaged = Averaged.of(curve, direction, approximate, curve.which)
    x, shares = averaged.rows.x, averaged.shares

    def read(at: Floats) -> Floats:
        if order:
            return curve.for_derivative(order).smoother.estimate(at, order, q)
        return curve.estimate(Points(at))

    with curve.working():
        if in_variable:
            shares = shares * slope_in_variable(curve.sample, q, averaged.points[:, q])
        summed = averaged.summed(direction, cov_type, shares)
        values = averaged.at_rows(read, summed.estimates)
        if in_variable:
            values = values * slope_in_variable(curve.sample, q, x[:, q])
    return averaged.mean(values, summed.scores, summed.defined)
