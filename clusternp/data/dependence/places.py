"""Where the clusters lie, from their rows' latitudes and longitudes."""

import re
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints
from clusternp.data.dependence.linking import per_cluster
from clusternp.data.named import Ids, Numbers
from clusternp.data.rulers.ruler import significant
from clusternp.dependence.nearby import MOST_LINKED
from clusternp.dependence.space import EARTH_RADIUS_KM, Space, on_the_globe
from clusternp.exceptions import InputError

_LATITUDE = re.compile(r"(^|[^a-z])lat(itude|num|[^a-z]|$)|latitude")
_LONGITUDE = re.compile(r"(^|[^a-z])(lon|lng|long)(num|[^a-z]|$)|longitude")
# No land lies within this many degrees of (0, 0), which surveys write for a missing place.
_OPEN_SEA = 4.5


def _check_degrees(lat: Numbers, lon: Numbers) -> None:
    north, east = (np.nanmax(np.abs(each.values), initial=0) for each in (lat, lon))
    by_name = _LONGITUDE.search(lat.name.lower()) and _LATITUDE.search(lon.name.lower())
    if by_name or (90 < north <= 360 and east <= 90):
        cause = "" if by_name else f"it reaches {north:g} degrees, beyond the pole, so "
        raise InputError(
            f"The latitude is {lat.name!r} and the longitude {lon.name!r}: {cause}they seem to be "
            "swapped. Give the latitude first."
        )
    for column, limit in (lat, 90), (lon, 360):
        if (beyond := np.abs(column.values) > limit).any():
            extreme = column.values[beyond][np.abs(column.values[beyond]).argmax()]
            remedy = "If that is a code for a missing place, set it to NaN."
            if len(np.unique(column.values[beyond])) > 2:
                remedy = "Convert projected coordinates, as in metres, to degrees (EPSG:4326)."
            raise InputError(
                f"{column.name!r} holds {extreme:g}, which is not in degrees: Spatial takes "
                f"latitudes from -90 to 90, and longitudes from -180 to 360. {remedy}"
            )


def _at_null_island(lat: Floats, lon: Floats) -> Bools:
    """Mark the rows at exactly (0, 0), unless other rows lie around it."""
    zero = (lat == 0) & (lon == 0)
    if zero.any() and (np.hypot(lat, (lon + 180) % 360 - 180)[~zero] < _OPEN_SEA).any():
        return np.zeros_like(zero)
    return zero


@dataclass(frozen=True, eq=False)
class Places:
    """A `Linking` with each row's `cluster`, and its coordinates if they are `known`."""

    lat: Numbers
    lon: Numbers
    km: float
    cluster: Ints
    known: Bools
    n_zero: int

    way: ClassVar[int] = 0

    @classmethod
    def of(cls, lat: Numbers, lon: Numbers, km: float, groups: Ids) -> "Places":
        """Check the coordinates."""
        _check_degrees(lat, lon)
        zero = _at_null_island(lat.values, lon.values)
        known = ~np.isnan(lat.values + lon.values) & ~zero & (groups.codes >= 0)
        return cls(lat, lon, km, groups.codes, known, int(zero.sum()))

    @property
    def name(self) -> str:
        """The two columns."""
        return f"{self.lat.name}, {self.lon.name}"

    def _in_cluster_with(self, marked: Bools) -> Bools:
        # The last entry serves the rows without a cluster, whose code is -1.
        return (np.bincount(self.cluster[marked], minlength=self.cluster.max() + 2) > 0)[
            self.cluster
        ]

    @property
    def gaps(self) -> list[tuple[str, Bools]]:
        # One row with coordinates places its whole cluster.
        return [(self.name, ~self._in_cluster_with(self.known) & (self.cluster >= 0))]

    @property
    def notes(self) -> list[str]:
        note = (
            f"{self.n_zero} rows lie at latitude 0 and longitude 0, far from all others, which was "
            "read as a missing place. Set them to NaN to silence this."
        )
        return [note] if self.n_zero else []

    def _means(self, kept: Bools) -> Floats:
        """Return each id's place, from the rows kept if any of those has one."""
        used = self.known & (kept | ~self._in_cluster_with(self.known & kept))
        cluster, lat, lon = self.cluster[used], self.lat.values[used], self.lon.values[used]
        # Rows mostly repeat the place of the row before, so each run is converted once.
        changes = (np.diff(cluster) != 0) | (np.diff(lat) != 0) | (np.diff(lon) != 0)
        starts = np.flatnonzero(np.r_[True, changes])
        runs = on_the_globe(lat[starts], lon[starts]).T * np.diff(starts, append=len(cluster))
        return np.column_stack([np.bincount(cluster[starts], axis) for axis in runs])

    def dependence(self, kept: Bools, clusters: Grouping) -> Space:
        means = self._means(kept)[per_cluster(self.cluster[kept], clusters)]
        rule = Space(self.name, means / np.linalg.norm(means, axis=1, keepdims=True), self.km)
        share = rule.share_of_pairs()
        if share > MOST_LINKED and clusters.count > 1:
            extent = EARTH_RADIUS_KM * np.linalg.norm(np.ptp(rule.places, axis=0))
            raise InputError(
                f"km={self.km:g} takes in nearly everything: {share:.0%} of all pairs of clusters "
                f"lie within it, and they span about {significant(extent, 2)} km. A standard error "
                "needs regions that are independent. Give a shorter distance, in kilometres, and "
                "check that the coordinates are in degrees."
            )
        return rule
