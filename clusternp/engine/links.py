"""The logit and log links: the mean, its variance function, and its derivatives.

Both links are canonical, so the variance function is also the mean's slope in the index.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from clusternp._typing import Bools, Floats
from clusternp.engine.compiled import shared

# A log link's index is cut off here, far above any outcome, so that a trial step cannot overflow.
_HIGHEST_INDEX = 300.0


@shared
def residual_and_variance(logit: bool, y: float, index: float) -> tuple[float, float]:
    """Return y less the mean, and the variance function, inside a compiled loop."""
    if not logit:
        mean = np.exp(_HIGHEST_INDEX if index > _HIGHEST_INDEX else index)
        return y - mean, mean
    odds = np.exp(-abs(index))
    likely = 1.0 / (1.0 + odds)
    unlikely = odds * likely
    # A probability that rounds to one would hide separation, so its complement is used.
    return (y - 1.0 + unlikely if index > 0 else y - unlikely), likely * unlikely


@dataclass(frozen=True)
class Link:
    """The logit link, or else the log link. The index is the mean on the link's scale."""

    logit: bool

    def mean(self, index: Floats) -> Floats:
        """Return the mean at each index."""
        with np.errstate(over="ignore"):
            return special.expit(index) if self.logit else np.exp(index)

    def index(self, mean: Floats) -> Floats:
        """Return the index of each mean; it is infinite at a limit of the range."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return special.logit(mean) if self.logit else np.log(mean)

    def variance(self, index: Floats) -> Floats:
        """Return the variance function."""
        if self.logit:
            return special.expit(index) * special.expit(-index)
        return np.exp(np.minimum(index, _HIGHEST_INDEX))

    def residual(self, y: Floats, index: Floats) -> Floats:
        """Return y less the mean, with full precision near either limit."""
        if self.logit:
            return y * special.expit(-index) - (1 - y) * special.expit(index)
        return y - self.variance(index)

    def informative(self, y: Floats) -> list[Bools]:
        """Mark, for each limit of the range, the outcomes that keep a fit away from it."""
        return [y > 0, y < 1] if self.logit else [y > 0]

    def constant(self, y: Floats, weight: Floats, offset: Floats | None) -> float:
        """Return the index of a constant fit; only roughly for a logit with offsets."""
        level = float(self.index(np.average(y, weights=weight)))
        return level if offset is None else level - log_mean_exp(offset, weight)

    def series(self, index: Floats) -> tuple[Floats, Floats]:
        """Turn Taylor series of the index, (points, terms), into the mean's and the variance's."""
        mean, variance = np.empty_like(index), np.empty_like(index)
        mean[:, 0], variance[:, 0] = self.mean(index[:, 0]), self.variance(index[:, 0])
        for k in range(1, index.shape[1]):
            # The mean's derivative is the variance times the index's derivative.
            mean[:, k] = sum(j * index[:, j] * variance[:, k - j] for j in range(1, k + 1)) / k
            variance[:, k] = mean[:, k]
            if self.logit:
                variance[:, k] -= sum(mean[:, j] * mean[:, k - j] for j in range(k + 1))
        return mean, variance


def log_mean_exp(values: Floats, weight: Floats) -> float:
    """Return the log of the weighted mean of ``exp(values)``, without overflow."""
    top = values.max()
    return float(top + np.log(np.average(np.exp(values - top), weights=weight)))


LOGIT, LOG = Link(True), Link(False)
