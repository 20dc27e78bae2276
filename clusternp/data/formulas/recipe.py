"""One regressor, kept so that it means on new data what it meant in the fit."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Bools, Floats
from clusternp.data.columns import as_numbers
from clusternp.data.formulas.context import Context
from clusternp.data.formulas.evaluation import Evaluated, numbers
from clusternp.data.formulas.expression import Columns, Expression, trial
from clusternp.data.formulas.reading import agree, is_text, unlabelled
from clusternp.data.formulas.terms import Term
from clusternp.data.rulers.calendar import Calendar
from clusternp.exceptions import InputError

BARE_POINTS = "Or give the points as a bare array, in the regressors' own scale."


@dataclass(frozen=True, eq=False)
class Recipe:
    """Everything that is needed to apply one term to new data.

    Attributes
    ----------
    columns : dict
        The variables as the term read them, on the rows used, numbered from 0. They show whether
        it still means the same. A variable that is itself the regressor needs none of its rows.
    labelled : bool
        The term reads the row labels too.
    memory : dict or None
        What its stateful calls learnt. If that is None, they learn it from `columns`, which may
        then hold more rows than those used.
    """

    columns: dict[str, pd.Series]
    labelled: bool = False
    memory: dict[int, Any] | None = field(default_factory=dict)

    @classmethod
    def of(cls, evaluated: Evaluated) -> "Recipe":
        """Keep what an evaluation on all rows found; `take` then selects the rows used."""
        columns = {
            name: pd.Series(dtype=float) if evaluated.term.is_name else column.copy()
            for name, column in unlabelled(evaluated.reading.columns).items()
        }
        return cls(columns, evaluated.reading.labelled, dict(evaluated.memory))

    def __len__(self) -> int:
        return max(map(len, self.columns.values()), default=0)

    def take(self, rows: Bools) -> "Recipe":
        """Keep these rows alone."""
        if self.memory is None or len(self) != len(rows) or rows.all():
            return self
        return replace(self, columns=unlabelled({n: c[rows] for n, c in self.columns.items()}))

    @property
    def plain_memory(self) -> dict[int, Any] | None:
        """The memory, if it is all numbers."""
        plain = self.memory is not None and all(isinstance(m, list) for m in self.memory.values())
        return self.memory if plain else None


def like(new: pd.Series, fitted: pd.Series, role: str) -> pd.Series:
    """Give a column of new data the type that the term read in the fit, if it can hold it."""
    if isinstance(fitted.dtype, np.dtype | pd.DatetimeTZDtype) and fitted.dtype.kind == "M":
        # Dates that already have the type stay as they are, to the nanosecond.
        if new.dtype != fitted.dtype:
            calendar = Calendar.of(pd.DatetimeIndex(fitted))
            new = pd.Series(calendar.shown(calendar.read(new, role)), new.index, name=new.name)
        new = new if fitted.dt.tz is None else new.dt.tz_convert(fitted.dt.tz)
    if fitted.dtype.kind in "mM" and new.dtype.kind == fitted.dtype.kind:
        # A term that counts ticks must count the fit's.
        cast = trial(lambda: new.astype(fitted.dtype))
        return cast if cast is not None and ((cast == new) | new.isna()).all() else new
    if fitted.dtype.kind in "iuf" and not (fitted.dtype.kind in "iu" and new.dtype.kind in "iu"):
        new = pd.Series(as_numbers(new, role), new.index, name=new.name, copy=False)
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        fits = (new.isin(fitted.dtype.categories) | new.isna()).all()
        return new.astype(object).astype(fitted.dtype) if fits else new
    if fitted.dtype.kind in "biuf":
        cast = trial(lambda: new.astype(fitted.dtype))
        return cast if cast is not None and agree(cast, new, 0) else new
    if is_text(fitted.head(100)) and new.notna().any() and not is_text(new.astype(object)):
        example = fitted.dropna().iloc[0]
        raise InputError(f"{role} must be text, as it was in the fit: {example!r}, for example.")
    return new.astype(object).where(new.notna(), None) if fitted.dtype == object else new


def _gapless(columns: Columns) -> Bools:
    return np.all([column.notna().to_numpy() for column in columns.values()], axis=0)


class Reuse:
    """Applies a term to new rows only if they get the values that they would have had in the fit.

    That holds in two cases. Shuffling the new rows in among the fit's changes the values of
    neither. Or the new rows include the fit's, in order and with the same values.
    """

    def __init__(
        self, term: Term, recipe: Recipe, context: Context, fitted: Floats, index: pd.Index
    ) -> None:
        self._expression = Expression(term, context.objects, recipe.memory)
        self._may_have_changed = any(map(context.could_change, term.names))
        self._labelled, self._fitted, self._index = recipe.labelled, fitted, index
        self._old = recipe.columns
        if recipe.labelled:
            self._old = {name: column.set_axis(index) for name, column in self._old.items()}
        self._slack = 1e-9 * np.ptp(fitted) + 1e-14 * np.abs(fitted).max()

    def _as_read(self, columns: Columns) -> Columns:
        return columns if self._labelled else unlabelled(columns)

    def _tried(self, columns: Columns) -> Floats | None:
        result = self._expression.attempt(self._as_read(columns))
        return None if result is None else trial(lambda: as_numbers(result, ""))

    def _same(self, first: Floats | None, second: Floats) -> bool:
        if first is None:
            return False
        return np.allclose(first, second, rtol=0, atol=self._slack, equal_nan=True)

    def _gives_the_fit(self, values: Floats) -> bool:
        if len(values) == len(self._fitted):
            return self._same(values, self._fitted)
        known = np.append(np.sort(values[np.isfinite(values)]), np.inf)
        nearest = known[np.searchsorted(known, self._fitted - self._slack)]
        return bool((nearest <= self._fitted + self._slack).all())

    def _ignores_other_rows(self, new: Columns, old_values: Floats) -> bool:
        # The fit's float32 must stay so for its values to come back.
        new = {
            name: new[name].astype(old.dtype) if old.dtype == np.float32 else new[name]
            for name, old in self._old.items()
        }
        alone = self._tried(new)
        if alone is None:
            return False
        # A term such as x.ffill() looks at other rows only where there is a gap.
        rows = _gapless(self._old) | (not _gapless(new).all())
        expected = np.r_[old_values[rows], alone]
        order = np.random.default_rng(0).permutation(len(expected))
        mixed = {n: pd.concat([old[rows], new[n]]).iloc[order] for n, old in self._old.items()}
        return self._same(self._tried(mixed), expected[order])

    def _includes_the_fit(self, values: Floats, labels: pd.Index) -> bool:
        codes = pd.factorize(self._index.append(labels), use_na_sentinel=False)[0].tolist()
        rows = zip(codes[len(self._index) :], values.tolist(), strict=True)
        # Each search resumes after the last match, so the rows must also be in the same order.
        return all(
            any(label == wanted and abs(value - fitted) <= self._slack for label, value in rows)
            for wanted, fitted in zip(codes, self._fitted.tolist(), strict=False)
        )

    def apply(self, new: Columns) -> Floats:
        """Return the term's values for the new rows, or refuse."""
        old_values, code = self._tried(self._old), self._expression.term.code
        values = numbers(self._expression, self._as_read(new))[0]
        unchanged = old_values is not None and self._gives_the_fit(old_values)
        if old_values is not None and unchanged and self._ignores_other_rows(new, old_values):
            if _gapless(new).all() and not np.isnan(values).any():
                return values
            # The effect of a missing value can only be detected beside complete rows.
            joined = {name: pd.concat([old, new[name]]) for name, old in self._old.items()}
            return numbers(self._expression, self._as_read(joined))[0][len(old_values) :]
        labels = next(iter(new.values())).index
        if len(values) >= len(self._fitted) and self._includes_the_fit(values, labels):
            return values
        if not unchanged and self._may_have_changed:
            raise InputError(
                f"The term {code} no longer gives the values that were fitted: a name in it now "
                f"means something else, or it depends on the other rows. Restore it. {BARE_POINTS}"
            )
        raise InputError(
            f"The term {code} depends on the other rows, so it would mean something else on new "
            f"data. Compute it as a column before the fit, or use center(). {BARE_POINTS}"
        )
