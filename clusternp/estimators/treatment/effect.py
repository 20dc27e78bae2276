"""The local regression with a treatment, read as its effect or as the baseline."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.grids import median_point
from clusternp.data.points import Points
from clusternp.data.treatment import Treatment
from clusternp.estimators.local.fewest import fewest_in_window
from clusternp.estimators.regression.curve import Curve, CurveEvaluation
from clusternp.estimators.treatment.overlap import Overlap
from clusternp.exceptions import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Effect(Curve):
    """A fit of y = a(x) + b(x) d. The sample's treatment says which of the two is reported."""

    kind = "effect"
    title = "Kernel regression with a treatment and clustered data"
    usual_cov_types = ()

    @property
    def treatment(self) -> Treatment:
        """The sample's treatment."""
        assert self.sample.treatment is not None
        return self.sample.treatment

    def reporting(self, baseline: bool) -> Self:
        """Return the same fit, as the `baseline` or as the effect."""
        if baseline == self.treatment.baseline:
            return self
        step = self.first_step
        if baseline and step is not None and step.absorbed.baseline_shape:
            raise InputError(
                f"The fixed effects absorb the baseline, as when {self.sample.x_names[0]!r} is "
                "constant inside their levels. The treatment's effect is identified all the same. "
                "For the baseline, absorb less."
            )
        treatment = replace(self.treatment, baseline=baseline)
        return replace(self, sample=replace(self.sample, treatment=treatment))

    @cached_property
    def anchor(self) -> Points | None:
        return median_point(self.sample) if self.sample.level_absorbed else None

    @cached_property
    def overlap(self) -> Overlap:
        """Where each arm has rows."""
        return Overlap(self.sample)

    def _twin(self) -> Self:
        twin = super()._twin()
        vars(twin).update(overlap=self.overlap)
        return twin

    def own_evaluation(self, points: Points, order: int, regressor: int) -> "EffectEvaluation":
        return EffectEvaluation(self, points, order, regressor)

    def fitted_values(self) -> Floats:
        return np.asarray(self.sample.y) - self.sample.in_user_order(self.residuals()).to_numpy()

    def linear_interaction(self, x: Floats, deriv: int = 0) -> Floats:
        """Return the same curve from least squares on x, d and their product, with any controls."""
        sample, step = self.sample, self.first_step
        y = np.asarray(sample.y) - (0 if step is None else step.part_beside_lines()[sample.origin])
        rows, (low, high) = sample.rows, sample.support[0]
        line = np.c_[np.ones(len(rows)), (rows.lead - low) / (high - low)]
        design = np.c_[line, line * rows.further]
        root = np.sqrt(rows.weight) * (sample.separate_code(rows.lead) < 0)
        fit = np.linalg.lstsq(design * root[:, None], y[sample.order] * root, rcond=None)[0]
        start, rise = self.treatment.mix[0] @ fit.reshape(2, 2)
        return np.polynomial.Polynomial([start, rise / (high - low)]).deriv(deriv)(x - low)


@dataclass(frozen=True, eq=False)
class EffectEvaluation(CurveEvaluation):
    """The effect or the baseline, whose clusters are counted in each arm."""

    fitted: Effect

    @cached_property
    def _fewest(self) -> Ints:
        where = self.points.safe, self.fitted.kernel, self.fitted.bw_at(self.points)
        return fewest_in_window(self.fitted.sample, lambda sample: sample.arms, *where)

    def fewest_clusters(self) -> Ints:
        return self._fewest

    @cached_property
    def scarce(self) -> Bools:
        return self.fitted.overlap.scarce(self.points.safe) & ~self.apart
