"""Tests and confidence sets for a jump, or a ratio of two jumps, whose bias may be bounded."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb, factorial

import numpy as np
import scipy  # Its slow submodules load when first used.
from scipy import special

from clusternp._typing import Floats
from clusternp.dependence.ways import joint_covariance, joint_variance
from clusternp.inference.critical import bounded_critical, bounded_pvalue

Intervals = list[tuple[float, float]]

# A ratio's confidence set is first traced at these distances from its centres, in standard errors.
# Coarser steps could miss a short gap in the set, which would then be reported too large.
_OFFSETS = np.outer([-1, 1], np.geomspace(1e-3, 1e15, 721)).ravel()
# The worst bias is integrated on this many steps. It is exact unless controls or effects make the
# integrand change sign, and then within about 1e-6 of its value.
_STEPS = 2000
# A combination of jumps has no variance if less than this share of its parts' variances is left.
_CANCELLED = 1e-14
# An eigenvalue of a correlation matrix below this is rounding error.
_REPEATED = 1e-9


def worst_bias(distances: Floats, loadings: Floats, order: int) -> float:
    """Return the most that one side can bias an estimate, if its derivative of `order` is up to 1.

    The `loadings` reproduce lower powers exactly. The bias is then the integral over t of that
    derivative times A'(t), where A(t) is the sum of ``loadings * (distances - t)**order / order!``
    over the distances above t. So its largest value is the total variation of A.
    """
    u, t = distances / distances[-1], np.linspace(0, 1, _STEPS + 1)
    first, term, found = np.searchsorted(u, t), loadings, np.zeros(len(t))
    for power in range(order + 1):
        above = np.cumsum(term[::-1])[::-1][first]
        found += comb(order, power) * above * (-t) ** (order - power)
        term = term * u
    return float(np.abs(np.diff(found)).sum() * distances[-1] ** order / factorial(order))


@dataclass(frozen=True, eq=False)
class Ratio:
    """An effect that is one jump over another. In a sharp design the second is exactly one.

    The null that it equals t is that the first jump less t times the second is zero.

    Attributes
    ----------
    jumps : (2,) ndarray
    covariances : sequence of (2, 2) ndarray
        The jumps' covariance under each way of clustering, as `dependence.ways` orders them.
    biases : (2,) ndarray
        The largest bias in each jump that the tests allow for.
    """

    jumps: Floats
    covariances: Sequence[Floats]
    biases: Floats
    df: float

    @property
    def effect(self) -> float:
        """The ratio; NaN if the second jump is zero."""
        return float(self.jumps[0] / self.jumps[1]) if self.jumps[1] else np.nan

    def _error(self, first: Floats | float, second: Floats | float) -> Floats:
        """Return the standard error of a combination of the two jumps."""
        variances = []
        for (a, b), (_, c) in self.covariances:
            parts = first**2 * a + second**2 * c
            total = parts + 2 * first * second * b
            variances.append(np.where(total < _CANCELLED * parts, 0.0, total))
        return np.sqrt(joint_variance(variances))

    @property
    def se(self) -> float:
        """The effect's standard error, by the delta method."""
        return float(self._error(1.0, -self.effect) / abs(self.jumps[1] or np.nan))

    @property
    def max_bias(self) -> float:
        """The largest bias in the effect that is allowed for; for a ratio, to first order."""
        worst = self.biases[0] + abs(self.effect) * self.biases[1]
        return float(worst / abs(self.jumps[1] or np.nan))

    def _pvalue(self, first: Floats | float, second: Floats | float) -> Floats:
        """Test that a combination of the jumps is zero. Without error, only the bias counts."""
        estimate, se = first * self.jumps[0] + second * self.jumps[1], self._error(first, second)
        bias = np.abs(first) * self.biases[0] + np.abs(second) * self.biases[1]
        divisor = np.where(se == 0, 1.0, se)
        found = bounded_pvalue(estimate / divisor, bias / divisor, self.df)
        return np.where(se == 0, np.abs(estimate) <= bias, found)

    def pvalue(self, value: float = 0.0) -> float:
        """Test that the effect has this value; NaN in an exact fit."""
        return float(self._pvalue(1.0, -value)) if self._error(1.0, -value) > 0 else np.nan

    @cached_property
    def _trial_values(self) -> Floats:
        """Values around the effect, and around where the test's standard error is least."""
        (a, b), (_, c) = self.covariances[0]
        found = [np.zeros(1)]
        if self.jumps[1]:
            spread = self.se or abs(self.effect) * np.sqrt(_CANCELLED)
            found.append(self.effect + spread * np.r_[0, _OFFSETS])
        if c > 0:
            found.append(b / c + np.sqrt(max(a * c - b * b, 0)) / c * np.r_[0, _OFFSETS])
        return np.unique(np.concatenate(found))

    def confidence_set(self, alpha: float) -> Intervals:
        """Return the values that the test accepts, as ascending intervals, which may be endless."""
        if np.isnan([*self.jumps, *self.biases, self._error(1.0, 1.0)]).any():
            return [(np.nan, np.nan)]
        if self.jumps[1] and not self._error(0.0, 1.0) and not self.biases[1]:
            se, bias = self.se, self.max_bias
            reach = se * bounded_critical(alpha, bias / se, self.df) if se else bias
            return [(self.effect - reach, self.effect + reach)]

        def margin(value: Floats | float) -> Floats:
            return self._pvalue(1.0, -value) - alpha

        values = self._trial_values
        accepted = (margin(values) >= 0) | (values == self.effect)
        ends = [-np.inf] if accepted[0] else []
        for j in np.flatnonzero(np.diff(accepted)):
            low, high = values[j : j + 2]
            if margin(low) * margin(high) > 0:
                # In an exact fit, rounding can reject the estimate itself.
                ends.append(self.effect)
            else:
                ends.append(scipy.optimize.brentq(margin, low, high, xtol=1e-12 * (high - low)))
        ends += [np.inf] if accepted[-1] else []
        return list(zip(ends[::2], ends[1::2], strict=True))


def joint_test(
    estimates: Floats, covariances: Sequence[Floats], df: float
) -> tuple[float, int, float, float]:
    """Test that several jumps are zero; return Hotelling's F, its two degrees of freedom and p.

    Jumps that repeat others, as the dummies of one category can, count once.
    """
    se = np.sqrt(joint_variance([np.diag(each) for each in covariances]))
    scaled = [each / se / se[:, None] for each in covariances]
    values, vectors = np.linalg.eigh(joint_covariance(scaled))
    kept = values > _REPEATED
    rank, wald = int(kept.sum()), np.sum((estimates / se @ vectors[:, kept]) ** 2 / values[kept])
    left = df - rank + 1
    statistic = float(wald * left / (df * rank))
    return statistic, rank, left, float(special.fdtrc(rank, left, statistic))
