"""A weighted regression on some terms, beside controls and effects with one coefficient each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._typing import Floats
from clusternp.engine.global_fits.sparse_columns import side_by_side, sparse_from_rows
from clusternp.first_step.deletions import delete_each
from clusternp.first_step.design import Design
from clusternp.first_step.step import centred


def _as_sparse(dense: Floats) -> sparse.csr_array:
    columns = np.tile(np.arange(dense.shape[1], dtype=np.int32), len(dense))
    return sparse_from_rows(dense, columns, dense.shape[1])


@dataclass(frozen=True, eq=False)
class Regression:
    """The coefficient of interest is that of the term `target`.

    The `design` holds the other terms, then the controls, then the target. So a control that
    repeats the other terms is dropped, and the target is kept only if it is identified.
    """

    design: Design
    terms: Floats
    target: int

    @classmethod
    def of(
        cls,
        terms: Floats,
        target: int,
        controls: sparse.csr_array,
        effects: Sequence[Grouping],
        ways: Sequence[Grouping],
        weight: Floats,
    ) -> "Regression":
        """Join the columns. `terms` has no constant, and every code of a grouping has rows."""
        others = side_by_side([_as_sparse(np.delete(terms, target, axis=1)), centred(controls)])
        design = Design.of(ways, effects, others, _as_sparse(terms[:, [target]]), weight)
        return cls(design, terms, target)

    @property
    def identified(self) -> bool:
        """Whether the other columns and the effects leave anything of the target."""
        return bool(self.design.kept[-1])

    @property
    def controls(self) -> slice:
        """Where the controls are among the design's columns."""
        return slice(self.design.controls.start + self.terms.shape[1] - 1, -1)

    @cached_property
    def loadings(self) -> Floats:
        """The weights on the outcome that give the target's coefficient."""
        design = self.design
        direction = design.whitener @ design.whitener[-1]
        within = design.columns @ direction - design.swept.dummies @ (design.means @ direction)
        return design.weight * within

    def solve(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the terms' coefficients, the residuals, and what controls and effects add.

        That last part has a weighted mean of zero.
        """
        found, residuals = self.design.regress(y)
        others = found[self.design.controls.start : self.controls.start]
        coefficients = np.insert(others, self.target, found[-1])
        part = y - residuals - self.terms @ coefficients
        return coefficients, residuals, part - np.average(part, weights=self.design.weight)

    def moves(self, clusters: Grouping, residuals: Floats) -> Floats:
        """Return how deleting each cluster moves the target; NaN if one of them loses it."""
        deletions = delete_each(self.design, clusters, residuals)
        moves = deletions.moves_of(self.design.curve)[:, 0]
        return np.full(len(moves), np.nan) if deletions.fragile[-1] else moves
