"""A division of the rows into groups: the clusters of one way, or the levels of a fixed effect."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Ints
from clusternp.dependence.base import INDEPENDENT, Dependence


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each row's group, as int32 `codes` below `count`. Some codes may be unused."""

    name: str
    codes: Ints
    count: int
    dependence: Dependence = INDEPENDENT

    @cached_property
    def counts(self) -> Ints:
        """The rows of each code."""
        return np.bincount(self.codes, minlength=self.count)

    @cached_property
    def sizes(self) -> Ints:
        """The size of each group that has rows."""
        return self.counts[self.counts > 0]

    def take(self, rows: Bools | Ints | slice) -> "Grouping":
        """Select rows, and keep their codes."""
        return replace(self, codes=self.codes[rows])

    def is_nested_in(self, other: "Grouping") -> bool:
        """Whether each group lies inside one of the other's."""
        owner = np.empty(self.count, dtype=other.codes.dtype)
        owner[self.codes] = other.codes
        return bool((owner[self.codes] == other.codes).all())
