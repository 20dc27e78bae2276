"""The fit at many points under a loss that is not quadratic, which no sweep can give."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats
from clusternp.data.points import MANY_POINTS
from clusternp.engine.rows import unique_rows
from clusternp.engine.smooth import derivative_scale
from clusternp.estimators.local.fits import LocalFits
from clusternp.estimators.local.knots import along_one, on_meshes
from clusternp.estimators.local.smoother import Smoother


@dataclass(frozen=True, eq=False)
class NewtonSmoother(Smoother):
    """If it may `approximate`, it interpolates between very many points."""

    approximate: bool = True

    def _alone(self, points: Floats) -> LocalFits:
        """Return the fits on the scale of the index, as if there had been no first step."""
        where = points, self.kernel, self.bw_for(points)
        return LocalFits(self.sample.fitted_rows, 0.0, *where, self.degree, mix=self.sample.mix)

    def _coefficients(self, points: Floats, deriv: int = 0, wrt: int = 0) -> Floats:
        """Return the polynomials at sorted, distinct points, at least up to that derivative."""
        if len(points) <= MANY_POINTS or not self.approximate:
            return self._alone(points).solved.coefficients
        if self.sample.dimension == 1:
            return along_one(self._alone, points, deriv)
        return on_meshes(self._alone, points, deriv, wrt)

    def estimate(self, points: Floats, deriv: int = 0, wrt: int = 0) -> Floats:
        distinct, rank = unique_rows(points)
        points = points.take(distinct, axis=0)
        coefficients = self._coefficients(points, deriv, wrt)
        if (mean_scale := self.mean_scale(deriv, wrt)) is None:
            values = coefficients @ self.basis.pick(wrt, deriv, self.sample.mix)[0]
        else:
            values = mean_scale.value(coefficients)
        return (values * derivative_scale(self.kernel, self.bw_for(points), deriv, wrt)).take(rank)

    def index(self, points: Floats, mix: Floats | None) -> Floats:
        distinct, rank = unique_rows(points)
        coefficients = self._coefficients(points.take(distinct, axis=0)).take(rank, axis=0)
        return np.sum(coefficients * self.basis.pick(0, 0, mix), axis=1)
