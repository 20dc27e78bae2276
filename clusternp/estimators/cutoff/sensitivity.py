"""The effect at other half-widths, and under other bounds on the curvature."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from clusternp.engine.progress import task
from clusternp.estimators.cutoff.effect import Estimate
from clusternp.estimators.cutoff.fit import CutoffFit
from clusternp.inference.jumps import Ratio

# By default the fit's half-width, and its curvature, are multiplied by each of these.
_WIDTHS = 0.25, 0.375, 0.5, 0.625, 0.75, 0.875, 1, 1.25, 1.5, 1.75, 2
_CURVATURES = 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 3.5, 4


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
