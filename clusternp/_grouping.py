"""A division of the rows into groups: the clusters of one way, or the levels of a fixed effect."""

from dataclasses import dataclass, replace

import numpy as np

from clusternp._typing import Bools, Ints
from clusternp._value import Value


@dataclass(frozen=True, eq=False)
class Grouping(Value):
    """Each row's group, as int32 `codes` below `count`. Some codes may be unused."""

    name: str
    codes: Ints
    count: int

    @classmethod
    def along(cls, name: str, ids: Ints, order: Ints) -> "Grouping":
        """Number `ids` as they appear in `order`, so that their labels make no difference."""
        if ids.max() >= 8 * len(ids):
            ids = np.unique(ids, return_inverse=True)[1]
        first = np.full(ids.max() + 1, len(ids))
        np.minimum.at(first, ids[order], np.arange(len(ids)))
        opens = np.zeros(len(ids), dtype=bool)
        opens[first[ids]] = True
        return cls(name, (opens.cumsum(dtype=np.int32) - 1)[first[ids]], int(opens.sum()))

    @property
    def sizes(self) -> Ints:
        """The size of each group that has rows."""
        sizes = np.bincount(self.codes)
        return sizes[sizes > 0]

    def take(self, rows: Bools | Ints) -> "Grouping":
        """Select rows, and keep their codes."""
        return replace(self, codes=self.codes[rows])

    def crossed_with(self, other: "Grouping", order: Ints) -> "Grouping":
        """Return the intersection of two groupings."""
        ids = self.codes.astype(np.int64) * other.count + other.codes
        return Grouping.along(f"{self.name}:{other.name}", ids, order)

    def is_nested_in(self, other: "Grouping") -> bool:
        """Whether each group lies inside one of the other's."""
        owner = np.empty(self.count, dtype=other.codes.dtype)
        owner[self.codes] = other.codes
        return bool((owner[self.codes] == other.codes).all())
