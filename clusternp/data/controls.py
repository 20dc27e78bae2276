"""Controls as numbers and categories, and the columns that patsy makes of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.builtins import C
from scipy import sparse

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.columns import BY_OR_CONTROLS, as_numbers, is_category, name_of
from clusternp.data.ids import as_codes
from clusternp.engine.global_fits.sparse_columns import sparse_from_rows
from clusternp.engine.runtime import even_slices
from clusternp.exceptions import InputError

MAX_COLUMNS = 1000
_NUMBERS_AT_ONCE = 1 << 19
# Rows with missing values are dropped before patsy sees them, so it must drop no more.
_AS_IT_IS = patsy.NAAction(NA_types=[])


@dataclass(frozen=True)
class Numeric:
    """A control of one column or several, as (n, k); NaN where missing."""

    values: Floats

    @property
    def missing(self) -> Bools:
        return np.asarray(np.isnan(self.values).any(axis=1))


@dataclass(frozen=True)
class Category:
    """A control's codes into `levels`, -1 where missing, with any contrast given to ``C``."""

    codes: Ints
    levels: list[Any]
    contrast: Any = None

    @classmethod
    def of(
        cls, column: pd.Series, role: str, contrast: Any = None, levels: Any = None
    ) -> "Category":
        """Order the levels as patsy does: as given, as the category has them, or sorted."""
        codes, labels = as_codes(column, role)
        found = labels.tolist()
        if levels is None and isinstance(column.dtype, pd.CategoricalDtype):
            levels = column.dtype.categories.tolist()
        elif levels is None:
            try:
                levels = sorted(found)
            except TypeError:
                levels = sorted(found, key=str)
        position = {level: code for code, level in enumerate(levels)}
        recode = np.array([position.get(label, -1) for label in found] + [-1])
        for code in codes[(codes >= 0) & (recode[codes] < 0)][:1]:
            raise InputError(f"{role} holds {found[code]!r}, which is not in levels=. Add it.")
        return cls(recode[codes], list(levels), contrast)

    @property
    def missing(self) -> Bools:
        return self.codes < 0

    @property
    def labels(self) -> pd.Index:
        return pd.Index(self.levels, dtype=object, tupleize_cols=False)

    def take(self, rows: Bools) -> "Category":
        """Select rows, and forget the levels that they lack."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        levels = [level for level, is_used in zip(self.levels, used, strict=True) if is_used]
        return Category((used.cumsum() - 1)[codes], levels, self.contrast)


Factor = Numeric | Category


def as_factor(
    column: pd.Series, role: str, remedy: str = "If it holds categories, write C(...) around it."
) -> Factor:
    """Read text, categories and true or false as a category, and anything else as numbers."""
    if is_category(column):
        return Category.of(column, role)
    try:
        return Numeric(as_numbers(column, role)[:, None])
    except InputError as error:
        cause = str(error).replace(f" {BY_OR_CONTROLS}", "")
        raise InputError(f"{cause} {remedy}") from None


@dataclass(frozen=True)
class Controls:
    """Each factor by its name, and the terms as the names that each multiplies."""

    factors: Mapping[str, Factor] = field(default_factory=dict)
    terms: Sequence[tuple[str, ...]] = ()

    @classmethod
    def of_columns(cls, columns: Sequence[pd.Series]) -> "Controls":
        """Make each column a term."""
        factors: dict[str, Factor] = {}
        for number, column in enumerate(columns, 1):
            name = name_of(column, f"z{number}")
            name = f"{name} ({number})" if name in factors else name
            factors[name] = as_factor(column, f"The control {name!r}")
        return cls(factors, [(name,) for name in factors])

    def take(self, rows: Bools) -> "Controls":
        """Select rows."""
        among = slice(None) if rows.all() else rows
        factors = {
            name: each.take(rows) if isinstance(each, Category) else Numeric(each.values[among])
            for name, each in self.factors.items()
        }
        return Controls(factors, self.terms)

    def least_widths(self) -> dict[str, int]:
        """Return the fewest columns that each term can need, without making any."""
        widths = {
            name: max(len(each.levels) - 1, 1)
            if isinstance(each, Category)
            else each.values.shape[1]
            for name, each in self.factors.items()
        }
        return {":".join(term): prod(widths[name] for name in term) for term in self.terms}

    def _data(self, rows: slice) -> dict[str, Any]:
        return {
            name: pd.Categorical.from_codes(each.codes[rows], each.labels)
            if isinstance(each, Category)
            else each.values[rows]
            for name, each in self.factors.items()
        }

    def coding(self) -> patsy.DesignInfo:
        """Let patsy choose the columns. Its first is the constant."""
        first = self._data(slice(1))
        for name, each in self.factors.items():
            if isinstance(each, Category):
                first[name] = C(first[name], each.contrast, each.levels)
        terms = [patsy.Term([patsy.LookupFactor(name) for name in term]) for term in self.terms]
        try:
            return patsy.design_matrix_builders([[patsy.INTERCEPT, *terms]], lambda: [first], 0)[0]
        except (patsy.PatsyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"controls cannot be coded ({getattr(error, 'message', error)}). Check that a "
                "contrast in C(...) is patsy's, and names a level of the rows that are used."
            ) from None

    def matrix(self, coding: patsy.DesignInfo, n: int) -> sparse.csr_array:
        """Return the columns after the constant."""
        parts = []
        for rows in even_slices(n, _NUMBERS_AT_ONCE / len(coding.column_names)):
            (block,) = patsy.build_design_matrices([coding], self._data(rows), NA_action=_AS_IT_IS)
            values = np.asarray(block)[:, 1:].copy()
            columns = np.tile(np.arange(values.shape[1], dtype=np.int32), len(values))
            parts.append(sparse_from_rows(values, columns, values.shape[1]))
            parts[-1].eliminate_zeros()
        return sparse.csr_array(sparse.vstack(parts, "csr"))
