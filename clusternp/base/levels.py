"""One curve per level of a discrete variable."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from clusternp._caller import warn
from clusternp._options import PAPER_COV_TYPES, Backdrop, check_alpha, strict_keywords
from clusternp._typing import Floats, Seed
from clusternp.base import figures
from clusternp.base.evaluation import Difference
from clusternp.base.model import Model
from clusternp.base.prediction import Prediction
from clusternp.base.results import Results
from clusternp.base.saving import Saveable
from clusternp.data.points import Points, resolve_points, slice_points
from clusternp.data.tables import Aligner, column_names, lookup
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from clusternp.report import notes
from clusternp.report.canvas import LITERAL, axes_for, figure_of
from clusternp.report.curve_plots import Panel, draw_panels
from clusternp.report.document import Displayed, Summary


class ResultsByLevel(Saveable, Displayed, Mapping[Any, Any]):
    """The result of fitting with ``by=``: a mapping from each level to its own results.

    Each level has its own bandwidth. Clusters may span levels.
    """

    def __init__(self, model: Model, fits: Sequence[Results]) -> None:
        self.model, self._sample = model, model._sample
        self._fits = dict(zip(self._sample.levels, fits, strict=True))

    def __getitem__(self, level: Any) -> Any:
        if level not in self._fits:
            raise KeyError(f"{level!r} is not a level of {self._sample.by_name}: {self.levels}")
        return self._fits[level]

    def __getattr__(self, name: str) -> Any:
        each = not name.startswith("_") and hasattr(type(self[self.levels[0]]), name)
        advice = f" Each level has its own: use res[{self.levels[0]!r}].{name}." if each else ""
        raise AttributeError(f"Results by level have no attribute {name!r}.{advice}")

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    @property
    def levels(self) -> list[Any]:
        """The levels, sorted."""
        return list(self._fits)

    @property
    def nobs(self) -> int:
        """The number of rows over all levels."""
        return self.model.nobs

    @property
    def n_groups(self) -> int:
        """The number of clusters over all levels."""
        return self.model.n_groups

    @property
    def notes(self) -> list[str]:
        """The notes of every level; one that all share is given once."""
        each = {level: fit.notes for level, fit in self._fits.items()}
        first = next(iter(each.values()))
        shared = [note for note in first if all(note in found for found in each.values())]
        own = [
            f"{self._name(k)}: {note}"
            for k, found in each.items()
            for note in found
            if note not in shared
        ]
        return [*self._sample.notes, *shared, *own]

    def _name(self, level: Any) -> str:
        return f"{self._sample.by_name} = {level}"

    @strict_keywords
    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise each level in turn. "Rows dropped" counts over all levels."""
        check_alpha(alpha)
        parts = [
            t for k, fit in self._fits.items() for t in fit._summary_tables(alpha, self._name(k))
        ]
        title = f"{self[self.levels[0]]._title}, by {self._sample.by_name}"
        return Summary(title, parts, self.notes)

    def _stacked(self, frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(frames, keys=self.levels, names=[self._sample.by_name])

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Stack each level's ``summary_frame``, with the level as the outer index."""
        return self._stacked([fit.summary_frame(alpha) for fit in self._fits.values()])

    @strict_keywords
    def conf_int(self, alpha: float = 0.05, cov_type: str | None = None) -> pd.DataFrame:
        """Stack each level's ``conf_int``, with the level as the outer index."""
        return self._stacked([fit.conf_int(alpha, cov_type) for fit in self._fits.values()])

    @strict_keywords
    def predict(self, new: Any = None) -> pd.Series:
        """Estimate each row's own curve.

        Parameters
        ----------
        new : frame or dict, optional
            The original variables and the ``by`` column. By default the rows of the fit.

        Returns
        -------
        pandas.Series
        """
        sample = self._sample
        points, codes = Points(sample.x, sample.index), sample.level
        if new is not None:
            if column_names(new) is None:
                raise InputError(f"new must be a frame with {sample.by_name!r}. Or use res[level].")
            points, given = resolve_points(sample, new), lookup(new, sample.by_name, "new")
            given = [given] * len(points) if pd.api.types.is_scalar(given) else given
            column = Aligner(points.index).column(given, f"new[{sample.by_name!r}]")
            position = {level: code for code, level in enumerate(self._fits)}
            codes = np.array([position.get(level, -1) for level in column.tolist()])
            for level in column[(codes < 0) & column.notna()].tolist()[:1]:
                self._level(level)
        values = np.full(len(points), np.nan)
        for code, fit in enumerate(self._fits.values()):
            if (mine := codes == code).any():  # type: ignore[union-attr]
                with fit._working():
                    values[mine] = fit._estimate(Points(points.values[mine]))
        if causes := notes.undefined(points.known & (np.asarray(codes) >= 0), values):
            warn(" ".join(causes), UndefinedEstimateWarning)
        return points.label(values)

    @property
    def fittedvalues(self) -> pd.Series:
        """The estimate at each row of the fit, from its own level's curve."""
        return self.predict()

    def _level(self, level: Any) -> Results:
        try:
            return self[level]
        except KeyError as error:
            raise InputError(f"{error.args[0]}. Choose one of those.") from None

    def _overlap(self, first: Any, second: Any) -> Floats:
        windows = np.array([self._level(level).bandwidth.window for level in (first, second)])
        window = np.column_stack([windows[..., 0].max(axis=0), windows[..., 1].min(axis=0)])
        if (window[:, 0] >= window[:, 1]).any():
            raise InputError(
                f"The data of {first!r} and {second!r} do not overlap. Give the points."
            )
        return window

    def _difference(
        self, first: Any, second: Any, points: Points, cov_type: str | None, deriv: int, wrt: Any
    ) -> Prediction:
        fits = self._level(first), self._level(second)
        if fits[0] is fits[1]:
            raise InputError(f"Both levels are {first!r}. Give two different ones.")
        chosen = fits[0]._sandwich_type(cov_type)
        if chosen in PAPER_COV_TYPES:
            raise InputError(
                f"cov_type={cov_type!r} has no covariance across curves. Use 'jackknife'."
            )
        one, other = (fit._evaluate(points, deriv, wrt) for fit in fits)
        smaller = min(fits, key=lambda fit: fit.n_groups)
        return smaller._prediction(Difference(one, other, chosen), chosen)

    @strict_keywords
    def difference(
        self,
        first: Any,
        second: Any,
        new: Any = None,
        *,
        cov_type: str | None = None,
        deriv: int = 0,
        wrt: Any = None,
    ) -> Prediction:
        r"""Estimate one level's curve minus another's.

        The variance is :math:`\sum_g (s_g^{first} - s_g^{second})^2`, so a cluster with rows in
        both levels is counted correctly.

        Parameters
        ----------
        first, second
            Two levels.
        new : frame, dict or array_like, optional
            By default the fit's ``at``, or else a grid where both weight windows overlap.
        cov_type : str, optional
            A sandwich type: the fit's if it is one, and otherwise "jackknife".
        deriv, wrt
            As for ``get_prediction``.

        Returns
        -------
        Prediction
        """
        fit = self._level(first)._fit
        if new is not None:
            points = resolve_points(self._sample, new)
        elif fit.default_grid:
            points = slice_points(self._sample, self._overlap(first, second))
        else:
            points = fit.grid
        return self._difference(first, second, points, cov_type, deriv, wrt)._warn()

    @strict_keywords
    def plot_fit(
        self,
        ax: Any = None,
        *,
        cov_type: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        band: bool = False,
        deriv: int = 0,
        data: Backdrop = "none",
        at: Any = None,
        rng: Seed = None,
    ) -> Any:
        """Plot all the curves together. The arguments are those of one level's ``plot_fit``."""
        panel_sets = [
            figures.fit_panels(
                fit,
                cov_type=cov_type,
                alpha=alpha,
                band=band,
                deriv=deriv,
                data=data,
                rng=rng,
                at=at,
            )
            for fit in self._fits.values()
        ]
        return draw_panels(figures.overlay(panel_sets, list(map(self._name, self._fits))), ax)

    @strict_keywords
    def plot_difference(
        self,
        first: Any,
        second: Any,
        ax: Any = None,
        *,
        cov_type: str | None = None,
        alpha: float = 0.05,
        band: bool = True,
        rng: Seed = None,
    ) -> Any:
        """Plot `difference` with its interval and, unless `band` is False, its uniform band."""
        sample, panels = self._sample, []
        label = f"{self._name(first)} minus {self._name(second)}"
        for q, points in enumerate(figures.slices(sample, self._overlap(first, second))):
            prediction = self._difference(first, second, points, cov_type, 0, None)
            line = figures.line_of(label, q, [prediction], alpha, band, rng)
            panel = Panel(
                sample.x_names[q], f"difference in {sample.y_name}", [line], zero_line=True
            )
            panels.append(replace(panel, title=figures.slice_title(sample, points, q)))
        return draw_panels(panels, ax)

    @strict_keywords
    def plot_cv(self, ax: Any = None) -> Any:
        """Plot each level's cross-validation criterion, one panel per level and regressor."""
        d = self._sample.dimension
        axes = axes_for(ax, len(self) * d, share_y=False)
        for number, (level, fit) in enumerate(self._fits.items()):
            fit.plot_cv(axes[number * d : (number + 1) * d])
            axes[number * d].set_title(self._name(level), fontsize="medium", **LITERAL)
        return figure_of(axes[0])
