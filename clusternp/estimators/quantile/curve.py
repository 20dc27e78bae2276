"""A quantile curve: the regression under the check loss, which may be one of a fan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.quantile_pilot import quantile_pilot
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points
from clusternp.estimators.base import Evaluation
from clusternp.estimators.derived.wrapped import Transformed, Wrapped
from clusternp.estimators.quantile.wider import Wider
from clusternp.estimators.regression.curve import Curve, CurveEvaluation
from clusternp.losses.quantile import Quantile


@dataclass(frozen=True, eq=False)
class Fan:
    """The `curves` of the same rows at ascending quantiles, whose estimates are sorted together."""

    curves: tuple["QuantileCurve", ...]
    _last: dict[str, tuple[Any, list[Any]]] = field(default_factory=dict, init=False)

    def place_of(self, curve: "QuantileCurve") -> int | None:
        """Return which of the curves this is; None if its rows or its window have been changed."""
        for place, own in enumerate(self.curves):
            same = (
                getattr(own, name) is getattr(curve, name) for name in ("sample", "bw", "profile")
            )
            if all(same) and (own.degree, own.bias) == (curve.degree, curve.bias):
                return place
        return None

    def of_each(self, method: Callable[..., Any], approximate: bool, *points: Points) -> list[Any]:
        """Call a method on every curve. Each of them asks for this, so the last answer is kept."""
        wanted = approximate, [each.values.tobytes() for each in points]
        key, found = self._last.get(method.__name__, (None, []))
        if key != wanted:
            found = [method(own.on_scale("mean", approximate), *points) for own in self.curves]
            self._last[method.__name__] = wanted, found
        return found


def _in_order(estimates: list[Floats], place: int) -> Floats:
    """Sort the estimates that are defined at each point, and return one curve's."""
    table = np.array(estimates)
    rank = np.count_nonzero(~np.isnan(table[:place]), axis=0)
    found = np.take_along_axis(np.sort(table, axis=0), rank[None], axis=0)[0]
    return np.where(np.isnan(table[place]), np.nan, found)


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileCurve(Curve):
    """A regression whose `pilot` is its sample's `ModelSample.quantile_pilot`.

    It is fitted to the spread outcome, and read on the outcome's own scale as a link is.
    """

    pilot: Floats
    fan: Fan | None = None

    kind = "quantile"
    unsaved_fields = (*Curve.unsaved_fields, "fan")

    def __post_init__(self) -> None:
        if self.sample.quantile_pilot is not self.pilot:
            vars(self).update(sample=self.sample.with_pilot(self.pilot))
        super().__post_init__()

    @property
    def loss(self) -> Quantile:
        """The sample's loss."""
        assert self.sample.quantile is not None
        return self.sample.quantile

    @property
    def title(self) -> str:
        return super().title.replace("Kernel", "Quantile")

    @property
    def inverts_link(self) -> bool:
        return self.scale == "mean"

    def _for_windows(self, sample: ModelSample, window: Floats, degree: int) -> dict[str, Any]:
        return {"pilot": quantile_pilot(sample.with_pilot(None), window, degree), "fan": None}

    @property
    def place(self) -> int | None:
        """Its place in a `fan` that it is sorted with. Effects have no order."""
        return None if self.fan is None or self.sample.reports_effect else self.fan.place_of(self)

    def reporting(self, baseline: bool) -> Self:
        if self.fan is None or (place := self.fan.place_of(self)) is None:
            return super().reporting(baseline)
        return fanned([own.reporting(baseline) for own in self.fan.curves])[place]  # type: ignore[return-value]

    def on_index(self, points: Points, order: int = 0, regressor: int = 0) -> Any:
        if order or self.fan is None or (place := self.place) is None:
            return QuantileEvaluation(self.for_derivative(order), points, order, regressor)
        every = self.fan.of_each(QuantileCurve.on_index, self.approximate, points)
        return Sorted(self, points, every[place], every, place)

    def evaluate(self, points: Points, deriv: int = 0, wrt: Any = None) -> Any:
        found = super().evaluate(points, deriv, wrt)
        return (
            Restored(self, points, found.inner, self.loss)
            if isinstance(found, Transformed)
            else found
        )

    def untransformed(self, points: Points) -> Floats:
        if self.fan is None or (place := self.place) is None:
            return super().untransformed(points)
        return _in_order(self.fan.of_each(Curve.untransformed, self.approximate, points), place)

    def estimate(self, points: Points) -> Floats:
        found = super().estimate(points)
        return self.loss.ties.occurring(found, True) if self.is_transformed else found

    def fitted_values(self) -> Floats:
        if self.fan is None or (place := self.fan.place_of(self)) is None:
            return self.loss.ties.occurring(super().fitted_values(), True)
        found = _in_order(self.fan.of_each(Curve.fitted_values, self.approximate), place)
        return self.loss.ties.occurring(found, True)

    @cached_property
    def _least_squares_twin(self) -> Curve:
        """A fit whose outcome is adjusted for any controls and effects, for figures."""
        sample, loss = self.sample, self.loss
        y = np.asarray(sample.y)
        if sample.first_step is not None:
            y = loss.mean(loss.outcome(y) - np.nan_to_num(sample.own_index))
        own = {each.name: getattr(self, each.name) for each in fields(Curve)}
        own["sample"] = sample.by_least_squares(y, np.ones(len(y)))
        return Curve(**own)


def fanned(curves: Sequence[QuantileCurve]) -> list[QuantileCurve]:
    """Return curves of the same rows, at ascending quantiles, that never cross."""
    fan = Fan(tuple(replace(curve, fan=None) for curve in curves))
    return [replace(curve, fan=fan) for curve in fan.curves]


@dataclass(frozen=True, eq=False)
class QuantileEvaluation(CurveEvaluation):
    """A quantile curve, or a derivative, whose errors are the `Wider`."""

    @cached_property
    def _local(self) -> Wider:  # type: ignore[override]
        return Wider(self._by_way(), self.fitted.sample, len(self.points))


@dataclass(frozen=True, eq=False)
class Sorted(Wrapped):
    """The curve at a `place` among `every` one of a fan, after their estimates are sorted.

    Sorting brings estimates nearer to the truth (Chernozhukov, Fernández-Val and Galichon 2010), so
    each keeps its own standard error.
    """

    every: Sequence[Evaluation]
    place: int

    def at(self, points: Points) -> Any:
        return cast(Curve, self.fitted).on_index(points)

    def part(self, some: slice) -> Any:
        every = [each.part(some) for each in self.every]
        return replace(self, points=every[0].points, inner=every[self.place], every=every)

    @cached_property
    def estimate(self) -> Floats:
        return _in_order([each.estimate for each in self.every], self.place)

    def se(self, cov_type: str) -> Floats:
        return self.inner.se(cov_type)


@dataclass(frozen=True, eq=False)
class Restored(Transformed):
    """A quantile on the outcome's scale. Once `reported`, a tied one is a value that occurs."""

    loss: Quantile
    reported: bool = False

    def as_reported(self) -> "Restored":
        return replace(self, reported=True)

    @property
    def estimate(self) -> Floats:
        found = super().estimate
        return self.loss.ties.occurring(found, True) if self.reported else found

    def limits(self, estimate: Floats, distances: Floats) -> Floats:
        found = super().limits(estimate, distances)
        if not self.reported:
            return found
        low, high = self.loss.ties.occurring(found, False).T
        return np.c_[np.minimum(low, self.estimate), np.maximum(high, self.estimate)]
