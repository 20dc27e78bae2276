"""The results of a regression with ``effect_of``."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from clusternp._options import Backdrop, Scale, plain_scale, strict_keywords, true_or_false
from clusternp._typing import AnyAxes
from clusternp.estimators.regression.marginal_effects import average_of
from clusternp.exceptions import InputError
from clusternp.report.text.alerts import average_notes
from clusternp.report.text.note import warn_of
from clusternp.report.text.treatment import average_name
from clusternp.results.contrast import Contrast, stacked_contrasts
from clusternp.results.levels import ResultsByLevel
from clusternp.results.regression import ClusterKernelRegResults
from clusternp.results.saveable import ModelType

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class EffectResults(ClusterKernelRegResults[ModelType]):
    r"""A fit of :math:`y = a(x) + b(x) d + e`, whose curve is the effect :math:`b(x)`.

    It is the coefficient of :math:`d` in the local regression on a polynomial and on the same
    polynomial times :math:`d`. Predictions, bands, tests and plots are all of that effect, while
    `fittedvalues` and `resid` are of the outcome.

    With a family, that is the model of the index. The curve is then the difference between the
    arms' means, such as a risk difference, and for a dose the slope at the mean dose.
    ``which="linear"`` gives :math:`b(x)`, and ``which="ratio"`` the odds ratio or rate ratio
    :math:`e^{b(x)}`.
    """

    @cached_property
    def baseline(self) -> Self:
        """The curve :math:`a(x)` of the untreated, as results with the same window."""
        return type(self)(self.model, self._fitted.reporting(baseline=True))

    @strict_keywords
    def average_effect(
        self, *, cov_type: str | None = None, approximate: bool = True, which: Scale = "mean"
    ) -> Contrast:
        r"""Estimate the mean effect over the rows in the weight window, and at separate values.

        .. math:: \hat\theta = \sum_i w_i \hat b(X_i) / \sum_i w_i

        A separate value that lacks an arm is left out.

        Its variance sums over clusters the square of two parts: the cluster's average score, and
        its rows' share of :math:`\hat b(X_i) - \hat\theta`. The interval is therefore for the
        population's mean effect.

        Parameters
        ----------
        cov_type : {"jackknife", "cr1", "cr2"}, optional
        approximate : bool
            As for `average_derivative`.
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's. On the outcome's, each row has its own
            controls and effects, as in Stata's ``margins, dydx()``.

        Returns
        -------
        Contrast
        """
        approximate = true_or_false("approximate", approximate)
        effect = self._fitted.reporting(baseline=False).on_scale(plain_scale(which), approximate)
        effect.check_level()
        chosen = effect.joint_type(cov_type)
        found = average_of(effect, (0, 0), chosen, approximate)
        warn_of(average_notes(effect, 0, found.se))
        return self._average(found, average_name(effect), 0, chosen)

    @cached_property
    def _averages(self) -> list[Contrast]:
        curve, slopes = self._fitted, super()._averages
        if curve.sample.treatment is None or not curve.sample.reports_effect or curve.anchor:
            return slopes
        effect = self.average_effect(which="linear")
        return [replace(effect, names=(curve.sample.treatment.name,)), *slopes]


class EffectsByLevel(ResultsByLevel[ModelType, EffectResults[ModelType]]):
    """The effect of each of several arms against the reference, or the effect in each ``by`` level.

    It maps each arm, or level, to its `EffectResults`. An arm's fit has its own rows and those of
    the reference, and its own window. With several arms and ``by``, a key is ``(level, arm)``.
    """

    @property
    def _several_arms(self) -> bool:
        treatment = self._fitted.sample.treatment
        return treatment is not None and treatment.several_arms

    @property
    def fittedvalues(self) -> pd.Series:
        """The outcome that each row's own level predicts. Several arms have no single such fit."""
        if self._several_arms:
            raise InputError(
                "Each arm's fit has its own baseline for the reference rows. Use "
                f"res[{self.levels[0]!r}].fittedvalues."
            )
        return super().fittedvalues

    @strict_keywords
    def average_effect(
        self, *, cov_type: str | None = None, approximate: bool = True, which: Scale = "mean"
    ) -> Contrast:
        """Stack each one's `EffectResults.average_effect`, which is over its own rows."""
        each = [
            f.average_effect(cov_type=cov_type, approximate=approximate, which=which)
            for f in self.values()
        ]
        named_by_arm = self._fitted.sample.arm_count == len(self)
        return stacked_contrasts(
            each, None if named_by_arm else self._fitted.names, self._described("kernel")
        )

    def plot_fit(  # type: ignore[override]
        self, ax: AnyAxes = None, *, data: Backdrop | None = None, **options: Any
    ) -> "Figure":
        """Plot all the effects, as `ResultsByLevel.plot_fit` does; arms with their histograms."""
        usual: Backdrop = "auto" if self._several_arms else "none"
        return super().plot_fit(ax, data=usual if data is None else data, **options)
