"""Estimates on the link's scale, taken back to the outcome's."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats
from clusternp.estimators.derived.wrapped import Wrapped
from clusternp.inference.scores import Scores
from clusternp.losses.base import Loss


@dataclass(frozen=True, eq=False)
class Transformed(Wrapped):
    """The mean that a `loss` gives the index `inner`.

    Standard errors follow the delta method. Intervals and bands are those of `inner`, transformed.
    """

    loss: Loss

    @property
    def _slope(self) -> Floats:
        return self.loss.slope(self.inner.estimate)

    @property
    def estimate(self) -> Floats:
        return self.loss.mean(self.inner.estimate)

    def se(self, cov_type: str) -> Floats:
        return self.inner.se(cov_type) * self._slope

    def scores(self, cov_type: str) -> Scores:
        return self.inner.scores(cov_type).scaled(self._slope)

    def limits(self, estimate: Floats, distances: Floats) -> Floats:
        slope = np.maximum(self._slope, np.finfo(float).tiny)[:, None]
        return self.loss.mean(self.inner.limits(self.inner.estimate, distances / slope))
