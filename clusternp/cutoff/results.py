"""The results of a regression discontinuity."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusternp._options import (
    check_alpha,
    finite_number,
    finite_numbers,
    positive_number,
    strict_keywords,
    whole_number,
)
from clusternp._typing import AnyAxes, Length
from clusternp.cutoff.check_results import DensityTest, JumpTests, density_test, jump_tests
from clusternp.cutoff.data.covariates import check_same_rows, covariates_of
from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.estimators import checks
from clusternp.cutoff.estimators.fit import CutoffFit, Trial, trials
from clusternp.cutoff.estimators.window import effect_scores
from clusternp.cutoff.report import frames, notes, summaries
from clusternp.cutoff.report.check_figures import sensitivity_figure
from clusternp.cutoff.report.comparison import refits_summary
from clusternp.cutoff.report.figure import fit_figure
from clusternp.cutoff.storage import cutoff_state
from clusternp.estimators.reaches import Reaches
from clusternp.estimators.sensitivity import FACTORS, read_factors
from clusternp.exceptions import InputError
from clusternp.report.figures.diagnostics import draw_reaches
from clusternp.report.figures.parts import Look
from clusternp.report.text.document import Summary
from clusternp.report.text.note import texts, warn_of
from clusternp.results.etable import InETable, column_facts
from clusternp.results.saveable import ModelType, Saveable
from clusternp.storage.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ClusterRDResults(Saveable[ModelType], InETable):
    r"""The effect at a cutoff, with its intervals and the checks of its design.

    `effect`, `se`, `pvalue`, `half_width` and `conf_int` belong to the interval that ``bias``
    chose. `summary` and `summary_frame` show the robust one and the bias bound together.

    Attributes
    ----------
    model : ClusterRD
    """

    _fitted: CutoffFit

    def __init__(
        self,
        model: ModelType,
        fitted: CutoffFit,
        data: Any,
        model_for: Callable[[Discontinuity, Any], ModelType],
    ) -> None:
        super().__init__(model, fitted)
        self._data, self._model_for = data, model_for

    def __getstate__(self) -> State:
        return cutoff_state(self._fitted)

    def _column(self, alpha: float) -> pd.DataFrame:
        return frames.effect_row(self._fitted, alpha)

    def _facts(self) -> Mapping[str, Any]:
        design, window = self._fitted.design, self._fitted.window
        facts = column_facts(design.sample, design.effects, f"RD, {frames.design_name(design)}")
        clusters = min(len(way.sizes) for way in window.sides.clusterings)
        in_window = {"N": len(window.sides), "n_clusters": clusters}
        return facts | in_window | {"Half-width": design.ruler.length(window.half_width)}

    @property
    def effect(self) -> float:
        """Treated less untreated. In a fuzzy design, the outcome's jump over the treatment's."""
        return self._fitted.estimate().ratio.effect

    @property
    def se(self) -> float:
        r"""The jackknife standard error; in a fuzzy design, by the delta method.

        .. math:: se^2 = \frac{G - 1}{G} \sum_g (\hat\tau_{-g} - \hat\tau)^2,

        where each of the :math:`G` clusters in the window is deleted from both sides at once.
        """
        return self._fitted.estimate().ratio.se

    @property
    def df(self) -> float:
        """The effective degrees of freedom of Student's t."""
        return self._fitted.estimate().ratio.df

    @property
    def pvalue(self) -> float:
        """The p-value of no effect. It is below alpha when `conf_set` leaves out zero."""
        return self._fitted.estimate().ratio.pvalue()

    @property
    def half_width(self) -> float:
        """How far from the cutoff the rows behind `effect` may lie."""
        return self._fitted.window.half_width

    @property
    def curvature(self) -> float:
        """M, the bound on the outcome's second derivative; for a kink, on its third."""
        return self._fitted.tuning.curvatures[0]

    @property
    def max_bias(self) -> float:
        r"""The worst bias of the local linear estimate, which the bias bound allows for.

        With :math:`l_i` its weights, that is :math:`|\frac M2 \sum_i l_i x_i^2 \,
        \mathrm{sign}(x_i)|`. It belongs to the bound's own window, whatever ``bias`` is.
        """
        return self._fitted.estimate("bound").ratio.max_bias

    @property
    def bias(self) -> str:
        """Which interval is reported: "robust", "bound" or "ignore"."""
        return self._fitted.bias

    @property
    def nobs(self) -> int:
        """The number of rows outside any donut, whether or not they are in the window."""
        return len(self._fitted.design.sides)

    @property
    def n_groups(self) -> int:
        """The number of clusters among them; with two-way clusters, of the first way."""
        return len(self._fitted.design.sides.ways[0].sizes)

    @property
    def counts(self) -> pd.DataFrame:
        """The rows, distinct values and clusters in the window: left, right, and on both sides."""
        return frames.counts_frame(self._fitted.window.sides, clustered=True)

    @property
    def notes(self) -> list[str]:
        """The notes at the foot of the summary."""
        return texts(notes.fit_notes(self._fitted))

    def _of_outcome(self, outcome: int) -> "ClusterRDResults[ModelType]":
        if not self._fitted.design.fuzzy:
            raise AttributeError("A sharp design has only one stage. Give treatment= for two.")
        fit = self._fitted.of_outcome(outcome)
        model = self._model_for(fit.design, self._data)
        return ClusterRDResults(model, fit, self._data, self._model_for)

    @cached_property
    def first_stage(self) -> "ClusterRDResults[ModelType]":
        """In a fuzzy design, the results for the jump in the treatment, in the same windows."""
        return self._of_outcome(1)

    @cached_property
    def reduced_form(self) -> "ClusterRDResults[ModelType]":
        """In a fuzzy design, the results for the jump in the outcome, in the same windows."""
        return self._of_outcome(0)

    @strict_keywords
    def conf_set(self, alpha: float = 0.05) -> list[tuple[float, float]]:
        r"""Return every effect that the test accepts, as a list of intervals.

        A sharp design has one, :math:`\hat\tau \pm c \cdot se`. In a fuzzy design the set holds
        each :math:`t` for which :math:`y - t d` shows no jump. With a weak first stage that can be
        two rays, or the whole line.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        list of (float, float)
        """
        pieces = self._fitted.estimate().ratio.confidence_set(check_alpha(alpha))
        return [(float(low), float(high)) for low, high in pieces]

    @strict_keywords
    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return the lower and upper limit of `conf_set`, with a warning if they are infinite.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        (float, float)
        """
        warn_of(notes.unbounded_notes(self._fitted, self.bias, check_alpha(alpha)))
        return frames.limits(self._fitted.estimate().ratio, alpha)

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the robust interval and the bias bound, each with its window.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        pandas.DataFrame
            Indexed by ``bias``. ``n_obs`` and ``n_clusters`` count what lies in the window.
        """
        return frames.effect_frame(self._fitted, check_alpha(alpha))

    @strict_keywords
    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise the design, both intervals, any first stage, and the rows on each side.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        Summary
            It prints as text, and has ``as_latex``, ``as_html`` and ``as_csv``.
        """
        return summaries.fit_summary(self._fitted, check_alpha(alpha))

    @strict_keywords
    def test_density(self, half_width: Length | None = None) -> DensityTest:
        """Test for a jump in the running variable's density, as sorting would cause.

        Parameters
        ----------
        half_width : float, optional
            By default it is chosen for the density, and so is not the fit's.

        Returns
        -------
        DensityTest
        """
        return density_test(self._fitted, self._fitted.design.half_width(half_width))

    @strict_keywords
    def test_balance(
        self,
        covariates: Any = None,
        data: Any = None,
        *,
        half_width: Length | None = None,
        alpha: float = 0.05,
    ) -> JumpTests:
        """Test that covariates which were fixed before the treatment do not jump.

        Each is fitted as the outcome was, with the fixed effects but without the controls, in the
        model's rows where it is not missing.

        Parameters
        ----------
        covariates : str, list, frame or array_like, optional
            Names of columns, a right-hand side such as ``"age + C(region)"``, or the values. By
            default the model's controls.
        data : frame or dict, optional
            Where the names are. By default the formula's data, which saved results do not keep.
            Its rows are matched by label, and must agree with the fit in any columns they share.
        half_width : float, optional
            By default each covariate gets its own.
        alpha : float

        Returns
        -------
        JumpTests
        """
        fit, alpha = self._fitted, check_alpha(alpha)
        width = fit.design.half_width(half_width)
        if data is not None:
            check_same_rows(fit.design, data)
        columns = covariates_of(fit.design, covariates, self._data if data is None else data)
        beside = ", with the fixed effects" if fit.design.effects else ""
        method = f"Each covariate takes the place of the outcome{beside}."
        found, title = checks.balance(fit, columns, width), "Balance of covariates at the cutoff"
        return jump_tests(fit, found, alpha, "covariate", title, method)

    @strict_keywords
    def placebo_cutoffs(
        self, cutoffs: Any = None, *, half_width: Length | None = None, alpha: float = 0.05
    ) -> JumpTests:
        """Test that the outcome does not jump where nothing happens.

        Each placebo uses only the rows on its own side of the true cutoff, so the true jump cannot
        reach it.

        Parameters
        ----------
        cutoffs : float or sequence, optional
            By default the quartiles of each side.
        half_width : float, optional
            By default each cutoff gets its own.
        alpha : float

        Returns
        -------
        JumpTests
        """
        fit, alpha = self._fitted, check_alpha(alpha)
        width = fit.design.half_width(half_width)
        if cutoffs is not None:
            cutoffs = finite_numbers("cutoffs", fit.design.ruler.places(cutoffs, "cutoffs"))
        places = checks.placebo_places(fit, cutoffs)
        method = "Each placebo uses the rows on its own side of the true cutoff."
        title = f"Placebo cutoffs for {fit.design.sample.y_name}"
        return jump_tests(fit, checks.placebos(fit, places, width), alpha, "cutoff", title, method)

    def _trials(self, half_widths: Any, curvatures: Any) -> list[Trial]:
        if half_widths is not None:
            half_widths = self._fitted.design.ruler.lengths(half_widths, "half_widths")
            given = finite_numbers("half_widths", half_widths)
            half_widths = [positive_number("half_widths", each) for each in given]
        if curvatures is not None:
            given = finite_numbers("curvatures", curvatures)
            curvatures = [finite_number("curvatures", each, least=0) for each in given]
        found = trials(self._fitted, half_widths, curvatures)
        if not found:
            raise InputError("There is nothing to show. Give half_widths, or curvatures.")
        warn_of(notes.narrow_notes([each.half_width for each in found if np.isnan(each.ratio.se)]))
        return found

    @strict_keywords
    def sensitivity(
        self, half_widths: Any = None, curvatures: Any = None, *, alpha: float = 0.05
    ) -> pd.DataFrame:
        """Refit at other half-widths, and with the bias bound at other curvatures.

        Parameters
        ----------
        half_widths : sequence, optional
            By default from a quarter of `half_width` to twice it. An empty list skips them.
        curvatures : sequence, optional
            Values of M, by default from an eighth of `curvature` to four times it. Each gets the
            window that suits it, unless the fit was given a half-width.
        alpha : float

        Returns
        -------
        pandas.DataFrame
            One row per refit. ``varied`` says which of the two was set.
        """
        return frames.trials_frame(self._trials(half_widths, curvatures), check_alpha(alpha))

    @strict_keywords
    def summary_sensitivity(
        self, factors: Any = FACTORS, *, float_format: str | None = None
    ) -> Summary:
        """Set the effect out for a paper, with a column for each multiple of the half-widths.

        Each is what ``fit()`` gives with ``bw_adjust`` that many times larger.

        Parameters
        ----------
        factors : float or sequence
        float_format : str, optional
            Such as ``"%.3f"``. By default two digits of the standard error show.

        Returns
        -------
        Summary
        """
        return refits_summary({"": self._fitted}, read_factors(factors), float_format)

    @strict_keywords
    def plot_sensitivity(
        self,
        ax: AnyAxes = None,
        *,
        half_widths: Any = None,
        curvatures: Any = None,
        alpha: float = 0.05,
    ) -> "Figure":
        """Plot `sensitivity`, with a panel for the half-width and one for the curvature.

        Parameters
        ----------
        ax : sequence of Axes, optional
        half_widths, curvatures, alpha
            As for `sensitivity`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        found = self._trials(half_widths, curvatures)
        return sensitivity_figure(self._fitted, found, check_alpha(alpha), ax)

    @strict_keywords
    def plot_dependence(self, ax: AnyAxes = None, *, reaches: Any = None) -> "Figure":
        """Plot the effect's standard error against the distance of `Spatial`, or `Serial`'s lags.

        Parameters
        ----------
        ax, reaches
            As for `ClusterKernelRegResults.plot_dependence`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        with self._fitted.working():
            found = Reaches.of(effect_scores(self._fitted.estimate().jumps), reaches)
        return draw_reaches([("", found)], "standard error of the effect", ax)

    @strict_keywords
    def plot_fit(
        self,
        ax: AnyAxes = None,
        *,
        alpha: float = 0.05,
        bins: int | None = None,
        xlim: tuple[Any, Any] | None = None,
        xlabel: str | Sequence[str] | None = None,
        ylabel: str | Sequence[str] | None = None,
        color: Any = None,
        legend: bool | str = True,
    ) -> "Figure":
        """Plot binned means, each side's local fit, and the jump between them.

        A fuzzy design has a second panel, for the treatment. With controls or effects, the means
        are adjusted for them and end where the window does.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
        alpha : float
            For the interval in the legend.
        bins : int, optional
            The number on each side. They hold about equal counts, and never straddle the cutoff.
        xlim : (float, float), optional
            The range to show. By default one and a half times the window.
        xlabel, ylabel : str or list of str, optional
        color : color, optional
        legend : bool or str
            True puts it under the axes; a matplotlib location puts it inside them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        bins = None if bins is None else whole_number("bins", bins, 1)
        ruler, cutoff = self._fitted.design.ruler, self._fitted.design.cutoff
        ends = None if xlim is None else finite_numbers("xlim", ruler.places(xlim, "xlim"))
        span = None if ends is None else np.array(ends)
        if span is not None and not (len(span) == 2 and span[0] < cutoff < span[1]):
            where = ruler.text(cutoff, 6)
            raise InputError(f"xlim={xlim!r}: give two values, either side of {where}.")
        look = Look(xlabel=xlabel, ylabel=ylabel, color=color, legend=legend)
        return fit_figure(self._fitted, check_alpha(alpha), bins, span, look, ax)
