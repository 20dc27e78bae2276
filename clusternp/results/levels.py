"""One curve per level of a discrete variable."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, TypeVar, cast

import numpy as np
import pandas as pd

from clusternp._options import (
    AxisScale,
    Backdrop,
    Scale,
    Units,
    Which,
    check_alpha,
    generator,
    plain_scale,
    strict_keywords,
    true_or_false,
    whole_number,
)
from clusternp._typing import AnyAxes, Seed
from clusternp.data.grids import with_median
from clusternp.data.points import either_keyword
from clusternp.estimators.across_levels import largest_gap
from clusternp.estimators.levels import MISSING, Levels
from clusternp.estimators.quantile.quantiles import Quantiles
from clusternp.estimators.queries import estimates_for
from clusternp.exceptions import InputError
from clusternp.inference.critical import MULTIPLIER_DRAWS
from clusternp.report.figures import contents as figures
from clusternp.report.figures.bins import plot_bins
from clusternp.report.figures.fan import plot_quantiles
from clusternp.report.text.across_levels import across_claim, gap_notes
from clusternp.report.text.alerts import (
    across_levels_notes,
    estimate_notes,
    prediction_notes,
    warn_of_undefined,
)
from clusternp.report.text.document import Summary
from clusternp.report.text.fit_notes import level_bias_notes, levels_notes
from clusternp.report.text.note import texts, warn_of
from clusternp.report.text.summaries import levels_summary
from clusternp.results.bandwidth import Bandwidth
from clusternp.results.base import BaseResults, Results
from clusternp.results.bins import BinsByLevel
from clusternp.results.contrast import Contrast, ShapeTest, stacked_contrasts
from clusternp.results.etable import InETable
from clusternp.results.prediction import Prediction
from clusternp.results.regression import ClusterKernelRegResults
from clusternp.results.saveable import LevelMapping, ModelType, fitted_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OneLevel = TypeVar("OneLevel", bound=Results[Any], covariant=True)


class ResultsByLevel(
    BaseResults[ModelType], LevelMapping[OneLevel], InETable, Generic[ModelType, OneLevel]
):
    """The result of fitting with ``by=``: a mapping from each level to its own results.

    Each level has its own bandwidth. Clusters may span levels.
    """

    _fitted: Levels

    def __init__(self, model: ModelType, fitted: Levels, fits: Sequence[OneLevel]) -> None:
        super().__init__(model, fitted)
        self._fits = dict(zip(fitted.labels, fits, strict=True))

    @property
    def bandwidth(self) -> dict[Any, Bandwidth]:
        """Each level's record of its bandwidth. ``model.fit(res.bandwidth)`` repeats the fits."""
        return {level: fit.bandwidth for level, fit in self._fits.items()}

    @cached_property
    def notes(self) -> list[str]:
        """The notes of every level; one that all share is given once."""
        return texts(levels_notes(self._fitted))

    @strict_keywords
    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise each level in turn."""
        return levels_summary(self._fitted, check_alpha(alpha), self.notes)

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05, *, which: Scale = "mean") -> pd.DataFrame:
        """Stack each level's ``summary_frame``, with the level as the outer index."""
        return self._stacked([fit.summary_frame(alpha, which=which) for fit in self._fits.values()])

    @strict_keywords
    def conf_int(
        self, alpha: float = 0.05, cov_type: str | None = None, *, which: Scale = "mean"
    ) -> pd.DataFrame:
        """Stack each level's ``conf_int``, with the level as the outer index."""
        return self._stacked([fit.conf_int(alpha, cov_type, which=which) for fit in self.values()])

    @strict_keywords
    def predict(self, new: Any = None, *, at: Any = None, which: Scale = "mean") -> pd.Series:
        """Estimate each row's own curve.

        Parameters
        ----------
        new, at : frame or dict, optional
            The original variables and the ``by`` column. By default the rows of the fit.
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        pandas.Series
        """
        points, codes = self._fitted.rows_to_predict(*either_keyword(new, at))
        values, *doubts = self._fitted.on_scale(plain_scale(which)).predict(points, codes)
        known = points.known & (codes != MISSING)
        warn_of(estimate_notes(self._fitted.sample, known, values, *doubts))
        return pd.Series(values, index=points.index)

    @property
    def fittedvalues(self) -> pd.Series:
        """Its own level's curve at each row of the fit, with its controls, effects and exposure."""
        sample = self._fitted.sample
        values = np.empty(len(sample))
        for code, fitted in enumerate(self._fitted.fits):
            values[sample.level == code] = fitted.fitted_values()
        warn_of_undefined(values, sample)
        return pd.Series(values, index=sample.index)

    @strict_keywords
    def difference(
        self,
        first: Any,
        second: Any,
        new: Any = None,
        *,
        at: Any = None,
        cov_type: str | None = None,
        deriv: int = 0,
        wrt: Any = None,
        relative_to: Any = None,
        units: Units = "formula",
        approximate: bool = True,
        which: Which = "mean",
    ) -> Prediction:
        r"""Estimate one level's curve minus another's.

        The variance is :math:`\sum_g (s_g^{first} - s_g^{second})^2`, so a cluster with rows in
        both levels is counted correctly.

        Parameters
        ----------
        first, second
            Two levels.
        new, at : frame, dict or array_like, optional
            By default the fit's ``at``, or else a grid where both weight windows overlap.
        cov_type : str, optional
            A sandwich type: the fit's if it is one, and otherwise "jackknife".
        deriv, wrt, relative_to, units, approximate
            As for ``get_prediction``.
        which : {"mean", "linear", "ratio"}
            With a family, the scale of the difference. "ratio" gives the odds ratio or rate ratio
            of the first level to the second.

        Returns
        -------
        Prediction
            It counts the rows and clusters of both levels, and its notes give each level's bias.
        """
        points = self._fitted.shared_points(first, second, *either_keyword(new, at))
        levels = self._fitted.on_scale(which, true_or_false("approximate", approximate))
        difference = levels.difference(first, second, cov_type)
        evaluation = difference.evaluate(points, deriv, wrt)
        point = with_median(levels.sample, relative_to)
        estimates = estimates_for(evaluation, difference.cov_type, point, units, approximate, wrt)
        found = prediction_notes(estimates) + level_bias_notes(self._fitted, (first, second))
        warn_of(found)
        return Prediction(estimates, found)

    def _test_across(self, null: str, draws: int, rng: Seed, which: str) -> ShapeTest:
        levels = self._fitted.on_scale(plain_scale(which))
        draws = whole_number("draws", draws, 19)
        for fitted in levels.fits if null == "equal" else ():
            fitted.check_level()
        with levels.working():
            found = largest_gap(levels, null == "parallel", draws, generator(rng))
        warn_of(across_levels_notes(levels.fits))
        claim, notes = across_claim(levels, null), gap_notes(levels, found)
        return ShapeTest(claim, found.statistic, found.pvalue, draws, notes=notes)

    @strict_keywords
    def test_equal(
        self, *, draws: int = MULTIPLIER_DRAWS, rng: Seed = None, which: Scale = "mean"
    ) -> ShapeTest:
        r"""Test that all the levels have the same curve.

        .. math:: \max_{a, b, x} |\hat m_a(x) - \hat m_b(x)| / se_{ab}(x)

        The maximum is over the points that every level supports, and its distribution comes from a
        band's normal multipliers. All levels get the geometric mean of their bandwidths for it.
        Clusters may span levels. With several arms or quantiles in each level of ``by``, like is
        compared with like.

        Parameters
        ----------
        draws : int
        rng : int or numpy.random.Generator, optional
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        ShapeTest
            Its notes say where the largest gap lies.
        """
        return self._test_across("equal", draws, rng, which)

    @strict_keywords
    def test_parallel(
        self, *, draws: int = MULTIPLIER_DRAWS, rng: Seed = None, which: Scale = "mean"
    ) -> ShapeTest:
        """Test that the curves differ by constants: `test_equal`, of each less its own mean."""
        return self._test_across("parallel", draws, rng, which)

    def _regressions(self, method: str) -> list[ClusterKernelRegResults[Any]]:
        if self._fitted.sample.y is None:
            raise InputError(f"{method} is for a regression. plot_fit() draws a histogram.")
        return cast(list[ClusterKernelRegResults[Any]], list(self.values()))

    @strict_keywords
    def linear_fit(self, *, cov_type: str | None = None) -> Contrast:
        """Stack each level's ``linear_fit``. The lines share any controls and effects."""
        each = [fit.linear_fit(cov_type=cov_type) for fit in self._regressions("linear_fit()")]
        return stacked_contrasts(each, self._fitted.names, self._described("linear"))

    def _column(self, alpha: float) -> pd.DataFrame:
        rows = [fit._column(alpha) for fit in self._regressions("A table")]  # noqa: SLF001
        # Each quantile has its own coefficients, but the levels of by share theirs.
        names = self.summary_params(alpha).index.get_level_values(-1)
        shared = list(names) if len(self._fitted.first_steps) == 1 else []
        named = zip(rows, self._fitted.names, strict=True)
        own = [each.drop(shared).add_suffix(f", {name}", axis=0) for each, name in named]
        return pd.concat([*own, rows[0].loc[shared]])

    def _facts(self) -> Mapping[str, Any]:
        return self._described("kernel mean")

    def get_bins(self, bins: Any = None, **options: Any) -> BinsByLevel:
        """Give each level its own ``get_bins``, whose arguments this takes."""
        each = [fit.get_bins(bins, **options) for fit in self._regressions("get_bins()")]
        return BinsByLevel(dict(zip(self.levels, each, strict=True)), [*self._fitted.factors])

    @strict_keywords
    def plot_bins(
        self,
        ax: AnyAxes = None,
        *,
        bins: Any = None,
        curve: bool = False,
        linear: bool = False,
        band: bool = False,
        cov_type: str | None = None,
        alpha: float = 0.05,
        relative_to: Any = None,
        level: bool | None = None,
        which: Which = "mean",
        rng: Seed = None,
        units: Units = "formula",
        xscale: AxisScale = "linear",
        xlabel: str | None = None,
        ylabel: str | None = None,
        color: Any = None,
        label: Sequence[str] | None = None,
        legend: bool | str = True,
    ) -> "Figure":
        """Draw every level's ``plot_bins`` together. `color` and `label` take a list."""
        request = figures.Request(
            cov_type=cov_type,
            alpha=alpha,
            band=band,
            relative_to=with_median(self._fitted.sample, relative_to),
            rng=rng,
            units=units,
            xlabel=xlabel,
            ylabel=ylabel,
            color=color,
            label=label,
            legend=legend,
            linear=linear,
            level=level,
            xscale=xscale,
        )
        fits = [*map(fitted_value, self._regressions("plot_bins()"))]
        return plot_bins(fits, self._fitted.names, request, ax, bins=bins, which=which, curve=curve)

    @strict_keywords
    def plot_fit(
        self,
        ax: AnyAxes = None,
        *,
        cov_type: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        band: bool = False,
        deriv: int = 0,
        data: Backdrop = "none",
        at: Any = None,
        relative_to: Any = None,
        rng: Seed = None,
        units: Units = "formula",
        xlabel: str | Sequence[str] | None = None,
        ylabel: str | Sequence[str] | None = None,
        color: Any = None,
        label: Sequence[str] | None = None,
        legend: bool | str = True,
        boundary: bool = False,
        approximate: bool = True,
        linear: bool = False,
        level: bool | None = None,
        which: Which = "mean",
        xscale: AxisScale = "linear",
    ) -> "Figure":
        """Plot all the curves together.

        The arguments are those of one level's ``plot_fit``, but `color` and `label` take a list
        with an entry for each of `levels`.
        """
        request = figures.Request(
            cov_type=cov_type,
            alpha=alpha,
            band=band,
            deriv=deriv,
            data=data,
            at=at,
            relative_to=relative_to,
            rng=rng,
            units=units,
            xlabel=xlabel,
            ylabel=ylabel,
            color=color,
            label=label,
            legend=legend,
            boundary=boundary,
            xscale=xscale,
            approximate=approximate,
            linear=linear,
            level=level,
        )
        levels = self._fitted.on_scale(which, true_or_false("approximate", approximate))
        return (
            plot_quantiles(levels, request, ax)
            if isinstance(levels, Quantiles)
            else figures.plot_levels(levels, request, ax)
        )

    @strict_keywords
    def plot_difference(
        self,
        first: Any,
        second: Any,
        ax: AnyAxes = None,
        *,
        cov_type: str | None = None,
        alpha: float = 0.05,
        band: bool = True,
        rng: Seed = None,
        units: Units = "formula",
        xlabel: str | Sequence[str] | None = None,
        ylabel: str | Sequence[str] | None = None,
        color: Any = None,
        label: str | None = None,
        legend: bool | str = True,
        boundary: bool = False,
        which: Which = "mean",
        xscale: AxisScale = "linear",
    ) -> "Figure":
        """Plot `difference` with its interval and, unless `band` is False, its uniform band."""
        request = figures.Request(
            cov_type=cov_type,
            alpha=alpha,
            band=band,
            rng=rng,
            units=units,
            xlabel=xlabel,
            ylabel=ylabel,
            color=color,
            label=label,
            legend=legend,
            boundary=boundary,
            xscale=xscale,
        )
        return figures.plot_difference(self._fitted.on_scale(which), first, second, request, ax)

    @strict_keywords
    def plot_cv(self, ax: AnyAxes = None) -> "Figure":
        """Plot each level's cross-validation criterion, one panel per level and regressor."""
        return figures.plot_criteria(self._fitted, ax)

    @strict_keywords
    def plot_window(self, ax: AnyAxes = None) -> "Figure":
        """Plot each level's half-width along the regressor."""
        return figures.plot_windows(self._fitted.fits, self._fitted.names, ax)
