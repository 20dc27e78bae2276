"""Fixed effects as sparse dummies, and least squares on those that are swept out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from clusternp._grouping import Grouping
from clusternp._typing import Floats, Ints

# Several effects share their constants, so their normal equations are singular. This ridge makes
# them regular, and each refinement removes all but about that share of the error that it leaves.
_RIDGE, _REFINEMENTS = 1e-9, 3


def sparse_from_rows(entries: Floats, columns: Ints, width: int) -> sparse.csr_array:
    """Return the matrix with these entries in these int32 columns, as many in every row."""
    # SciPy would widen the columns to match, and then narrow them again whenever it joins two.
    kind = np.int32 if entries.size < 2**31 else np.int64
    starts = entries.shape[1] * np.arange(len(entries) + 1, dtype=kind)
    return sparse.csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(entries), width))


def dummies(effects: Sequence[Grouping], n: int) -> sparse.csr_array:
    """Return one column for each level of each effect."""
    offsets = np.cumsum([0, *(effect.count for effect in effects)])
    columns = np.empty((n, len(effects)), dtype=np.int32)
    for k, effect in enumerate(effects):
        columns[:, k] = offsets[k] + effect.codes
    return sparse_from_rows(np.ones(columns.shape), columns, offsets[-1])


def without_redundant(effects: Sequence[Grouping]) -> list[Grouping]:
    """Leave out each effect that a finer one implies, as counties imply states."""
    kept: list[Grouping] = []
    for effect in sorted(effects, key=lambda effect: -effect.count):
        if not any(finer.is_nested_in(effect) for finer in kept):
            kept.append(effect)
    return kept


@dataclass(frozen=True, eq=False)
class Swept:
    """The `dummies` of the effects that are nested in the clusters, with the rows' weights."""

    dummies: sparse.csr_array
    weight: Floats

    @cached_property
    def _summing(self) -> sparse.csr_array:
        return sparse.csr_array(self.dummies.multiply(self.weight[:, None]).T)

    @cached_property
    def _gram(self) -> sparse.csc_array:
        return sparse.csc_array(self._summing @ self.dummies)

    @cached_property
    def _factor(self) -> SuperLU:
        gram = self._gram.copy()
        gram.setdiag(gram.diagonal() * (1 + _RIDGE))
        return splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})

    def totals(self, columns: sparse.csr_array | Floats) -> Floats:
        """Return each column's weighted sum in each level, as (levels, columns)."""
        found = self._summing @ columns
        return found.toarray() if sparse.issparse(found) else found

    def coefficients(self, totals: Floats) -> Floats:
        """Return each column's regression on the dummies; for one effect, its group means."""
        if self.dummies.nnz <= len(self.weight):
            return totals / self.totals(np.ones((len(self.weight), 1)))
        found = np.zeros_like(totals)
        for _ in range(1 + _REFINEMENTS):
            found += self._factor.solve(totals - self._gram @ found)
        return found

    def fitted(self, values: Floats) -> Floats:
        """Return the part of a vector that the effects explain."""
        return self.dummies @ self.coefficients(self.totals(values[:, None]))[:, 0]
