"""Estimates at chosen points, with their intervals, covariance and bands."""

import copy
import html
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from clusternp._options import (
    PAPER_COV_TYPES,
    BandMethod,
    IntervalMethod,
    check_alpha,
    choose,
    generator,
    strict_keywords,
    whole_number,
)
from clusternp._typing import Bools, Floats, Ints, Seed
from clusternp.data.rulers.ruler import shown_points
from clusternp.estimators.derived.interpolated import Interpolated
from clusternp.estimators.detached import Detached, detach, refusal
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.regression.traced import flat_test
from clusternp.exceptions import InputError
from clusternp.inference.bootstrap import DRAWS
from clusternp.report.text.alerts import interpolation_notes, lost_point_notes, quantity_name
from clusternp.report.text.note import Note, warn_of
from clusternp.results.contrast import Contrast, ShapeTest
from clusternp.storage.migration.pickles import evaluation_of


class Prediction:
    """Estimates at chosen points, as returned by ``get_prediction``.

    Attributes
    ----------
    predicted, se : ndarray
        One entry for every point given; NaN where undefined.
    df : ndarray
        Degrees of freedom of the critical values; infinite for the paper's intervals.
    n_obs, n_clusters : ndarray
        The rows and clusters with positive weight.
    boundary : ndarray
        Whether each point is near an edge of the data.
    points : ndarray
        The points in the regressors' own scale, as (points, regressors).
    cov_type : str
    notes : list of str
        The warnings that came with it: why values are NaN or intervals unreliable, for example.
        Further notes say if values leave the outcome's range, or errors are interpolated.

    Notes
    -----
    A pickle holds no rows of the data. It keeps the intervals, the covariance and the bootstrap
    band of ``rng=0``, and cannot run a new bootstrap.
    """

    _kept: dict[str, Any] | None = None
    _title = "Prediction"

    def __init__(self, estimates: Estimates, notes: list[Note]) -> None:
        self._evaluation = estimates.evaluation
        self.predicted: Floats = estimates.predicted.copy()
        self.se: Floats = estimates.se.copy()
        self.df: Floats = estimates.df.copy()
        self.n_obs: Ints = estimates.n_obs.copy()
        self.n_clusters: Ints = estimates.n_clusters.copy()
        self.boundary: Bools = self._evaluation.boundary.copy()
        rulers, values = self._evaluation.fitted.sample.rulers, self._evaluation.points.values
        self.points: NDArray[Any] = shown_points(rulers, values.copy())
        self.cov_type: str = estimates.cov_type
        self.notes: list[str] = [*map(str, notes + interpolation_notes(self._evaluation))]

    @property
    def _labels(self) -> tuple[pd.Index | None, str | None, bool]:
        """The points' labels, the name of what is estimated, and whether it is interpolated."""
        if self._kept is not None:
            return self._kept["labels"]
        at = self._evaluation
        return at.points.index, quantity_name(at), at.interpolated

    @property
    def _names(self) -> Sequence[str]:
        """The regressors' names, which some earlier pickles lack."""
        if self._kept is None:
            return self._evaluation.fitted.sample.x_names
        return self._kept.get("names") or [f"x{q}" for q in range(self.points.shape[1])]

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).items() if name != "_evaluation"}
        if isinstance(estimates := self._estimates, Estimates):
            with self._evaluation.fitted.working():
                state["_kept"] = detach(estimates) | {"labels": self._labels, "names": self._names}
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: value for name, value in state.items() if name[0] != "_"})
        if "_kept" in state:
            self._kept = state["_kept"]
        else:
            self._evaluation = evaluation_of(state)

    def __copy__(self) -> "Prediction":
        clone = object.__new__(type(self))
        vars(clone).update(vars(self))
        return clone

    def __deepcopy__(self, memo: dict[int, Any]) -> "Prediction":
        # Unlike a pickle, a copy keeps the rows. They cannot change, so it shares them.
        clone = copy.copy(self)
        shown = {name: value for name, value in vars(self).items() if name[0] != "_"}
        vars(clone).update(copy.deepcopy(shown, memo))
        return clone

    @property
    def _estimates(self) -> Estimates | Detached:
        # Built from the attributes, so that intervals follow a user who shifts or rescales them.
        if self._kept is not None:
            return Detached(self._kept, self.predicted, self.se, self.df)
        arrays = self.predicted, self.se, self.df, self.n_obs, self.n_clusters
        return Estimates(self._evaluation, self.cov_type, *arrays)

    @strict_keywords
    def conf_int(
        self,
        alpha: float = 0.05,
        *,
        method: IntervalMethod = "analytic",
        draws: int | None = None,
        rng: Seed = None,
    ) -> Floats:
        r"""Compute pointwise confidence intervals, :math:`\hat m(x) \pm c \cdot se(x)`.

        Parameters
        ----------
        alpha : float
        method : {"analytic", "bootstrap"}
            :math:`c` is the normal or Student's t quantile, or the quantile of :math:`|t^*|` in
            the wild cluster bootstrap.
        draws : int, optional
            Bootstrap draws; 1999 by default.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ndarray
            Lower and upper limits, one row per point.
        """
        alpha = check_alpha(alpha)
        if choose("method", method, IntervalMethod) == "analytic":
            return self._estimates.interval(alpha)
        return self._estimates.bootstrap_interval(alpha, draws, generator(rng))

    @strict_keywords
    def conf_band(
        self,
        alpha: float = 0.05,
        rng: Seed = None,
        *,
        method: BandMethod | None = None,
        draws: int | None = None,
    ) -> Floats:
        r"""Compute a uniform band, which covers all the points at once.

        Parameters
        ----------
        alpha : float
        rng : int or numpy.random.Generator, optional
        method : {"bootstrap", "multiplier"}, optional
            "bootstrap" takes the :math:`1 - \alpha` quantile of the largest :math:`|t^*|` in the
            wild cluster bootstrap. "multiplier" takes that quantile, :math:`q`, from normal
            multipliers, then uses the t quantile at :math:`\Phi(q)`. The default is "bootstrap",
            except for the paper's three `cov_type` and for fits with controls, fixed effects or
            two-way clusters, which allow only "multiplier". Points with very few clusters
            always take the multiplier's value.
        draws : int, optional
            By default 1999 for the bootstrap and 9999 for multipliers.

        Returns
        -------
        ndarray
            Lower and upper limits, one row per point; never inside the pointwise interval.

        Notes
        -----
        With a binary outcome and a sandwich `cov_type` the band leans towards one half, since an
        estimate that is too near 0 or 1 also has too small a standard error.
        """
        alpha, random = check_alpha(alpha), generator(rng)
        chosen = None if method is None else choose("method", method, BandMethod)
        warn_of(lost_point_notes(self._estimates.lost()))
        return self._estimates.band(alpha, random, chosen, draws)

    def cov(self) -> Floats:
        r"""Compute the covariance between the points, :math:`\sum_g s_g(x) s_g(x')`.

        :math:`s_g` is cluster g's score. The paper gives no covariance between points, so its
        three `cov_type` combine their own standard errors with the jackknife's correlations.
        With two-way clusters the correlations are those of :math:`V_1 + V_2 - V_{12}`, without its
        negative eigenvalues; `t_test` applies the two-way rule to each contrast instead.

        Returns
        -------
        ndarray
        """
        warn_of(lost_point_notes(self._estimates.lost()))
        return self._estimates.covariance()

    @strict_keywords
    def t_test(self, r_matrix: ArrayLike, value: ArrayLike = 0.0) -> Contrast:
        r"""Test linear contrasts of the points, :math:`c'm = value`.

        Parameters
        ----------
        r_matrix : array_like
            One weight per point, or one row of weights per contrast. ``[-1, 1]`` compares two.
        value : array_like

        Returns
        -------
        Contrast
        """
        try:
            weights = np.atleast_2d(np.array(r_matrix, dtype=float))
            null = np.full(len(weights), value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(
                "r_matrix and value must be numbers, one value per contrast."
            ) from None
        if weights.shape[1:] != self.se.shape or not np.isfinite(weights).all():
            raise InputError(
                f"r_matrix has shape {weights.shape}: give {len(self.se)} finite weights for each "
                "contrast, one per point."
            )
        warn_of(lost_point_notes(self._estimates.lost()))
        found, names = self._estimates.combine(weights), tuple(f"c{j}" for j in range(len(weights)))
        return Contrast(found.estimate, found.se, found.df, null, names, self.cov_type)

    @strict_keywords
    def test_flat(self, *, draws: int = DRAWS, rng: Seed = None) -> ShapeTest:
        """Test that what is estimated is the same at all the points, as a constant spread is.

        The statistic is the largest t of its mean over a stretch of the points, less its mean over
        all of them. The p-value is the level at which their uniform band first leaves zero.

        Parameters
        ----------
        draws : int
            Draws of the normal multipliers.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ShapeTest
        """
        if self._kept is not None:
            raise refusal("a test of its shape")
        at, draws = self._evaluation, whole_number("draws", draws, 19)
        at = at.inner if isinstance(at, Interpolated) else at
        cov_type = "jackknife" if self.cov_type in PAPER_COV_TYPES else self.cov_type
        statistic, pvalue = flat_test(at, cov_type, draws, generator(rng))
        if np.isnan(pvalue):
            raise InputError("test_flat() needs standard errors at two or more different points.")
        what = "difference" if len(at.fits) > 1 else "prediction"
        return ShapeTest(f"the {what} is flat", statistic, pvalue, draws)

    @strict_keywords
    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the estimates and their pointwise intervals.

        Parameters
        ----------
        alpha : float

        Returns
        -------
        pandas.DataFrame
            The regressors, then mean, mean_se, mean_ci_lower, mean_ci_upper, n_obs, n_clusters and
            boundary.
            With ``relative_to`` or ``effect_of``, or for a derivative in a transformed regressor
            or a date, ``attrs["quantity"]`` says so.
        """
        low, high = self.conf_int(alpha).T
        columns = {"mean": self.predicted, "mean_se": self.se}
        columns |= {"mean_ci_lower": low, "mean_ci_upper": high, "n_obs": self.n_obs}
        columns |= {"n_clusters": self.n_clusters, "boundary": self.boundary}
        index, quantity, _ = self._labels
        names = [f"{name}_x" if name in columns else name for name in self._names]
        columns = dict(zip(names, self.points.T, strict=True)) | columns
        frame = pd.DataFrame(columns, index=index)
        frame.attrs["quantity"] = quantity
        return frame

    def _caption_and_frame(self) -> tuple[str, pd.DataFrame]:
        _, quantity, interpolated = self._labels
        what = f" ({quantity})" if quantity else ""
        caption = f"{self._title}{what} with 95% intervals, cov_type={self.cov_type!r}"
        if interpolated:
            caption += ", standard errors interpolated to 0.1%"
        return caption, self.summary_frame()

    def __repr__(self) -> str:
        caption, frame = self._caption_and_frame()
        return f"{caption}\n\n{frame.to_string(max_rows=60, min_rows=10)}"

    def _repr_html_(self) -> str:
        caption, frame = self._caption_and_frame()
        return f"<p>{html.escape(caption, quote=False)}</p>{frame.to_html(max_rows=20)}"
