"""Fixed effects as sparse dummies, which of them to sweep out, and least squares on those."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._typing import Floats
from clusternp.dependence.ways import single_ways
from clusternp.engine.global_fits.sparse_columns import sparse_from_rows, weighted_products
from clusternp.first_step.solver import Equations

# Beside effects that are nested in the clusters, others get up to this many dummy columns. Their
# means in the nested levels may hold `MOST_MEANS` numbers, which is 4.8 GB.
_MOST_BESIDE_NESTED, MOST_MEANS = 1000, 600_000_000
# Beside an effect that the clusters cut, others get up to this many. Each costs more time there,
# since a cluster may then be the only one to have its column.
_MOST_BESIDE_CUT = 250
# Sweeping out an effect that the clusters cut takes about as long as this many dummy columns.
_COST_OF_CUTS = 50
# The equations of several effects are solved to this relative residual, which is near rounding.
_TOLERANCE = 1e-14


def dummies(effects: Sequence[Grouping], n: int) -> sparse.csr_array:
    """Return one column for each level of each effect."""
    offsets = np.cumsum([0, *(effect.count for effect in effects)]).tolist()
    columns = np.empty((n, len(effects)), dtype=np.int32)
    for k, effect in enumerate(effects):
        np.add(effect.codes, offsets[k], out=columns[:, k])
    return sparse_from_rows(np.ones(columns.shape), columns, offsets[-1])


def count_levels(effects: Sequence[Grouping]) -> int:
    """Add up the effects' levels."""
    return sum(effect.count for effect in effects)


def _without_redundant(effects: Sequence[Grouping]) -> list[Grouping]:
    """Leave out each effect that a finer one implies, as counties imply states. Finest first."""
    kept: list[Grouping] = []
    for effect in sorted(effects, key=lambda effect: -effect.count):
        if not any(finer.is_nested_in(effect) for finer in kept):
            kept.append(effect)
    return kept


def split_effects(
    effects: Sequence[Grouping], ways: Sequence[Grouping]
) -> tuple[list[Grouping], list[Grouping]]:
    """Return the effects to sweep out, finest first, and those that get dummy columns.

    Deletions are exact if one effect is swept out, or any number that are nested in the clusters.
    If either choice would leave too many dummies, all are swept out.
    """
    needed = _without_redundant(effects)
    nested = [each for each in needed if all(map(each.is_nested_in, single_ways(ways)))]
    crossed = [each for each in needed if each not in nested]
    beside_nested, beside_finest = count_levels(crossed), count_levels(needed[1:])
    if beside_nested <= _MOST_BESIDE_NESTED and beside_nested * count_levels(nested) <= MOST_MEANS:
        cutting_pays = 2 * beside_finest + _COST_OF_CUTS < beside_nested
        return (needed[:1], needed[1:]) if cutting_pays else (nested, crossed)
    if beside_finest <= _MOST_BESIDE_CUT and beside_finest * needed[0].count <= MOST_MEANS:
        return needed[:1], needed[1:]
    return needed, []


@dataclass(frozen=True, eq=False)
class Swept:
    """The `effects` that are swept out, finest first, with the rows' weights."""

    effects: Sequence[Grouping]
    weight: Floats

    @cached_property
    def dummies(self) -> sparse.csr_array:
        """One column for each level."""
        return dummies(self.effects, len(self.weight))

    @cached_property
    def mass(self) -> Floats:
        """Each level's weight."""
        return self.weight @ self.dummies

    @cached_property
    def _equations(self) -> Equations:
        n, first = len(self.weight), self.effects[0].count
        weighted = sparse.csr_array(self.dummies.multiply(self.weight[:, None]).T)
        products = sparse.csr_array(weighted @ dummies(self.effects[1:], n))
        return Equations(self.mass[:first], products[:first], products[first:])

    def totals(self, columns: sparse.csr_array) -> Floats:
        """Return each column's weighted sum in each level, as (levels, columns)."""
        return weighted_products(self.dummies, columns, self.weight)

    def coefficients(self, totals: Floats, tolerance: float = _TOLERANCE) -> Floats:
        """Return each column's regression on the dummies; for one effect, its group means."""
        if len(self.effects) > 1:
            return self._equations.solve(totals, tolerance)
        return totals / self.mass[:, None]

    def fitted(self, values: Floats) -> Floats:
        """Return the part of a vector that the effects explain."""
        totals = (self.weight * values) @ self.dummies
        return self.dummies @ self.coefficients(totals[:, None])[:, 0]
