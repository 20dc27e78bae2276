"""One named column, as numbers or as ids."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.columns import as_numbers, name_of
from clusternp.data.ids import as_codes, category_order
from clusternp.data.rulers.calendar import measured
from clusternp.data.rulers.ruler import NUMBERS, Ruler


@dataclass(frozen=True)
class Numbers:
    """A named numeric column, NaN where missing. Only a regressor has its own `ruler`."""

    name: str
    values: Floats
    ruler: Ruler = NUMBERS

    @classmethod
    def of_regressor(cls, column: pd.Series, default: str) -> "Numbers":
        """Convert a column that may hold dates."""
        name = name_of(column, default)
        return cls(name, *measured(column, f"Column {name!r}"))

    @classmethod
    def of(cls, column: pd.Series, default: str) -> "Numbers":
        """Convert a column."""
        name = name_of(column, default)
        return cls(name, as_numbers(column, f"Column {name!r}"))


@dataclass(frozen=True)
class Ids:
    """A named column of ids, as codes into `labels`; -1 where missing.

    `order` lists the labels in their own order, if the column is an ordered category.
    """

    name: str
    codes: Ints
    labels: pd.Index
    order: pd.Index | None

    @classmethod
    def of(cls, column: pd.Series, role: str) -> "Ids":
        """Convert a column."""
        return cls(name_of(column, role), *as_codes(column, role), category_order(column))

    @classmethod
    def joined(cls, columns: list[pd.Series], role: str) -> "Ids":
        """Convert some columns into one, whose ids are the combinations of theirs."""
        return cls.combined([cls.of(column, role) for column in columns])

    @classmethod
    def combined(cls, parts: list["Ids"]) -> "Ids":
        """Return an id for each combination of others."""
        if len(parts) == 1:
            return parts[0]
        known = np.all([part.codes >= 0 for part in parts], axis=0)
        codes = np.where(known, 0, -1)
        for part in parts:
            codes[known] = pd.factorize(codes[known] * len(part.labels) + part.codes[known])[0]
        first = np.flatnonzero(known)[np.unique(codes[known], return_index=True)[1]]
        labels = pd.MultiIndex.from_arrays(
            [part.labels.to_flat_index()[part.codes[first]] for part in parts]
        )
        return cls(":".join(part.name for part in parts), codes, labels, None)

    def used_labels(self, rows: Bools) -> pd.Index:
        """Return the labels that these rows have."""
        return self.labels[pd.unique(self.codes[rows])]
