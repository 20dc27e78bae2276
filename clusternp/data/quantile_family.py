"""A quantile as the loss of a sample, and what a fit knows of each row beforehand."""

from dataclasses import dataclass, replace
from functools import cached_property

from clusternp._typing import Floats
from clusternp.data.family import Family
from clusternp.engine.rows import Rows
from clusternp.losses.quantile import Quantile
from clusternp.losses.ties import TiedOutcome

# These are the columns of a pilot: a guess at the row's quantile on the spread outcome's scale, one
# over the outcome's density there, and how far the loss is smoothed.
GUESS, SPARSITY, SMOOTHING = range(3)


@dataclass(frozen=True, eq=False, kw_only=True)
class QuantileFamily(Family):
    """The `level` quantile of an outcome with these `ties`."""

    name: str = "quantile"
    level: float
    ties: TiedOutcome

    @cached_property
    def loss(self) -> Quantile:  # type: ignore[override]
        return Quantile(self.level, self.ties)

    @property
    def argument(self) -> str:
        return f"quantile={self.level:g}"

    def with_pilot(self, rows: Rows, y: Floats, pilot: Floats) -> Rows:
        """Give the engine's rows, whose outcomes were `y`, their settings and their start."""
        shape = self.loss.shape(pilot[:, SMOOTHING], self.ties.cells(y))
        return replace(rows, shape=shape, start=pilot[:, GUESS])
