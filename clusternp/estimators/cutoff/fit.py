"""A fitted regression discontinuity."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property

from clusternp.data.cutoff.building import check_clusters, check_values
from clusternp.data.cutoff.design import Discontinuity
from clusternp.engine.runtime import runtime
from clusternp.estimators.cutoff.effect import Estimate, Tuner, Tuning
from clusternp.estimators.cutoff.window import Window
from clusternp.exceptions import InputError

# Beyond this many times the range of the data, a half-width is surely in the wrong units.
_WIDEST = 1000


def tuner_of(design: Discontinuity) -> Tuner:
    """Return what chooses a design's windows."""
    return Tuner(design.sides, design.outcomes, design.running_name, any(design.clustered_by_value))


@dataclass(frozen=True, eq=False)
class CutoffFit:
    """A design with every choice made. The estimates are computed when first needed.

    `curvatures_given` counts the outcomes, from the first, whose curvature the user gave.
    `adjust` is the user's ``bw_adjust``, which `tuning` includes. Unless `bias_given`, the data
    chose `bias`.
    """

    design: Discontinuity
    bias: str
    tuning: Tuning
    half_width_given: bool
    curvatures_given: int
    n_jobs: int | None = None
    progress: bool | None = None
    adjust: float = 1.0
    bias_given: bool = True

    kind = "discontinuity"

    def working(self) -> AbstractContextManager[None]:
        """Give the enclosed work this fit's threads and progress bar."""
        return runtime(self.n_jobs, self.progress)

    @cached_property
    def tuner(self) -> Tuner:
        """What chooses the windows, and sets up other estimates."""
        return tuner_of(self.design)

    @cached_property
    def _unsolved(self) -> dict[str, Estimate]:
        kinds = dict.fromkeys(["robust", "bound", self.bias])
        return {bias: self.tuner.estimate(bias, self.tuning) for bias in kinds}

    def estimate(self, bias: str | None = None) -> Estimate:
        """Return the "robust" or the "bound" estimate; by default, the one that is reported."""
        found = self._unsolved[bias or self.bias]
        with self.working():
            _ = found.ratio
        return found

    @property
    def window(self) -> Window:
        """The window of the estimate that is reported."""
        return self._unsolved[self.bias].window

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The robust estimate, the bound, and any other that the user asked for."""
        return {bias: self.estimate(bias) for bias in self._unsolved}

    def of_outcome(self, outcome: int) -> "CutoffFit":
        """Return the sharp fit of a fuzzy design's outcome or treatment, in the same windows."""
        curvatures, pools = (self.tuning.curvatures[outcome],), self.tuning.pools and not outcome
        return replace(
            self,
            design=self.design.sharp(outcome),
            tuning=replace(self.tuning, curvatures=curvatures, pools=pools),
            curvatures_given=int(outcome < self.curvatures_given),
        )


def check_window(fit: CutoffFit) -> None:
    """Refuse a half-width that leaves too little on a side, or that dwarfs the data."""
    window, name = fit.window, fit.design.running_name
    if fit.half_width_given and window.half_width > _WIDEST * window.whole.farthest:
        raise InputError(
            f"half_width={window.half_width:g} is far beyond the data: no value of {name!r} is "
            f"over {window.whole.farthest:g} from the cutoff. Give it in the units of {name!r}."
        )
    needed = max(values[: window.degree + 1][-1] for values in window.whole.values)
    remedy = f"Give a half_width above {needed:.6g}, or leave it out."
    if min(map(len, window.whole.values)) <= window.degree:
        remedy = "Use bias='bound', which suits few values."
    purpose = f"within half_width={window.half_width:g}, the fit"
    check_values(window.sides, window.degree + 1, name, purpose, remedy)
    check_clusters(window.sides, f"Give a half_width above {window.half_width:g}, or leave it out.")
