"""The results of the checks of a discontinuity's design."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from clusternp._options import strict_keywords
from clusternp._typing import AnyAxes
from clusternp.cutoff.estimators.checks import Checks
from clusternp.cutoff.estimators.density import DensityJump
from clusternp.cutoff.estimators.fit import CutoffFit
from clusternp.cutoff.report import frames, notes, summaries
from clusternp.cutoff.report.check_figures import DensityPicture
from clusternp.data.rulers.ruler import NUMBERS, Ruler
from clusternp.report.text.document import Displayed, Summary
from clusternp.report.text.note import UNDEFINED, UNRELIABLE, texts, warn_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class DensityTest(Displayed):
    r"""A test that the running variable's density is continuous at the cutoff.

    The statistic is :math:`(\hat f_+ - \hat f_-) / se`, where each density is a local quadratic
    on its own side, and the jackknife deletes each cluster from both.

    Attributes
    ----------
    left : float
        The density on the left, as a share of all rows per unit of the running variable. If that
        is the clusters' own, it is a share of the clusters.
    right : float
    se : float
        Of the right density less the left.
    df : float
    pvalue : float
    half_width : float
    notes : tuple of str
    """

    left: float
    right: float
    se: float
    df: float
    pvalue: float
    half_width: float
    notes: tuple[str, ...]
    _picture: DensityPicture

    @property
    def estimate(self) -> float:
        """The right density less the left."""
        return self.right - self.left

    @property
    def statistic(self) -> float:
        """The t statistic."""
        return self.estimate / self.se if self.se else np.nan

    def summary(self) -> Summary:
        """Return the test as a table."""
        test = self.estimate, self.se, self.df, self.pvalue, self.half_width
        table = summaries.density_table((self.left, self.right), *test, self._picture.ruler)
        title = f"Test for a jump in the density of {self._picture.name}"
        return Summary(title, [table], self.notes)

    @strict_keywords
    def plot(self, ax: AnyAxes = None) -> "Figure":
        """Plot each side's density over a histogram whose bins do not straddle the cutoff."""
        return self._picture.draw(ax)


def density_test(fit: CutoffFit, half_width: float | None) -> DensityTest:
    """Run the test, and warn once if it is undefined or unreliable."""
    with fit.working():
        found = DensityJump.of(fit.design, half_width)
        ratio, picture = found.ratio, DensityPicture.of(fit.design, found)
    severity = UNDEFINED if np.isnan(ratio.se) else UNRELIABLE
    warn_of(replace(note, severity=severity) for note in notes.density_doubts(found))
    (left, right), told = found.densities.tolist(), tuple(notes.density_notes(fit.design, found))
    test = ratio.se, ratio.df, ratio.pvalue(), found.half_width
    return DensityTest(left, right, *test, told, picture)


@dataclass(frozen=True, eq=False, repr=False)
class JumpTests(Displayed):
    r"""Several jumps that should be zero, each with its own test, and a test of all at once.

    For :math:`k` jumps :math:`\hat\tau` with jackknife covariance :math:`V`, the joint test refers
    Hotelling's :math:`\hat\tau' V^{-1} \hat\tau \, (\nu - k + 1) / (\nu k)` to
    :math:`F(k, \nu - k + 1)`, where :math:`\nu` is their least degrees of freedom. If
    :math:`\nu < 3k`, or any interval is a bias bound, it is Bonferroni's instead.

    Attributes
    ----------
    table : pandas.DataFrame
        One row per jump. ``left`` is the fitted value just left of the cutoff, for scale.
    pvalue : float
        Of the joint test.
    method : {"Hotelling", "Bonferroni", "none"}
    statistic : float
        Hotelling's F; otherwise NaN, like `df`.
    df : (float, float)
    alpha : float
        The intervals in `table` have level 1 - `alpha`.
    notes : tuple of str
    """

    table: pd.DataFrame
    pvalue: float
    method: str
    statistic: float
    df: tuple[float, float]
    alpha: float
    notes: tuple[str, ...]
    _title: str
    _quantity: str
    _ruler: Ruler = NUMBERS

    def summary_frame(self) -> pd.DataFrame:
        """Return a copy of `table`."""
        return self.table.copy()

    def summary(self) -> Summary:
        """Return each test and the joint one as tables."""
        count = int(self.table["pvalue"].notna().sum())
        each = summaries.checks_table(self.table, self.alpha, self._quantity, self._ruler)
        joint = summaries.joint_table(self.method, count, self.statistic, self.df, self.pvalue)
        return Summary(self._title, [each, joint], self.notes)


def jump_tests(
    fit: CutoffFit, checks: Checks, alpha: float, subject: str, title: str, method: str
) -> JumpTests:
    """Tabulate some checks, and warn once of those that are undefined or else unreliable."""
    untested, thin = notes.untested_notes(checks), notes.thin_check_notes(checks)
    warn_of(untested or thin)
    joint, table = checks.joint, frames.checks_frame(checks, alpha, subject)
    kinds = notes.interval_kinds(checks) or frames.INTERVALS[fit.bias]
    told = *texts(untested + thin), f"{method} Intervals: {kinds}, with the jackknife."
    test = joint.pvalue, joint.method, joint.statistic, joint.df
    return JumpTests(
        table, *test, alpha, told, title, frames.jump_name(fit.design), fit.design.ruler
    )
