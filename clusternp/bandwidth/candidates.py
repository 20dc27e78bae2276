"""The adaptive window's candidates, and the rule that chooses among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from clusternp._typing import Floats
from clusternp.bandwidth.arguments import parse_grid
from clusternp.bandwidth.record import ADAPTIVE, Choice
from clusternp.data.sample import Sample
from clusternp.engine.progress import task
from clusternp.engine.runtime import map_chunks

# Each candidate is `_STEP` times narrower than the last. The search stops after the usual number,
# unless the criterion is still falling. Finer steps would cost time for differences that the data
# cannot detect, and coarser ones would make the choice jumpy.
_STEP, _USUAL_CANDIDATES, _MOST_CANDIDATES = 2 ** (1 / 4), 21, 80
# A wider candidate is taken if its criterion exceeds the least by at most this many standard
# errors. With less, noise in the criterion gives wiggly fits. With more, real features are smoothed
# away.
_TOLERATED = 1.0
# Criteria this close are equal but for rounding.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Loss:
    """The criterion at one bandwidth, and some or all of the clusters' parts of it."""

    bw: float
    total: float
    parts: Floats


AnyLoss = TypeVar("AnyLoss", bound=Loss)


def try_candidates(
    loss_at: Callable[[float], AnyLoss],
    top: float,
    given: Floats | None = None,
    quick: bool = False,
    least: float = 0.0,
) -> list[AnyLoss]:
    """Return the losses from the widest candidate down to `least`, or those of the `given` ones.

    If one loss is too `quick` to be worth splitting among threads, each candidate gets its own
    thread.
    """
    candidates = top / _STEP ** np.arange(_MOST_CANDIDATES) if given is None else given
    candidates = candidates[candidates >= least]
    usual = min(_USUAL_CANDIDATES, len(candidates)) if given is None else len(candidates)
    with task("Choosing the bandwidth", usual) as bar:
        losses = map_chunks(loss_at, candidates[:usual].tolist()) if quick else []
        for bw in candidates[len(losses) :]:
            totals = [loss.total for loss in losses]
            if len(totals) >= usual and not totals[-1] < min(totals[:-1]) - _ROUNDING:
                break
            losses.append(loss_at(bw))
            bar.advance()
    return losses


def is_tolerated(excess: Floats, variance: Floats) -> Any:
    """Whether a candidate's `excess` over the least criterion is within its sampling error."""
    return excess <= _TOLERATED * np.sqrt(variance) + _ROUNDING


def record(losses: Sequence[Loss], chosen: int, window: Floats, on_grid: bool = False) -> Choice:
    """Record the search."""
    at_edge = len(losses) > 1 and chosen in (0, len(losses) - 1)
    return Choice(
        ADAPTIVE,
        selected=np.array([losses[chosen].bw]),
        grid=np.array([loss.bw for loss in reversed(losses)]),
        criterion=np.array([loss.total for loss in reversed(losses)]),
        window=window,
        at_edge=at_edge,
        on_grid_edge=at_edge and on_grid,
    )


def _first_tolerated(losses: Sequence[Loss]) -> int:
    """Return the widest candidate whose criterion is not significantly above the least."""
    best = int(np.argmin([loss.total for loss in losses]))
    for number in range(best):
        excess = losses[number].parts - losses[best].parts
        if is_tolerated(excess.sum(), len(excess) * excess.var(ddof=1)):
            return number
    return best


def widest_tolerated(
    sample: Sample,
    by_cluster: Callable[[float], Floats],
    top: float,
    window: Floats,
    grid: Any,
    least: float = 0.0,
) -> Choice:
    """Choose the typical bandwidth, given each cluster's loss at any candidate."""
    present = sample.cluster_weights > 0

    def loss_at(bw: float) -> Loss:
        parts = by_cluster(bw)
        return Loss(bw, parts.sum(), parts[present])

    given = None if grid is None else np.unique(parse_grid(sample, grid))[::-1]
    losses = try_candidates(loss_at, top, given, least=least if grid is None else 0.0)
    return record(losses, _first_tolerated(losses), window, grid is not None)
