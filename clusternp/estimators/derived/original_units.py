"""A slope in other units: in a transformed regressor's variable, or per another span of time."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from clusternp._options import TimeUnits, Units, choose
from clusternp._typing import Floats
from clusternp.data.rulers.calendar import DAYS_IN
from clusternp.data.sample import Sample
from clusternp.data.transforms import Logarithm, logarithm_of, names_variable, slope_in_variable
from clusternp.estimators.base import Evaluation
from clusternp.estimators.derived.wrapped import Wrapped
from clusternp.exceptions import InputError
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.scores import Scores, ratio


@dataclass(frozen=True, eq=False)
class OriginalSlope(Wrapped):
    """By the chain rule, `inner` times a factor that is known at each point."""

    @property
    def _logarithm(self) -> Logarithm:
        found = logarithm_of(self.fitted.sample, self.direction[1])
        assert found is not None
        return found

    @property
    def _factor(self) -> Floats:
        return self._logarithm.slope(self.points.safe[:, self.direction[1]])

    @property
    def estimate(self) -> Floats:
        return self.inner.estimate * self._factor

    @property
    def differentiated_in(self) -> str:
        return self._logarithm.argument

    def sides(self, critical: Floats, se: Floats, uniform: bool = False) -> Floats:
        inner = self.inner.sides(critical, ratio(se, np.abs(self._factor)), uniform)
        return np.where(self._factor[:, None] < 0, inner[:, ::-1], inner)

    def se(self, cov_type: str) -> Floats:
        return self.inner.se(cov_type) * np.abs(self._factor)

    def scores(self, cov_type: str) -> Scores:
        return self.inner.scores(cov_type).scaled(self._factor)

    def resampler(self, cov_type: str) -> Resampler:
        inner, factor = self.inner.resampler(cov_type), self._factor[:, None]
        return replace(inner, shift=inner.shift * factor[..., None], own=inner.own * factor)


@dataclass(frozen=True, eq=False)
class VariableSlope(OriginalSlope):
    """A slope in the one variable, called `name`, that the regressor is a function of."""

    name: str

    @cached_property
    def _factor(self) -> Floats:
        (_, q), known = self.direction, self.points.known
        factor = np.ones(len(known))
        factor[known] = slope_in_variable(self.fitted.sample, q, self.points.values[known, q])
        return factor

    @property
    def differentiated_in(self) -> str:
        return self.name


@dataclass(frozen=True, eq=False)
class PerSpan(OriginalSlope):
    """A derivative in a date, per one of the `units` of time in place of a day."""

    units: str

    @property
    def _factor(self) -> Floats:
        return np.full(
            len(self.points), time_factor(self.fitted.sample, self.direction, self.units)
        )

    @property
    def differentiated_in(self) -> str:
        return in_time_units(self.inner.differentiated_in, self.units)


def time_factor(sample: Sample, direction: tuple[int, int], units: Any) -> float:
    """Return what turns a derivative per day into one in these `units`."""
    (order, q), units = direction, choose("units", units, Units)
    if units not in get_args(TimeUnits):
        return 1.0
    if not any(sample.calendars):
        raise InputError(f"units={units!r} is for a regressor that holds dates. Leave units= out.")
    return DAYS_IN[units.removesuffix("s")] ** order if sample.rulers[q].unit else 1.0


def in_time_units(name: str, units: str) -> str:
    """Rename a derivative that was per day."""
    unit = units.removesuffix("s") if units in get_args(TimeUnits) else "day"
    return re.sub(r"(?<=, per )day(?=[²³]?$)", unit, name)


def logarithm_for(sample: Sample, q: int, units: Any) -> Logarithm | None:
    """Return the log that ``units`` asks to undo in one regressor, if there is one."""
    if choose("units", units, Units) != "original" or not sample.is_transformed(q):
        return None
    if (found := logarithm_of(sample, q)) is None:
        raise InputError(
            f"units='original' undoes np.log, np.log10, np.log2 and np.log1p, but not "
            f"{sample.x_names[q]}. Leave units= out, or fit the variable itself."
        )
    return found


def in_units(evaluation: Evaluation, units: Any, wrt: Any = None) -> Evaluation:
    """Carry out ``units=``, and a ``wrt=`` that names a variable. The curve is the same in any."""
    (order, q), units = evaluation.direction, choose("units", units, Units)
    if order and names_variable(evaluation.fitted.sample, q, wrt):
        if order > 1:
            term = evaluation.fitted.sample.x_names[q]
            raise InputError(
                f"wrt={wrt!r} is for slopes, not deriv={order}. Pass wrt={term!r}, or fit {wrt} "
                "itself."
            )
        return VariableSlope(evaluation.fitted, evaluation.points, evaluation, wrt)
    if time_factor(evaluation.fitted.sample, (order, q), units) != 1:
        return PerSpan(evaluation.fitted, evaluation.points, evaluation, units)
    if not order or logarithm_for(evaluation.fitted.sample, q, units) is None:
        return evaluation
    if order > 1:
        raise InputError(f"units='original' is for slopes, not deriv={order}. Leave units= out.")
    return OriginalSlope(evaluation.fitted, evaluation.points, evaluation)
