"""The controls' coefficients, with their jackknife covariance."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from clusternp._typing import Floats
from clusternp.first_step.step import FirstStep
from clusternp.inference import multiway


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The controls that were kept. `covariance` is NaN for one that rests on a single cluster."""

    names: tuple[str, ...]
    estimate: Floats
    covariance: Floats
    df: float

    @property
    def se(self) -> Floats:
        """The standard errors."""
        return np.sqrt(np.diag(self.covariance))


def estimates_of(step: FirstStep | None) -> tuple[tuple[str, ...], Floats]:
    """Return the names and the coefficients alone, which need no deletions."""
    if step is None:
        return (), np.empty(0)
    return tuple(compress(step.names, step.kept)), step.coefficients[step.kept]


def coefficients_of(step: FirstStep | None) -> Coefficients:
    """Return the coefficients with their covariance."""
    names, estimate = estimates_of(step)
    if step is None or not names:
        return Coefficients(names, estimate, np.empty((0, 0)), np.nan)
    ways = []
    designs = [*step.designs, *step.designs[:1] * len(step.value_ways)]
    for design, deletions in zip(designs, step.deletions, strict=True):
        chosen = design.controls.start + np.flatnonzero(step.kept)
        moves = np.where(deletions.fragile[chosen], np.nan, deletions.moves[:, chosen])
        ways.append(moves.T @ moves * (len(moves) - 1) / len(moves))
    covariance = multiway.covariance(*ways) if len(ways) > 1 else ways[0]
    fewest = min(way.count for way in (*step.ways, *step.value_ways))
    return Coefficients(names, estimate, covariance, fewest - 1.0)
