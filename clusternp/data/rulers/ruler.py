"""The ruler of a regressor that holds plain numbers."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from clusternp._typing import Floats
from clusternp.data.columns import as_numbers


def significant(value: float, digits: int = 4) -> str:
    """Write a number to some significant digits, with an exponent only if it would be very long."""
    text = f"{value:z.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e9 else text


@dataclass(frozen=True)
class Ruler:
    """The way between what users give or see, and the numbers that are computed with.

    Attributes
    ----------
    unit : str
        What one of those numbers measures; empty if that is the user's own business.
    """

    unit: ClassVar[str] = ""

    def read(self, column: pd.Series, role: str) -> Floats:
        """Read a column of places."""
        return as_numbers(column, role)

    def places(self, given: Any, argument: str) -> Any:
        """Read the places in an argument, and leave its shape for the caller to check."""
        return given

    def lengths(self, given: Any, argument: str) -> Any:
        """Read the distances in an argument, in the same way."""
        return given

    def shown(self, values: Floats) -> Any:
        """Return places as users get them."""
        return values

    def shown_one(self, value: float) -> Any:
        """Return one place as users get it."""
        return value

    def text(self, value: float, digits: int = 4) -> str:
        """Write a place."""
        return significant(value, digits)

    def listed(self, values: Iterable[float]) -> str:
        """Write several places."""
        return ", ".join(map(self.text, values))

    def literal(self, value: float) -> str:
        """Write a place exactly, so that it can be typed back."""
        return repr(float(value) + 0.0).removesuffix(".0")

    def length(self, value: float, digits: int = 4) -> str:
        """Write a distance."""
        return significant(value, digits)

    def per(self, order: int = 1) -> str:
        """Return the words that give a derivative or a density its unit, if it needs any."""
        return f" per {self.unit}{('', '²', '³')[order - 1]}" if self.unit else ""

    def round_number(self, value: float) -> float:
        """Return a place close by that is short to write."""
        return float(f"{value:.3g}")


NUMBERS = Ruler()


def point_text(parts: Iterable[tuple[str, Ruler, float]], digits: int = 4) -> str:
    """Say where a point is, given each regressor's name, ruler and value."""
    return ", ".join(f"{name} = {ruler.text(value, digits)}" for name, ruler, value in parts)


def shown_points(rulers: Sequence[Ruler], values: Floats) -> NDArray[Any]:
    """Return (points, regressors) as users get them: as objects, if no one dtype holds them."""
    if not any(ruler.unit for ruler in rulers):
        return values
    columns = {q: ruler.shown(values[:, q]) for q, ruler in enumerate(rulers)}
    return np.array(pd.DataFrame(columns).to_numpy())
