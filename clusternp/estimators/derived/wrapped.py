"""The base of evaluations that change one thing about another, and keep the rest."""

from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Self

from clusternp.data.points import Points
from clusternp.estimators.base import Evaluation


def _of_inner(name: str) -> Any:
    return property(attrgetter(f"inner.{name}"))


@dataclass(frozen=True, eq=False)
class Wrapped(Evaluation):
    """An evaluation that answers as `inner` does, wherever a subclass does not override it."""

    inner: Evaluation

    def at(self, points: Points) -> Self:
        return replace(self, points=points, inner=self.inner.at(points))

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
