"""Standard errors at very many points, from exact ones at some of them.

Each exact error visits every row of its window, so errors at all the rows would take quadratic
time. Estimates and counts need no such visit, and stay exact.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.points import MANY_POINTS, Points
from clusternp.engine.rows import unique_rows
from clusternp.estimators.derived import knots
from clusternp.estimators.derived.wrapped import Wrapped


@dataclass(frozen=True, eq=False)
class Interpolated(Wrapped):
    """`inner` with its standard errors of one `cov_type` interpolated along a single regressor.

    With several regressors they stay exact, and only tied points share their work.
    """

    cov_type: str

    @cached_property
    def _found(self) -> tuple[Floats, int]:
        distinct, rank = unique_rows(self.points.safe)
        points = self.points.values[distinct]
        known = Points(points).known
        with self.fitted.working():
            # Under the uniform kernel an error jumps with every row that enters the window.
            steady = points.shape[1] == 1 and self.fitted.kernel.name != "uniform"
            if not steady or known.sum() <= MANY_POINTS:
                return knots.exact(self.inner, self.cov_type, points)[:, rank], 0
            table = np.empty((knots.FIELDS, len(points)))
            table[:, known], count = knots.interpolate(self.inner, self.cov_type, points[known])
            if not known.all():
                table[:, ~known] = knots.exact(self.inner, self.cov_type, points[~known])
        return table[:, rank], count

    @property
    def interpolated(self) -> bool:
        return self._found[1] > 0

    def se(self, cov_type: str) -> Floats:
        return self._found[0][knots.SE]

    def counts(self) -> tuple[Ints, Ints, Floats]:
        table = self._found[0]
        return table[knots.N_OBS].astype(int), table[knots.N_CLUSTERS].astype(int), table[knots.DF]

    def fewest_clusters(self) -> Ints:
        return self._found[0][knots.FEWEST].astype(int)

    def no_width(self, cov_type: str) -> Bools:
        return self._found[0][knots.NO_WIDTH] > 0

    def covariance_dropped(self, cov_type: str) -> Bools:
        return self._found[0][knots.DROPPED] > 0
