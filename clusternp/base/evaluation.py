"""An estimator at a set of points: what a prediction needs from it."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.points import Points
from clusternp.data.sample import Sample
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.scores import Scores


def near_edge(sample: Sample, points: Floats, bw: Floats) -> Bools:
    """Mark the points within sqrt(5) bandwidths of a regressor's extremes, or beyond them."""
    distance = np.minimum(points - sample.support[:, 0], sample.support[:, 1] - points)
    return (distance <= np.sqrt(5) * bw).any(axis=1)


class Evaluation(ABC):
    """Estimates at `points`; everything else about them is computed when first asked for."""

    points: Points
    estimate: Floats
    boundary: Bools
    lower_limit = -np.inf

    @abstractmethod
    def se(self, cov_type: str) -> Floats:
        """Return the standard errors."""

    @abstractmethod
    def counts(self) -> tuple[Ints, Ints, Floats]:
        """Return the rows, the clusters and the effective degrees of freedom at each point."""

    @abstractmethod
    def scores(self, cov_type: str) -> Scores:
        """Return the per-cluster scores of a sandwich `cov_type`."""

    @abstractmethod
    def resampler(self, cov_type: str) -> Resampler:
        """Prepare the bootstrap, studentised by a sandwich `cov_type`."""

    def remarks(self, cov_type: str) -> list[str]:
        """Return what a user must be told about these standard errors."""
        return []


class Difference(Evaluation):
    """One curve minus another, from samples that may share clusters."""

    def __init__(self, first: Evaluation, second: Evaluation, cov_type: str) -> None:
        self._pair, self._cov_type = (first, second), cov_type
        self.points = first.points
        self.estimate = first.estimate - second.estimate
        self.boundary = first.boundary | second.boundary

    @cached_property
    def _scores(self) -> Scores:
        return self._pair[0].scores(self._cov_type) - self._pair[1].scores(self._cov_type)

    def se(self, cov_type: str) -> Floats:
        variance = self._scores.variance()
        return np.sqrt(variance + 0 * self._pair[0].se(cov_type) + 0 * self._pair[1].se(cov_type))

    def counts(self) -> tuple[Ints, Ints, Floats]:
        first, second = (each.counts() for each in self._pair)
        # A difference is only as well supported as its thinner side.
        return first[0] + second[0], np.minimum(first[1], second[1]), self._scores.df()

    def scores(self, cov_type: str) -> Scores:
        return self._scores

    def resampler(self, cov_type: str) -> Resampler:
        return self._pair[0].resampler(cov_type) - self._pair[1].resampler(cov_type)
