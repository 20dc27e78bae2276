"""Tests about the curve, and its average derivative."""

from abc import ABC
from dataclasses import replace
from typing import Any

import numpy as np

from clusternp._caller import warn
from clusternp._options import PAPER_COV_TYPES, generator, strict_keywords, whole_number
from clusternp._typing import Floats, Seed
from clusternp.bandwidth.arguments import inside
from clusternp.base.contrast import Contrast, ShapeTest
from clusternp.base.prediction import DRAWS
from clusternp.base.results import Results
from clusternp.data.points import Points, regressor_position, resolve_points
from clusternp.engine.rows import Rows, unique_rows
from clusternp.exceptions import InputError, UndefinedEstimateWarning, UnreliableIntervalWarning
from clusternp.inference.shape import polynomial_test
from clusternp.regression.curve import Curve
from clusternp.report import notes

# The average derivative's scores use every distinct row while points times clusters stay below
# the first figure, and never fewer points than the second.
_SCORES_AT_ONCE, _FEWEST_POINTS = 1 << 23, 500
_MOST_POINTS = 4000


def _representatives(rows: Rows) -> tuple[Floats, Floats]:
    """Return points, and shares summing to one, that stand for the rows in an average."""
    limit = int(np.clip(_SCORES_AT_ONCE / rows.n_clusters, _FEWEST_POINTS, _MOST_POINTS))
    distinct, rank = unique_rows(rows.x)
    points, mass = rows.x[distinct], np.bincount(rank, rows.weight)
    if len(points) > limit:
        middles = (np.arange(limit) + 0.5) / limit * mass.sum()
        picked, counts = np.unique(np.searchsorted(mass.cumsum(), middles), return_counts=True)
        points, mass = points[picked], counts
    return points, mass / mass.sum()


class Hypotheses(Results, ABC):
    """Methods that test the curve."""

    _curve: Curve

    def _direction(self, deriv: Any, wrt: Any) -> tuple[int, int]:
        """Check a derivative's order, and find its regressor."""
        sample, order = self.model._sample, whole_number("deriv", deriv, 0)
        degree = self._curve.degree - self._curve.robust
        if order > degree:
            raise InputError(f"deriv={order} exceeds the model's degree, {degree}. Raise degree=.")
        if order and wrt is None and sample.dimension > 1:
            raise InputError(f"deriv={order} needs wrt=: choose from {list(sample.x_names)}.")
        return order, 0 if wrt is None else regressor_position(sample, wrt, "wrt")

    def _warn_of_clusters(self) -> None:
        for note in notes.cluster_structure(self.model._sample.sizes):
            warn(note, UnreliableIntervalWarning)

    @strict_keywords
    def test_difference(self, first: Any, second: Any, *, cov_type: str | None = None) -> Contrast:
        """Test whether the curve at one point equals the curve at another.

        Parameters
        ----------
        first, second : frame, dict or array_like
            Points as for `predict`. Several of each are compared in pairs, and several are
            compared with a single one in turn.
        cov_type : str, optional
            By default the fit's if that is a sandwich, and otherwise "jackknife".

        Returns
        -------
        Contrast
            :math:`m(first) - m(second)`.
        """
        sample = self.model._sample
        one, other = (
            resolve_points(sample, first, "first"),
            resolve_points(sample, second, "second"),
        )
        if len(one) != len(other) and 1 not in (len(one), len(other)):
            raise InputError(f"first has {len(one)} points and second {len(other)}. Match them.")
        points = np.vstack([one.values, other.values])
        prediction = self.get_prediction(points, self._sandwich_type(cov_type))
        pairs = np.broadcast_arrays(np.arange(len(one)), len(one) + np.arange(len(other)))
        prediction._check_size()
        unit = np.eye(len(points))
        shown = ["m(" + ", ".join(f"{value:.4g}" for value in point) + ")" for point in points]
        names = tuple(f"{shown[a]} - {shown[b]}" for a, b in zip(*pairs, strict=True))
        return replace(prediction.t_test(unit[pairs[0]] - unit[pairs[1]]), names=names)

    @strict_keywords
    def average_derivative(self, wrt: Any = None, *, cov_type: str | None = None) -> Contrast:
        r"""Estimate the mean slope over the rows in the weight window.

        .. math:: \hat\theta = \sum_i w_i \hat m'(X_i) / \sum_i w_i

        Its variance sums over clusters the square of two parts: the cluster's average score, and
        its rows' share of :math:`\hat m'(X_i) - \hat\theta`. The interval is therefore for the
        population's mean slope.

        Parameters
        ----------
        wrt : str or int, optional
            The regressor, if there are several.
        cov_type : {"jackknife", "cr1", "cr2"}, optional

        Returns
        -------
        Contrast
        """
        chosen, (_, q) = self._sandwich_type(cov_type), self._direction(1, wrt)
        if chosen in PAPER_COV_TYPES:
            raise InputError(
                f"cov_type={cov_type!r} has no covariance between points. Use 'jackknife'."
            )
        everyone = self.model._sample.rows
        rows = everyone.take(np.flatnonzero(inside(everyone.x, self.bandwidth.window)))
        points, shares = _representatives(rows)
        with self._working():
            slopes = self._curve.estimate(rows.x, 1, q)
            evaluation = self._evaluate(Points(points), 1, q)
            scores = evaluation.scores(chosen).combine(shares[None])
            defined = not np.isnan(evaluation.se(chosen)).any()
        weight = rows.weight / rows.weight.sum()
        estimate = np.sum(weight * slopes)
        spread = np.bincount(rows.cluster, weight * (slopes - estimate), rows.n_clusters)
        se = np.linalg.norm(scores.local.toarray()[0] + spread) if defined else np.nan
        if np.isnan(se):
            warn(
                "The average derivative, or its standard error, is NaN: some rows in the weight "
                "window have too few neighbours. Widen bw or narrow bw_window.",
                UndefinedEstimateWarning,
            )
        else:
            self._warn_of_clusters()
        names = (f"mean slope in {self.exog_names[q]}",)
        return Contrast(
            np.array([estimate]), np.array([se]), scores.df(), np.zeros(1), names, chosen
        )

    def _shape_test(self, null: str, draws: int, rng: Seed) -> ShapeTest:
        rows, window = self.model._sample.rows, self.bandwidth.window
        draws = whole_number("draws", draws, 19)
        candidates, widths = rows.x[inside(rows.x, window)], np.ptp(window, axis=1)
        if rows.dimension > 1:
            candidates = candidates[np.lexsort(candidates.T[::-1])]
        with self._working():
            found = polynomial_test(
                rows, candidates, widths, null == "linear", draws, generator(rng)
            )
        self._warn_of_clusters()
        return ShapeTest(f"the curve is {null}", *found, draws)

    @strict_keywords
    def test_flat(self, *, draws: int = DRAWS, rng: Seed = None) -> ShapeTest:
        r"""Test that the curve is constant.

        The statistic is :math:`\max |\sum_g s_g(x, h)| / \sqrt{\sum_g s_g(x, h)^2}`, where
        :math:`s_g` is cluster g's kernel-weighted sum of the null model's residuals. The maximum
        runs over points in the weight window and three bandwidths fixed by its width, so the
        fit's own bandwidth, kernel and degree play no part.

        Parameters
        ----------
        draws : int
            Draws of the wild cluster bootstrap, which imposes the null.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ShapeTest
        """
        return self._shape_test("flat", draws, rng)

    @strict_keywords
    def test_linear(self, *, draws: int = DRAWS, rng: Seed = None) -> ShapeTest:
        """Test that the curve is linear in the regressors, in the manner of `test_flat`.

        Parameters
        ----------
        draws : int
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        ShapeTest
        """
        return self._shape_test("linear", draws, rng)
