"""The scores of one grouping's clusters, a block of clusters at a time.

A covariance and its degrees of freedom are sums over the clusters, so they are accumulated block by
block, and no matrix of all clusters by all points is ever held.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import reduce
from itertools import starmap
from operator import add

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.dependence.base import INDEPENDENT, Dependence
from clusternp.dependence.block import Block
from clusternp.dependence.correction import Correction
from clusternp.engine.progress import task
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices

# A block holds about this many scores, which is 16 MB.
SCORES_AT_ONCE = 1 << 21
# Every batch of points goes through all the clusters, which costs too much with fewer points than
# the first figure. Batches as long as the second are then read in several blocks.
FEWEST_POINTS, _POINTS_IN_BLOCKS = 12, 200


def point_batches(points: int, clusters: int) -> list[slice]:
    """Divide points so that a batch has one block of scores, unless too few points would fit."""
    fitting = SCORES_AT_ONCE / clusters
    return even_slices(points, fitting if fitting >= FEWEST_POINTS else _POINTS_IN_BLOCKS)


def rows_of_clusters(rows: Rows, clusters: slice) -> tuple[Ints, Rows]:
    """Return the positions of some clusters' rows, and those rows with codes that start at 0."""
    members = np.flatnonzero((rows.cluster >= clusters.start) & (rows.cluster < clusters.stop))
    own, count = rows.take(members), clusters.stop - clusters.start
    return members, replace(own, cluster=own.cluster - np.int32(clusters.start), n_clusters=count)


@dataclass(frozen=True)
class Shares:
    """Each point's `total` over some clusters, and the sum of their `squared` shares of it."""

    total: Floats
    squared: Floats

    @classmethod
    def of(cls, values: Floats) -> "Shares":
        """Sum values that are (points, clusters), and never negative."""
        total = values.sum(axis=1)
        shares = values / np.where(total == 0, 1, total)[:, None]
        return cls(total, np.einsum("pg,pg->p", shares, shares))

    def padded(self, widths: tuple[int, int]) -> "Shares":
        """Add points without any values, before and after."""
        return Shares(np.pad(self.total, widths), np.pad(self.squared, widths))

    def __add__(self, other: "Shares") -> "Shares":
        # Sums of squares could overflow, while shares cannot.
        total = self.total + other.total
        own = self.total / np.where(total == 0, 1, total)
        others = other.total / np.where(total == 0, 1, total)
        return Shares(total, self.squared * own**2 + other.squared * others**2)


@dataclass(frozen=True)
class Totals:
    """Sums over some clusters, for each point.

    Attributes
    ----------
    present : ndarray
        The number of clusters in the window.
    inside, outside : Shares
        Of the squared scores of those clusters, and of the others.
    """

    present: Ints
    sizes: Shares
    inside: Shares
    outside: Shares

    @classmethod
    def of(cls, block: Block, points: int) -> "Totals":
        """Sum over a block, at all the points."""
        widths = block.first, points - block.run.stop
        present, squares = block.sizes != 0, block.scores**2
        inside = squares * present
        outside = np.subtract(squares, inside, out=squares)
        shares = (Shares.of(each).padded(widths) for each in (block.sizes, inside, outside))
        return cls(np.pad(np.count_nonzero(present, axis=1), widths), *shares)

    def __add__(self, other: "Totals") -> "Totals":
        return Totals(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    @property
    def squares(self) -> Shares:
        """The squared scores of all the clusters."""
        return self.inside + self.outside


@dataclass(eq=False)
class Way:
    """The scores of `count` clusters at some `points`. `read` gives the block of a range of them.

    Reading takes `depth` numbers for each cluster, which sets the size of a block.
    """

    points: int
    count: int
    read: Callable[[slice], Block]
    depth: int
    dependence: Dependence = INDEPENDENT
    _totals: Totals | None = None
    _correction: Correction | None = None

    @classmethod
    def stored(cls, block: Block, dependence: Dependence = INDEPENDENT) -> "Way":
        """Read from one block that holds every cluster."""
        points, count = block.scores.shape

        def read(clusters: slice) -> Block:
            scores, sizes = block.scores[:, clusters], block.sizes[:, clusters]
            reached = points if sizes.any() or scores.any() else 0
            return Block(scores[:reached], sizes[:reached])

        return cls(points, count, read, points, dependence)

    def changed(self, change: Callable[[Block], Block]) -> "Way":
        """Return the way whose blocks are changed point by point."""
        return Way(
            self.points, self.count, lambda c: change(self.read(c)), self.depth, self.dependence
        )

    def under(self, dependence: Dependence) -> "Way":
        """Return the same scores under another rule."""
        return replace(self, dependence=dependence, _correction=None)

    def whole(self) -> Block:
        """Return one block of every cluster, which suits only a few points."""
        blocks = [block.over(slice(0, self.points)) for _, block in self.blocks()]
        return Block(np.hstack([b.scores for b in blocks]), np.hstack([b.sizes for b in blocks]))

    def blocks(self) -> Iterator[tuple[slice, Block]]:
        """Yield every range of clusters in turn, with its block."""
        parts = even_slices(self.count, SCORES_AT_ONCE / max(self.depth, self.points, 1))
        if len(parts) == 1:
            yield parts[0], self.read(parts[0])
            return
        with task("Covariance", len(parts)) as bar:
            for clusters in parts:
                yield clusters, self.read(clusters)
                bar.advance()

    def totals(self) -> Totals:
        """Sum over all the clusters."""
        if self._totals is None:
            # Unlike a loop, `starmap` lets go of one block before it reads the next.
            self._totals = reduce(
                add, starmap(lambda _, block: Totals.of(block, self.points), self.blocks())
            )
        return self._totals

    def products(self) -> Floats:
        """Sum the scores' products. The same pass gives the `totals`, which a band needs too."""
        found, totals = np.zeros((self.points, self.points)), []
        for _, block in self.blocks():
            found[block.run, block.run] += block.scores @ block.scores.T
            totals.append(Totals.of(block, self.points))
        self._totals = reduce(add, totals)
        return found

    def correction(self) -> Correction:
        """Return what any links between the clusters do at each point."""
        if self._correction is None:
            self._correction = self.dependence.correction(self.blocks(), self.points, False)
        return self._correction

    def joint_correction(self) -> Correction:
        """Return the same for each pair of points, which gives the `correction` too."""
        found = self.dependence.correction(self.blocks(), self.points, True)
        self._correction = found.diagonal()
        return found

    def variance(self) -> Floats:
        """Return each point's variance under this grouping alone."""
        return self.correction().variance(self.totals().squares.total)

    def covariance(self) -> Floats:
        """Return a covariance that is nowhere below the `variance` of a combination of points."""
        return self.joint_correction().covariance(self.products())


def joined(ways: Sequence[Way], points: int, join: Callable[..., Block]) -> Way:
    """Return the way whose every block is made from the blocks of others, for the same clusters."""
    depth = max(max(way.depth, way.points) for way in ways)

    def read(clusters: slice) -> Block:
        return join(*(way.read(clusters) for way in ways))

    return Way(points, ways[0].count, read, depth, ways[0].dependence)
