"""The tests of a curve's shape, as methods of a regression's results."""

from dataclasses import asdict
from typing import Any

import numpy as np

from clusternp._options import (
    Curvature,
    Direction,
    Scale,
    check_alpha,
    choose,
    generator,
    plain_scale,
    strict_keywords,
    whole_number,
)
from clusternp._typing import Seed
from clusternp.estimators.regression import hypotheses
from clusternp.estimators.regression.curve import Curve
from clusternp.estimators.regression.signs import sign_test
from clusternp.estimators.regression.traced import traced_shape_test, traced_sign_test
from clusternp.exceptions import InputError
from clusternp.inference.bootstrap import DRAWS
from clusternp.inference.critical import MULTIPLIER_DRAWS
from clusternp.report.text.alerts import (
    shape_test_notes,
)
from clusternp.report.text.family import claim_of
from clusternp.report.text.note import warn_of
from clusternp.results.base import Results
from clusternp.results.contrast import ShapeTest, SignTest
from clusternp.results.saveable import ModelType

_POSITIVE = ("increasing", "convex")


class ShapeTests(Results[ModelType]):
    """Results whose curve can be tested for being flat, linear, monotone or concave."""

    _fitted: Curve

    def _shape_test(self, null: str, draws: int, rng: Seed, which: str) -> ShapeTest:
        curve = self._fitted.on_scale(plain_scale(which))
        draws = whole_number("draws", draws, 19)
        setting = null == "linear", draws, generator(rng)
        if curve.sample.beyond_least_squares:
            found = traced_shape_test(curve, *setting)
        else:
            found = hypotheses.shape_test(curve, *setting)
        warn_of(shape_test_notes(curve, found[1]))
        return ShapeTest(claim_of(curve, null), *found, draws)

    @strict_keywords
    def test_flat(
        self, *, draws: int = DRAWS, rng: Seed = None, which: Scale = "mean"
    ) -> ShapeTest:
        r"""Test that the curve is constant.

        The statistic is :math:`\max |\sum_g s_g(x, h)| / \sqrt{\sum_g s_g(x, h)^2}`, where
        :math:`s_g` is cluster g's kernel-weighted sum of the null model's residuals. The maximum
        runs over points in the weight window and three bandwidths fixed by its width, so the
        fit's own bandwidth, kernel and degree play no part.

        With controls, fixed effects or two-way clusters, each local mean is divided by its
        jackknife standard error instead, which deletes a cluster from every step. The p-value is
        then the level at which their uniform band first leaves zero.

        With ``effect_of`` or ``family`` the means are those of the bias-corrected fit, less the
        null's, over stretches of the regressor. A treatment's baseline is free under the null.

        Parameters
        ----------
        draws : int
            Draws of the wild cluster bootstrap, which imposes the null, or of the band.
        rng : int or numpy.random.Generator, optional
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        ShapeTest
        """
        return self._shape_test("flat", draws, rng, which)

    @strict_keywords
    def test_linear(
        self, *, draws: int = DRAWS, rng: Seed = None, which: Scale = "mean"
    ) -> ShapeTest:
        """Test that the curve is linear in the regressors, in the manner of `test_flat`.

        Parameters
        ----------
        draws : int
        rng : int or numpy.random.Generator, optional
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        ShapeTest
        """
        return self._shape_test("linear", draws, rng, which)

    def _sign_test(
        self, null: str, order: int, alpha: float, draws: int, rng: Seed, which: str
    ) -> SignTest:
        curve = self._fitted.on_scale(plain_scale(which))
        alpha, sign = check_alpha(alpha), 1 if null in _POSITIVE else -1
        if curve.sample.dimension > 1:
            raise InputError(
                f"A test that the curve is {null} needs one regressor, and there are "
                f"{list(self.exog_names)}. Keep one and pass the others as controls=."
            )
        draws = whole_number("draws", draws, int(np.ceil(1 / alpha)) - 1)
        setting = order, sign, alpha, draws, generator(rng)
        if curve.sample.beyond_least_squares:
            found = traced_sign_test(curve, *setting)
        else:
            found = sign_test(curve, *setting)
        warn_of(shape_test_notes(curve, found.pvalue))
        claim, (name,), (ruler,) = claim_of(curve, null), self.exog_names, curve.sample.rulers
        low, middle, high = (
            ruler.shown_one(x) for x in (found.stretch[0], found.location, found.stretch[1])
        )
        test: dict[str, Any] = asdict(found) | {"stretch": (low, high), "location": middle}
        return SignTest(claim, **test, draws=draws, alpha=alpha, regressor=name, _ruler=ruler)

    @strict_keywords
    def test_monotone(
        self,
        null: Direction = "increasing",
        *,
        alpha: float = 0.05,
        draws: int = MULTIPLIER_DRAWS,
        rng: Seed = None,
        which: Scale = "mean",
    ) -> SignTest:
        r"""Test that the curve never falls, or never rises, inside the weight window.

        A line is fitted to each of about a hundred stretches, which hold from a sixteenth of the
        rows to all of them. "increasing" is rejected if any upper bound
        :math:`\hat b_j + c_j\, se_j` on their slopes is negative. :math:`se_j` is the jackknife's,
        and :math:`c_j` makes all the bounds hold at once. The fit's own bandwidth, kernel and
        degree play no part. Controls, fixed effects and two-way clusters are allowed for. With
        ``effect_of`` or ``family`` the lines are fitted to the bias-corrected curve, at the fit's
        own window.

        Parameters
        ----------
        null : {"increasing", "decreasing"}
            The hypothesis to reject. A flat curve meets both.
        alpha : float
            The level of the bound that is reported. The p-value does not depend on it.
        draws : int
            Draws of the normal multipliers.
        rng : int or numpy.random.Generator, optional
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        SignTest
        """
        return self._sign_test(choose("null", null, Direction), 1, alpha, draws, rng, which)

    @strict_keywords
    def test_curvature(
        self,
        null: Curvature = "concave",
        *,
        alpha: float = 0.05,
        draws: int = MULTIPLIER_DRAWS,
        rng: Seed = None,
        which: Scale = "mean",
    ) -> SignTest:
        """Test that the curve is concave, or convex, as `test_monotone` does but with parabolas.

        Curvature is in the regressor as the formula writes it, such as ``np.log(x)``.

        Parameters
        ----------
        null : {"concave", "convex"}
            The hypothesis to reject. A line meets both.
        alpha : float
        draws : int
        rng : int or numpy.random.Generator, optional
        which : {"mean", "linear"}
            With a family, the outcome's scale or the link's.

        Returns
        -------
        SignTest
        """
        return self._sign_test(choose("null", null, Curvature), 2, alpha, draws, rng, which)
