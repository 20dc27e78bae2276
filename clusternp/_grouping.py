"""A division of the rows into groups: the clusters of one way, or the levels of a fixed effect."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from clusternp._typing import Bools, Ints

Part = TypeVar("Part")


def single_ways(parts: Sequence[Part]) -> list[Part]:
    """Leave the intersections out of parts that come in the order A, B, AB, C, AC, BC, ABC."""
    return [part for place, part in enumerate(parts, 1) if place.bit_count() == 1]


@dataclass(frozen=True, eq=False)
class Grouping:
    """Each row's group, as int32 `codes` below `count`. Some codes may be unused."""

    name: str
    codes: Ints
    count: int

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
