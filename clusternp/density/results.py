"""The results of a density estimate."""

from typing import Any

import numpy as np

from clusternp._options import DensityCovType
from clusternp._typing import Floats
from clusternp.base.results import Results
from clusternp.data.points import Points
from clusternp.density.evaluation import DensityEvaluation
from clusternp.engine.smooth import kernel_total
from clusternp.exceptions import InputError
from clusternp.inference.paper import density

# Up to this many points are summed directly, which keeps relative accuracy in far tails.
_FEW_POINTS = 200
# An edge matters when the density there is at least this share of its highest value.
_HARD_EDGE = 0.2


class ClusterKDEResults(Results):
    r"""A fitted density, as returned by `ClusterKDE.fit`.

    .. math:: se^2 = \frac{G}{G - 1} \sum_g \left(\sum_{i \in g} K_h(X_i - x) - n_g \hat f(x)
        \right)^2 / n^2

    Intervals use Student's t with the effective degrees of freedom, and stop at zero.

    Attributes
    ----------
    model : ClusterKDE
    """

    _title = "Kernel density with clustered data"
    _rule_name = "reference rule"
    _cov_types = DensityCovType
    _always_shown = ()

    @property
    def _estimator(self) -> str:
        return "kernel density"

    def _make_evaluation(self, points: Points, deriv: int, wrt: Any) -> DensityEvaluation:
        if deriv != 0:
            raise InputError(f"deriv={deriv!r}: derivatives are for regressions. Leave it at 0.")
        return DensityEvaluation(self.model._sample, self.model._kernel, self.bw, points)

    def _estimate(self, points: Points) -> Floats:
        rows, kernel, safe = self.model._sample.rows, self.model._kernel, points.safe
        if len(points) <= _FEW_POINTS:
            values = density(rows, safe, kernel, self.bw)
        else:
            order, values = np.argsort(safe[:, 0]), np.empty(len(points))
            values[order] = kernel_total(rows, safe[order], kernel, self.bw).clip(min=0)
            values *= np.prod(kernel.height / self.bw) / len(rows)
        return np.where(points.known, values, np.nan)

    def _own_notes(self) -> list[str]:
        found, at = self._bias_note(), self._at_grid
        heights = np.nan_to_num(at.estimate)
        if (at.boundary & (heights > _HARD_EDGE * heights.max())).any():
            found.append(
                "Part of the window falls outside the data at boundary points. If the variable has "
                "a hard limit there, the density is underestimated, by up to a half."
            )
        return found
