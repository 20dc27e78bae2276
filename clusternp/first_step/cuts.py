"""Deleting rows that make up only part of a level of a swept effect.

Call the rows that a cluster shares with a level a cell, and let s be their share of its weight.
Deleting them moves the level's mean by s / (1 - s) times the cell's mean residual.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._typing import Floats
from clusternp.engine.rows import group_by

# The rest of a level counts as empty below this share of the weight, which is rounding error.
_EMPTY = 1e-12


def _cells(first: Grouping, second: Grouping) -> Grouping:
    """Return a group for each combination of two groupings."""
    order = group_by(second.codes, second.count)[0]
    order = order[group_by(first.codes[order], first.count)[0]]
    fresh = np.diff(first.codes[order], prepend=-1) | np.diff(second.codes[order], prepend=-1) != 0
    codes = np.empty(len(order), dtype=np.int32)
    codes[order] = fresh.cumsum(dtype=np.int32) - 1
    return Grouping("cells", codes, int(fresh.sum()))


def _total(groups: Grouping, values: Floats) -> Floats:
    """Give each row the total of its group."""
    return np.bincount(groups.codes, values, groups.count)[groups.codes]


def _over_rest(top: Floats, whole: Floats, part: Floats) -> Floats:
    """Return top / (whole - part), and zero where the part is all of the whole."""
    rest = whole - part
    return top / np.where(rest > _EMPTY * whole, rest, np.inf)


@dataclass(frozen=True, eq=False)
class Cuts:
    """The cells into which `clusters` cut the levels of an `effect`."""

    clusters: Grouping
    effect: Grouping
    weight: Floats

    @cached_property
    def cells(self) -> Grouping:
        """Each row's cell."""
        return _cells(self.clusters, self.effect)

    @cached_property
    def _mass(self) -> Floats:
        return _total(self.cells, self.weight)

    @cached_property
    def _odds(self) -> Floats:
        """Each row's s / (1 - s); zero if its cell takes the whole level with it."""
        return _over_rest(self._mass, _total(self.effect, self.weight), self._mass)

    def shift(self, residuals: Floats) -> Floats:
        """Return what each row's residual gains as its level's mean is fitted without its cell."""
        return self._odds * _total(self.cells, self.weight * residuals) / self._mass

    def further_rows(self) -> tuple[Floats, sparse.csr_array, Grouping]:
        """Turn each deletion into one from a fit whose levels' means stay as they are.

        That deletes a further row for each cell: its mean, with s / (1 - s) of its weight. Returns
        the weights of all rows, the matrix that makes the further ones, and the rows' clusters.
        """
        cell, n = self.cells.codes, len(self.weight)
        alone = self.cells.counts[cell] == 1
        # A cell of one row is its own mean, so that row just weighs more.
        weight = self.weight * (1 + alone * self._odds)
        rows = np.flatnonzero(~alone & (self._odds > 0))
        _, first, place = np.unique(cell[rows], return_index=True, return_inverse=True)
        shares, first = self.weight[rows] / self._mass[rows], rows[first]
        averaging = sparse.csr_array((shares, (place, rows)), shape=(len(first), n))
        clusters = self.clusters.take(np.r_[np.arange(n), first])
        return np.r_[weight, self._odds[first] * self._mass[first]], averaging, clusters


def coarser_shift(
    clusters: Grouping, effects: Sequence[Grouping], weight: Floats, residuals: Floats
) -> Floats:
    """Approximate `Cuts.shift` for all `effects` but the first, which is the finest.

    Each level is refitted along with the finest effect, while all other levels stay as they are.
    Only the rows that link it to other levels then tell of it, as workers who move do of a firm.
    """
    found, finest = np.zeros(len(weight)), effects[0]
    for effect in effects[1:]:
        if effect.is_nested_in(clusters):
            continue
        cells, spells = _cells(clusters, effect), _cells(finest, effect)
        whole = _total(finest, weight)
        elsewhere = (whole - _total(spells, weight)).clip(min=0)
        information = weight * elsewhere / whole
        # This is the share of the finest level, apart from the deleted rows, that lies elsewhere.
        root = np.sqrt(_over_rest(elsewhere, whole, _total(_cells(clusters, spells), weight)))
        pull = root * _total(cells, weight * root * residuals)
        found += _over_rest(pull, _total(effect, information), _total(cells, information))
    return found
