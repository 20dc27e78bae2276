"""Periods whose shocks last, as in Driscoll and Kraay (1998)."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.dependence.nearby import Nearby


@dataclass(frozen=True, eq=False)
class Time(Nearby):
    """K is ``1 - abs(t - u) / (reach + 1)``, for periods that lie t and u steps along a calendar.

    The last column of the places counts those steps, and `step` says how long one is.
    """

    step: str

    argument = "dependence=Serial()"
    tapered = pools_df = True

    @property
    def radius(self) -> float:
        return self.reach + 1

    @property
    def reach_name(self) -> str:
        return "lags" if self.step == "1" else f"lags of {self.step}"

    def other_reaches(self) -> Floats:
        return np.unique(np.r_[self.reach, (max(self.reach, 2) * np.arange(16) / 6).round()])

    def facts(self, present: Bools) -> list[tuple[str, str]]:
        words = self.reach_name.replace("lags", "lag") if self.reach == 1 else self.reach_name
        return [("Dependence", f"{self.reach:.0f} {words} ({self.name})")]
