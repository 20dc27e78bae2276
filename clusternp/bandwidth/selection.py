"""From the ``bw`` arguments to the bandwidth used."""

from dataclasses import replace
from typing import Any

import numpy as np

from clusternp._options import RegressionSelector, choose
from clusternp._typing import Floats
from clusternp.bandwidth.arguments import parse_bandwidth, parse_grid, parse_window
from clusternp.bandwidth.binned_constant import BinnedSearch, can_bin
from clusternp.bandwidth.binned_surface import Surface
from clusternp.bandwidth.criteria import Criterion, levels_of, regression_criterion, subsample_size
from clusternp.bandwidth.extrapolation import sound_profile
from clusternp.bandwidth.profile import Windows
from clusternp.bandwidth.record import ADAPTIVE, Choice
from clusternp.bandwidth.rules import (
    TIE_MARGIN,
    reference_rule,
    rule_of_thumb,
    tie_floor,
    undersmoothing_factor,
)
from clusternp.bandwidth.search import Lattice, Trace, global_search, grid_search
from clusternp.bandwidth.working import working_sample
from clusternp.data.model_sample import ModelSample
from clusternp.exceptions import InputError
from clusternp.kernels import Kernel

# The search always goes down to the rule of thumb divided by this. Stopping sooner could miss fine
# structure, which a quartic pilot cannot see.
_START_BELOW_RULE = 30
# A kernel this many times wider than the bulk of the data is already flat across it.
_OUTLYING = 10


def method_of(bw: Any, grid: Any, literal: Any) -> str:
    """Name the selector that ``bw=`` asks for."""
    method = choose("bw", bw, literal) if isinstance(bw, str) or bw is None else "fixed"
    if grid is not None and not method.endswith("cv") and method != ADAPTIVE:
        raise InputError(f"bw_grid is for cross-validation, but bw={bw!r}. Drop one of the two.")
    return method


def widest(sample: ModelSample, kernel: Kernel, window: Floats, degree: int) -> Floats:
    """Return the bandwidth whose window spans the data, far outliers aside."""
    bulk = np.maximum(np.ptp(window, axis=1), np.ptp(parse_window(sample, None), axis=1))
    spanning = np.minimum(np.ptp(sample.support, axis=1), _OUTLYING * bulk) / kernel.spread
    return np.maximum(spanning, 2 * tie_floor(sample, kernel, window, degree))


def record(method: str, trace: Trace, window: Floats, rule: Floats) -> Choice:
    """Record a search, unless it found nothing."""
    if np.isnan(trace.criterion[trace.best]):
        top = ", ".join(f"{value:.4g}" for value in trace.grid.max(axis=0))
        raise InputError(
            f"bw={method!r} found no feasible bandwidth: up to {top}, "
            "over 1% of the rows cannot be predicted from the others. Try wider candidates, a "
            "lower degree or a narrower bw_window, or give bw as a number."
        )
    grid = trace.grid[:, 0] if trace.grid.shape[1] == 1 else trace.grid
    return Choice(method, trace.grid[trace.best].copy(), grid, trace.criterion, window, rule)


def on_user_grid(
    sample: ModelSample,
    method: str,
    criterion: Criterion,
    grid: Any,
    window: Floats,
    rule: Floats,
    noise: float,
) -> Choice:
    """Search exactly the user's candidates."""
    candidates = parse_grid(sample, grid)
    choice = record(method, grid_search(criterion, candidates, noise), window, rule)
    low, high = candidates.min(axis=0), candidates.max(axis=0)
    edge = bool(((low < high) & ((choice.selected == low) | (choice.selected == high))).any())
    return replace(choice, at_edge=edge, on_grid_edge=edge)


def _start(sample: ModelSample, kernel: Kernel, rule: Floats) -> Floats:
    """Return the bandwidth down to which every search goes."""
    # An outlier inflates both the rule and the standard deviation, but not the quantiles.
    middle = np.ptp(sample.central_range, axis=1) / 3.92
    robust = reference_rule(sample, kernel) * np.where(middle > 0, middle / sample.scales, 1)
    return np.minimum(rule, robust) / _START_BELOW_RULE


def search(
    sample: ModelSample,
    kernel: Kernel,
    criterion: Criterion,
    rule: Floats,
    top: Floats,
    limit: Floats,
    noise: float,
) -> Trace:
    """Search from `top` down to well below `rule`, and on to `limit` if need be."""
    lattice = Lattice(criterion, top, limit, noise)
    start = np.maximum(_start(sample, kernel, rule), limit)
    return lattice.trace(global_search(lattice, start, sample.scales, len(sample)))


def select_for_regression(
    sample: ModelSample,
    kernel: Kernel,
    degree: int,
    bw: Any,
    window: Floats,
    grid: Any,
    approximate: bool,
) -> Choice:
    """Carry out ``bw=`` for a regression with a constant bandwidth."""
    method = method_of(bw, grid, RegressionSelector)
    if method == "fixed":
        return Choice.unsearched(method, parse_bandwidth(sample, bw, "bw"), window)
    if sample.beyond_least_squares and method.endswith("rot"):
        raise InputError(
            f"bw={method!r} is a rule of thumb for one curve, and does not allow for "
            f"{sample.beyond_least_squares}. Use 'adaptive' or 'cr-cv'."
        )
    levels, sample = levels_of(sample), working_sample(sample)
    top = widest(sample, kernel, window, degree)
    pilot = sample.pilot.full if method == "rot" else sample.pilot.left_out
    rule = rule_of_thumb(sample, kernel, window, pilot)
    capped, rule = sample.names(rule > top), np.minimum(rule, top)
    if method.endswith("rot"):
        choice = Choice.unsearched(method, rule, window, rule)
        return replace(choice, at_edge=bool(capped), capped=capped)

    setting = sample, kernel, degree, window, method == "cr-cv"
    trace, count, noise = None, 0, 1e-18 * sample.y_mean_square
    if approximate and grid is None and can_bin(sample) and levels is None:
        trace = BinnedSearch(Surface(*setting), top, noise).run(_start(sample, kernel, rule))
    binned = trace is not None and sample.dimension > 2
    if trace is None:
        count = subsample_size(sample, approximate)
        criterion = regression_criterion(*setting, count, levels)
        if grid is not None:
            choice = on_user_grid(sample, method, criterion, grid, window, rule, noise)
            return replace(choice, judged=count)
        trace = search(sample, kernel, criterion, rule, top, top * 1e-15, noise)
    choice = record(method, trace, window, rule)
    at_top = sample.names(choice.selected >= top)
    return replace(choice, at_edge=bool(at_top), widest=at_top, judged=count, binned=binned)


def choose_bias(bias: Any, bw: Any, literal: Any) -> str:
    """Read ``bias=``; by default only a selected bandwidth is undersmoothed."""
    default = "undersmooth" if isinstance(bw, str) else "ignore"
    return choose("bias", default if bias is None else bias, literal)


def undersmoothed(sample: ModelSample, choice: Choice, bias: str) -> Floats:
    """Return the selected bandwidth, undersmoothed if that is asked for."""
    return choice.selected * (undersmoothing_factor(len(sample)) if bias == "undersmooth" else 1)


def as_asked(sample: ModelSample, choice: Choice, bias: str) -> Floats:
    """Return that bandwidth times ``bw_adjust``."""
    return undersmoothed(sample, choice, bias) * choice.adjust


def across_ties(
    sample: ModelSample, kernel: Kernel, degree: int, window: Floats, bw: Floats
) -> Floats:
    """Raise a bandwidth whose window would fit between tied values."""
    floor = tie_floor(sample, kernel, window, degree)
    # The Gaussian's tails still reach the neighbours at a third of the width.
    slack = 1 if kernel.pieces else 3
    used = bw if (bw * slack >= floor).all() else np.maximum(bw, floor)
    # Midway between two values a window holds one fewer than at a value, if the degree is even.
    between = (degree + 1) / 2 * sample.spacing / kernel.spread
    if degree % 2 == 0:
        used = np.where(used * slack <= between * (1 + 1e-6), TIE_MARGIN * between, used)
    return used


def bandwidth_to_use(
    sample: ModelSample, kernel: Kernel, degree: int, choice: Choice, bias: str
) -> tuple[Floats, Choice]:
    """Undersmooth and adjust, but never until a selected bandwidth fits between tied values."""
    if choice.method == "fixed":
        return as_asked(sample, choice, bias), choice
    setting, bw = (sample, kernel, degree, choice.window), undersmoothed(sample, choice, bias)
    # The factor applies to the bandwidth that the user would have seen, even if that was raised.
    used = across_ties(*setting, across_ties(*setting, bw) * choice.adjust)
    return used, replace(choice, raised=sample.names(bw * choice.adjust < used))


def profile_to_use(windows: Windows, degree: int, choice: Choice, bias: str) -> Floats:
    """Undersmooth and adjust an adaptive window, for a fit of the `degree` reported."""
    typical = undersmoothed(windows.given, choice, bias)
    return sound_profile(windows, typical[0], degree, choice.adjust)


def across_values(sample: ModelSample, reference: Floats, used: Floats) -> Floats:
    """Return the default bandwidth of the paper's conditional variance and pair kernel."""
    # Between the values of a discrete regressor, a window as narrow as `reference` would be empty.
    return np.where(sample.discrete_at(reference), np.maximum(reference, used), reference)
