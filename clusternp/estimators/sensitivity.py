"""A fit at several multiples of its window."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from clusternp._options import adjustment, finite_numbers
from clusternp.data.grids import slice_points, with_median
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points
from clusternp.estimators.base import Fitted
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.levels import Levels
from clusternp.estimators.queries import estimates_for
from clusternp.exceptions import InputError

FACTORS = (0.5, 1.0, 2.0)
# A window within this factor of the one asked for is not worth a remark.
_NOTABLE = 1.1


@dataclass(frozen=True, eq=False)
class Refits:
    """The user's `own` fit, and one for each of `factors`.

    `level` names it among others, and `whole` has the rows of them all.
    """

    own: Fitted
    factors: list[float]
    fits: list[Fitted]
    level: str
    whole: ModelSample

    def name(self, part: str) -> str:
        """Name a part of these refits, after their level if they have one."""
        return ", ".join(filter(None, [self.level, part]))

    def reference(self, relative_to: Any, deriv: int) -> Any:
        """Read ``relative_to`` alike for all levels. It is needed if the level is absorbed."""
        if relative_to is None and not deriv and self.whole.level_absorbed:
            relative_to = "median"
        return with_median(self.whole, relative_to)

    def estimates(
        self, points: Points, deriv: int, wrt: Any, units: str, cov_type: Any, relative_to: Any
    ) -> list[Estimates]:
        """Evaluate each fit."""
        relative_to = self.reference(relative_to, deriv)
        return [
            estimates_for(fit.evaluate(points, deriv, wrt), cov_type, relative_to, units, wrt=wrt)
            for fit in self.fits
        ]


def held_at(fitted: Fitted, own: Fitted) -> float | None:
    """Return how many times wider than `own` a refit's window is, if not as many as was asked.

    No window narrows below what holds enough values and clusters for a fit.
    """
    points = slice_points(own.sample, own.choice.window)
    found = float(np.median(fitted.bw_at(points) / own.bw_at(points)))
    asked = fitted.choice.adjust / own.choice.adjust
    return found if abs(np.log(found / asked)) > np.log(_NOTABLE) else None


def read_factors(factors: Any) -> list[float]:
    """Read ``factors``, in ascending order."""
    chosen = sorted({adjustment("factors", each) for each in finite_numbers("factors", factors)})
    if not chosen:
        raise InputError("factors is empty: give some, such as [0.5, 1, 2].")
    return chosen


def refits_of(fitted: Fitted | Levels, factors: Any) -> list[Refits]:
    """Refit the curve, or that of each level, at each of the user's `factors`."""
    chosen = read_factors(factors)
    names, fits = (fitted.names, fitted.fits) if isinstance(fitted, Levels) else ([""], (fitted,))
    return [
        Refits(
            own, chosen, [own if f == 1 else own.adjusted(f) for f in chosen], name, fitted.sample
        )
        for name, own in zip(names, fits, strict=True)
    ]
