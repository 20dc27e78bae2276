"""The ruler of a regressor that holds dates or times, which is measured in days."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Floats
from clusternp.data.columns import as_numbers
from clusternp.data.ids import as_codes
from clusternp.data.rulers import dates
from clusternp.data.rulers.dates import SECONDS_A_DAY
from clusternp.data.rulers.ruler import NUMBERS, Ruler, significant
from clusternp.exceptions import InputError

# These are a day, an hour, a minute, a second and a millisecond.
GRAINS = SECONDS_A_DAY * 1000, 3_600_000, 60_000, 1000, 1
# The data span at least this many grains, so that the points of a grid stay apart when rounded.
_FEWEST_GRAINS = 150
# A year is the Gregorian calendar's average, and a month a twelfth of it.
DAYS_IN = {
    "second": 1 / SECONDS_A_DAY,
    "minute": 1 / 1440,
    "hour": 1 / 24,
    "day": 1.0,
    "week": 7.0,
    "month": 365.2425 / 12,
    "year": 365.2425,
}


def each_entry(convert: Callable[[Any], Any], given: Any) -> Any:
    """Convert every entry of a scalar, or of sequences that may be nested."""
    if isinstance(given, pd.DataFrame):
        given = given.astype(object).to_numpy()
    if isinstance(given, np.ndarray) and not given.ndim:
        return convert(given[()])
    if np.iterable(given) and not isinstance(given, str | bytes):
        return [each_entry(convert, entry) for entry in given]
    return convert(given)


def _on_the_wall(moments: pd.DatetimeIndex) -> pd.DatetimeIndex:
    return moments if moments.tz is None else moments.tz_localize(None)


@dataclass(frozen=True)
class Calendar(Ruler):
    """Dates or times, as days since 1970.

    Attributes
    ----------
    zone : str or None
    grain : int
        The milliseconds to which a place is rounded if the fit, not the user, chose it.
    """

    zone: str | None
    grain: int

    unit = "day"

    @classmethod
    def of(cls, moments: pd.DatetimeIndex) -> "Calendar":
        """Describe some dates."""
        zone = dates.zone_of(moments)
        shown = _on_the_wall(moments if zone is None else moments.tz_convert(zone))
        wall = shown.dropna().to_numpy().astype("datetime64[ms]").astype(np.int64)
        span = np.ptp(wall) if len(wall) else 0
        suits = (g for g in GRAINS if _FEWEST_GRAINS * g <= span or not (wall % g).any())
        return cls(zone, next(suits))

    def _refuse(self, value: Any, role: str) -> InputError:
        return InputError(
            f"{role} holds {value!r}, but the regressor is a date. Give dates, or text such as "
            "'2020-03-31' or '2020-03-31 14:30'."
        )

    def _parsed(self, value: Any, role: str) -> Any:
        if not isinstance(value, str):
            return value
        try:
            # Only this order of year, month and day cannot be misread.
            return pd.to_datetime(value.strip(), format="ISO8601")
        except ValueError:
            raise self._refuse(value, role) from None

    def _in_zone(self, moments: pd.DatetimeIndex, role: str) -> pd.DatetimeIndex:
        """Take times without a zone to be in the regressor's."""
        if self.zone is None and moments.tz is not None:
            raise InputError(
                f"{role} has a time zone, and the regressor has none. Remove it, as with "
                ".tz_localize(None)."
            )
        if self.zone is None or moments.tz is not None:
            return moments
        found = moments.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
        if (unclear := pd.isna(found) & pd.notna(moments)).any():
            raise InputError(
                f"{role} holds {moments[unclear][0]}, which the clocks of {self.zone} skip or "
                "repeat. Give it with its offset from UTC."
            )
        return found

    def read(self, column: pd.Series, role: str) -> Floats:
        if not dates.holds_dates(column):
            codes, distinct = as_codes(column, role)
            values = pd.Series(
                [*(self._parsed(each, role) for each in distinct), None], dtype=object
            )
            column = values.iloc[codes]
        if column.isna().all():
            return np.full(len(column), np.nan)
        if not dates.holds_dates(column):
            others = (v for v in column.dropna() if not dates.holds_dates(pd.Series([v])))
            raise self._refuse(next(others), role)
        return dates.days_of(self._in_zone(dates.as_moments(column, role), role))

    def _place(self, argument: str, value: Any) -> float | None:
        if value is None or (isinstance(value, Real) and np.isinf(float(value))):
            return value if value is None else float(value)
        return float(self.read(pd.Series([value], dtype=object), argument)[0])

    def places(self, given: Any, argument: str) -> Any:
        return each_entry(partial(self._place, argument), given)

    def lengths(self, given: Any, argument: str) -> Any:
        def in_days(value: Any) -> Any:
            if not isinstance(value, datetime.timedelta | np.timedelta64):
                return value
            try:
                return pd.Timedelta(value) / pd.Timedelta(days=1)
            except ValueError:
                raise InputError(f"{argument}={value!r}: give it in days instead.") from None

        return each_entry(in_days, given)

    def shown(self, values: Floats) -> pd.DatetimeIndex:
        return dates.moments_of(values, self.zone)

    def shown_one(self, value: float) -> pd.Timestamp:
        return self.shown(np.array([value]))[0]

    def on_the_clock(self, values: Floats) -> Floats:
        """Count the days as the zone's own clocks do, so that each is one long."""
        return dates.days_of(_on_the_wall(self.shown(values)))

    def rounded(self, values: Floats) -> Floats:
        """Round places to the grain, on the zone's own clocks."""
        moments = self.shown(values)
        wall = _on_the_wall(moments)
        moved = moments + (wall.round(f"{self.grain}ms") - wall)
        # A change of the clocks on the way leaves the result an hour off, which this undoes.
        wall = _on_the_wall(moved)
        return dates.days_of(moved + (wall.round(f"{self.grain}ms") - wall))

    def round_number(self, value: float) -> float:
        return float(self.rounded(np.array([value]))[0])

    def texts(self, values: Floats) -> list[str]:
        """Write some places exactly, all with the fewest digits that any needs."""
        wall = _on_the_wall(self.shown(values)).to_numpy()
        known = wall[~np.isnat(wall)]
        unit: Any = next(
            u for u in ("D", "m", "s", "ms", "us") if (known == known.astype(f"M8[{u}]")).all()
        )
        return [re.sub(r"(?<=\d)T", " ", each) for each in np.datetime_as_string(wall, unit)]

    def text(self, value: float, digits: int = 4) -> str:
        if not np.isfinite(value):
            return super().text(value)
        # Users' own times come in whole seconds, and those that a fit computes do not.
        computed = self.shown_one(value).microsecond > 0
        return self.texts(np.array([self.round_number(value) if computed else value]))[0]

    def literal(self, value: float) -> str:
        text, moment = self.texts(np.array([value]))[0], self.shown_one(value)
        wall = pd.DatetimeIndex([moment.tz_localize(None)])
        is_repeated = self.zone is not None and wall.tz_localize(self.zone, ambiguous="NaT").hasnans
        return repr(str(moment) if is_repeated else text)

    def length(self, value: float, digits: int = 4) -> str:
        text = f"{significant(value, digits)} {'day' if value == 1 else 'days'}"
        if not 0 < value < 1:
            return text
        unit = next((u for u in ("hour", "minute") if value >= DAYS_IN[u]), "second")
        return f"{text} ({value / DAYS_IN[unit]:.3g} {unit}s)"


def measured(column: pd.Series, role: str) -> tuple[Floats, Ruler]:
    """Return a regressor's numbers, with the ruler that they are on."""
    if not dates.holds_dates(column):
        return as_numbers(column, role), NUMBERS
    moments = dates.as_moments(column, role)
    days = dates.days_of(moments)
    known = days[~np.isnan(days)]
    if len(known) and 0 < np.ptp(known) < DAYS_IN["second"]:
        raise InputError(
            f"{role} spans under a second, too little to measure in days. Convert it to a number "
            "first, such as the milliseconds since its start."
        )
    return days, Calendar.of(moments)
