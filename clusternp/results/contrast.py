"""The results of tests."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from clusternp._options import check_alpha, strict_keywords
from clusternp._typing import Floats
from clusternp.data.rulers.ruler import NUMBERS, Ruler
from clusternp.inference.critical import (
    bounded_critical,
    bounded_pvalue,
)
from clusternp.inference.scores import ratio
from clusternp.report.text.document import Displayed, Summary
from clusternp.report.text.tables import contrast_table, shape_table, violation_table
from clusternp.results.etable import InETable


@dataclass(frozen=True, eq=False, repr=False)
class Contrast(Displayed, InETable):
    r"""Linear functions of a curve, each with its t test.

    The statistic is :math:`(c'\hat m - value) / \sqrt{c' V c}`.

    Attributes
    ----------
    estimate, se, df, value : ndarray
        One entry per contrast. `df` is infinite for normal critical values.
    names : tuple of str
    cov_type : str
    max_bias : float
        The worst bias that the tests and intervals allow for. Only a cutoff's bias bound has any.
    notes : tuple of str
    """

    estimate: Floats
    se: Floats
    df: Floats
    value: Floats
    names: tuple[str, ...]
    cov_type: str
    max_bias: float = 0.0
    notes: tuple[str, ...] = ()
    _about: Mapping[str, Any] | None = None

    def _column(self, alpha: float) -> pd.DataFrame:
        return self.summary_frame(alpha)

    def _facts(self) -> Mapping[str, Any]:
        return self._about or {}

    @property
    def statistic(self) -> Floats:
        """The t statistics; NaN where the standard error is zero."""
        return ratio(self.estimate - self.value, self.se)

    @property
    def pvalue(self) -> Floats:
        """Two-sided p-values."""
        return bounded_pvalue(self.statistic, ratio(np.array(self.max_bias), self.se), self.df)

    @strict_keywords
    def conf_int(self, alpha: float = 0.05) -> Floats:
        """Return lower and upper limits, one row per contrast."""
        shifts, alpha = ratio(np.array(self.max_bias), self.se), check_alpha(alpha)
        reach = self.se * [
            bounded_critical(alpha, *each) for each in zip(shifts, self.df, strict=True)
        ]
        return np.column_stack([self.estimate - reach, self.estimate + reach])

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the tests and intervals as a frame."""
        low, high = self.conf_int(alpha).T
        columns = {"estimate": self.estimate, "se": self.se, "statistic": self.statistic}
        columns |= {"df": self.df, "pvalue": self.pvalue, "ci_lower": low, "ci_upper": high}
        return pd.DataFrame(columns, index=list(self.names))

    @strict_keywords
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the tests and intervals as a table."""
        table = contrast_table(self.summary_frame(alpha), self.cov_type, alpha)
        return Summary("Test of linear contrasts", [table], self._notes())

    def _notes(self) -> list[str]:
        bias = f"The test and the interval allow for a bias of up to {self.max_bias:.4g}."
        return [bias, *self.notes] if self.max_bias else [*self.notes]


@dataclass(frozen=True, repr=False)
class ShapeTest(Displayed):
    """A test that the curve is flat or linear, or that several are equal or parallel.

    Attributes
    ----------
    null : str
    statistic : float
        The largest studentised local mean of the residuals under the null, or gap between levels.
    pvalue : float
        From the wild cluster bootstrap or normal multipliers; never below ``1 / (draws + 1)``.
    draws : int
    notes : tuple of str
    """

    null: str
    statistic: float
    pvalue: float
    draws: int
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    def summary(self) -> Summary:
        """Return the test as a table."""
        table = shape_table(self.null, self.statistic, self.pvalue, self.draws)
        return Summary("Test of the curve's shape", [table], self.notes)


@dataclass(frozen=True, repr=False)
class SignTest(ShapeTest):
    """A `ShapeTest` that the curve is monotone, concave or convex.

    Attributes
    ----------
    statistic : float
        The t statistic that decides the p-value. It is positive for a derivative of the wrong sign.
    stretch : (float, float)
        Where the violation is largest: the range of the regressor whose `bound` lies furthest on
        the wrong side of zero. If none does, the range with the most evidence against the null.
    location : float
        The median of the rows in that stretch. Both are timestamps if the regressor is a date.
    derivative : float
        The slope of their least-squares line, or the second derivative of their parabola.
    bound : float
        Its one-sided confidence bound, which holds for all stretches at once. It lies on the wrong
        side of zero when `pvalue` is at most `alpha`.
    alpha : float
    regressor : str
    """

    stretch: tuple[float, float]
    location: float
    derivative: float
    bound: float
    alpha: float
    regressor: str
    _ruler: Ruler = NUMBERS

    def summary(self) -> Summary:
        """Return the test, and where the violation is largest, as tables."""
        test = shape_table(self.null, self.statistic, self.pvalue, self.draws, one_sided=True)
        stretch, location = self._ruler.places((self.stretch, self.location), "stretch")
        place = self.regressor, self._ruler, stretch, location
        worst = violation_table(self.null, *place, self.derivative, self.bound, self.alpha)
        return Summary("Test of the curve's shape", [test, worst])


def stacked_contrasts(
    each: Sequence[Contrast], places: Sequence[str] | None, about: Mapping[str, Any] | None = None
) -> Contrast:
    """Join contrasts with zero, and add to each one's name the place that it is from, if given."""
    estimate, se, df = np.hstack([(part.estimate, part.se, part.df) for part in each])
    ends = [""] * len(each) if places is None else [f", {place}" for place in places]
    names = tuple(name + end for part, end in zip(each, ends, strict=True) for name in part.names)
    return Contrast(estimate, se, df, np.zeros(len(se)), names, each[0].cov_type, _about=about)
