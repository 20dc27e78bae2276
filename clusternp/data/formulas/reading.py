"""The form in which a term reads its columns.

A term means what it gives on the user's columns as they are. Where float64 and plain row numbers
give the same, they are used instead: they cannot overflow, and new data of any numeric type fit
them. Where the columns as they are give no numbers, as few as possible are converted.
"""

import ast
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from clusternp._typing import Floats
from clusternp.data.columns import as_numbers
from clusternp.data.formulas.expression import Columns, Expression, trial
from clusternp.exceptions import InputError


@dataclass(frozen=True)
class Reading:
    """A term's columns as it reads them. Unless it is `labelled`, their index is 0, 1, ..."""

    columns: dict[str, pd.Series]
    labelled: bool = False
    notes: tuple[str, ...] = ()


def is_text(column: pd.Series) -> bool:
    """Whether any value is text."""
    if column.dtype != object:
        return infer_dtype(column) == "string"
    return any(isinstance(value, str) for value in column)


def _numbers(column: pd.Series | None) -> Floats | None:
    try:
        return None if column is None else as_numbers(column, "")
    except InputError:
        return None


def _as_floats(columns: Columns) -> dict[str, pd.Series]:
    """Convert the columns that hold numbers in another type than float64."""
    return {
        name: pd.Series(numbers, column.index, name=name, copy=False)
        for name, column in columns.items()
        if column.dtype not in (bool, np.float64) and (numbers := _numbers(column)) is not None
    }


def _widened(column: pd.Series) -> pd.Series:
    """Unbox objects, and undo narrow types such as Stata's, in which ``age**2`` wraps around."""
    if column.dtype == object and infer_dtype(column) in ("floating", "mixed-integer-float"):
        return pd.Series(as_numbers(column, ""), column.index, name=column.name)
    if column.dtype == object and infer_dtype(column) == "integer":
        whole = trial(lambda: column.astype("Int64" if column.hasnans else np.int64))
        return column if whole is None else whole
    kind = column.dtype.kind
    if kind == "i" or (kind == "u" and not (column > np.iinfo(np.int64).max).any()):
        return column.astype(np.int64 if isinstance(column.dtype, np.dtype) else "Int64")
    return column.astype(np.float32) if column.dtype == np.float16 else column


def agree(first: pd.Series | None, second: pd.Series | None, tolerance: float = 1e-12) -> bool:
    """Whether both are numbers, and equal to within a share of the largest."""
    one, other = _numbers(first), _numbers(second)
    if one is None or other is None:
        return False
    size = np.abs(one[np.isfinite(one)]).max(initial=0)
    return bool(np.allclose(one, other, rtol=0, atol=tolerance * size, equal_nan=True))


def _subsets(names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Give the choices of a few names and of nearly all, smallest first."""
    for size in range(len(names) + 1):
        if size <= 2 or size >= len(names) - 1:
            yield from combinations(names, size)


class _Trials:
    """One term, tried on its columns in several forms."""

    def __init__(self, build: Callable[[], Expression], columns: Columns) -> None:
        self._build, self.columns = build, {name: _widened(c) for name, c in columns.items()}
        self.floats = _as_floats(self.columns)
        self.text = [name for name in self.floats if is_text(self.columns[name])]

    def run(self, changes: Columns) -> pd.Series | None:
        return self._build().attempt({**self.columns, **changes})

    def converted(self, names: Sequence[str]) -> dict[str, pd.Series]:
        return {name: self.floats[name] for name in names}

    def ignores(self, name: str, changes: Columns, result: pd.Series | None) -> bool:
        """Whether the result is the same with one meaningless value all down a column."""
        column = {**self.columns, **changes}[name]
        blank = column.where(column.isna(), "?" if is_text(column) else np.pi)
        return agree(result, self.run({**changes, name: blank}))

    def reads_as_numbers(self, names: Sequence[str], result: pd.Series | None) -> bool:
        """Whether converted text is still of use: ``code == "01"`` is not, on numbers."""
        if result is None or is_text(result):
            return False
        changes = self.converted(names)
        return not any(self.ignores(name, changes, result) for name in names if name in self.text)

    def convert_what_it_needs(self) -> pd.Series | None:
        """Convert the fewest columns that make the term give numbers, and return its result."""
        runs = []
        for names in _subsets(list(self.floats)):
            result = self.run(self.converted(names))
            if self.reads_as_numbers(names, result):
                runs = [(names, result)]
                break
            if result is not None:
                runs.append((names, result))
        if not runs:
            return None
        self.columns |= self.converted(runs[0][0])
        return runs[0][1]

    def unconverted(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if self.columns[name] is not self.floats[name]]


def _settle_text(trials: _Trials, code: str) -> None:
    """Convert numeric text, unless the term treats it as text."""
    left, doubtful = trials.unconverted(trials.text), []
    for names in [left, *([name] for name in left)] if len(left) > 1 else [left]:
        if not names or trials.unconverted(names) != names:
            continue
        result, numeric = trials.run({}), trials.run(trials.converted(names))
        if not trials.reads_as_numbers(names, numeric):
            continue
        # A spreadsheet's mix of numbers and text has no meaning as text.
        mixed = all(infer_dtype(trials.columns[name]) != "string" for name in names)
        if mixed or agree(numeric, result) or all(trials.ignores(n, {}, result) for n in names):
            trials.columns |= trials.converted(names)
        else:
            doubtful += names
    for name in trials.unconverted(doubtful):
        raise InputError(
            f"Column {name!r} holds numbers as text, and {code} treats them as text, in which "
            "'10' comes before '9'. If you meant numbers, convert it with pd.to_numeric. "
            "Otherwise compute the term as a column first."
        )


def _loses_zeros(narrow: pd.Series | None, wide: pd.Series | None) -> bool:
    """Whether several rows are exactly zero in the `narrow` result alone. One may be chance."""
    return bool(np.count_nonzero((_numbers(narrow) == 0) & (_numbers(wide) != 0)) > 1)


def _settle_numbers(trials: _Trials, code: str) -> list[str]:
    """Convert other numeric columns, unless their type is part of the term's meaning."""
    notes = []
    for name in trials.unconverted([name for name in trials.floats if name not in trials.text]):
        column, floats = trials.columns[name], trials.converted([name])
        result, wide = trials.run({}), trials.run(floats)
        if result is not None and wide is not None and not isinstance(column.dtype, np.dtype):
            # A nullable type leaves a gap where float64 guesses, and `gaps` finds those anyway.
            wide = wide.mask(result.isna().to_numpy())
        if column.dtype.kind == "f":
            # float32 loses digits, but it alone makes ``x == 0.1`` true and ``x - 0.1`` zero.
            convert = agree(wide, result, 1e-4) and not _loses_zeros(result, wide)
        elif agree(wide, result):
            convert = True
        elif convert := column.dtype.kind in "iu" and _numbers(wide) is not None:
            # Python's own integers tell an overflow from a real use of the type.
            exact = trials.run({name: column.astype(object)})
            convert = not agree(exact, result)
            if exact is None:
                notes.append(
                    f"{code} gives other values with {name!r} as integers, which can overflow, "
                    f"so it was read as float64. Convert the column yourself to confirm that."
                )
        if convert:
            trials.columns |= floats
    return notes


def _drop_what_it_ignores(trials: _Trials) -> bool:
    """Take away unused categories and row labels; return whether the labels had to stay."""
    categories = {
        name: column.astype(object)
        for name, column in trials.columns.items()
        if isinstance(column.dtype, pd.CategoricalDtype) and not column.dtype.ordered
    }
    numbered = all(c.index.equals(pd.RangeIndex(len(c))) for c in trials.columns.values())
    if numbered and not categories:
        return False
    result = trials.run({})
    for name, plain in categories.items():
        if agree(result, trials.run({name: plain})):
            trials.columns[name] = plain
    if not agree(result, trials.run(unlabelled(trials.columns))):
        return True
    trials.columns = unlabelled(trials.columns)
    return False


def unlabelled(columns: Columns) -> dict[str, pd.Series]:
    """Number the rows from 0."""
    return {name: column.reset_index(drop=True) for name, column in columns.items()}


def readings(columns: Columns) -> list[Columns]:
    """Return the columns with all numbers as float64, and then as they are."""
    return [{**columns, **_as_floats(columns)}, columns]


def _blame_text(trials: _Trials) -> None:
    """Raise the error of a column that is not numeric, if that is what stops the term."""
    others = [
        name
        for name, column in trials.columns.items()
        if name not in trials.floats and column.dtype not in (bool, np.float64)
    ]
    for names in filter(None, _subsets(others)):
        ones = {name: pd.Series(1.0, trials.columns[name].index) for name in names}
        if (result := trials.run(trials.floats | ones)) is not None and not is_text(result):
            as_numbers(trials.columns[names[0]], f"Column {names[0]!r}")


def read(build: Callable[[], Expression], columns: Columns) -> Reading:
    """Find the form in which the term that `build` gives should read these columns."""
    expression, trials = build(), _Trials(build, columns)
    result = trials.convert_what_it_needs()
    if result is None:
        # Some operations refuse repeated labels.
        numbered = _Trials(build, unlabelled(columns))
        if (result := numbered.convert_what_it_needs()) is not None:
            trials = numbered
    has_operator = any(isinstance(node, ast.BinOp) for node in ast.walk(expression.tree))
    if result is None or (has_operator and is_text(result)):
        _blame_text(trials)
    if result is None:
        return Reading(trials.columns | trials.floats, labelled=True)
    code = expression.term.code
    notes = _settle_numbers(trials, code)
    _settle_text(trials, code)
    labelled = _drop_what_it_ignores(trials)
    return Reading(trials.columns, labelled, tuple(notes))
