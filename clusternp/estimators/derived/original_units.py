"""A slope in a log regressor, turned into the slope in what was logged."""

from dataclasses import dataclass, replace
from typing import Any

from clusternp._options import Units, choose
from clusternp._typing import Floats
from clusternp.data.logs import Logarithm, logarithm_of
from clusternp.data.sample import Sample
from clusternp.estimators.base import Evaluation
from clusternp.estimators.derived.wrapped import Wrapped
from clusternp.exceptions import InputError
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.scores import Scores


@dataclass(frozen=True, eq=False)
class OriginalSlope(Wrapped):
    """By the chain rule, `inner` times a positive factor that is known at each point."""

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

    def se(self, cov_type: str) -> Floats:
        return self.inner.se(cov_type) * self._factor

    def scores(self, cov_type: str) -> Scores:
        return self.inner.scores(cov_type).scaled(self._factor)

    def resampler(self, cov_type: str) -> Resampler:
        inner, factor = self.inner.resampler(cov_type), self._factor[:, None]
        return replace(inner, shift=inner.shift * factor[..., None], own=inner.own * factor)


def logarithm_for(sample: Sample, q: int, units: Any) -> Logarithm | None:
    """Return the log that ``units`` asks to undo in one regressor, if there is one."""
    if choose("units", units, Units) == "formula" or not sample.is_transformed(q):
        return None
    if (found := logarithm_of(sample, q)) is None:
        raise InputError(
            f"units='original' undoes np.log, np.log10, np.log2 and np.log1p, but not "
            f"{sample.x_names[q]}. Leave units= out, or fit the variable itself."
        )
    return found


def in_units(evaluation: Evaluation, units: Any) -> Evaluation:
    """Carry out ``units=`` for a derivative. The curve itself is the same in any."""
    (order, q), units = evaluation.direction, choose("units", units, Units)
    if not order or logarithm_for(evaluation.fitted.sample, q, units) is None:
        return evaluation
    if order > 1:
        raise InputError(f"units='original' is for slopes, not deriv={order}. Leave units= out.")
    return OriginalSlope(evaluation.fitted, evaluation.points, evaluation)
