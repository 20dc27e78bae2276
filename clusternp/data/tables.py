"""Columns out of any kind of table, lined up by position."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clusternp._options import suggestion
from clusternp._typing import Ints
from clusternp.exceptions import InputError

# Above this number, float64 cannot hold every integer.
_LARGEST_EXACT = 2**53
# These are the names that pandas and polars give a column whose header cell is empty.
_UNNAMED = re.compile(r"Unnamed: \d+|__UNNAMED__\d+|_duplicated_\d+|")


def column_names(data: Any) -> list[Hashable] | None:
    """Return the column names of a frame, mapping or record array, and None for anything else."""
    if isinstance(data, Mapping):
        return list(data)
    if isinstance(data, np.ndarray):
        return list(data.dtype.names) if data.dtype.names else None
    if isinstance(data, pd.Series) or type(data).__name__ == "LazyFrame":
        return None
    names = getattr(data, "column_names", None) if not isinstance(data, pd.DataFrame) else None
    names = getattr(data, "columns", None) if names is None else names
    return None if names is None else list(names)


def is_vector(value: Any) -> bool:
    """Whether this is a list, or an array of one dimension."""
    return isinstance(value, list | tuple | range) or (
        isinstance(shape := getattr(value, "shape", None), tuple) and len(shape) == 1
    )


def absence_advice(name: Hashable, names: list[Hashable], listing: bool = True) -> str:
    """Say what to do about a column that is not there."""
    if len(names) == 1 and any(mark in str(names[0]) for mark in ",;|\t"):
        return f" The only column is {str(names[0])[:60]!r}: read the file with the right sep=."
    lone_heading = len(names) == 1 and " " in str(names[0]) and not suggestion(name, names)
    if lone_heading or any(_UNNAMED.fullmatch(str(known)) for known in names[1:2]):
        return (
            f" The columns begin {[str(known)[:30] for known in names[:3]]}. If the file has a "
            "title above its header, read it with skiprows= or header=."
        )
    shown = f" The columns begin {[str(known)[:30] for known in names[:5]]}." if listing else ""
    return f"{suggestion(name, names) or shown} Check the spelling."


def has_column(data: Any, name: Any) -> bool:
    """Whether `lookup` knows this name: it is a column, or a level of a frame's index."""
    levels = data.index.names if isinstance(data, pd.DataFrame) else []
    return name in (column_names(data) or []) or name in levels


def lookup(data: Any, name: Any, role: str) -> Any:
    """Return one named column."""
    names = column_names(data) or []
    if name not in names:
        if isinstance(data, pd.DataFrame) and name in data.index.names:
            return pd.Series(data.index.get_level_values(name), index=data.index)
        raise InputError(f"{role}: there is no column {name!r}.{absence_advice(name, names)}")
    if names.count(name) > 1:
        raise InputError(f"{role}: several columns are called {name!r}. Rename or drop the extras.")
    return data[name]


def split_columns(values: Any, role: str) -> list[tuple[Any, Any]]:
    """Split a table, matrix or vector into (name, column) pairs."""
    names = column_names(values)
    if names is not None:
        return [(name, lookup(values, name, role)) for name in names]
    if isinstance(values, list | tuple | range):
        try:
            plain = np.array(values)
            exact = plain.dtype.kind == "f" and not (np.abs(plain) >= _LARGEST_EXACT).any()
            values = plain if exact else np.array(values, dtype=object)
        except ValueError:
            raise InputError(
                f"{role}: the rows differ in length. Give a rectangular table."
            ) from None
    shape = getattr(values, "shape", None)
    if shape is None and hasattr(values, "to_pylist"):
        shape = (len(values),)
    if not shape or len(shape) > 2:
        shown = f"an array of shape {shape}" if shape else repr(values)[:60]
        raise InputError(f"{role} is {shown}: give one value per row.")
    if len(shape) == 2:
        return [(None, np.asanyarray(values)[:, q].T.ravel().T) for q in range(shape[1])]
    return [(getattr(values, "name", None), values)]


def _from_arrow(column: Any) -> Any:
    if hasattr(column.type, "index_type"):
        return column.to_pandas()
    has_gaps = "int" in str(column.type) and column.null_count
    return np.array(column.to_pylist(), object) if has_gaps else column.to_pylist()


def _from_polars(column: Any) -> Any:
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if kind == "Categorical":
        return pd.Categorical(column.to_list())
    if kind == "Datetime" and column.dtype.time_zone:
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(column.dtype.time_zone)
    if column.dtype.is_integer() and column.null_count():
        return np.array(column.to_list(), object)
    return column.to_numpy()


def as_series(values: Any) -> pd.Series:
    """Wrap one column, keeping a pandas index if it has one.

    Whole numbers beside a gap become objects, since as floats long ids would lose digits and merge.
    """
    if isinstance(values, pd.Series):
        return values
    if hasattr(values, "to_pylist"):
        values = _from_arrow(values)
    elif hasattr(values, "null_count"):
        values = _from_polars(values)
    elif isinstance(values, np.matrix):
        values = values.A1
    return pd.Series(values, copy=False)


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where some rows stand among the `length` that the user gave, and whether those had labels."""

    positions: Ints
    length: int
    labelled: bool


def _positions(labels: pd.Index, index: pd.Index) -> Ints | slice | None:
    """Return where each label stands in an index, if they can be matched."""
    if index is labels or index.equals(labels):
        return slice(None)
    if not (index.is_unique and labels.is_unique and index.nlevels == labels.nlevels):
        return None
    positions = index.get_indexer(labels)
    return positions if (positions >= 0).all() else None


class Aligner:
    """Lines columns up with the first one seen, or with a frame's index."""

    def __init__(self, index: pd.Index | None = None, same_length: bool = False) -> None:
        self.index = index
        self.length = None if index is None else len(index)
        self._same_length = same_length

    def column(self, values: Any, role: str, advice: str = "Give one.") -> pd.Series:
        """Return a single column in the rows' order, with a positional index."""
        columns = split_columns(values, role)
        if len(columns) != 1:
            raise InputError(f"{role} has {len(columns)} columns. {advice}")
        name, values = columns[0]
        series = as_series(values)
        if isinstance(values, pd.Series) and (
            len(series) == self.length or not self._same_length or self.length is None
        ):
            series = self._by_index(series, role)
        if self.length is None:
            self.length = len(series)
        if len(series) != self.length:
            raise InputError(
                f"The lengths differ: {role} has {len(series)} rows and the other data have "
                f"{self.length}. Give one value per row."
            )
        return series.reset_index(drop=True).rename(name)

    def can_align(self, series: pd.Series) -> bool:
        """Whether a Series has a value for every row."""
        if self.index is None:
            return self.length in (None, len(series))
        return _positions(self.index, series.index) is not None

    def _by_index(self, series: pd.Series, role: str) -> pd.Series:
        if self.index is None:
            self.index = series.index
        positions = _positions(self.index, series.index)
        if positions is None:
            raise InputError(
                f"{role} has an index that cannot be aligned with the data's ({len(series)} "
                f"labels against {len(self.index)}). Give both the same unique labels, or pass "
                ".to_numpy() to match the rows by position."
            )
        return series.iloc[positions]

    def labels(self) -> pd.Index:
        """Return the row labels."""
        return pd.RangeIndex(self.length or 0) if self.index is None else self.index

    def provenance(self, chosen: Ints | None = None) -> Provenance:
        """Record where the `chosen` rows came from; by default, all of them."""
        length = self.length or 0
        positions = np.arange(length) if chosen is None else chosen
        return Provenance(positions.astype(np.int64, copy=False), length, self.index is not None)

    def locate(self, labels: pd.Index, earlier: Provenance, role: str) -> Ints:
        """Return the positions of rows that were read `earlier`, and had these `labels`."""
        by_label = self.index is not None and earlier.labelled
        for length, positions in (
            (earlier.length, earlier.positions),
            (len(labels), np.arange(len(labels))),
        ):
            if length == self.length and (not by_label or self.labels()[positions].equals(labels)):
                return positions
        if not by_label:
            raise InputError(
                f"The lengths differ: {role} has {self.length} rows, and the model was given "
                f"{earlier.length} and kept {len(labels)}. Give one value per row."
            )
        found = _positions(labels, self.labels())
        if found is None:
            raise InputError(
                f"{role} has an index that cannot be aligned with the model's rows. Give both the "
                "same unique labels, or pass .to_numpy() to match the rows by position."
            )
        return np.arange(self.length or 0)[found]

    def subset(self, subset: Any) -> Ints:
        """Return the positions that a mask, or a list of row labels, selects."""
        chosen = as_series(split_columns(subset, "subset")[0][1])
        if pd.api.types.infer_dtype(chosen, skipna=True) == "boolean":
            mask = self.column(subset, "subset").astype("boolean")
            return np.flatnonzero(mask.to_numpy(dtype=bool, na_value=False))
        absent = chosen[~chosen.isin(self.labels())]
        if len(absent) or chosen.duplicated().any():
            cause = f"{absent.tolist()[0]!r} is not a row label" if len(absent) else "labels repeat"
            raise InputError(f"subset: {cause}. Give True or False per row, or distinct labels.")
        return np.flatnonzero(self.labels().isin(chosen))
