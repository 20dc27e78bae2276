"""The results of a density estimate."""

from typing import Any

from numpy.typing import NDArray

from clusternp.data.bounds import shown_bounds
from clusternp.estimators.density import Density
from clusternp.results.base import Results
from clusternp.results.saveable import ModelType


class ClusterKDEResults(Results[ModelType]):
    r"""A fitted density, as returned by `ClusterKDE.fit`.

    .. math:: se^2 = \frac{G}{G - 1} \sum_g \left(\sum_{i \in g} K_h(X_i - x) - n_g \hat f(x)
        \right)^2 / n^2

    Intervals use Student's t with the effective degrees of freedom, and stop at zero.

    Attributes
    ----------
    model : ClusterKDE
    """

    _fitted: Density

    @property
    def bounds(self) -> NDArray[Any] | None:
        """The limits used, as (d, 2): the model's, or those that the fit found; or None."""
        return shown_bounds(self._fitted.sample, self._fitted.bounds_used)
