"""The results of a regression."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
import pandas as pd

from clusternp._options import PAPER_COV_TYPES, CovType, Selector, strict_keywords
from clusternp._typing import Floats
from clusternp.bandwidth.criteria import regression_criterion
from clusternp.bandwidth.selection import bandwidth_to_use, select_for_regression
from clusternp.base import figures
from clusternp.base.results import Fit
from clusternp.data.points import Points
from clusternp.regression import checks
from clusternp.regression.curve import Curve
from clusternp.regression.evaluation import CurveEvaluation
from clusternp.regression.hypotheses import Hypotheses
from clusternp.regression.pieces import Pieces
from clusternp.report import notes, tables
from clusternp.report.curve_plots import draw_panels
from clusternp.report.numbers import listed

if TYPE_CHECKING:
    from clusternp.regression.model import ClusterKernelReg

_ESTIMATORS = ("Nadaraya-Watson", "local linear", "local quadratic", "local cubic")


class ClusterKernelRegResults(Pieces, Hypotheses):
    r"""A fitted regression, as returned by `ClusterKernelReg.fit`.

    With :math:`\hat m(x) = \sum_i l_i y_i`, the paper's variances are :math:`a \hat\sigma^2(x)`
    ("iid"), :math:`a \tilde\sigma^2(x)` ("cr") and :math:`a \tilde\sigma^2(x) + b \sigma_c`
    ("lambda"), where :math:`a = \sum l_i^2` and :math:`b = \sum_{pairs} l_j l_l`, or their limits.
    The jackknife's is :math:`\frac{G_x - 1}{G_x} \sum_g (\hat m_{-g}(x) - \hat m(x))^2`.

    Attributes
    ----------
    model : ClusterKernelReg
    """

    _title = "Kernel regression with clustered data"
    _rule_name = "rule of thumb"
    _cov_types = CovType
    _always_shown = PAPER_COV_TYPES
    model: "ClusterKernelReg"

    def __init__(self, model: "ClusterKernelReg", fit: Fit) -> None:
        super().__init__(model, fit)
        robust = fit.bias == "robust"
        parts = model._sample, model._kernel
        self._curve = Curve(*parts, model.degree + robust, robust, fit.bw, **fit.options)

    @property
    def bw_density(self) -> Floats:
        """The bandwidth of the density inside the paper's intervals."""
        return self._curve.bw_density.copy()

    @property
    def _estimator(self) -> str:
        return _ESTIMATORS[self.model.degree] + ", bias-corrected" * self._curve.robust

    def _make_evaluation(self, points: Points, deriv: int, wrt: Any) -> CurveEvaluation:
        return CurveEvaluation(self._curve, points, *self._direction(deriv, wrt))

    def _estimate(self, points: Points) -> Floats:
        return self._curve.estimate(points.safe)

    def _sorted_residuals(self, leave_out: bool = False) -> Floats:
        with self._working():
            return self._curve.residuals(leave_out)

    def _labelled_residuals(self, leave_out: bool) -> pd.Series:
        sample = self.model._sample
        values = self._explained(Points(sample.rows.x), self._sorted_residuals(leave_out))
        return sample.in_user_order(values)

    @cached_property
    def resid(self) -> pd.Series:
        """The outcome minus the fitted values."""
        return self._labelled_residuals(False)

    @cached_property
    def resid_leave_cluster_out(self) -> pd.Series:
        """The outcome minus the fit without the row's own cluster."""
        return self._labelled_residuals(True)

    def _own_facts(self) -> tables.Facts:
        return [("λ̂", f"{self.lambda_:.4g} (cov_term {self._curve.cov_term})")]

    def _own_notes(self) -> list[str]:
        curve, method = self._curve, self.bandwidth.method
        evaluation: Any = self._at_grid
        found = self._bias_note(self.model.degree)
        residual_noise = np.nan_to_num(evaluation.se(self.cov_type)) > 1e-9 * np.ptp(
            curve.sample.rows.y
        )
        if curve.degree <= 1 and not curve.robust:
            # The bias formula is for interior points; it is only a last resort elsewhere.
            judged = residual_noise & (~evaluation.boundary | evaluation.boundary.all())
            share = np.where(judged, self._bias(evaluation)[1], np.nan)
            found += notes.bias_size(self.exog_names, self.grid, share)
        paper_interval = self.cov_type in PAPER_COV_TYPES
        if self.cov_type == "lambda":
            found += checks.jackknife_disagreement(evaluation, curve)
        if paper_interval:
            found += checks.scope_of_theory(curve)
        return found + notes.theory(self._conditions, method, paper_interval)

    def compare_bandwidths(self) -> pd.DataFrame:
        """Run all four selectors on the same weight window.

        Returns
        -------
        pandas.DataFrame
            One row per selector: the bandwidth selected and undersmoothed, and the
            leave-cluster-out criterion at the selected one. With several regressors there is a
            column for each, such as ``selected[x1]``.
        """
        model, window, table = self.model, self.bandwidth.window, {}
        setting = model._sample, model._kernel, model.degree
        suffixes = [f"[{name}]" for name in self.exog_names] if len(self.bw) > 1 else [""]
        with self._working():
            criterion = regression_criterion(*setting, window, by_cluster=True)
            for method in reversed(get_args(Selector)):
                choice = select_for_regression(*setting, method, window, None)
                narrow = bandwidth_to_use(*setting, choice, "undersmooth")[0]
                table[method] = [*choice.selected, *narrow, criterion(choice.selected)]
        columns = [kind + suffix for kind in ("selected", "undersmoothed") for suffix in suffixes]
        frame = pd.DataFrame.from_dict(table, orient="index", columns=[*columns, "cr_cv_criterion"])
        return frame.rename_axis("selector")

    @strict_keywords
    def plot_bandwidths(
        self, ax: Any = None, *, cov_type: str | None = None, alpha: float = 0.05
    ) -> Any:
        """Plot the fits at the selected and at the undersmoothed bandwidth together.

        A conclusion that holds under only one of them is fragile.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
        cov_type : str, optional
        alpha : float

        Returns
        -------
        matplotlib.figure.Figure
        """
        model, panel_sets, labels = self.model, [], []
        for label, bias in (("selected", "ignore"), ("undersmoothed", "undersmooth")):
            bw, _ = bandwidth_to_use(
                model._sample, model._kernel, model.degree, self._fit.bandwidth, bias
            )
            fit = ClusterKernelRegResults(model, replace(self._fit, bw=bw, bias=bias))
            options: dict[str, Any] = {"band": False, "deriv": 0, "data": "none", "rng": None}
            panel_sets.append(figures.fit_panels(fit, cov_type=cov_type, alpha=alpha, **options))
            labels.append(f"{label}, bw = {listed(bw)}")
        return draw_panels(figures.overlay(panel_sets, labels), ax)
