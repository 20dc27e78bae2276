"""Type aliases."""

import datetime
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Bools: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None
# Points that carry no labels, and so give an array rather than a Series.
BarePoints: TypeAlias = NDArray[Any] | Sequence[Any] | float | str | datetime.date | np.datetime64
# A distance along a regressor; along a date, in days or as a duration.
Length: TypeAlias = float | datetime.timedelta | np.timedelta64
# A column's name, or its values.
Column: TypeAlias = ArrayLike | Sequence[Any] | Mapping[Any, Any]
AnyAxes: TypeAlias = "Axes | Sequence[Axes] | NDArray[Any] | None"
