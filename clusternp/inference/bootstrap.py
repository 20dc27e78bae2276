"""The wild cluster bootstrap-t, from per-cluster moments and without refitting.

A draw multiplies cluster g's residuals by v_g. The coefficients then move by
``delta = sum_g v_g shift_g``, the estimate by ``pick @ delta``, and cluster g's score becomes
``v_g own_g - feedback_g @ delta``. Each statistic is therefore a few matrix products.
"""

from dataclasses import dataclass

import numpy as np

from clusternp._typing import Floats
from clusternp.engine.clusters.cells import Cells
from clusternp.engine.progress import task
from clusternp.engine.runtime import even_slices

# Beyond this many clusters, several share one multiplier. That is valid, because merged clusters
# are still independent. More multipliers would cost memory and time, and far fewer would add noise.
MAX_MULTIPLIERS = 512
# With this few clusters, Rademacher weights allow too few distinct draws, so Webb's are used.
WEBB_UP_TO = 12
DRAWS = 1999
_WEBB = np.sqrt([0.5, 1, 1.5] * 2) * np.repeat([1, -1], 3)
_NUMBERS_AT_ONCE = 1 << 23


def fold_cells(cells: Cells, values: Floats, n_clusters: int) -> Floats:
    """Sum columns of per-cell values into (points, columns, multipliers)."""
    points, folds = len(cells.n_obs), min(n_clusters, MAX_MULTIPLIERS)
    slot = cells.spread(np.arange(points) * folds) + cells.cluster % folds
    sums = [np.bincount(slot, column, points * folds) for column in values.T]
    return np.stack([each.reshape(points, folds) for each in sums], axis=1).astype(float)


def fold_clusters(values: Floats) -> Floats:
    """Sum one value per cluster into one per multiplier."""
    return np.bincount(np.arange(len(values)) % MAX_MULTIPLIERS, values)


@dataclass(frozen=True)
class Resampler:
    """What the bootstrap needs to know about each point.

    Attributes
    ----------
    shift, feedback : (points, k, multipliers) ndarray
    own : (points, multipliers) ndarray
    pick : (k,) or (points, k) ndarray
    """

    shift: Floats
    own: Floats
    feedback: Floats
    pick: Floats

    @property
    def picks(self) -> Floats:
        """`pick`, as (points, k)."""
        return np.broadcast_to(self.pick, self.shift.shape[:2])

    def __sub__(self, other: "Resampler") -> "Resampler":
        return self + Resampler(other.shift, -other.own, -other.feedback, -other.pick)

    def __add__(self, other: "Resampler") -> "Resampler":
        return Resampler(
            np.concatenate([self.shift, other.shift], axis=1),
            self.own + other.own,
            np.concatenate([self.feedback, other.feedback], axis=1),
            np.hstack([self.picks, other.picks]),
        )

    def statistics(self, draws: int, few_clusters: bool, rng: np.random.Generator) -> Floats:
        """Return absolute t statistics as (points, draws), with Webb or Rademacher weights."""
        points, k, folds = self.shift.shape
        values = _WEBB if few_clusters else np.array([-1.0, 1.0])
        v = values[rng.integers(len(values), size=(folds, draws), dtype=np.int8)]
        squares = v * v if few_clusters else np.ones((folds, 1))
        out = np.empty((points, draws))
        parts = even_slices(points, _NUMBERS_AT_ONCE / (k * draws))
        with task("Bootstrap", len(parts)) as bar:
            for part in parts:
                own, feedback = self.own[part], self.feedback[part]
                delta = (self.shift[part].reshape(-1, folds) @ v).reshape(-1, k, draws)
                cross = ((own[:, None] * feedback).reshape(-1, folds) @ v).reshape(-1, k, draws)
                pull = feedback @ feedback.transpose(0, 2, 1) @ delta - 2 * cross
                variance = own**2 @ squares + np.einsum("pkb,pkb->pb", delta, pull)
                # No variance means no residuals, and then the estimate does not move either.
                moved = np.einsum("pk,pkb->pb", self.picks[part], delta)
                out[part] = np.abs(moved) / np.sqrt(np.where(variance > 0, variance, np.inf))
                bar.advance()
        return out
