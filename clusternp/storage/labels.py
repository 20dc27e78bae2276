"""Pandas labels and columns as JSON and plain arrays, free of any pandas version."""

import datetime
import decimal
import re
import uuid
from typing import Any

import numpy as np
import pandas as pd

from clusternp.data.rulers.dates import is_zone, zone_of

_AS_TEXT: dict[str, tuple[Any, Any]] = {
    "datetime": (datetime.datetime, pd.Timestamp),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, pd.Timedelta),
    "decimal": (decimal.Decimal, decimal.Decimal),
    "uuid": (uuid.UUID, uuid.UUID),
}
# Labels in a list get their type back only if it is one of these, and otherwise stay objects. A
# damaged file could name a type of any size, such as "(999,99)f8".
_LISTED_TYPES = re.compile(
    r"str|string|boolean|U?Int(8|16|32|64)|Float(32|64)"
    r"|Sparse\[(bool|u?int(8|16|32|64)|float(32|64)), [\w.]+\]"
    r"|(bool|u?int(8|16|32|64)|(half)?float|double|(large_)?(string|binary))\[pyarrow\]"
    r"|(date32|date64|time32|time64|timestamp|duration)\[[\w, =/+:-]+\]\[pyarrow\]"
)


def _encode_value(value: Any) -> Any:
    if isinstance(value, tuple):
        return {"tuple": [_encode_value(part) for part in value]}
    if isinstance(value, bytes):
        return {"bytes": value.hex()}
    if isinstance(value, pd.Period):
        return {"period": [value.ordinal, value.freqstr]}
    if isinstance(value, pd.Interval):
        return {"interval": [_encode_value(value.left), _encode_value(value.right), value.closed]}
    if isinstance(value, datetime.datetime) and value is not pd.NaT and value.tzinfo:
        return {"zoned": [str(value), _zone_name(pd.DatetimeIndex([value]))]}
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, np.number | np.bool_):
        return value.item()
    if isinstance(value, str | int | float):
        return value
    for tag, (kind, _) in _AS_TEXT.items():
        if isinstance(value, kind):
            return {tag: str(value)}
    return str(value)


def _decode_value(stored: Any) -> Any:
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    match tag:
        case "tuple":
            return tuple(map(_decode_value, content))
        case "bytes":
            return bytes.fromhex(content)
        case "period":
            return pd.Period(ordinal=content[0], freq=content[1])
        case "interval":
            return pd.Interval(_decode_value(content[0]), _decode_value(content[1]), content[2])
        case "zoned":
            return _in_zone(pd.DatetimeIndex([content[0]]), content[1])[0]
    return _AS_TEXT[tag][1](content)


def _in_zone(moments: pd.DatetimeIndex, zone: str) -> pd.Index:
    """Show times in a zone that is known here. Older files name dateutil's by their path."""
    zone = re.sub(r"^tzfile\('(?:.*zoneinfo/)?(.*)'\)$", r"dateutil/\1", zone)
    if not is_zone(name := zone.removeprefix("dateutil/")):
        return moments
    try:
        found = moments.tz_convert(zone)
        found[:1].tz_localize(None)
    except AttributeError:
        # pandas 2 fails to read the clocks of dateutil 4, and its own zone has the same.
        return moments.tz_convert(name)
    return found


def _zone_name(index: pd.DatetimeIndex) -> str:
    """Name a zone so that pandas finds it again, in the library that it came from."""
    name = str(zone_of(index))
    return f"dateutil/{name}" if str(index.tz).endswith(f"{name}')") else name


def _encode_category(index: pd.CategoricalIndex) -> dict[str, Any]:
    stored = {"kind": "category", "codes": index.codes, "ordered": bool(index.ordered)}
    return stored | {"categories": encode_index(index.categories)}


def encode_column(column: pd.Series) -> dict[str, Any] | None:
    """Describe a formula's variable. Its unused categories stay, since they number the others."""
    index = pd.Index(column, tupleize_cols=False)
    if isinstance(index, pd.CategoricalIndex):
        return _encode_category(index) | {"name": None}
    return encode_index(index.rename(None))


def encode_index(index: pd.Index | None) -> dict[str, Any] | None:
    """Describe an index, without unused categories. Labels of an unknown type become text."""
    if index is None:
        return None
    stored: dict[str, Any]
    if isinstance(index, pd.MultiIndex):
        levels = [encode_index(index.get_level_values(k)) for k in range(index.nlevels)]
        return {"kind": "levels", "levels": levels}
    if isinstance(index, pd.RangeIndex):
        stored = {"kind": "range", "range": [index.start, index.stop, index.step]}
    elif isinstance(index, pd.CategoricalIndex):
        stored = _encode_category(index.remove_unused_categories())
    elif isinstance(index, pd.IntervalIndex):
        stored = {"kind": "interval", "closed": index.closed}
        stored |= {"left": encode_index(index.left), "right": encode_index(index.right)}
    elif isinstance(index, pd.PeriodIndex):
        stored = {"kind": "period", "values": index.asi8, "frequency": index.freqstr}
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        stored = {
            "kind": "zoned",
            "values": index.tz_convert(None).to_numpy(),
            "zone": _zone_name(index),
        }
    elif isinstance(index.dtype, np.dtype) and index.dtype != object:
        stored = {"kind": "array", "values": index.to_numpy()}
    else:
        stored = {"kind": "list", "values": [_encode_value(value) for value in index.tolist()]}
        stored["dtype"] = str(index.dtype)
    return stored | {"name": _encode_value(index.name)}


def decode_index(stored: dict[str, Any] | None) -> Any:
    """Rebuild what `encode_index` described."""
    if stored is None:
        return None
    index: pd.Index
    match stored["kind"]:
        case "levels":
            return pd.MultiIndex.from_arrays([decode_index(level) for level in stored["levels"]])
        case "range":
            index = pd.RangeIndex(*stored["range"])
        case "category":
            parts = stored["codes"], decode_index(stored["categories"]), stored["ordered"]
            index = pd.CategoricalIndex(pd.Categorical.from_codes(*parts))
        case "interval":
            ends = decode_index(stored["left"]), decode_index(stored["right"])
            index = pd.IntervalIndex.from_arrays(*ends, closed=stored["closed"])
        case "period":
            index = pd.PeriodIndex.from_ordinals(stored["values"], freq=stored["frequency"])
        case "zoned":
            index = _in_zone(pd.DatetimeIndex(stored["values"], tz="UTC"), stored["zone"])
        case "array":
            index = pd.Index(stored["values"])
        case _:
            values = [_decode_value(value) for value in stored["values"]]
            index = pd.Index(values, dtype=object, tupleize_cols=False)
            # Before pandas 3, casting to "str" would turn missing labels into text.
            keeps_gaps = stored["dtype"] != "str" or not index.hasnans
            if keeps_gaps and _LISTED_TYPES.fullmatch(stored["dtype"]):
                index = _cast(index, stored["dtype"])
    return index.rename(_decode_value(stored["name"]))


def _cast(index: pd.Index, dtype: str) -> pd.Index:
    """Restore a type if this installation knows it; the values are the same."""
    try:
        return index.astype(dtype)
    except (TypeError, ValueError, KeyError, ImportError, NotImplementedError):
        return index
