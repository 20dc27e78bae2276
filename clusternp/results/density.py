"""The results of a density estimate."""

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
