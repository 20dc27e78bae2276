"""Tests of shape from means and slopes of the fit itself over stretches of the regressor.

They serve where the null is no least-squares model whose residuals could be tested: for a
treatment's effect, whose baseline is free, and for a fit with a link.
"""

from dataclasses import dataclass, replace
from math import factorial

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.data.irregular import inside
from clusternp.data.points import Points
from clusternp.engine.picks import evenly_spread
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.regression.curve import Curve
from clusternp.estimators.regression.signs import Violation, violation
from clusternp.inference.sandwich import LINEARISED
from clusternp.inference.scores import FEW_EFFECTIVE_CLUSTERS, Scores
from clusternp.inference.shape import largest_t_test
from clusternp.inference.signs import stretches

# The fit is read at this many quantiles of x. The shortest stretches then hold four of them, which
# a parabola needs. More would only cost time.
_POINTS = 64


@dataclass(frozen=True, eq=False)
class _Trace:
    """The bias-corrected fit at sound `points`, each of which stands for `counts` quantiles.

    `squares` is the sum of each point's squared smoother weights.
    """

    points: Floats
    counts: Ints
    estimate: Floats
    scores: Scores
    squares: Floats
    rounding: float

    @classmethod
    def of(cls, curve: Curve) -> "_Trace | None":
        sample = curve.sample.on_curve
        x = sample.rows.x[inside(sample.rows.x, curve.choice.window)]
        picked = evenly_spread(x, _POINTS * sample.dimension)
        x, counts = np.unique(picked, axis=0, return_counts=True)
        corrected = curve if curve.robust else replace(curve, bias="robust")
        return cls.along(corrected.evaluate(Points(x)), counts, LINEARISED)

    @classmethod
    def along(cls, at: Evaluation, counts: Ints, cov_type: str) -> "_Trace | None":
        """Take an evaluation at distinct points."""
        x, sample = at.points.values, at.fitted.sample.on_curve
        with at.fitted.working():
            scores = at.scores(cov_type)
            squares = scores.ways[0].totals().sizes.total
            defined = ~np.isnan(at.se(cov_type)) & (squares > 0)
            sound = defined & ~at.scarce & (at.counts()[2] >= FEW_EFFECTIVE_CLUSTERS)
        used = np.flatnonzero(sound if 2 * sound.sum() > defined.sum() else defined)
        if not len(used):
            return None
        chosen = scores.combine(np.eye(len(x))[used])
        return cls(x[used], counts[used], at.estimate[used], chosen, squares[used], sample.rounding)

    def fitted(self, design: Floats, run: slice | Ints) -> Floats:
        """Return the weights on the points that give the coefficients of a `design` over a run."""
        root, found = 1 / np.sqrt(self.squares[run]), np.zeros((design.shape[1], len(self.points)))
        found[:, run] = np.linalg.pinv(design * root[:, None]) * root
        return found

    def derivative(self, run: slice, order: int) -> Floats:
        """Return the weights that give a line's slope over a run, or a parabola's curvature."""
        x = self.points[run, 0]
        width = np.ptp(x) or 1.0
        design = np.vander((x - x[0]) / width, order + 1, increasing=True)
        return factorial(order) * self.fitted(design, run)[-1] / width**order

    def local_means(self) -> Floats:
        """Return the weights that give the mean over each stretch of each regressor."""
        found = []
        for order in np.argsort(self.points, axis=0, kind="stable").T:
            runs = [order[first : last + 1] for first, last in stretches(self.counts[order], 0)[0]]
            found += [self.fitted(np.ones((len(run), 1)), run) for run in runs]
        return np.vstack(found)

    def noise(self, weights: Floats) -> Floats:
        """Return the standard error that rounding alone gives each combination of the points."""
        return np.sqrt(1e6 * self.rounding * weights**2 @ self.squares)


def _polynomial_test(
    trace: _Trace | None, fitted: Fitted, linear: bool, draws: int, rng: np.random.Generator
) -> tuple[float, float]:
    if trace is None or len(trace.points) <= 1 + linear * fitted.sample.dimension:
        return np.nan, np.nan
    null = np.ones((len(trace.points), 1))
    if linear:
        null = np.c_[null, (trace.points - trace.points[0]) / fitted.sample.scales]
    weights = trace.local_means() @ (np.eye(len(null)) - null @ trace.fitted(null, slice(None)))
    # The null fits the mean over all the points exactly.
    weights = weights[np.abs(weights).sum(axis=1) > 1e-6]
    means = weights @ trace.estimate
    if (np.abs(means) <= trace.noise(weights)).all():
        return 0.0, 1.0
    with fitted.working():
        return largest_t_test(means, trace.scores.combine(weights), draws, rng)


def traced_shape_test(
    curve: Curve, linear: bool, draws: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the statistic and p-value for the null of a line, or of a constant."""
    return _polynomial_test(_Trace.of(curve), curve, linear, draws, rng)


def flat_test(
    evaluation: Evaluation, cov_type: str, draws: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the statistic and p-value for the null that some estimates are all the same."""
    x = np.unique(evaluation.points.values[evaluation.points.known], axis=0)
    x = x[:: len(x) // (2 * _POINTS) + 1]
    if len(x) < 2:
        return np.nan, np.nan
    trace = _Trace.along(evaluation.at(Points(x)), np.ones(len(x), dtype=np.int64), cov_type)
    return _polynomial_test(trace, evaluation.fitted, False, draws, rng)


def traced_sign_test(
    curve: Curve, order: int, sign: int, alpha: float, draws: int, rng: np.random.Generator
) -> Violation:
    """Test that `sign` times the derivative of this `order` is nowhere negative in the window."""
    trace = _Trace.of(curve)
    if trace is None or len(trace.points) <= order:
        return Violation(np.nan, np.nan)
    runs, shares = stretches(trace.counts, order)
    weights = np.array([trace.derivative(slice(a, b + 1), order) for a, b in runs])
    derivatives = weights @ trace.estimate, trace.scores.combine(weights), trace.noise(weights)
    distinct = trace.points[:, 0], trace.counts
    with curve.working():
        return violation(derivatives, distinct, (runs, shares), sign, alpha, draws, rng)
