"""The results of a regression discontinuity with ``by``."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from clusternp._options import check_alpha, strict_keywords
from clusternp._typing import AnyAxes
from clusternp.cutoff.estimators.levels import CutoffLevels, difference
from clusternp.cutoff.report.comparison import refits_summary
from clusternp.cutoff.report.frames import design_name, effect_row
from clusternp.cutoff.report.notes import difference_notes, notes_by_level, weak_notes
from clusternp.cutoff.report.summaries import levels_summary
from clusternp.cutoff.results import ClusterRDResults
from clusternp.cutoff.storage import cutoff_state
from clusternp.cutoff.weak_difference import WeakDifference
from clusternp.estimators.sensitivity import FACTORS, read_factors
from clusternp.report.figures.canvas import LITERAL, axes_for
from clusternp.report.text.document import Summary
from clusternp.report.text.note import texts, warn_of
from clusternp.results.contrast import Contrast
from clusternp.results.etable import InETable, column_facts
from clusternp.results.saveable import LevelMapping, ModelType, Saveable
from clusternp.storage.state import State

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ClusterRDByLevel(Saveable[ModelType], LevelMapping[ClusterRDResults[Any]], InETable):
    """The effect at a cutoff in each level of ``by``: a mapping to each one's `ClusterRDResults`.

    Each level has its own window. Clusters may span levels.

    Attributes
    ----------
    model : ClusterRD
    """

    _fitted: CutoffLevels

    def __init__(
        self, model: ModelType, fitted: CutoffLevels, fits: Sequence[ClusterRDResults[Any]]
    ) -> None:
        super().__init__(model, fitted)
        self._fits = dict(zip(fitted.sample.levels, fits, strict=True))

    def __getstate__(self) -> State:
        return cutoff_state(self._fitted)

    def _column(self, alpha: float) -> pd.DataFrame:
        named = zip(self._fitted.fits, self._fitted.names, strict=True)
        return pd.concat([effect_row(f, alpha).add_suffix(f", {n}", axis=0) for f, n in named])

    def _facts(self) -> Mapping[str, Any]:
        design, rows = self._fitted.design, sum(len(fit.window.sides) for fit in self._fitted.fits)
        facts = column_facts(design.sample, design.effects, f"RD, {design_name(design)}")
        return facts | {"N": rows, "n_clusters": None}

    @property
    def notes(self) -> list[str]:
        """The notes of every level; one that all share is given once."""
        return texts(notes_by_level(self._fitted))

    @strict_keywords
    def summary(self, alpha: float = 0.05) -> Summary:
        """Summarise each level in turn."""
        return levels_summary(self._fitted, check_alpha(alpha))

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Stack each level's ``summary_frame``, with the level as the outer index."""
        return self._stacked([fit.summary_frame(alpha) for fit in self.values()])

    @strict_keywords
    def summary_sensitivity(
        self, factors: Any = FACTORS, *, float_format: str | None = None
    ) -> Summary:
        """Give each level's `ClusterRDResults.summary_sensitivity` in turn."""
        named = dict(zip(self._fitted.names, self._fitted.fits, strict=True))
        return refits_summary(named, read_factors(factors), float_format)

    @strict_keywords
    def difference(self, first: Any, second: Any) -> Contrast:
        r"""Test whether the effect in one level equals that in another.

        The variance is :math:`\sum_g (s_g^{first} - s_g^{second})^2`, so a cluster with rows in
        both levels is counted correctly. Where a level reports the bias bound, the test allows for
        its worst bias. In a fuzzy design the scores follow the delta method. If a first stage is
        weak, the interval instead spans the differences between the levels' confidence sets at
        half of ``alpha`` each, and may be unbounded.

        Parameters
        ----------
        first, second
            Two levels.

        Returns
        -------
        Contrast
            The first level's effect less the second's.
        """
        fits, names = self._fitted.pair(first, second), [*map(self._fitted.name, (first, second))]
        with fits[0].working():
            found, max_bias = difference(*fits)
        warn_of(difference_notes(names, fits))
        name = (" minus ".join(names),)
        fields = found.estimate, found.se, found.df, np.zeros(1), name, "jackknife", max_bias
        about = {**self._facts(), "N": sum(len(fit.window.sides) for fit in fits)}
        if any(map(weak_notes, fits)):
            ratios = fits[0].estimate().ratio, fits[1].estimate().ratio
            return WeakDifference(*fields, _about=about, ratios=ratios)
        return Contrast(*fields, _about=about)

    def plot_fit(self, ax: AnyAxes = None, **options: Any) -> "Figure":
        """Draw each level's `ClusterRDResults.plot_fit`, whose arguments this takes.

        `ax` has an entry for each level, and in a fuzzy design for each level's two stages.
        """
        stages = len(self._fitted.design.outcomes)
        axes = axes_for(
            ax, stages * len(self), share_y=stages == 1, columns=3 if stages == 1 else 2
        )
        for number, (name, fit) in enumerate(zip(self._fitted.names, self.values(), strict=True)):
            own = axes[number * stages : (number + 1) * stages]
            figure = fit.plot_fit(own, **options)
            for axis in own:
                axis.set_title(name, fontsize="medium", **LITERAL)
        return figure
