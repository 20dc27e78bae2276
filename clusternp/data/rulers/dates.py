"""Dates and times in any of their types, as days since 1970."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Floats
from clusternp.exceptions import InputError

SECONDS_A_DAY = 86400
# An int64 of microseconds holds dates up to this many days from 1970.
MOST_DAYS = 1e8
_DATES = datetime.date | np.datetime64 | pd.Period
# Within this many days of 1970, a float64 of days holds every microsecond.
_PRECISE = 2**16
_ZONE = re.compile(r"UTC[-+]\d\d:\d\d|[A-Za-z][\w+-]*(/[\w+-]+)*")


def holds_dates(column: pd.Series) -> bool:
    """Whether a column holds dates, times or periods, and nothing else but gaps."""
    if column.dtype.kind == "M" or isinstance(column.dtype, pd.PeriodDtype):
        return True
    if column.dtype != object:
        return False
    present = column.dropna()
    return len(present) > 0 and all(isinstance(value, _DATES) for value in present)


def _starts(periods: pd.PeriodIndex) -> pd.DatetimeIndex:
    # Before pandas 3, `start_time` counts nanoseconds, which reach back only to 1677.
    return pd.DatetimeIndex(periods.asfreq("us", "START").asi8.view("datetime64[us]"))


def _moment(value: Any) -> pd.Timestamp:
    is_period = isinstance(value, pd.Period)
    return _starts(pd.PeriodIndex([value]))[0] if is_period else pd.Timestamp(value)


def as_moments(column: pd.Series, role: str) -> pd.DatetimeIndex:
    """Return a column that `holds_dates` in one type. A period stands for its start."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return _starts(pd.PeriodIndex(column))
    if isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype.kind == "M":
        return pd.DatetimeIndex(column)
    codes, values = pd.factorize(column)
    moments = [_moment(value) for value in values]
    zones = {str(each.tz): each.tz for each in moments}
    if len(zones) > 1 and "None" in zones:
        raise InputError(f"{role} mixes times with and without a zone. Give all one, or none.")
    # The last entry serves the missing values, whose code is -1.
    instants = np.array([*(each.to_datetime64() for each in moments), "NaT"], "datetime64[us]")
    found = pd.DatetimeIndex(instants[codes])
    if set(zones) <= {"None"}:
        return found
    return found.tz_localize("UTC").tz_convert(moments[0].tz if len(zones) == 1 else "UTC")


def days_of(moments: pd.DatetimeIndex) -> Floats:
    """Count the days since 1970; for times with a zone, since it began in UTC."""
    instants = (moments if moments.tz is None else moments.tz_convert(None)).to_numpy()
    # Whole days are split off first, so that the result is the same in every resolution.
    dates = instants.astype("datetime64[D]")
    return np.asarray(dates.astype(np.int64) + (instants - dates) / np.timedelta64(1, "D"))


def moments_of(days: Floats, zone: str | None) -> pd.DatetimeIndex:
    """Undo `days_of`."""
    known = np.abs(days) < MOST_DAYS
    whole, part = np.divmod(np.where(known, days, 0), 1)
    tick = np.where(np.abs(whole) < _PRECISE, 1, 1000)
    counts = whole.astype(np.int64) * (SECONDS_A_DAY * 10**6)
    counts += (part * SECONDS_A_DAY * 1e6 / tick).round().astype(np.int64) * tick
    found = pd.DatetimeIndex(
        np.where(known, counts.astype("datetime64[us]"), np.datetime64("NaT", "us"))
    )
    return found if zone is None else found.tz_localize("UTC").tz_convert(zone)


def is_zone(name: object) -> bool:
    """Whether this names a zone, or an offset from UTC, that is known here."""
    if not isinstance(name, str) or not _ZONE.fullmatch(name) or name.startswith("dateutil"):
        return False
    try:
        pd.Timestamp(0, tz=name)
    except (KeyError, ValueError, OSError):
        return False
    return True


def zone_of(moments: pd.DatetimeIndex) -> str | None:
    """Name the zone of some times; one without a name is its offset from UTC, or else UTC."""
    if moments.tz is None:
        return None
    # dateutil's zones show their name only as the end of a path.
    name = re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"\1", str(moments.tz))
    if is_zone(name):
        return name
    offsets = (moments.tz_localize(None) - moments.tz_convert(None)).dropna().unique()
    fixed = str(datetime.timezone(offsets[0].to_pytimedelta())) if len(offsets) == 1 else ""
    return fixed if is_zone(fixed) else "UTC"


def dates_as_days(column: pd.Series) -> pd.Series:
    """Turn dates into days since 1970, and leave any other column as it is."""
    if not holds_dates(column):
        return column
    return pd.Series(days_of(as_moments(column, "The term")), column.index, name=column.name)


def in_days(values: Any) -> pd.Series | None:
    """Turn a vector of dates or durations into days, with NaN for a gap; None for any other."""
    if np.ndim(values) != 1:
        return None
    column = pd.Series(values)
    if pd.api.types.infer_dtype(column).startswith("timedelta"):
        return pd.to_timedelta(column) / pd.Timedelta(days=1)
    return dates_as_days(column) if holds_dates(column) else None
