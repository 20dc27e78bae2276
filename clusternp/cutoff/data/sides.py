"""The rows around a cutoff, as plain sorted arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats, Ints
from clusternp.cutoff.data.regression import Regression
from clusternp.dependence.ways import single_ways
from clusternp.engine.rows import Rows, distinct_values
from clusternp.kernels import KERNELS, Kernel

KERNEL = KERNELS["triangular"]
SIDE_NAMES = "left", "right"
# The engine reads this mix of its two polynomials, which is the treated side less the other.
JUMP = np.array([[0.0, 1.0]])


def at_cutoff(half_width: float) -> tuple[Floats, Kernel, Floats]:
    """Return the engine's point, kernel and bandwidth for a window around the cutoff."""
    return np.zeros((1, 1)), KERNEL, np.array([half_width / KERNEL.half_width])


def used_codes(grouping: Grouping) -> Grouping:
    """Number the groups that have rows, in the order of their codes."""
    used = grouping.counts > 0
    codes = (used.cumsum() - 1).astype(np.int32)
    return Grouping(grouping.name, codes[grouping.codes], int(used.sum()))


@dataclass(frozen=True, eq=False)
class Sides:
    """Rows in ascending order of `x`, which is measured from the cutoff.

    Attributes
    ----------
    ways : tuple of Grouping
        The clusters; or two ways of clustering and their intersection.
    deriv : int
        0 for a jump in the level, and 1 for a jump in the slope.
    controls : (n, k) sparse array or None
    treated : {">=", ">", "<=", "<"}
        The comparison with zero that the treated side meets. It decides the side of every row.
    """

    x: Floats
    weight: Floats
    ways: tuple[Grouping, ...]
    deriv: int = 0
    controls: sparse.csr_array | None = None
    effects: tuple[Grouping, ...] = ()
    treated: str = ">="

    def __len__(self) -> int:
        return len(self.x)

    @property
    def adjusted(self) -> bool:
        """Whether there are controls or fixed effects."""
        return self.controls is not None or bool(self.effects)

    @property
    def clusterings(self) -> list[Grouping]:
        """The clusters of each way, without the intersection."""
        return single_ways(self.ways)

    @property
    def zero_is_left(self) -> bool:
        """Whether the rows at the cutoff are on its left."""
        return self.treated in (">", "<=")

    @cached_property
    def split(self) -> int:
        """The number of rows on the left."""
        return int(np.searchsorted(self.x, 0.0, "right" if self.zero_is_left else "left"))

    @property
    def halves(self) -> tuple[slice, slice]:
        """The rows on the left, and those on the right."""
        return slice(0, self.split), slice(self.split, len(self))

    def outwards(self, values: Floats) -> tuple[Floats, Floats]:
        """Return each side's part of one value per row, with the nearest row first."""
        return values[: self.split][::-1], values[self.split :]

    @cached_property
    def distances(self) -> tuple[Floats, Floats]:
        """Each side's distances from the cutoff, ascending."""
        left, right = self.outwards(self.x)
        return -left, right

    @cached_property
    def values(self) -> list[Floats]:
        """Each side's distinct distances, ascending."""
        return [distinct_values(each)[0] if len(each) else each for each in self.distances]

    @property
    def farthest(self) -> float:
        """The largest distance on either side."""
        return float(max(-self.x[0], self.x[-1]))

    @cached_property
    def cluster_counts(self) -> Ints:
        """The clusters on the left, on the right and on both sides, as (clusterings, 3)."""
        found = []
        for way in self.clusterings:
            left, right = (
                np.bincount(way.codes[half], minlength=way.count) > 0 for half in self.halves
            )
            found.append([np.count_nonzero(each) for each in (left, right, left & right)])
        return np.array(found)

    def within(self, half_width: float) -> slice:
        """Return the rows to which the kernel gives weight."""
        reach = half_width * KERNEL.reach / KERNEL.half_width
        return slice(*np.searchsorted(self.x, [-reach, reach]).tolist())

    def take(self, rows: slice | Bools | Ints) -> "Sides":
        """Select rows, and keep their codes."""
        return replace(
            self,
            x=self.x[rows],
            weight=self.weight[rows],
            ways=tuple(way.take(rows) for way in self.ways),
            controls=None if self.controls is None else self.controls[rows],
            effects=tuple(effect.take(rows) for effect in self.effects),
        )

    @property
    def marks(self) -> Floats:
        """The left's and the right's value of a column that is one higher on the treated side.

        It is zero on the longer side. Otherwise a short side's polynomial would be the difference
        of two columns that nearly cancel.
        """
        rising = np.array([-1.0, 0.0] if -self.x[0] < self.x[-1] else [0.0, 1.0])
        return rising if self.treated.startswith(">") else -rising

    @cached_property
    def _step(self) -> Floats:
        return np.repeat(self.marks, [self.split, len(self) - self.split])[:, None]

    def rows(self, y: Floats, way: int = 0) -> Rows:
        """Return the engine's rows, whose further column tells the sides apart by their `marks`."""
        codes, count = self.ways[way].codes, self.ways[way].count
        return Rows(self.x[:, None], y, self.weight, codes, count, self._step)

    @cached_property
    def used_ways(self) -> list[Grouping]:
        """`ways` without the codes that have no rows."""
        return [used_codes(way) for way in self.ways]

    def terms(self, degree: int, unit: float) -> Floats:
        """Return the powers of x / `unit`, and then the same times each side's mark."""
        powers = np.vander(self.x / unit, degree + 1, increasing=True)
        return np.hstack([powers, powers * self._step])

    def regression(self, degree: int, unit: float, weight: Floats) -> Regression:
        """Set up least squares on the controls, the effects and all `terms` but the constant."""
        controls = sparse.csr_array((len(self), 0)) if self.controls is None else self.controls
        effects = [used_codes(effect) for effect in self.effects]
        terms, target = self.terms(degree, unit)[:, 1:], degree + self.deriv
        return Regression.of(terms, target, controls, effects, self.used_ways, weight)

    def linking_distances(self, effect: Grouping) -> Floats:
        """Return the half-width at which each row counts and its level has rows on both sides."""
        nearest = np.full((2, effect.count), np.inf)
        for side, codes in enumerate(self.outwards(effect.codes)):
            np.minimum.at(nearest[side], codes, self.distances[side])
        return np.maximum(np.abs(self.x), nearest.max(axis=0)[effect.codes])
