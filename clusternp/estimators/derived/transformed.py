"""Estimates on the link's scale, taken back to the outcome's."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats
from clusternp.engine.links import Link
from clusternp.estimators.derived.wrapped import Wrapped
from clusternp.inference.scores import Scores


@dataclass(frozen=True, eq=False)
class Transformed(Wrapped):
    """The inverse of `link` at `inner`.

    Standard errors follow the delta method. Intervals and bands are those of `inner`, transformed.
    """

    link: Link

    @property
    def _slope(self) -> Floats:
        return self.link.variance(self.inner.estimate)

    @property
    def estimate(self) -> Floats:
        return self.link.mean(self.inner.estimate)

    def se(self, cov_type: str) -> Floats:
        return self.inner.se(cov_type) * self._slope

    def scores(self, cov_type: str) -> Scores:
        return self.inner.scores(cov_type).scaled(self._slope)

    def limits(self, estimate: Floats, distances: Floats) -> Floats:
        slope = np.maximum(self._slope, np.finfo(float).tiny)[:, None]
        return self.link.mean(self.inner.limits(self.inner.estimate, distances / slope))
