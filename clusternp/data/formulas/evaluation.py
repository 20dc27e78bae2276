"""A term's values on the rows of the fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Bools, Floats
from clusternp.data.formulas.expression import Columns, Expression
from clusternp.data.formulas.gaps import Gaps, follow
from clusternp.data.formulas.reading import Reading, agree, read
from clusternp.data.formulas.terms import Term
from clusternp.data.rulers.calendar import measured
from clusternp.data.rulers.ruler import NUMBERS, Ruler
from clusternp.data.tables import as_series
from clusternp.exceptions import InputError


@dataclass(frozen=True)
class Evaluated:
    """A term's values, NaN where unknown, with how it read its columns and what it learnt."""

    term: Term
    values: Floats
    gaps: Gaps
    reading: Reading
    memory: Mapping[int, Any]
    ruler: Ruler = NUMBERS

    @property
    def lacking(self) -> Bools:
        """The rows that have no value because one of their own variables has none."""
        absent = [column.isna().to_numpy() for column in self.reading.columns.values()]
        return self.gaps.unknown & np.any(absent, axis=0) if absent else self.gaps.unknown

    def notes(self, complete: Bools) -> list[str]:
        """Say what the user may not expect, given the rows whose data are `complete`."""
        found, label = list(self.reading.notes), self.term.label
        if self.gaps.spread:
            raise InputError(
                f"{label} counts a comparison with a missing value as true or false, and that "
                "enters the rows that are kept. Drop or fill the missing values first."
            )
        if spoilt := np.count_nonzero(self.gaps.undefined & np.isnan(self.values) & complete):
            found.append(
                f"{label} is undefined in {spoilt} rows whose data are complete, and they were "
                "dropped. Change the term if they belong in the sample."
            )
        return found


def checked_value(expression: Expression, columns: Columns) -> pd.Series | np.ndarray:
    """Evaluate a term, and turn any failure into our own error."""
    try:
        return expression.value(columns)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"The term {expression.term.code} cannot be computed ({type(error).__name__}: "
            f"{error}). Correct it, or compute it as a column first."
        ) from None


def numbers(expression: Expression, columns: Columns) -> tuple[Floats, Gaps, Ruler]:
    """Return a term's numbers, NaN wherever they rest on a missing value, and their ruler."""
    result = as_series(checked_value(expression, columns))
    values, ruler = measured(result, f"The term {expression.term.code}")
    gaps = follow(expression, columns, len(values))
    values[gaps.unknown] = np.nan
    return values, gaps, ruler


def evaluate(term: Term, context: Mapping[str, Any], columns: Columns) -> Evaluated:
    """Evaluate a term on the user's columns."""
    if term.is_name:
        values, ruler = measured(columns[term.label], f"Column {term.label!r}")
        gaps = Gaps(np.isnan(values), np.zeros(len(values), dtype=bool), False)
        reading = Reading({term.label: pd.Series(values, copy=False)})
        return Evaluated(term, values, gaps, reading, {}, ruler)
    reading = read(lambda: Expression(term, context), columns)
    expression = Expression(term, context)
    values, gaps, ruler = numbers(expression, reading.columns)
    return Evaluated(term, values, gaps, reading, expression.memory, ruler)


def wants_uncut(term: Term, context: Mapping[str, Any], columns: Columns, name: str) -> bool:
    """Whether a term reads all of an outside vector, as a lookup table or for its mean.

    The vector is whole in `context`, and cut to the data's rows in `columns`.
    """
    others = {key: column for key, column in columns.items() if key != name}
    uncut = Expression(term, context).attempt(others) if others else None
    return uncut is not None and not agree(uncut, Expression(term, context).attempt(columns))


def relearn(evaluated: Evaluated, context: Mapping[str, Any], rows: Bools) -> Evaluated:
    """Let ``center`` and the like learn from these rows alone."""
    if not evaluated.memory or rows.all() or not rows.any():
        return evaluated
    expression = Expression(evaluated.term, context, learn_from=rows)
    values, gaps, _ = numbers(expression, evaluated.reading.columns)
    return replace(evaluated, values=values, gaps=gaps, memory=expression.memory)


def evaluate_whole(term: Term, context: Mapping[str, Any]) -> Any:
    """Evaluate a term such as ``df.x``, which reads no column and brings its own labels."""
    expression = Expression(term, context)
    value = checked_value(expression, {})
    unknown = follow(expression, {}, len(value)).unknown
    if not unknown.any():
        return value
    masked = as_series(value).mask(unknown)
    return masked if isinstance(value, pd.Series) else masked.to_numpy()
