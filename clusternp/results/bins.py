"""A regression's estimates in bins."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusternp._options import strict_keywords
from clusternp._typing import Floats
from clusternp.data.rulers.ruler import shown_points
from clusternp.estimators.estimates import Estimates
from clusternp.report.text.note import Note
from clusternp.results.prediction import Prediction


class Bins(Prediction):
    """A `Prediction` with one estimate for each bin, whose point is the mean x of its rows.

    Attributes
    ----------
    ranges : ndarray
        The least and the greatest x in each bin, as (bins, 2).
    """

    _title = "Bins"

    def __init__(self, estimates: Estimates, notes: list[Note], ranges: Floats) -> None:
        super().__init__(estimates, notes)
        self.ranges: NDArray[Any] = shown_points(
            2 * estimates.evaluation.fitted.sample.rulers, ranges
        )
        self.boundary = np.zeros_like(self.boundary)

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the bins as `Prediction.summary_frame` does, with bin_min and bin_max."""
        frame = super().summary_frame(alpha).drop(columns="boundary")
        frame.insert(1, "bin_min", self.ranges[:, 0])
        frame.insert(2, "bin_max", self.ranges[:, 1])
        return frame


class BinsByLevel(Mapping[Any, Bins]):
    """A mapping from each level, or quantile, to its own `Bins`."""

    def __init__(self, each: Mapping[Any, Bins], factors: Sequence[str]) -> None:
        self._each, self._factors = dict(each), list(factors)

    def __getitem__(self, level: Any) -> Bins:
        return self._each[level]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._each)

    def __len__(self) -> int:
        return len(self._each)

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Stack each level's ``summary_frame``, with the level as the outer index."""
        frames = [bins.summary_frame(alpha) for bins in self.values()]
        return pd.concat(frames, keys=list(self), names=self._factors)

    def __repr__(self) -> str:
        return self.summary_frame().to_string(max_rows=60, min_rows=10)

    def _repr_html_(self) -> str:
        return self.summary_frame().to_html(max_rows=20)
