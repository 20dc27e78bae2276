"""Tests of shape from means and slopes of the fit itself over stretches of the regressor.

They serve where the null is no least-squares model whose residuals could be tested: for a
treatment's effect, whose baseline is free, and for a fit with a link.
"""

from dataclasses import dataclass, replace

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.data.irregular import inside
from clusternp.data.points import Points
from clusternp.estimators.regression.curve import Curve
from clusternp.estimators.regression.signs import Violation, violation
from clusternp.inference.diagnostics import FEW_EFFECTIVE_CLUSTERS
from clusternp.inference.scores import Scores
from clusternp.inference.shape import largest_t_test
from clusternp.inference.signs import stretches

# The fit is read at this many quantiles of x. The shortest stretches then hold four of them, which
# a parabola needs. More would only cost time.
_POINTS = 64


@dataclass(frozen=True, eq=False)
class _Trace:
    """The bias-corrected fit at sound points `x`, each of which stands for `counts` quantiles.

    `squares` is the sum of each point's squared smoother weights.
    """

    x: Floats
    counts: Ints
    estimate: Floats
    scores: Scores
    squares: Floats
    rounding: float

    @classmethod
    def of(cls, curve: Curve) -> "_Trace | None":
        sample = curve.sample.on_curve
        x = sample.rows.lead[inside(sample.rows.x, curve.choice.window)]
        x, counts = np.unique(
            x[(2 * np.arange(_POINTS) + 1) * len(x) // (2 * _POINTS)], return_counts=True
        )
        corrected = curve if curve.robust else replace(curve, bias="robust")
        at = corrected.evaluate(Points(x[:, None]))
        with curve.working():
            scores = at.scores("jackknife")
            squares = scores.ways()[0].sizes.sum(axis=1)
            defined = ~np.isnan(at.se("jackknife")) & (squares > 0)
            sound = defined & ~at.scarce & (at.counts()[2] >= FEW_EFFECTIVE_CLUSTERS)
        used = np.flatnonzero(sound if 2 * sound.sum() > defined.sum() else defined)
        if not len(used):
            return None
        chosen = scores.combine(np.eye(len(x))[used])
        return cls(x[used], counts[used], at.estimate[used], chosen, squares[used], sample.rounding)

    def coefficients(self, run: slice, degree: int) -> Floats:
        """Return the weights on the points that give a polynomial's coefficients over a run."""
        x, root = self.x[run], 1 / np.sqrt(self.squares[run])
        width, found = np.ptp(x) or 1.0, np.zeros((degree + 1, len(self.x)))
        design = np.vander((x - x[0]) / width, degree + 1, increasing=True)
        found[:, run] = np.linalg.pinv(design * root[:, None]) * root
        return found / width ** np.arange(degree + 1)[:, None]

    def noise(self, weights: Floats) -> Floats:
        """Return the standard error that rounding alone gives each combination of the points."""
        return np.sqrt(1e6 * self.rounding * weights**2 @ self.squares)


def traced_shape_test(
    curve: Curve, linear: bool, draws: int, rng: np.random.Generator
) -> tuple[float, float]:
    """Return the statistic and p-value for the null of a line, or of a constant."""
    trace, degree = _Trace.of(curve), int(linear)
    if trace is None or len(trace.x) <= degree + 1:
        return np.nan, np.nan
    powers = np.vander(trace.x - trace.x[0], degree + 1, increasing=True)
    residuals = np.eye(len(trace.x)) - powers @ trace.coefficients(slice(None), degree)
    runs = [slice(first, last + 1) for first, last in stretches(trace.counts, 0)[0]]
    weights = np.vstack([trace.coefficients(run, 0) for run in runs]) @ residuals
    # The null fits the mean over all the points exactly.
    weights = weights[np.abs(weights).sum(axis=1) > 1e-6]
    means = weights @ trace.estimate
    if (np.abs(means) <= trace.noise(weights)).all():
        return 0.0, 1.0
    return largest_t_test(means, trace.scores.combine(weights), draws, rng)


def traced_sign_test(
    curve: Curve, order: int, sign: int, alpha: float, draws: int, rng: np.random.Generator
) -> Violation:
    """Test that `sign` times the derivative of this `order` is nowhere negative in the window."""
    trace = _Trace.of(curve)
    if trace is None or len(trace.x) <= order:
        return Violation(np.nan, np.nan)
    runs, shares = stretches(trace.counts, order)
    # The derivative is the last coefficient times the factorial of the order, which is 1 or 2.
    weights = order * np.array([trace.coefficients(slice(a, b + 1), order)[-1] for a, b in runs])
    derivatives = weights @ trace.estimate, trace.scores.combine(weights), trace.noise(weights)
    return violation(derivatives, (trace.x, trace.counts), (runs, shares), sign, alpha, draws, rng)
