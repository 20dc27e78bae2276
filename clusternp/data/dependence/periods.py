"""Periods in any of the forms that panels have, as whole steps of a calendar."""

import re
from dataclasses import dataclass, replace
from math import ceil, sqrt
from typing import ClassVar

import numpy as np
import pandas as pd

from clusternp._grouping import Grouping
from clusternp._options import first_few
from clusternp._typing import Bools, Floats, Ints
from clusternp.data.columns import as_numbers
from clusternp.data.dependence.linking import per_cluster
from clusternp.data.ids import as_read
from clusternp.data.named import Ids
from clusternp.data.rulers.dates import as_moments, holds_dates
from clusternp.data.rulers.ruler import significant
from clusternp.dependence.nearby import MOST_LINKED
from clusternp.dependence.time import Time
from clusternp.exceptions import InputError

# These are a year with its quarter, its month, or its month and day, as text or as one number.
_YEAR = r"(1[5-9]\d\d|2[01]\d\d)"
_CODES = (
    (rf"{_YEAR}(?:[-: ]?q|\.)?([1-4])", r"\1Q\2"),
    (rf"{_YEAR}(?:[-:/ ]?m|[-:/.])?(0[1-9]|1[0-2])", r"\1-\2"),
    (rf"{_YEAR}(?:[-:/ ]?m|[-:/])(0?[1-9]|1[0-2])", r"\1-\2"),
    (rf"{_YEAR}[-/]?(0[1-9]|1[0-2])[-/]?(0[1-9]|[12]\d|3[01])", r"\1-\2-\3"),
)
# Dates are counted in the first of these units that keeps them all apart.
_UNITS = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day", "h": "hour"}
_UNITS |= {"min": "minute", "s": "second", "us": "microsecond"}
# If the median gap is more steps than this, the times are no periods, and lags would link few.
_SPARSEST = 3


def _as_numbers(labels: pd.Index) -> Floats | None:
    try:
        return as_numbers(pd.Series(labels), "")
    except InputError:
        return None


def _coded_dates(labels: pd.Index, numbers: Floats | None) -> pd.DatetimeIndex | None:
    """Read codes such as 199012 or "1990q4", in which the turn of a year is no gap."""
    spellings = [[as_read(label).lower() for label in labels]]
    if numbers is not None:
        # As a number, 1990.10 has lost the zero that makes it October.
        exact = (digits for digits in range(3) if (numbers.round(digits) == numbers).all())
        spellings = [[f"{each:.{digits}f}" for each in numbers] for digits in exact]
    for texts in spellings:
        for pattern, standard in _CODES:
            if all(re.fullmatch(pattern, text) for text in texts):
                written = [re.sub(f"^{pattern}$", standard, text) for text in texts]
                return pd.DatetimeIndex([pd.Period(text).start_time for text in written])
    return None


def _times(labels: pd.Index, order: pd.Index | None, name: str) -> pd.Index:
    """Turn distinct labels into dates or numbers."""
    if holds_dates(pd.Series(labels)):
        return as_moments(pd.Series(labels), f"The periods {name!r}").tz_localize(None)
    numbers = _as_numbers(labels)
    try:
        if (dates := _coded_dates(labels, numbers)) is not None:
            return dates
        if numbers is None:
            return pd.to_datetime(labels.astype(str), format="ISO8601").tz_localize(None)
    except ValueError:
        numbers = numbers if order is None else order.get_indexer(labels).astype(float)
    if numbers is None or not np.isfinite(numbers).all():
        raise InputError(
            f"The periods {name!r} hold {first_few([*map(repr, labels.tolist())])}, which do not "
            "say how far apart they are. Give numbers, dates from pd.to_datetime, or an ordered "
            "category."
        )
    return pd.Index(numbers)


def _count_dates(dates: pd.DatetimeIndex) -> tuple[Ints, str]:
    """Count distinct dates in the longest unit that keeps them apart."""
    unit = next((unit for unit in _UNITS if dates.to_period(unit).is_unique), "us")
    if unit == "D" and (dates.day_of_week < 5).all():
        return np.busday_count("1970-01-01", dates.to_numpy().astype("datetime64[D]")), "weekday"
    return dates.to_period(unit).asi8, _UNITS[unit]


def _steps(times: pd.Index, name: str) -> tuple[Floats, str]:
    """Return how many steps each distinct time lies from the first, and what a step is."""
    counts, unit = times.to_numpy(), ""
    if isinstance(times, pd.DatetimeIndex):
        counts, unit = _count_dates(times)
    ordered, rank = np.unique(counts, return_inverse=True)
    gaps, step = np.diff(ordered), 1.0
    if len(gaps) and (gaps % 1 == 0).all():
        step = np.gcd.reduce(gaps.astype(np.int64))
    elif len(gaps):
        # Fractions of a year are rounded, so a step is the mean of the shortest gaps.
        step = gaps[gaps < 1.5 * gaps.min()].mean()
    if len(gaps) and np.median(gaps) > _SPARSEST * step:
        raise InputError(
            f"The times {name!r} are not periods of a calendar: they lie from {gaps.min():g} to "
            f"{gaps.max():g} {f'{unit}s ' if unit else ''}apart. Round them to periods, as with "
            ".dt.to_period('M'), or number the waves 1, 2, 3."
        )
    length = f"{significant(step, 3)} {unit}{'s' if unit and step != 1 else ''}".strip()
    if step < 1 and abs(round(1 / step) * step - 1) < 0.01:
        length = f"1/{round(1 / step)}"
    return np.r_[0, (gaps / step).round().cumsum()][rank], length


@dataclass(frozen=True, eq=False)
class Periods:
    """A `Linking` whose `ids` are the second way of clustering, with dates or numbers as labels."""

    ids: Ids
    lags: int | None

    way: ClassVar[int] = 1

    @classmethod
    def of(cls, given: Ids, lags: int | None) -> "Periods":
        """Read the labels. Two spellings of one time are one period."""
        used = np.flatnonzero(np.bincount(given.codes + 1)[1:])
        recode, times = np.full(len(given.labels) + 1, -1), given.labels[used]
        if len(used):
            recode[used], times = pd.factorize(_times(times, given.order, given.name))
        return cls(Ids(given.name, recode[given.codes], times, None), lags)

    @property
    def gaps(self) -> list[tuple[str, Bools]]:
        return []

    @property
    def notes(self) -> list[str]:
        return []

    def dependence(self, kept: Bools, clusters: Grouping) -> Time:
        name, count = self.ids.name, clusters.count
        if count < 2:
            raise InputError(f"{name!r} has only one period. Leave out dependence=.")
        steps, length = _steps(self.ids.labels[per_cluster(self.ids.codes[kept], clusters)], name)
        lags = ceil(sqrt(count)) if self.lags is None else self.lags
        rule = Time(name, np.c_[np.zeros((count, 2)), steps], float(lags), length)
        while rule.share_of_pairs() > MOST_LINKED:
            if self.lags is not None:
                raise InputError(
                    f"lags={lags} takes in nearly all of the {count} periods of {name!r}. A "
                    "standard error needs stretches of time that are independent. Give fewer lags, "
                    "or leave them out."
                )
            rule = replace(rule, reach=rule.reach - 1)
        return rule
