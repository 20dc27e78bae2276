"""Least squares."""

from typing import Any

from clusternp._typing import Floats
from clusternp.losses.base import Loss


class Squares(Loss):
    r"""The loss :math:`(y - \eta)^2 / 2`, whose curve is the mean."""

    name = "gaussian"
    quadratic = True

    def value(self, y: Floats, index: Floats) -> Floats:
        return (y - index) ** 2 / 2

    @staticmethod
    def derivatives(y: Any, index: Any, shape: Any = None) -> tuple[Any, Any]:
        return y - index, 1.0
