"""One fit minus another, from samples that may share clusters."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.points import Points
from clusternp.engine.progress import task
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.inference.blocks import point_batches
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.scores import Scores


def _reduce(scores: Scores) -> Floats:
    return np.array([scores.variance(), scores.df(), scores.n_clusters()])


@dataclass(frozen=True, eq=False)
class Difference:
    """Two fits whose samples number their clusters alike, and a sandwich `cov_type`."""

    first: Fitted
    second: Fitted
    cov_type: str

    def evaluate(self, points: Points, deriv: int = 0, wrt: Any = None) -> "DifferenceEvaluation":
        """Evaluate both fits at the same points."""
        fits = self.first, self.second
        first, second = (fitted.evaluate(points, deriv, wrt) for fitted in fits)
        smaller = min(fits, key=lambda fitted: len(fitted.sample.sizes))
        return DifferenceEvaluation(smaller, points, first, second, self.cov_type)


@dataclass(frozen=True, eq=False)
class DifferenceEvaluation(Evaluation):
    """The `first` evaluation less the `second`. `fitted` is the one with fewer clusters."""

    first: Evaluation
    second: Evaluation
    cov_type: str

    @property
    def estimate(self) -> Floats:
        return self.first.estimate - self.second.estimate

    @property
    def fits(self) -> tuple[Fitted, ...]:
        return self.first.fitted, self.second.fitted

    @property
    def direction(self) -> tuple[int, int]:
        return self.first.direction

    @property
    def differentiated_in(self) -> str:
        return self.first.differentiated_in

    @property
    def certain(self) -> Bools:
        return self.first.certain & self.second.certain

    @property
    def boundary(self) -> Bools:
        return self.first.boundary | self.second.boundary

    @property
    def bridged(self) -> Bools:
        return self.first.bridged | self.second.bridged

    @property
    def void(self) -> Bools:
        return self.first.void | self.second.void

    @property
    def extrapolating(self) -> Bools:
        return self.first.extrapolating | self.second.extrapolating

    @property
    def scarce(self) -> Bools:
        return self.first.scarce | self.second.scarce

    @property
    def leaking(self) -> Bools:
        return self.first.leaking | self.second.leaking

    @property
    def apart(self) -> Bools:
        return self.first.apart

    def at(self, points: Points) -> Self:
        first, second = self.first.at(points), self.second.at(points)
        return replace(self, points=points, first=first, second=second)

    def part(self, some: slice) -> Self:
        first, second = self.first.part(some), self.second.part(some)
        return replace(self, points=first.points, first=first, second=second)

    def _subtracted(self) -> Scores:
        return self.first.scores(self.cov_type) - self.second.scores(self.cov_type)

    @cached_property
    def _scores(self) -> Scores:
        return self._subtracted()

    @cached_property
    def _reduced(self) -> Floats:
        """The variance, degrees of freedom and clusters, from a batch of points at a time."""
        batches = point_batches(len(self.points), self.fitted.sample.rows.n_clusters)
        if len(batches) == 1:
            return _reduce(self._scores)
        found = np.empty((3, len(self.points)))
        with task("Standard errors", len(batches)) as bar:
            for batch in batches:
                scores = self.part(batch).scores(self.cov_type)
                found[:, batch] = _reduce(scores)
                bar.advance()
        return found

    def se(self, cov_type: str) -> Floats:
        variance = self._reduced[0]
        undefined = np.isnan(self.first.se(cov_type)) | np.isnan(self.second.se(cov_type))
        return np.where(undefined, np.nan, np.sqrt(variance))

    def counts(self) -> tuple[Ints, Ints, Floats]:
        (first, *_), (second, *_) = self.first.counts(), self.second.counts()
        return first + second, self._reduced[2].astype(int), self._reduced[1]

    def fewest_clusters(self) -> Ints:
        return np.minimum(self.first.fewest_clusters(), self.second.fewest_clusters())

    def scores(self, cov_type: str) -> Scores:
        return self._scores

    def resampler(self, cov_type: str) -> Resampler:
        return self.first.resampler(cov_type) - self.second.resampler(cov_type)

    def no_width(self, cov_type: str) -> Bools:
        return self.first.no_width(cov_type) | self.second.no_width(cov_type)
