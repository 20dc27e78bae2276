"""The results of a list of quantiles."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from clusternp._options import Backdrop, strict_keywords
from clusternp._typing import AnyAxes
from clusternp.estimators.quantile.quantiles import Quantiles
from clusternp.exceptions import InputError
from clusternp.results.contrast import Contrast, stacked_contrasts
from clusternp.results.levels import ResultsByLevel
from clusternp.results.regression import ClusterKernelRegResults
from clusternp.results.saveable import ModelType

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class QuantileResults(ResultsByLevel[ModelType, ClusterKernelRegResults[ModelType]]):
    """The result of fitting a list of quantiles: a mapping from each to its own results.

    Each has its own window. At every point their estimates are sorted, so the curves never cross.
    ``difference(0.9, 0.1)`` is the spread between two. With ``by`` or several arms, a key is
    ``(level, quantile)``.
    """

    _fitted: Quantiles

    def __init__(
        self, model: ModelType, fitted: Quantiles, fits: Sequence[Any], parts: Sequence[Any]
    ) -> None:
        super().__init__(model, fitted, fits)
        self._parts = dict(zip(fitted.quantiles, parts, strict=True))

    def _side_by_side(self, columns: Sequence[Any]) -> pd.DataFrame:
        frame = pd.concat(map(pd.Series, columns), axis=1, keys=list(self._parts))
        return frame.rename_axis(columns="quantile")

    @strict_keywords
    def predict(  # type: ignore[override]
        self, new: Any = None, *, at: Any = None
    ) -> pd.DataFrame:
        """Estimate every quantile at some points.

        Parameters
        ----------
        new, at : frame, dict or array_like, optional
            As for one quantile's ``predict``. By default the rows of the fit.

        Returns
        -------
        pandas.DataFrame
            A column for each quantile.
        """
        return self._side_by_side([part.predict(new, at=at) for part in self._parts.values()])

    @property
    def fittedvalues(self) -> pd.DataFrame:  # type: ignore[override]
        """Every quantile at each row of the fit, with that row's own controls and effects."""
        return self._side_by_side([part.fittedvalues for part in self._parts.values()])

    @property
    def params(self) -> pd.Series:
        """The controls' coefficients, with the quantile as the outer index."""
        return pd.concat({q: part.params for q, part in self._parts.items()}, names=["quantile"])

    @strict_keywords
    def summary_params(self, alpha: float = 0.05) -> pd.DataFrame:
        """Stack each quantile's ``summary_params``, with the quantile as the outer index."""
        tables = {q: part.summary_params(alpha) for q, part in self._parts.items()}
        return pd.concat(tables, names=["quantile"])

    def cov_params(self) -> pd.DataFrame:
        """Stack each quantile's ``cov_params``, with the quantile as the outer index."""
        tables = {q: part.cov_params() for q, part in self._parts.items()}
        return pd.concat(tables, names=["quantile"])

    @strict_keywords
    def average_effect(self, *, approximate: bool = True) -> Contrast:
        """With ``effect_of``, stack each curve's `EffectResults.average_effect`."""
        if self._fitted.sample.treatment is None:
            raise InputError("average_effect() needs a treatment. Give the model effect_of=.")
        each = [cast(Any, fit).average_effect(approximate=approximate) for fit in self.values()]
        return stacked_contrasts(each, self._fitted.names, self._described("kernel"))

    def plot_fit(  # type: ignore[override]
        self, ax: AnyAxes = None, *, data: Backdrop = "auto", **options: Any
    ) -> "Figure":
        """Plot the curves as a fan over the rows, each named at its end; a panel for each level.

        The arguments are those of `ResultsByLevel.plot_fit`. Slopes, effects and curves relative
        to a point have no order, and get a colour each.
        """
        return super().plot_fit(ax, data=data, **options)
