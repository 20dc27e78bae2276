"""Deleting rows that make up only part of a level of a swept effect.

Such a deletion moves the level's mean. Call the rows that a cluster shares with a level a cell, and
let s be their share of its weight. Scaling each cell's mean by 1 / sqrt(1 - s) turns the deletion
into that of a nested cluster, exactly if no other effect is swept.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._typing import Floats, Ints
from clusternp.first_step.effects import dummies

# The rest of a level counts as empty below this share of the weight, which is rounding error.
_EMPTY = 1e-12


@dataclass(frozen=True, eq=False)
class Cuts:
    """The cells into which `clusters` cut the levels of an `effect`."""

    clusters: Grouping
    effect: Grouping
    weight: Floats

    @cached_property
    def _numbered(self) -> tuple[Ints, Ints, Grouping]:
        """Each cell's cluster and level, and each row's cell."""
        ids = self.clusters.codes.astype(np.int64) * self.effect.count + self.effect.codes
        pairs, codes = np.unique(ids, return_inverse=True)
        cluster, level = np.divmod(pairs, self.effect.count)
        return cluster, level, Grouping("cells", codes.astype(np.int32), len(pairs))

    @cached_property
    def _members(self) -> sparse.csr_array:
        return dummies([self._numbered[2]], len(self.weight))

    @cached_property
    def _mass(self) -> Floats:
        return self.weight @ self._members

    @cached_property
    def _odds(self) -> Floats:
        """Each cell's s / (1 - s); zero for one that takes its whole level with it."""
        level = self._numbered[1]
        rest = np.bincount(level, self._mass)[level] - self._mass
        return self._mass / np.where(rest > _EMPTY * self._mass, rest, np.inf)

    def _means(self, factor: Floats) -> sparse.csr_array:
        """Return the matrix that gives each cell's mean, times its `factor`."""
        scale = self.weight * (self._members @ (factor / self._mass))
        return sparse.csr_array(self._members.multiply(scale[:, None]).T)

    def stretch(self, values: sparse.csr_array | Floats) -> sparse.csr_array | Floats:
        """Scale the cells' means in a vector, or in each column of a matrix."""
        return values + self._members @ (self._means(np.sqrt(1 + self._odds) - 1) @ values)

    def shifts(self, residuals: Floats, levels: int) -> tuple[sparse.csr_array, Floats]:
        """Return what each deletion adds to the adjusted outcome of the levels that it cuts.

        That comes as (clusters, `levels`), then for each row under its own cluster's deletion.
        `residuals` are the rows' errors at the coefficients that are fitted without their cluster.
        """
        each, shape = self._means(self._odds) @ residuals, (self.clusters.count, levels)
        return sparse.csr_array((each, self._numbered[:2]), shape=shape), self._members @ each
