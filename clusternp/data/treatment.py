"""A treatment whose effect varies along the regressor, and its arms."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.data.columns import two_values
from clusternp.engine.rows import Rows

# A dose's local mean is a line in each of at most `_MOST_BINS` ranges of x. With fewer, a dose that
# bends with x would seem to vary around it. A range has `_FEWEST_UNITS` rows on average, or as many
# values of a cluster-level regressor, since a line through fewer would leave no variation.
_MOST_BINS, _FEWEST_UNITS = 20, 8
# A dose is at its local mean if it is this close, as a share of its largest deviation.
_ROUNDING = 1e-9
# A central difference of this share of a dose's largest deviation gives a slope to about 1e-9. A
# longer one would show the curvature of the link, and a shorter one rounding.
_DOSE_STEP = 3e-5
# Where several arms are the levels of a sample, the reference rows have this code. In each further
# level of ``by`` it is one less.
REFERENCE = -1


@dataclass(frozen=True, eq=False)
class Treatment:
    """Each row's treatment d, which is ``centre + scale * column``.

    Attributes
    ----------
    column : (n,) ndarray
        At most one in size. If d has two values, they are 0 and 1 here.
    labels : tuple of str
        What d = 0 and d = 1 stand for, if they were labels. With several arms there is only the
        first, and d is 1 in all the others.
    baseline : bool
        Whether a fit reports the curve at d = 0 in place of the effect. A model's own is false.
    """

    name: str
    column: Floats
    centre: float = 0.0
    scale: float = 1.0
    labels: tuple[str, ...] = ()
    baseline: bool = False

    @classmethod
    def of_numbers(cls, name: str, values: Floats) -> "Treatment":
        """Centre and scale some numbers, which are not all the same."""
        centre = float(values.min() if two_values(values) else values.mean())
        scale = float(np.abs(values - centre).max())
        return cls(name, (values - centre) / scale, centre, scale)

    def take(self, rows: Bools) -> "Treatment":
        """Select rows."""
        return replace(self, column=self.column[rows])

    @property
    def values(self) -> Floats:
        """The treatment in its own units."""
        return self.centre + self.scale * self.column

    @property
    def several_arms(self) -> bool:
        """Whether several arms are compared with the reference."""
        return len(self.labels) == 1

    @cached_property
    def binary(self) -> bool:
        """Whether there are just two values. Otherwise it is a dose."""
        return two_values(self.column) is not None

    @property
    def mix(self) -> Floats:
        """The weights on the local regression's two polynomials that give what is reported."""
        return self.mix_at(0.0) if self.baseline else np.array([[0.0, 1 / self.scale]])

    @property
    def compared(self) -> list[tuple[float, float]]:
        """The weight of the mean at each value of d, in what is reported on the outcome's scale.

        A dose's effect is the slope at its mean, as a central difference.
        """
        if self.baseline:
            return [(1.0, 0.0)]
        columns = np.array([0, 1]) if self.binary else np.array([-_DOSE_STEP, _DOSE_STEP])
        low, high = (self.centre + self.scale * columns).tolist()
        return [(1 / (high - low), high), (-1 / (high - low), low)]

    def mix_at(self, d: float) -> Floats:
        """Return the weights on the two polynomials that give the index at one value of d."""
        return np.array([[1.0, (d - self.centre) / self.scale]])

    @property
    def arm_names(self) -> list[str]:
        """What reports call the two `arms`."""
        if not self.binary:
            return [f"{self.name} {side} its local mean" for side in ("below", "above")]
        numbers = (f"{value:.6g}" for value in (self.values.min(), self.values.max()))
        return [f"{self.name} = {label}" for label in self.labels or numbers]

    def arms(self, rows: Rows, cluster_level: bool) -> list[Bools]:
        """Mark the engine's rows of each arm, or those below and above a dose's local mean.

        A window needs both, or the treatment's effect is not identified there.
        """
        assert rows.further is not None
        d = rows.further[:, 0]
        units = len(rows.distinct[0]) if cluster_level else len(rows)
        bins = int(np.clip(units // _FEWEST_UNITS, 1, _MOST_BINS))
        gaps = d - (d.min() + d.max()) / 2 if self.binary else _around_lines(rows.lead, d, bins)
        return [side * gaps > _ROUNDING for side in (-1, 1)]


def _around_lines(x: Floats, d: Floats, bins: int) -> Floats:
    """Return the residuals of d from a line in each of some ranges of the sorted x."""
    starts = np.unique(np.searchsorted(x, x[np.arange(bins) * len(x) // bins]))
    counts = np.diff(starts, append=len(x))

    def mean(values: Floats) -> Floats:
        return np.repeat(np.add.reduceat(values, starts) / counts, counts)

    # Distances from a range's first row are exactly zero for tied values.
    offsets = x - np.repeat(x[starts], counts)
    offsets, gaps = offsets - mean(offsets), d - mean(d)
    spread = mean(offsets**2)
    return gaps - offsets * mean(offsets * gaps) / np.where(spread > 0, spread, 1)
