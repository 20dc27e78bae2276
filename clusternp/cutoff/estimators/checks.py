"""Jumps that should be zero: in covariates, and at cutoffs where nothing happens."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from clusternp._typing import Floats
from clusternp.cutoff.data.building import check_sides
from clusternp.cutoff.data.sides import Sides
from clusternp.cutoff.estimators.effect import Estimate, Tuner
from clusternp.cutoff.estimators.fit import CutoffFit
from clusternp.cutoff.estimators.ratio import joint_test
from clusternp.cutoff.estimators.window import covariances
from clusternp.data.rounding import from_cutoff
from clusternp.engine.progress import task
from clusternp.exceptions import InputError

# The default placebo cutoffs are at these quantiles of each side's rows.
_QUANTILES = 0.25, 0.5, 0.75
# Hotelling's test needs this many degrees of freedom for each jump. With fewer, the jumps'
# correlations are so poorly estimated that Bonferroni's test has more power.
_DF_PER_JUMP = 3


@dataclass(frozen=True)
class Joint:
    """The test that all the jumps are zero. Bonferroni's has no `statistic` or `df`."""

    method: str
    pvalue: float
    statistic: float = np.nan
    df: tuple[float, float] = np.nan, np.nan


@dataclass(frozen=True, eq=False)
class Checks:
    """Each check's estimate, or the reason why it has none."""

    labels: Sequence[str | float]
    found: Sequence[Estimate | str]

    @cached_property
    def testable(self) -> list[Estimate]:
        """The estimates that have a p-value."""
        estimates = (each for each in self.found if isinstance(each, Estimate))
        return [each for each in estimates if not np.isnan(each.ratio.pvalue())]

    @cached_property
    def joint(self) -> Joint:
        """Hotelling's test; Bonferroni's if any bias is bounded, or the clusters are few."""
        ratios = [each.ratio for each in self.testable]
        if not ratios:
            return Joint("none", np.nan)
        count, df = len(ratios), min(ratio.df for ratio in ratios)
        if any(each.bias == "bound" for each in self.testable) or df < _DF_PER_JUMP * count:
            least = min(ratio.pvalue() for ratio in ratios)
            return Joint("Bonferroni", min(count * least, 1.0))
        jumps = [each.jumps[0] for each in self.testable]
        estimates = np.array([jump.estimate for jump in jumps])
        statistic, *degrees, pvalue = joint_test(estimates, covariances(jumps), df)
        return Joint("Hotelling", pvalue, statistic, (degrees[0], degrees[1]))


def _estimate(fit: CutoffFit, sides: Sides, y: Floats, half_width: float | None) -> Estimate | str:
    """Fit some outcome as the `fit` was, but with its own curvature, window and default bias."""
    name = fit.design.running_name
    try:
        check_sides(sides, name)
        tuner = Tuner(sides, [y], name, fit.tuner.by_value)
        bias = fit.bias if fit.bias_given else tuner.default_bias()
        found = tuner.estimate(bias, tuner.tune(bias, half_width))
    except InputError as error:
        return str(error).split(". ")[0]
    if np.isnan(found.ratio.se):
        return "The window holds too few values or clusters"
    return found


def balance(fit: CutoffFit, covariates: Mapping[str, Floats], half_width: float | None) -> Checks:
    """Estimate each covariate's jump in the rows that have it, with the effects but no controls."""
    sides, found = replace(fit.design.sides, controls=None), []
    with fit.working(), task("Covariates", len(covariates)) as bar:
        for values in covariates.values():
            known = ~np.isnan(values)
            own = sides if known.all() else sides.take(known)
            found.append(_estimate(fit, own, values[known], half_width))
            bar.advance()
    return Checks(list(covariates), found)


def _running(fit: CutoffFit) -> Floats:
    return fit.design.fitted_rows(fit.design.sample.x[:, 0])


def placebo_places(fit: CutoffFit, given: Sequence[float] | None) -> list[float]:
    """Check the user's placebo cutoffs, or take the values at the quartiles of each side."""
    x, design = _running(fit), fit.design

    def is_true(value: float) -> bool:
        return abs(value - design.cutoff) <= design.rounding_at(design.cutoff)

    if given is None:
        each = [np.quantile(x[half], _QUANTILES, method="higher") for half in design.sides.halves]
        return [value for value in np.unique(each).tolist() if not is_true(value)]
    if not given or any(not x[0] < each <= x[-1] or is_true(each) for each in given):
        low, high, true = (design.ruler.text(each, 6) for each in (x[0], x[-1], design.cutoff))
        raise InputError(
            f"cutoffs=[{design.ruler.listed(given)}]: give values of {design.running_name!r} "
            f"between {low} and {high}, other than the true cutoff, {true}."
        )
    return list(dict.fromkeys(given))


def placebos(fit: CutoffFit, cutoffs: Sequence[float], half_width: float | None) -> Checks:
    """Estimate the outcome's jump at other cutoffs, each from its own side of the true one."""
    design, x, found = fit.design, _running(fit), []
    with fit.working(), task("Placebo cutoffs", len(cutoffs)) as bar:
        for cutoff in cutoffs:
            half = design.sides.halves[cutoff > design.cutoff]
            sides = replace(
                design.sides.take(half), x=from_cutoff(x[half], cutoff, design.rounding_at(cutoff))
            )
            found.append(_estimate(fit, sides, design.outcomes[0][half], half_width))
            bar.advance()
    return Checks([design.ruler.shown_one(each) for each in cutoffs], found)
