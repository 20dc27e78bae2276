"""One column as numbers, or as cluster ids."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from clusternp._typing import Bools, Floats
from clusternp.exceptions import InputError

BY_OR_CONTROLS = (
    "For one curve per category, pass it as by= instead; to hold it fixed in a regression, as "
    "controls=."
)
_DATE = (
    "Only a regressor may hold dates, and none a duration. Convert it to a number first, such as "
    "years or days since a starting date."
)
_MARKER = re.compile(r"\.[a-z]?|-+|n/?a|#.+|null|none|missing")
_NUMBER_LIKE = re.compile(r"[-+−–($€£¥\s]*[\d.,'’\s]*\d[\d.,'’\s]*([eE][-+]?\d+)?[-%)$€£¥\s]*")
# A text control with more distinct values than this is a category only if most of them are words.
_FEW_VALUES = 20
# Events are rare in up to this share of the rows. Beyond it, the usual floors take in enough.
_RARE = 0.25
_TEXT_NUMBER_REMEDIES = (
    (_MARKER.pattern, "Read such markers as missing, with na_values=."),
    (
        r"(\d{1,4}([-/])\w{1,9}\2\d{1,4}|\d\d?\.\d\d?\.\d{4})([ t].*)?|\d{4}-\d\d",
        "If a regressor holds dates, convert it with pd.to_datetime first.",
    ),
    (r"[-+]?[\d.,]+\s*%", "Strip the % sign and convert the column."),
    (
        r"[-+]?[\d.,'’\s]*\d[\d.,'’\s]*",
        "It has a decimal comma or a thousands separator: read the file with decimal= and "
        "thousands= set to match.",
    ),
    (r"[−–(][\d.,]+\)?|[\d.,]+-", "Write negative numbers with a leading ASCII minus, -."),
    (
        r"\D{0,3}[\d.,\s]*\d[\d.,\s]*\D{0,3}",
        f"Strip any unit or currency from it. {BY_OR_CONTROLS}",
    ),
)


def date_error(role: str, value: Any) -> InputError:
    """Refuse dates or durations where numbers are needed."""
    return InputError(f"{role} holds dates or durations, such as {value}. {_DATE}")


def _refuse(value: Any, role: str) -> InputError:
    if isinstance(value, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        return date_error(role, value)
    if type(value).__name__ == "StataMissingValue":
        return InputError(
            f"{role} holds Stata's missing code {value}. Read it with convert_missing=False."
        )
    remedy = f"Convert it to numbers. {BY_OR_CONTROLS}"
    for pattern, advice in reversed(_TEXT_NUMBER_REMEDIES):
        if re.fullmatch(pattern, str(value).strip().lower()):
            remedy = advice
    return InputError(f"{role} holds text that is not a plain number, such as {value!r}. {remedy}")


def _parse(value: Any, role: str) -> float:
    if isinstance(value, str) and not value.strip():
        return np.nan
    if isinstance(value, np.datetime64 | np.timedelta64 | complex):
        raise _refuse(value, role)
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise _refuse(value, role) from None


def name_of(column: pd.Series, default: str) -> str:
    """Return a column's name, if it has one."""
    return default if column.name is None or column.name == "" else str(column.name)


def as_numbers(column: pd.Series, role: str) -> Floats:
    """Return a float64 copy with NaN for missing values, or say why the column is not numeric."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        raise InputError(
            f"{role} is a category, with values such as {dtype.categories[:3].tolist()}. "
            f"{BY_OR_CONTROLS} If the values are numbers, convert them with .astype(float); for "
            "Stata value labels, read the file with convert_categoricals=False."
        )
    if types.is_complex_dtype(dtype):
        raise InputError(f"{role} holds complex numbers. Take their real part or modulus.")
    if dtype.kind in "biuf":
        plain = isinstance(dtype, np.dtype)
        return np.array(column if plain else column.to_numpy(float, na_value=np.nan), dtype=float)
    present = column.notna().to_numpy()
    numbers = np.full(len(column), np.nan)
    numbers[present] = [_parse(value, role) for value in column[present].tolist()]
    return numbers


def two_values(values: Floats) -> tuple[float, float] | None:
    """Return the values of some numbers, if they have just two."""
    # The first rows settle it for most columns.
    if len(set(values[:10].tolist())) > 2:
        return None
    low, high = float(values.min()), float(values.max())
    return (low, high) if low < high and ((values == low) | (values == high)).all() else None


def rare_events(y: Floats, among: Bools | slice = slice(None)) -> Bools:
    """Mark the outcomes, `among` some, that leave an extreme at which nearly all of those lie."""
    own, events = y[among], np.zeros(len(y), dtype=bool)
    for limit in (own.min(), own.max()):
        if np.mean(own != limit) <= _RARE:
            events[among] = own != limit
    return events


def is_category(column: pd.Series) -> bool:
    """Whether a control holds categories: neither numbers, nor text that was meant as numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype | pd.IntervalDtype | pd.PeriodDtype):
        return True
    if column.dtype.kind in "iufcmM":
        return False
    if types.infer_dtype(column, skipna=True) == "boolean":
        return True
    values = [value for value in pd.unique(column.dropna().astype(object)) if not is_blank(value)]
    values = [value for value in values if not _MARKER.fullmatch(str(value).strip().lower())]
    # Only a code is written with a leading zero.
    if values and all(re.fullmatch(r"\d+", str(v)) for v in values):
        return any(re.match(r"0\d", str(v)) for v in values)
    words = [v for v in values if isinstance(v, str | bytes) and not _NUMBER_LIKE.fullmatch(str(v))]
    if len(values) > _FEW_VALUES:
        # A stray word or a unit must not turn a measurement into hundreds of dummies.
        return 2 * sum(not _NUMBER_LIKE.match(str(word)) for word in words) > len(values)
    return bool(words)


def is_blank(label: Any) -> bool:
    """Whether a label stands for a missing one."""
    if isinstance(label, str | bytes):
        return not label.strip()
    return type(label).__name__ == "StataMissingValue"
