"""Clusters that depend on those within some distance, as in Conley (1999)."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.dependence.nearby import Nearby

EARTH_RADIUS_KM = 6371.0088


def on_the_globe(latitude: Floats, longitude: Floats) -> Floats:
    """Turn degrees into points of the unit sphere, as (n, 3)."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]


@dataclass(frozen=True, eq=False)
class Space(Nearby):
    """K is one within `reach` kilometres along the great circle. The places are `on_the_globe`."""

    argument = "dependence=Spatial()"
    tapered = False
    reach_name = "distance (km)"

    @property
    def radius(self) -> float:
        return float(2 * np.sin(min(self.reach / EARTH_RADIUS_KM, np.pi) / 2))

    def other_reaches(self) -> Floats:
        return self.reach * np.arange(16) / 6

    def facts(self, present: Bools) -> list[tuple[str, str]]:
        neighbours = self.linked_share(present) * present.sum() - 1
        return [
            ("Dependence", f"within {self.reach:g} km ({self.name})"),
            ("Neighbours", f"{neighbours:z.{int(neighbours < 10)}f} on average"),
        ]
