"""The interface of a loss."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from clusternp._typing import Bools, Floats


class Loss(ABC):
    r"""A convex function of an outcome and its index, which a local polynomial minimises.

    .. math:: \sum_i w_i K((X_i - x) / h)\, \rho(y_i, o_i + p(X_i - x))

    A kind gives its `name`, `value` and `derivatives`. The other members describe an index that is
    on the outcome's own scale, so only a kind with a link overrides them.

    Attributes
    ----------
    quadratic : bool
        One Newton step then reaches the minimum, so running sums can fit any number of points.
    limits : (float, float)
        The range of the outcome. `range_rule` tells a user whose outcome leaves it what to do.
    scale_names : dict
        What reports call the curve under each ``which``.
    multiplicative : bool
        Whether an offset, a control or an effect multiplies the mean. A row's weight then has no
        upper limit.
    skewed_scores : bool
        Whether a window may by chance lack the few rows that carry the variance.
    biased_by_effects : bool
        Whether an effect for each of many small groups biases the other coefficients.
    safe_step : float
        A Newton step that moves no index by more than this many `unit` always lowers the loss.
    settled : float
        A local fit has converged once a step moves the index by under this many units, as a root
        mean square. That step is still taken, and leaves about its square as the error.
    fewest_rows : int
        The rows that a window needs of each arm, beyond what least squares does.
    """

    name: str
    link_name = "identity"
    quadratic = False
    limits = -np.inf, np.inf
    range_rule = ""
    scale_names = {"mean": "estimate"}
    multiplicative = False
    skewed_scores = False
    biased_by_effects = False
    safe_step = 1e-3
    settled = 1e-7
    fewest_rows = 0

    @abstractmethod
    def value(self, y: Floats, index: Floats) -> Floats:
        """Return the loss of each row."""

    @staticmethod
    @abstractmethod
    def derivatives(y: Any, index: Any, shape: Any = None) -> tuple[Any, Any]:
        """Return minus the first derivative in the index, and the second.

        They are a Newton step's residual and weight. The engine compiles this function, so it must
        be plain NumPy that works on single numbers as well as on arrays. A loss that
        differs between rows reads its settings from `shape`, which is one row of `Rows.shape`.
        """

    @property
    def has_link(self) -> bool:
        """Whether the index is on another scale than the outcome."""
        return self.link_name != "identity"

    def mean(self, index: Floats) -> Floats:
        """Take an index to the outcome's scale."""
        return index

    def index(self, mean: Floats) -> Floats:
        """Undo `mean`. The result is infinite at a limit of the range."""
        return mean

    def slope(self, index: Floats) -> Floats:
        """Return the derivative of `mean`."""
        return np.ones_like(index)

    def _slope_term(self, mean: Floats, k: int) -> Floats | float:
        """Return term k of the Taylor series of `slope`, from the mean's terms up to k."""
        return 0.0

    def series(self, index: Floats) -> tuple[Floats, Floats]:
        """Turn Taylor series of the index, (points, terms), into those of `mean` and `slope`."""
        mean, slope = np.empty_like(index), np.empty_like(index)
        mean[:, 0], slope[:, 0] = self.mean(index[:, 0]), self.slope(index[:, 0])
        for k in range(1, index.shape[1]):
            # By the chain rule, the mean's derivative is the slope times the index's derivative.
            mean[:, k] = sum(j * index[:, j] * slope[:, k - j] for j in range(1, k + 1)) / k
            slope[:, k] = self._slope_term(mean, k)
        return mean, slope

    def bounded(self, index: Floats) -> Floats:
        """Keep an index where its mean does not round to a limit of the range."""
        return index

    def unit(self, y: Floats) -> float:
        """Return a typical change in the index, which scales every tolerance."""
        return 1.0 if self.has_link else float(np.std(y)) or 1.0

    def outcome(self, y: Floats) -> Floats:
        """Return the outcome as `derivatives` takes it."""
        return y

    def informative(self, y: Floats) -> list[Bools]:
        """Mark, for each finite limit of the range, the outcomes that keep a fit away from it."""
        return [y != limit for limit in self.limits if np.isfinite(limit)]

    def constant(self, y: Floats, weight: Floats, offset: Floats | None) -> float:
        """Return an index from which Newton's steps can start."""
        level = float(self.index(np.average(y, weights=weight)))
        if offset is None:
            return level
        if not self.has_link:
            return level - float(np.average(offset, weights=weight))
        return level - float(special.logsumexp(offset, b=weight / weight.sum()))
