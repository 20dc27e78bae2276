"""A fit's formula, ready for new data."""

from dataclasses import dataclass, replace

import pandas as pd

from clusternp._typing import Bools, Floats
from clusternp.data.formulas.context import Context
from clusternp.data.formulas.expression import Columns
from clusternp.data.formulas.recipe import BARE_POINTS, Recipe, Reuse, like
from clusternp.data.formulas.terms import Term, offset_in, parse
from clusternp.data.rulers.ruler import Ruler
from clusternp.exceptions import InputError


@dataclass(frozen=True, eq=False)
class Formula:
    """A formula, with one recipe for each regressor."""

    text: str
    recipes: tuple[Recipe, ...]
    context: Context

    @property
    def regressors(self) -> tuple[Term, ...]:
        """The terms on the right, but for any offsets."""
        terms = parse(self.text)[1]
        has_offsets = len(terms) > len(self.recipes)
        return tuple(term for term in terms if not (has_offsets and offset_in(term)))

    @property
    def variables(self) -> list[str]:
        """The columns that the regressors read."""
        return list(dict.fromkeys(name for recipe in self.recipes for name in recipe.columns))

    def take(self, rows: Bools) -> "Formula":
        """Forget every row but these."""
        return replace(self, recipes=tuple(recipe.take(rows) for recipe in self.recipes))

    def regressor(
        self, q: int, new: Columns, fitted: Floats, index: pd.Index, ruler: Ruler, argument: str
    ) -> Floats:
        """Return one regressor for new data, given its `fitted` values, their labels and ruler."""
        term, recipe = self.regressors[q], self.recipes[q]
        if not recipe.columns:
            raise InputError(f"The term {term.code} names no column of the data. {BARE_POINTS}")
        if term.is_name:
            return ruler.read(new[term.label], f"{argument}[{term.label!r}]")
        for name in set(term.names) & set(self.context.absent):
            if not self.context.recover(name):
                raise InputError(
                    f"The term {term.code} needs {name!r}, which is not saved with the "
                    f"results. Define {name} as it was, then call again. {BARE_POINTS}"
                )
        given = {n: like(new[n], c, f"{argument}[{n!r}]") for n, c in recipe.columns.items()}
        return Reuse(term, recipe, self.context, fitted, index).apply(given)
