"""The check loss, smoothed so that Newton's steps apply."""

from dataclasses import dataclass
from math import ceil, sqrt
from typing import Any

import numpy as np
from scipy import special

from clusternp._typing import Floats
from clusternp.losses.base import Loss
from clusternp.losses.ties import TiedOutcome

# A window holds this many rows beyond the quantile on average. With fewer, a standard error rests
# on one or two of them.
ROWS_BEYOND = 10
# The biweight kernel reaches this many standard deviations.
_REACH = sqrt(7)
# A cell is at least this share of the kernel's reach, since the formulas divide by it.
_LEAST_CELL = 1e-3
# A row far from the fit keeps this weight over its distance, so that every step is defined. More
# would slow the last steps.
_FAR_WEIGHT = 1e-4
# The sparsity is at least this share of the range of the central two thirds of the residuals. Lower
# values come from ties, and would leave the loss all but unsmoothed.
_LEAST_SPARSITY = 0.02
# It is at most this many times the slope on the median's side. Higher values come from outliers.
_MOST_LOPSIDED = 10
# Least squares, which gives a fit its start, takes outcomes cut at this many units from the median.
_FENCE = 10
# These are the columns of a row's shape.
REACH, CELL, LEVEL, _OWN, _EXPECTED = range(5)
# For the jackknife, at least this share of the second derivative is the expected one. The rows near
# the fit may all be one cluster's, whose deletion would then seem to move it without limit. A
# larger share costs coverage in the tails.
STEADYING = 0.1


def weighted_quantiles(values: Floats, weights: Floats, levels: Any) -> Floats:
    """Interpolate between the sorted values, each at the middle of its weight."""
    order = np.argsort(values)
    totals = weights[order].cumsum()
    return np.interp(np.multiply(levels, totals[-1]), totals - weights[order] / 2, values[order])


def _density(z: float) -> float:
    return float(np.exp(-z * z / 2) / sqrt(2 * np.pi))


@dataclass(frozen=True, eq=False)
class Quantile(Loss):
    r"""The loss :math:`e (\tau - 1\{e < 0\})` of a residual e, whose curve is the `level` quantile.

    Each row's loss is averaged over a narrow biweight kernel (Fernandes, Guerre and Horta 2021),
    and over its cell if the outcome has `ties`. The index is on the scale of the spread outcome.
    """

    level: float
    ties: TiedOutcome
    settled: float = 4e-4

    name = "quantile"
    skewed_scores = True
    safe_step = 0.2

    def __post_init__(self) -> None:
        names = {"mean": "median" if self.level == 0.5 else f"{self.level:g} quantile"}
        rows = ceil(ROWS_BEYOND / self.tail - 1e-9)
        vars(self).update(scale_names=names, fewest_rows=rows)

    @property
    def tail(self) -> float:
        """The share of the rows on the quantile's far side."""
        return min(self.level, 1 - self.level)

    def value(self, y: Floats, index: Floats) -> Floats:
        """Return the loss before it is smoothed."""
        return (y - index) * (self.level - (y < index))

    @staticmethod
    def derivatives(y: Any, index: Any, shape: Any = None) -> tuple[Any, Any]:
        reach, cell, level = shape[REACH], shape[CELL], shape[LEVEL]
        near = np.minimum(np.maximum(index - y, -reach - cell), reach + cell)
        upper, per_cell = (near + cell) / reach, 0.5 / cell
        # These are the cell's two edges, as far as the kernel reaches.
        a, b = np.minimum(upper, 1.0), np.maximum((near - cell) / reach, -1.0)
        a2, b2 = a * a, b * b
        masses = a * (15 + a2 * (3 * a2 - 10)) - b * (15 + b2 * (3 * b2 - 10))
        areas = a2 * (15 + a2 * (a2 - 5)) - b2 * (15 + b2 * (b2 - 5))
        below = (areas / 32 + upper - (a + b) / 2) * reach * per_cell
        own = masses / 16 * per_cell + _FAR_WEIGHT / (np.abs(index - y) + reach)
        return level - below, shape[_OWN] * own + shape[_EXPECTED]

    def shape(self, reach: Floats, cells: Floats) -> Floats:
        """Return the rows' settings, with each row's own second derivative."""
        found = np.zeros((len(reach), 5))
        found[:, REACH], found[:, LEVEL], found[:, _OWN] = reach, self.level, 1
        found[:, CELL] = np.maximum(cells, _LEAST_CELL * reach)
        return found

    def sparsity(self, residuals: Floats, weights: Floats) -> float:
        """Return the slope of the residuals' quantile function, across Hall and Sheather's span."""
        count, z = weights.sum() ** 2 / (weights @ weights), special.ndtri(self.level)
        span = np.cbrt(1.96**2 * 1.5 * _density(z) ** 2 / (2 * z * z + 1) / count)
        low, high = max(self.level - span, 0.5 / count), min(self.level + span, 1 - 0.5 / count)
        levels = [low, self.level, high, 0.16, 0.84]
        below, at, above, *central = weighted_quantiles(residuals, weights, levels)
        inner = (at - below if self.level >= 0.5 else above - at) / span
        slope = (above - below) / (high - low) if high > low else 0.0
        if self.level != 0.5:
            slope = min(slope, _MOST_LOPSIDED * inner)
        return float(max(slope, _LEAST_SPARSITY * np.ptp(central)))

    def trimmed(self, y: Floats) -> Floats:
        """Cut off the outliers."""
        return y.clip(*(np.median(y) + _FENCE * self.unit(y) * np.array([-1, 1])))

    def reach(self, sparsity: Floats, count: Floats | float) -> Floats:
        """Return how far the kernel reaches, in a window of that effective `count` of rows."""
        return _REACH * sparsity * _density(special.ndtri(self.level)) / np.cbrt(count)

    def outcome(self, y: Floats) -> Floats:
        return self.ties.spread(y)

    def mean(self, index: Floats) -> Floats:
        return self.ties.restored(index)

    def series(self, index: Floats) -> tuple[Floats, Floats]:
        # A standard error ignores that a heap flattens the curve, since the true one may be off it.
        mean = index * self.ties.slope(index[:, :1])
        mean[:, 0] = self.mean(index[:, 0])
        return mean, np.eye(1, index.shape[1]).repeat(len(index), axis=0)

    def unit(self, y: Floats) -> float:
        # Outliers must not set it.
        probes = y[:: len(y) // 10_000 + 1]
        return float(np.ptp(np.quantile(probes, [0.16, 0.84])) / 2 or np.std(probes)) or 1.0


def steadied(shape: Floats, sparsity: Floats, share: float) -> Floats:
    """Replace a share of each row's second derivative by its expected value, the density."""
    found = shape.copy()
    found[:, _OWN], found[:, _EXPECTED] = 1 - share, share / sparsity
    return found


def within_cells(residuals: Floats, cells: Floats) -> Floats:
    """Spread residuals evenly over their cells, without random numbers."""
    tied, found = np.flatnonzero(cells), residuals.copy()
    order = tied[np.argsort(residuals[tied], kind="stable")]
    # Multiples of the golden ratio fill an interval evenly, however many of them are taken.
    found[order] += cells[order] * (2 * (np.arange(len(order)) * (sqrt(5) - 1) / 2 % 1) - 1)
    return found
