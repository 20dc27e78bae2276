"""A fitted regression discontinuity."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clusternp.cutoff.data.building import check_clusters, check_values
from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.estimators.effect import Estimate, Tuner, Tuning
from clusternp.cutoff.estimators.ratio import Ratio
from clusternp.cutoff.estimators.window import Window
from clusternp.engine.progress import task
from clusternp.engine.runtime import runtime
from clusternp.exceptions import InputError

# Beyond this many times the range of the data, a half-width is surely in the wrong units.
_WIDEST = 1000
# By default the fit's half-width, and its curvature, are multiplied by each of these.
_WIDTHS = 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 1.75, 2
_CURVATURES = 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 3.5, 4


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

    def adjusted(self, factor: float) -> "CutoffFit":
        """Return the fit whose ``bw_adjust`` is this many times larger."""
        linear, robust = factor * self.tuning.linear, factor * self.tuning.robust
        tuning = replace(self.tuning, linear=linear, robust=robust)
        return replace(self, tuning=tuning, adjust=factor * self.adjust)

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


@dataclass(frozen=True, eq=False)
class Trial:
    """The effect at one half-width and curvature. `varied` names which of them was set."""

    varied: str
    bias: str
    half_width: float
    curvature: float
    ratio: Ratio

    @classmethod
    def of(cls, varied: str, found: Estimate) -> "Trial":
        """Keep the numbers of an estimate, without its rows."""
        return cls(varied, found.bias, found.window.half_width, found.curvatures[0], found.ratio)


def _at_half_width(fit: CutoffFit, half_width: float) -> Trial:
    tuning = replace(fit.tuning, linear=half_width, robust=half_width)
    return Trial.of("half_width", fit.tuner.estimate(fit.bias, tuning))


def _at_curvature(fit: CutoffFit, curvature: float) -> Trial:
    """Choose the window anew, unless the user fixed it. A treatment keeps its own curvature."""
    fixed = fit.tuning.linear if fit.half_width_given else None
    curvatures = (curvature, *fit.tuning.curvatures[1:])
    tuning = fit.tuner.tune("bound", fixed, curvatures, 1.0 if fixed else fit.adjust)
    return Trial.of(
        "curvature", fit.tuner.estimate("bound", replace(tuning, pools=fit.tuning.pools))
    )


def trials(
    fit: CutoffFit, half_widths: Sequence[float] | None, curvatures: Sequence[float] | None
) -> list[Trial]:
    """Refit at each half-width, and then with the bound at each curvature."""
    own, found = fit.window.half_width, []
    widths = [own * factor for factor in _WIDTHS] if half_widths is None else half_widths
    if curvatures is None:
        curvatures = sorted({fit.tuning.curvatures[0] * factor for factor in _CURVATURES})
    jobs = [(_at_half_width, each) for each in widths] + [(_at_curvature, m) for m in curvatures]
    with fit.working(), task("Sensitivity", len(jobs)) as bar:
        for refit, value in jobs:
            found.append(refit(fit, value))
            bar.advance()
    # A default half-width that is too narrow for any fit is left out, since nobody asked for it.
    return [each for each in found if half_widths is not None or not np.isnan(each.ratio.se)]
