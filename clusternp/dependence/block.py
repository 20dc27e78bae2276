"""The scores of some clusters at some points."""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats
from clusternp.engine.clusters.cells import Cells

# A cluster in the window has at least this size, so that it counts even if its weights vanish.
PRESENT = 1e-150


@dataclass(frozen=True, eq=False)
class Block:
    """Some clusters at a run of points, as (points, clusters). At all other points they are zero.

    Attributes
    ----------
    scores
        NaN or zero at a point without a standard error.
    sizes
        Each cluster's sum of squared smoother weights, which is zero only outside the window.
    first
        The run's first point. Clusters are numbered along x, so small ones reach only a short run.
    """

    scores: Floats
    sizes: Floats
    first: int = 0

    @classmethod
    def of_zeros(cls, points: int, clusters: int, first: int = 0) -> "Block":
        """Return a block in which no cluster counts."""
        return cls(np.zeros((points, clusters)), np.zeros((points, clusters)), first)

    @property
    def run(self) -> slice:
        """The points that the block holds."""
        return slice(self.first, self.first + len(self.scores))

    def over(self, run: slice) -> "Block":
        """Fill in the zeros at the other points of a longer run."""
        if self.run == run:
            return self
        longer = Block.of_zeros(run.stop - run.start, self.scores.shape[1], run.start)
        if len(self.scores):
            own = slice(self.first - run.start, self.run.stop - run.start)
            longer.scores[own], longer.sizes[own] = self.scores, self.sizes
        return longer

    def enter(self, cells: Cells, scores: Floats, sizes: Floats) -> None:
        """Fill in one score and size for each cell."""
        points = np.arange(cells.part.start, cells.part.stop) - self.first
        place = cells.spread(points * self.scores.shape[1]) + cells.cluster
        self.scores.put(place, scores)
        self.sizes.put(place, np.maximum(sizes, PRESENT))


def aligned(*blocks: Block) -> list[Block]:
    """Extend blocks of the same clusters to one run of points."""
    runs = [block.run for block in blocks if len(block.scores)] or [slice(0, 0)]
    common = slice(min(run.start for run in runs), max(run.stop for run in runs))
    return [block.over(common) for block in blocks]
