"""Evaluations that change one thing about another, and keep the rest."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Self

import numpy as np

from clusternp._typing import Floats
from clusternp.data.points import Points
from clusternp.estimators.base import Evaluation
from clusternp.inference.scores import Scores
from clusternp.losses.base import Loss


def _of_inner(name: str) -> Any:
    return property(attrgetter(f"inner.{name}"))


@dataclass(frozen=True, eq=False)
class Wrapped(Evaluation):
    """An evaluation that answers as `inner` does, wherever a subclass does not override it."""

    inner: Evaluation

    def at(self, points: Points) -> Self:
        return replace(self, points=points, inner=self.inner.at(points))

    def part(self, some: slice) -> Self:
        inner = self.inner.part(some)
        return replace(self, points=inner.points, inner=inner)

    estimate = _of_inner("estimate")
    fits = _of_inner("fits")
    direction = _of_inner("direction")
    differentiated_in = _of_inner("differentiated_in")
    reference = _of_inner("reference")
    boundary = _of_inner("boundary")
    bridged = _of_inner("bridged")
    void = _of_inner("void")
    extrapolating = _of_inner("extrapolating")
    scarce = _of_inner("scarce")
    apart = _of_inner("apart")
    leaking = _of_inner("leaking")
    certain = _of_inner("certain")
    sides = _of_inner("sides")
    limits = _of_inner("limits")
    counts = _of_inner("counts")
    fewest_clusters = _of_inner("fewest_clusters")
    scores = _of_inner("scores")
    resampler = _of_inner("resampler")
    no_width = _of_inner("no_width")
    covariance_dropped = _of_inner("covariance_dropped")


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
