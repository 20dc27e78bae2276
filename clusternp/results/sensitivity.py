"""The same fit with a narrower and a wider window."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusternp._options import AxisScale, Backdrop, Units, Which, check_alpha, strict_keywords
from clusternp._typing import AnyAxes
from clusternp.estimators.base import Fitted
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.levels import Levels
from clusternp.estimators.reaches import Reaches
from clusternp.estimators.sensitivity import FACTORS, Refits, refits_of
from clusternp.report.figures import contents as figures
from clusternp.report.figures.diagnostics import draw_reaches
from clusternp.report.text.alerts import quantity_name, refit_notes
from clusternp.report.text.comparison import sensitivity_summary
from clusternp.report.text.document import Summary
from clusternp.report.text.note import warn_of
from clusternp.report.text.summaries import points_shown
from clusternp.results.prediction import Prediction
from clusternp.results.saveable import ModelType, Saveable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _estimates(
    found: Sequence[Refits], at: Any, deriv: int, wrt: Any, units: str, **options: Any
) -> list[list[Estimates]]:
    """Evaluate each level's refits, and give one warning for them all."""
    tables = []
    for refits in found:
        points = points_shown(refits.own) if at is None else refits.own.points(None, at)
        tables.append(refits.estimates(points, deriv, wrt, units, **options))
    warn_of(refit_notes(found, tables))
    return tables


def _frame(estimates: Estimates, alpha: float) -> pd.DataFrame:
    fitted, points = estimates.evaluation.fitted, estimates.evaluation.points
    own = Prediction(estimates, []).summary_frame(alpha)
    columns = {str(name): own[name].to_numpy() for name in own.columns[fitted.sample.dimension :]}
    sizes = np.where(points.known[:, None], fitted.bw_at(points), np.nan)
    names = fitted.sample.x_names
    for name, bw in zip(names, sizes.T, strict=True):
        columns["bw" if len(names) == 1 else f"bw[{name}]"] = bw
    frame = points.frame(fitted.sample, columns)
    frame.attrs["quantity"] = quantity_name(estimates.evaluation)
    return frame


class Sensitive(Saveable[ModelType]):
    """Results that can be refitted with another window, without a new search."""

    _fitted: Fitted | Levels

    @strict_keywords
    def sensitivity(
        self,
        factors: Any = FACTORS,
        *,
        at: Any = None,
        alpha: float = 0.05,
        cov_type: str | None = None,
        deriv: int = 0,
        wrt: Any = None,
        relative_to: Any = None,
        units: Units = "formula",
        which: Which = "mean",
    ) -> pd.DataFrame:
        """Tabulate the fit at several multiples of its window.

        Each is what ``fit()`` gives with ``bw_adjust`` that many times larger.

        Parameters
        ----------
        factors : float or sequence
        at : frame, dict or array_like, optional
            The points, as for ``get_prediction``. By default those of the summary.
        alpha : float
        cov_type, deriv, wrt, relative_to, units, which
            As for ``get_prediction``.

        Returns
        -------
        pandas.DataFrame
            The regressors, the columns of `Prediction.summary_frame`, and ``bw`` at each point.
            The outer index is the factor; with ``by=``, the level comes before it.
        """
        alpha, found = check_alpha(alpha), refits_of(self._fitted.on_scale(which), factors)
        tables = _estimates(
            found, at, deriv, wrt, units, cov_type=cov_type, relative_to=relative_to
        )
        frames = [
            pd.concat([_frame(each, alpha) for each in row], keys=refits.factors, names=["factor"])
            for refits, row in zip(found, tables, strict=True)
        ]
        if isinstance(self._fitted, Levels):
            return pd.concat(frames, keys=self._fitted.labels, names=[*self._fitted.factors])
        return frames[0]

    @strict_keywords
    def summary_sensitivity(
        self,
        factors: Any = FACTORS,
        *,
        at: Any = None,
        float_format: str | None = None,
        cov_type: str | None = None,
        deriv: int = 0,
        wrt: Any = None,
        relative_to: Any = None,
        units: Units = "formula",
        which: Which = "mean",
    ) -> Summary:
        """Set `sensitivity` out for a paper, with a column for each factor.

        Parameters
        ----------
        factors, at, cov_type, deriv, wrt, relative_to, units, which
            As for `sensitivity`.
        float_format : str, optional
            Such as ``"%.3f"``. By default two digits of a typical standard error show.

        Returns
        -------
        Summary
            Prints as text; has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        found = refits_of(self._fitted.on_scale(which), factors)
        tables = _estimates(
            found, at, deriv, wrt, units, cov_type=cov_type, relative_to=relative_to
        )
        return sensitivity_summary(found, tables, float_format)

    @strict_keywords
    def plot_sensitivity(
        self,
        ax: AnyAxes = None,
        *,
        factors: Any = FACTORS,
        cov_type: str | None = None,
        alpha: float = 0.05,
        deriv: int = 0,
        data: Backdrop = "none",
        at: Any = None,
        relative_to: Any = None,
        units: Units = "formula",
        xlabel: str | Sequence[str] | None = None,
        ylabel: str | Sequence[str] | None = None,
        legend: bool | str = True,
        which: Which = "mean",
        xscale: AxisScale = "linear",
    ) -> "Figure":
        """Plot the fit at several multiples of its window: by default half, one and two.

        The fit's own interval is shaded, and the others are outlined.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each regressor, and with ``by=`` for each level.
        factors : float or sequence
        cov_type, alpha, deriv, data, at, relative_to, units, xlabel, ylabel, legend, which, xscale
            As for ``plot_fit``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        request = figures.Request(
            cov_type=cov_type,
            alpha=alpha,
            deriv=deriv,
            data=data,
            at=at,
            relative_to=relative_to,
            units=units,
            xlabel=xlabel,
            ylabel=ylabel,
            legend=legend,
            xscale=xscale,
        )
        found = refits_of(self._fitted.on_scale(which), factors)
        return figures.plot_sensitivity(found, request, ax)

    @strict_keywords
    def plot_dependence(
        self,
        ax: AnyAxes = None,
        *,
        reaches: Any = None,
        at: Any = None,
        deriv: int = 0,
        wrt: Any = None,
        relative_to: Any = None,
        which: Which = "mean",
    ) -> "Figure":
        """Plot the standard error against the distance of `Spatial`, or the lags of `Serial`.

        The estimates and the window stay as they are. Choose the reach at which the error stops
        rising.

        Parameters
        ----------
        ax : Axes, optional
        reaches : sequence of float, optional
            Kilometres, or lags. By default from 0 to 2.5 times the model's, or until half of all
            pairs are linked.
        at : frame, dict or array_like, optional
            The points. By default those of the summary.
        deriv, wrt, relative_to, which
            As for ``get_prediction``.

        Returns
        -------
        matplotlib.figure.Figure
        """
        lines = []
        for refits in refits_of(self._fitted.on_scale(which), 1):
            points = points_shown(refits.own) if at is None else refits.own.points(None, at)
            cov_type = refits.own.sandwich_type(None)
            (found,) = refits.estimates(points, deriv, wrt, "formula", cov_type, relative_to)
            with refits.own.working():
                lines.append(
                    (refits.level, Reaches.of(found.joint_scores, reaches).where(found.se > 0))
                )
        return draw_reaches(lines, "standard error", ax)
