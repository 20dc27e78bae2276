"""Evaluation points, and arguments that take one value per regressor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from clusternp._options import suggestion
from clusternp._typing import Bools, Floats, Ints
from clusternp.data.formulas.formula import Formula
from clusternp.data.irregular import inside
from clusternp.data.sample import Sample
from clusternp.data.tables import Aligner, column_names, lookup, split_columns
from clusternp.exceptions import InputError

# Beyond this many points, visiting each one's window in turn is too slow, so estimates come from
# the sweep and standard errors are interpolated.
MANY_POINTS = 5000
# A missing point is moved this far away, so that its estimate is undefined with no special case.
NOWHERE = 1e150


@dataclass(frozen=True)
class Points:
    """Points in the regressors' own scale, as (m, d), with their labels if they came with any."""

    values: Floats
    index: pd.Index | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def known(self) -> Bools:
        """Which points have every coordinate."""
        return np.asarray(np.isfinite(self.values).all(axis=1))

    @property
    def safe(self) -> Floats:
        """The points as the engine needs them."""
        values = np.where(self.known[:, None], self.values.clip(-NOWHERE, NOWHERE), NOWHERE)
        return np.ascontiguousarray(values)

    def without(self, marked: Bools) -> "Points":
        """Return these points with the `marked` ones missing."""
        if not marked.any():
            return self
        return Points(np.where(marked[:, None], np.nan, self.values), self.index)

    def label(self, values: Floats) -> pd.Series | Floats:
        """Return a Series if the points had labels, and the array otherwise."""
        return values if self.index is None else pd.Series(values, index=self.index)

    def frame(self, sample: Sample, columns: Mapping[str, Any]) -> pd.DataFrame:
        """Tabulate `columns` after the coordinates."""
        place = {
            f"{name}_x" if name in columns else name: ruler.shown(values)
            for name, ruler, values in zip(
                sample.x_names, sample.rulers, self.values.T, strict=True
            )
        }
        return pd.DataFrame({**place, **columns}, index=self.index)


def _position(sample: Sample, name: Any) -> int | None:
    """Find a regressor by its term, or by the one variable that its term reads."""
    if not isinstance(name, str):
        return None
    if name in sample.x_names:
        return sample.x_names.index(name)
    if sample.formula is None:
        return None
    terms = zip(sample.formula.regressors, sample.formula.recipes, strict=True)
    found = [q for q, (term, r) in enumerate(terms) if name == term.code or [name] == [*r.columns]]
    return found[0] if len(found) == 1 else None


def regressor_position(sample: Sample, name: Any, argument: str) -> int:
    """Find a regressor by position or by name."""
    if isinstance(name, Integral) and not isinstance(name, bool):
        position = int(name) if 0 <= int(name) < sample.dimension else None
    else:
        position = _position(sample, name)
    if position is None:
        raise InputError(
            f"{argument}: {name!r} is not a regressor. Choose from {list(sample.x_names)}."
            f"{suggestion(name, sample.x_names)}"
        )
    return position


def by_name(sample: Sample, value: Any) -> Any:
    """Turn a Series or a frame into a mapping, if its labels name regressors."""
    if isinstance(value, pd.Series):
        return value if value.index.dtype.kind in "iu" else value.to_dict()
    for table in (value, value.T) if isinstance(value, pd.DataFrame) else (value,):
        names = column_names(table) or []
        if any(_position(sample, name) is not None for name in names):
            return {name: lookup(table, name, "The table") for name in names}
    return value


def in_regressor_order(sample: Sample, value: Any, argument: str) -> Any:
    """Turn a mapping from regressors into a list; leave anything else as it is."""
    if not isinstance(value, Mapping):
        return value
    entries = {regressor_position(sample, name, argument): entry for name, entry in value.items()}
    absent = [name for q, name in enumerate(sample.x_names) if q not in entries]
    if absent:
        raise InputError(f"{argument} leaves out {absent}: give every regressor.")
    return [entries[q] for q in range(sample.dimension)]


def read_table(table: Any, wanted: Sequence[str], argument: str) -> dict[str, pd.Series]:
    """Line up those columns under one index, repeating any that is a single value."""
    names = {str(name): name for name in column_names(table) or []}
    raw = {name: lookup(table, names.get(name, name), argument) for name in wanted}
    aligner = Aligner(table.index if isinstance(table, pd.DataFrame) else None)
    columns = {
        name: aligner.column(value, f"{argument}[{name!r}]")
        for name, value in raw.items()
        if not pd.api.types.is_scalar(value)
    }
    aligner.length = 1 if aligner.length is None else aligner.length
    for name in raw.keys() - columns.keys():
        columns[name] = pd.Series([raw[name]] * aligner.length)
    return {name: columns[name].set_axis(aligner.labels()) for name in raw}


def columns_needed(sample: Sample, table: Any) -> tuple[Sequence[str], Formula | None]:
    """Return the columns to read from a table, and the formula if they go through it."""
    names, formula = {str(name) for name in column_names(table) or []}, sample.formula
    if formula is None:
        return sample.x_names, None
    has_variables = formula.variables and set(formula.variables) <= names
    if has_variables or not set(sample.x_names) <= names:
        return formula.variables, formula
    return sample.x_names, None


def _from_table(sample: Sample, table: Any, argument: str) -> Points:
    wanted, formula = columns_needed(sample, table)
    columns = read_table(table, wanted, argument)
    if formula is None:
        named = zip(sample.rulers, columns.items(), strict=True)
        values = np.column_stack([r.read(c, f"{argument}[{name!r}]") for r, (name, c) in named])
    else:
        values = np.column_stack(
            [
                formula.regressor(q, columns, sample.x[:, q], sample.index, ruler, argument)
                for q, ruler in enumerate(sample.rulers)
            ]
        )
    return Points(values, columns[wanted[0]].index)


def _from_array(sample: Sample, new: Any, argument: str) -> Points:
    scalar = pd.api.types.is_scalar(new) or getattr(new, "shape", None) == ()
    parts = split_columns(np.reshape(new, 1) if scalar else new, argument)
    columns = [Aligner().column(column, argument) for _, column in parts]
    index, count = new.index if isinstance(new, pd.Series) else None, sum(map(len, columns[:1]))
    if not count:
        return Points(np.empty((0, sample.dimension)))
    if len(columns) == 1 and count == sample.dimension > 1 and np.ndim(new) == 1:
        columns, index = [columns[0].iloc[[q]] for q in range(count)], None
    if len(columns) != sample.dimension:
        raise InputError(
            f"{argument} has shape {count, len(columns)}: give one column for each of "
            f"{list(sample.x_names)}, or a frame."
        )
    pairs = zip(sample.rulers, columns, strict=True)
    return Points(np.column_stack([ruler.read(column, argument) for ruler, column in pairs]), index)


def _is_raw_variable(sample: Sample, new: Any) -> bool:
    """Whether this is a Series named after a variable that the one regressor is a function of."""
    name, formula = getattr(new, "name", None), sample.formula
    if formula is None or sample.dimension > 1 or np.ndim(new) != 1:
        return False
    return name in formula.variables and name not in sample.x_names


def _from_variable(sample: Sample, new: Any, argument: str) -> Points:
    """Put such a Series through the formula, unless it seems to have been through it already."""
    points = _from_table(sample, {new.name: new}, argument)
    if not any(sample.calendars) and np.asarray(new).dtype.kind == "f":
        # NumPy's functions keep a Series' name, so np.log(data.x) is still called x.
        as_given = inside(np.asarray(new)[:, None], sample.support)
        if as_given.mean() > 0.5 and as_given.sum() > inside(points.values, sample.support).sum():
            raise InputError(
                f"The Series {new.name!r} is named after the variable, but its values look like "
                f"those of {sample.x_names[0]}. If they are, pass {argument}.to_numpy(). To "
                f"transform them, pass {argument}.to_frame()."
            )
    return points


def either_keyword(new: Any, at: Any) -> tuple[Any, str]:
    """Return the points that came as ``new`` or as ``at``, and which of the two it was."""
    if new is not None and at is not None:
        raise InputError("The points were given twice, as new and as at. Give them once.")
    return (new, "new") if at is None else (at, "at")


def resolve_points(sample: Sample, new: Any, argument: str = "new") -> Points:
    """Read a frame or dict of the original variables, or a bare array of regressors."""
    if isinstance(new, Points):
        return new
    if isinstance(new, pd.Series) and sample.dimension > 1 and new.index.dtype.kind not in "iu":
        new = new.to_dict()
    if column_names(new) is not None:
        points = _from_table(sample, new, argument)
    elif _is_raw_variable(sample, new):
        points = _from_variable(sample, new, argument)
    else:
        points = _from_array(sample, new, argument)
    if not len(points):
        raise InputError(f"{argument} is empty: give at least one point.")
    return points


def paired_points(sample: Sample, first: Any, second: Any) -> tuple[Points, Ints]:
    """Read two sets of points into one, with the positions of each pair, as (pairs, 2)."""
    one, other = resolve_points(sample, first, "first"), resolve_points(sample, second, "second")
    if len(one) != len(other) and 1 not in (len(one), len(other)):
        raise InputError(f"first has {len(one)} points and second {len(other)}. Match them.")
    pairs = np.broadcast_arrays(np.arange(len(one)), len(one) + np.arange(len(other)))
    return Points(np.vstack([one.values, other.values])), np.column_stack(pairs)
