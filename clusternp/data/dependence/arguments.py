"""What users give as ``dependence``."""

from dataclasses import dataclass
from typing import Any

from clusternp._options import positive_number, strict_keywords, whole_number
from clusternp.exceptions import InputError


@dataclass(frozen=True, eq=False, init=False)
class Spatial:
    r"""Clusters that share shocks with the others within some distance (Conley 1999).

    .. math:: V = \max\left(s's, \frac{s'Ks}{1 - p'Kp}\right),

    where :math:`s` holds the clusters' jackknife scores and :math:`p` their shares of the window's
    squared weights. :math:`K_{gh}` is one for clusters within the distance, and otherwise zero.

    Parameters
    ----------
    lat, lon : str or array_like
        Each row's latitude and longitude in decimal degrees, or the names of those columns. A
        cluster lies at the mean of its rows' places.
    km : float
        The great-circle distance beyond which clusters are independent.

    Examples
    --------
    >>> Spatial("lat", "lon", km=150)
    Spatial(lat='lat', lon='lon', km=150.0)
    """

    lat: Any
    lon: Any
    km: float

    @strict_keywords
    def __init__(self, lat: Any, lon: Any, km: float) -> None:
        vars(self).update(lat=lat, lon=lon, km=positive_number("km", km))

    @property
    def columns(self) -> dict[str, Any]:
        """The columns that it needs, by their argument."""
        return {"lat": self.lat, "lon": self.lon}


@dataclass(frozen=True, eq=False, init=False)
class Serial:
    r"""Shocks that all clusters share, and that last some periods (Driscoll and Kraay 1998).

    .. math:: V = \max(V_{time} + (V_{unit} - V_{cell})_+,\ V_{unit}),

    where :math:`V_{time}` is the variance of `Spatial` with the periods as clusters and
    :math:`K = (1 - |t - t'| / (\text{lags} + 1))_+`. The others are clustered by ``groups``, and by
    their combinations with the periods.

    Parameters
    ----------
    time : str or array_like
        Each row's period, or the name of that column: numbers, dates, text such as "1990" or
        "1990Q2", or an ordered category. Distances are steps of the calendar, so gaps count.
    lags : int, optional
        How many steps apart periods may still be correlated. By default
        :math:`\lceil \sqrt T \rceil` for :math:`T` periods.

    Examples
    --------
    >>> Serial("year", lags=6)
    Serial(time='year', lags=6)
    """

    time: Any
    lags: int | None

    @strict_keywords
    def __init__(self, time: Any, lags: int | None = None) -> None:
        vars(self).update(time=time, lags=None if lags is None else whole_number("lags", lags, 0))

    @property
    def columns(self) -> dict[str, Any]:
        """The columns that it needs, by their argument."""
        return {"time": self.time}


def dependence_columns(dependence: Any, stratified: bool) -> dict[str, Any]:
    """Check ``dependence``, and return the columns that it needs."""
    if dependence is None:
        return {}
    if not isinstance(dependence, Spatial | Serial):
        raise InputError(
            f"dependence={dependence!r:.60}: give one of clusternp.Spatial('lat', 'lon', km=...) "
            "and clusternp.Serial('year'). A survey's strata go in strata=."
        )
    if stratified and isinstance(dependence, Spatial):
        raise InputError(
            "strata= and fpc= describe clusters that were drawn independently from a fixed "
            "population, and Spatial describes shocks that neighbours share. Give strata= for "
            "the curve of that population, or Spatial for the curve behind it."
        )
    return dependence.columns
