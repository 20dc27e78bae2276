"""Choosing a density's bandwidth, robustly against heaps, rounding and outliers."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from clusternp._options import DensitySelector
from clusternp._typing import Bools, Floats
from clusternp.bandwidth import selection
from clusternp.bandwidth.arguments import parse_bandwidth
from clusternp.bandwidth.candidates import widest_tolerated
from clusternp.bandwidth.criteria import Criterion, density_criterion, subsample_size
from clusternp.bandwidth.density_criterion import VaryingCriterion
from clusternp.bandwidth.profile import HALF_WIDTH, Windows, along
from clusternp.bandwidth.record import ADAPTIVE, Choice
from clusternp.bandwidth.rules import reference_rule
from clusternp.bandwidth.search import STEP
from clusternp.data.edges import bound_at, is_edge
from clusternp.data.model_sample import ModelSample
from clusternp.engine.density import DensityKernel
from clusternp.kernels import Kernel

# A far outlier lies more than `_FENCE` widths of the central 80% outside it. Such rows may inflate
# the reference rule's scale by `_MOST_INFLATION` at most. A nearer fence would trim ordinary long
# tails, and a farther one would let a miscoded value flatten the density.
_FENCE, _MOST_INFLATION = 5, 1.25
# Once the step of rounding is this share of the bandwidth, a compact kernel's criterion starts to
# ripple, and must be summed over the rounded values.
_COARSE = 0.1
# A bandwidth below this many steps of rounding draws a spike at each rounded value. A higher limit
# would oversmooth coarse data.
_FEWEST_STEPS = 2
# A bandwidth as wide as one bracket (of income, say) smooths across the brackets. The
# bias-corrected kernel is sharper, so it needs this many.
_ROBUST_BRACKETS = 1.5
# The data reach a bound if the gap between it and the 2.5% quantile is at most this share of the
# span of the next 7.5% of the rows. That ratio is a third for a flat density, and one or more for a
# thin tail.
_REACHED = 0.6
# With tied values, a bandwidth below `_FINE` typical reaches times n^(-1/5) is accepted only if it
# improves the criterion by the share `_REAL_GAIN`, and by that again for each further halving. For
# normal data the limit is about 0.4 of the reference rule. A smaller gain would trace digit
# preference, and a larger one would miss real spikes.
_FINE, _REAL_GAIN = 1.3, 0.1
# The widest candidate's half-width is this many typical reaches. A wider one would flatten the
# peak.
_WIDEST = 3.0
# The bandwidth is proportional to the reach raised to this power. A regression uses 1/2, but a
# density is less curved in its tails than at its peak, so its window can widen faster there.
_POWER = 2 / 3


def without_heaps(sample: ModelSample) -> ModelSample:
    """Return the sample with the rows of each heap weighed down to its neighbours' number."""
    factors = [pattern.thinning for pattern in sample.patterns]
    if all(each is None for each in factors):
        return sample
    factor = np.min([each for each in factors if each is not None], axis=0)
    return replace(sample, weights=factor if sample.weights is None else factor * sample.weights)


def robust_rule(sample: ModelSample, kernel: Kernel) -> Floats:
    """Return the reference rule, with a scale that far outliers cannot inflate."""
    rows, rule, ends = sample.rows, reference_rule(sample, kernel), sample.quantiles([0.1, 0.9])
    for q, (low, high) in enumerate(ends):
        x, reach = rows.x[:, q] - low, _FENCE * (high - low)
        near = (x >= -reach) & (x <= high - low + reach)
        if reach > 0 and not near.all():
            scale = np.sqrt(np.cov(x[near], aweights=rows.weight[near]))
            rule[q] *= min(1, _MOST_INFLATION * scale / sample.scales[q])
    return rule


def bounds_at_edges(whole: ModelSample, kernel: Kernel) -> Floats:
    """Return the bounds, as (d, 2), at each clear edge of the data; infinite on any other side."""
    sample = whole.on_curve
    widths = robust_rule(sample, kernel) * kernel.spread / 2
    # A cluster's rows then share one value, so there are only as many draws as clusters.
    widths[sample.cluster_level] *= (len(sample) / len(sample.sizes)) ** 0.2
    bounds = np.tile([-np.inf, np.inf], (sample.dimension, 1))
    for q, width in enumerate(widths.tolist()):
        for side in (0, 1):
            if is_edge(sample, q, side, width):
                bounds[q, side] = bound_at(whole, q, side, width)
    return bounds


def rounding_steps(sample: ModelSample) -> Floats:
    """Return the step to which each variable is rounded, and 0 if it is not."""
    return np.array(
        [
            s if s and p.rounded else 0.0
            for s, p in zip(sample.spacing, sample.patterns, strict=True)
        ]
    )


def window_to_bounds(sample: ModelSample, window: Floats, bounds: Floats | None) -> Floats:
    """Extend the default weight window to each bound that the data reach, unless it is separate."""
    if bounds is None:
        return window
    inner = sample.on_curve.quantiles([0.1, 0.9])
    reached = np.abs(window - bounds) <= _REACHED * np.abs(inner - window)
    reached[0] &= sample.separate_code(bounds[0]) < 0
    return np.where(reached, bounds, window)


@dataclass(frozen=True, eq=False)
class DensityBandwidths:
    """The selectors, for the rows that a density smooths."""

    sample: ModelSample
    kernel: Kernel
    bounds: Floats | None
    window: Floats
    approximate: bool = True

    @property
    def _count(self) -> int:
        return subsample_size(self.sample, self.approximate)

    @cached_property
    def _without_heaps(self) -> ModelSample:
        return without_heaps(self.sample)

    @cached_property
    def _rule(self) -> Floats:
        return robust_rule(self._without_heaps, self.kernel)

    @cached_property
    def _steps(self) -> Floats:
        return rounding_steps(self.sample)

    @cached_property
    def _brackets(self) -> Floats:
        return np.array([pattern.bracket_width for pattern in self.sample.patterns])

    @cached_property
    def windows(self) -> Windows:
        """The adaptive windows."""
        return Windows(self.sample, self.kernel, 1, _POWER)

    @property
    def _coarse_step(self) -> float:
        """The step of a single variable's rounding if it affects the criterion, and otherwise 0."""
        coarse = self.sample.dimension == 1 and self._steps[0] > _COARSE * self._rule[0]
        return float(self._steps[0]) if coarse else 0.0

    @cached_property
    def _smoother(self) -> DensityKernel:
        return DensityKernel.of(self.kernel, self.bounds, self.sample.dimension, robust=False)

    def _criterion(self, sample: ModelSample, step: float, by_cluster: bool) -> Criterion:
        if sample.dimension > 1 or (self.bounds is None and not step):
            return density_criterion(sample, self.kernel, by_cluster, self._count)
        origin = sample.support[0, 0]
        varying = VaryingCriterion(
            sample, self._smoother, np.array([[origin, 1]]), step, by_cluster
        )
        return lambda bw: float(varying.parts(np.array([[origin, bw[0]]])).sum())

    def _searched(self, method: str) -> Choice:
        sample, rule = self._without_heaps, self._rule
        criterion = self._criterion(sample, self._coarse_step, method == "cr-cv")
        top = selection.widest(self.sample, self.kernel, self.window, 0)
        if self.bounds is not None and sample.dimension == 1:
            # With a boundary correction, the criterion hardly penalises the bias of a very wide
            # window.
            per_cluster = (len(sample) / len(sample.sizes)) ** 0.2
            top = np.minimum(top, np.maximum(rule * per_cluster, _FEWEST_STEPS * sample.spacing))
        # With tied values the criterion falls without limit as the bandwidth shrinks.
        limit = np.maximum(sample.spacing, np.ptp(sample.central_range, axis=1) / len(sample) / 10)
        limit = np.clip(limit, top * 1e-15, top / STEP**2)
        trace = selection.search(sample, self.kernel, criterion, rule, top, limit, 0.0)
        choice = selection.record(method, trace, self.window, rule)
        if (choice.selected < np.maximum(limit * STEP, _FEWEST_STEPS * self._steps)).any():
            return self._collapsed(choice, rule, limit * STEP)
        if (wider := self._beyond_the_digits(choice)) is not None:
            best = np.nanargmin(np.where(wider, choice.criterion, np.nan))
            choice = replace(choice, selected=choice.grid[[best]], passed_over=True)
        widest = sample.names(choice.selected >= top)
        return replace(choice, at_edge=bool(widest), widest=widest)

    def _beyond_the_digits(self, choice: Choice) -> Bools | None:
        """Mark the candidates to choose from instead, if the choice only fits patterns of ties."""
        sample, pattern = self.sample, self.sample.patterns[0]
        uneven = self._steps[0] and not pattern.lattice_step
        if sample.dimension > 1 or not (
            self._without_heaps is not sample or self._coarse_step or uneven
        ):
            return None
        fine = _FINE * self.windows.typical_reach * sample.effective_size**-0.2
        wider, least = choice.grid >= fine, np.nanmin(choice.criterion)
        if choice.selected[0] >= fine or not wider.any():
            return None
        gain = np.nanmin(choice.criterion[wider]) - least
        halvings = max(np.log2(fine / choice.selected[0]), 1)
        return wider if gain < _REAL_GAIN * halvings * abs(least) else None

    def _collapsed(self, choice: Choice, rule: Floats, limit: Floats) -> Choice:
        """Fall back on a rule, unless that is no wider than the rounding allows anyway."""
        least = _FEWEST_STEPS * self._steps
        names = self.sample.names((choice.selected < np.maximum(limit, least)) & (rule > least))
        if not names:
            return choice
        return replace(choice, selected=rule, at_edge=True, collapsed=names)

    def _across_brackets(self, choice: Choice) -> Choice:
        """Fall back on the rule if the choice is narrower than the brackets of the data."""
        if not (traces := choice.selected < self._brackets).any():
            return choice
        selected, names = np.where(traces, self._rule, choice.selected), self.sample.names(traces)
        return replace(choice, selected=selected, at_edge=True, collapsed=names)

    def _adaptive(self, grid: Any) -> Choice:
        windows, reach = self.windows, self.windows.reach
        # A density's variance goes with its height, and so with one over the reach.
        knots = np.union1d(self.window[0], reach[:, 0].clip(*self.window[0]))
        weight = np.c_[knots, along(reach, knots)]
        criterion = VaryingCriterion(self._without_heaps, self._smoother, weight, self._coarse_step)
        top = _WIDEST * windows.typical_reach / HALF_WIDTH

        def among(candidates: Any) -> Choice:
            return widest_tolerated(self.sample, losses, top, self.window, candidates)

        losses = cache(lambda bw: criterion.parts(windows.profile(bw)))
        choice = among(grid)
        if grid is not None:
            return choice
        if choice.selected < _FEWEST_STEPS * self._steps:
            return self._collapsed(choice, np.minimum(self._rule, top), np.zeros(1))
        if (wider := self._beyond_the_digits(choice)) is not None:
            return replace(choice, selected=among(choice.grid[wider]).selected, passed_over=True)
        return choice

    def select(self, bw: Any, grid: Any) -> Choice:
        """Carry out ``bw=``."""
        sample, method = self.sample, selection.method_of(bw, grid, DensitySelector)
        if method == "fixed":
            return Choice.unsearched(method, parse_bandwidth(sample, bw, "bw"), self.window)
        if method == "reference":
            return Choice.unsearched(method, self._rule, self.window, self._rule)
        if method == ADAPTIVE:
            choice = self._adaptive(grid)
            return self._across_brackets(choice) if grid is None else choice
        if grid is None:
            return replace(self._across_brackets(self._searched(method)), judged=self._count)
        criterion = self._criterion(sample, 0.0, method == "cr-cv")
        setting = grid, self.window, self._rule, 0.0
        return replace(
            selection.on_user_grid(sample, method, criterion, *setting), judged=self._count
        )

    def lattice_step(self, choice: Choice) -> float:
        """Return the step that the estimate allows for. A given bandwidth is taken as it is."""
        if choice.method == "fixed" or not self._coarse_step:
            return 0.0
        return self.sample.patterns[0].lattice_step

    def to_use(self, choice: Choice, bias: str) -> tuple[Floats, Choice, Floats | None]:
        """Return the bandwidth used, the record with its flags, and the profile if there is one."""
        if choice.method == "fixed":
            return selection.as_asked(self.sample, choice, bias), choice, None
        # Only on a lattice can the kernel allow for the steps; uneven ones need more smoothing.
        pairs = zip(self._steps, self.sample.patterns, strict=True)
        least = np.array([s if not s or p.lattice_step else _FEWEST_STEPS * s for s, p in pairs])
        if choice.collapsed:
            least = np.maximum(
                least, self._brackets * (_ROBUST_BRACKETS if bias == "robust" else 1)
            )
        if choice.method == ADAPTIVE:
            bw, floor = selection.undersmoothed(self.sample, choice, bias), [-np.inf, least[0]]
            profile = np.maximum(self.windows.profile(bw[0]), floor)
            profile = np.maximum(self.windows.scaled(profile, choice.adjust), floor)
            return choice.adjust * bw, choice, profile
        # Like a local line, a density needs its window to reach the neighbouring values.
        bw, choice = selection.bandwidth_to_use(self.sample, self.kernel, 1, choice, bias)
        least = least * max(choice.adjust, 1)
        raised = dict.fromkeys([*choice.raised, *self.sample.names(bw < least)])
        return np.maximum(bw, least), replace(choice, raised=tuple(raised)), None
