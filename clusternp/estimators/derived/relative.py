"""A curve less its own value at one reference point."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.grids import with_median
from clusternp.data.points import Points, resolve_points
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.derived.difference import DifferenceEvaluation
from clusternp.estimators.derived.wrapped import Transformed, Wrapped
from clusternp.exceptions import InputError
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.scores import Scores


@dataclass(frozen=True, eq=False)
class Repeated(Evaluation):
    """An evaluation at a `single` point, which stands for itself at each of `points`."""

    single: Evaluation

    def _each(self, values: Floats) -> Floats:
        return np.repeat(values, len(self.points), axis=0)

    @property
    def estimate(self) -> Floats:
        return self._each(self.single.estimate)

    @property
    def bridged(self) -> Bools:
        return self._each(self.single.bridged)

    @property
    def void(self) -> Bools:
        return self._each(self.single.void)

    @property
    def extrapolating(self) -> Bools:
        return self._each(self.single.extrapolating)

    @property
    def scarce(self) -> Bools:
        return self._each(self.single.scarce)

    @property
    def leaking(self) -> Bools:
        return self._each(self.single.leaking)

    def se(self, cov_type: str) -> Floats:
        return self._each(self.single.se(cov_type))

    def counts(self) -> tuple[Ints, Ints, Floats]:
        n_obs, n_clusters, df = map(self._each, self.single.counts())
        return n_obs, n_clusters, df

    def fewest_clusters(self) -> Ints:
        return self._each(self.single.fewest_clusters())

    def scores(self, cov_type: str) -> Scores:
        return self.single.scores(cov_type).combine(np.ones((len(self.points), 1)))

    def resampler(self, cov_type: str) -> Resampler:
        one = self.single.resampler(cov_type)
        return Resampler(*map(self._each, (one.shift, one.own, one.feedback, one.picks)))

    def no_width(self, cov_type: str) -> Bools:
        return self._each(self.single.no_width(cov_type))


@dataclass(frozen=True, eq=False)
class RelativeEvaluation(DifferenceEvaluation):
    """The curve `first` less its reference `second`. At the reference it is exactly zero."""

    second: Repeated

    @property
    def reference(self) -> Floats:
        return self.second.single.points.values[0]

    @property
    def _moved(self) -> Bools:
        """Which points differ from the reference by more than rounding."""
        rounding = 1e-12 * self.fitted.sample.scales
        return ~np.asarray((np.abs(self.points.values - self.reference) <= rounding).all(axis=1))

    @property
    def estimate(self) -> Floats:
        return np.where(self._moved, super().estimate, 0.0)

    @property
    def fits(self) -> tuple[Fitted, ...]:
        return self.first.fits

    @property
    def boundary(self) -> Bools:
        return self.first.boundary

    def counts(self) -> tuple[Ints, Ints, Floats]:
        n_obs, n_clusters, _ = self.first.counts()
        return n_obs, np.minimum(n_clusters, self.second.counts()[1]), super().counts()[2]

    def _subtracted(self) -> Scores:
        return super()._subtracted().only_at(self._moved)

    def resampler(self, cov_type: str) -> Resampler:
        both = super().resampler(cov_type)
        return replace(both, pick=both.picks * self._moved[:, None])


def reference_point(fitted: Fitted, given: Any) -> Points:
    """Read ``relative_to``."""
    point = resolve_points(fitted.sample, with_median(fitted.sample, given), "relative_to")
    if len(point) != 1 or not point.known.all() or isinstance(given, bool):
        raise InputError(
            f"relative_to={given!r}: give one point, as a number in the regressor's own scale or "
            "as a dict of the original variables, or 'median'."
        )
    return point


def relative(evaluation: Evaluation, reference: Points, cov_type: str) -> RelativeEvaluation:
    """Subtract an evaluation's own value at the reference."""
    fitted, points, single = evaluation.fitted, evaluation.points, evaluation.at(reference)
    if np.isnan(single.estimate).any():
        sample = fitted.sample
        spans = zip(
            sample.x_names, sample.rulers, np.c_[reference.values[0], sample.support], strict=True
        )
        where = "; ".join(
            "{} = {}, which runs from {} to {}".format(name, *(ruler.text(x, 6) for x in places))
            for name, ruler, places in spans
        )
        raise InputError(
            f"relative_to: there is no estimate at {where}. Choose a point among the data, in the "
            "regressor's own scale or as a dict of the original variables."
        )
    return RelativeEvaluation(
        fitted, points, evaluation, Repeated(fitted, points, single), cov_type
    )


@dataclass(frozen=True, eq=False)
class AboutLevel(Wrapped):
    """A curve with the errors of its differences from one point, as if it were known there."""

    inner: RelativeEvaluation

    @property
    def estimate(self) -> Floats:
        return self.inner.first.estimate

    def se(self, cov_type: str) -> Floats:
        return self.inner.se(cov_type)

    def limits(self, estimate: Floats, distances: Floats) -> Floats:  # type: ignore[override]
        return self.inner.first.limits(estimate, distances)


def holding_level(evaluation: Evaluation, reference: Points, cov_type: str) -> Evaluation:
    """Leave the level's error out of an evaluation; with a link, on the scale of its intervals."""
    if isinstance(evaluation, Transformed):
        return replace(evaluation, inner=holding_level(evaluation.inner, reference, cov_type))
    differences = relative(evaluation, reference, cov_type)
    return AboutLevel(evaluation.fitted, evaluation.points, differences)
