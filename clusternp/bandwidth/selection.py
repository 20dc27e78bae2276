"""From the ``bw`` arguments to the bandwidth used."""

from dataclasses import replace
from typing import Any

import numpy as np

from clusternp._caller import warn
from clusternp._options import DensitySelector, Selector, choose
from clusternp._typing import Floats
from clusternp.bandwidth.arguments import parse_bandwidth, parse_grid, parse_window
from clusternp.bandwidth.choice import Bandwidth
from clusternp.bandwidth.criteria import Criterion, density_criterion, regression_criterion
from clusternp.bandwidth.rules import (
    reference_rule,
    rule_of_thumb,
    tie_floor,
    undersmoothing_factor,
)
from clusternp.bandwidth.search import STEP, Trace, global_search, grid_search
from clusternp.data.sample import Sample
from clusternp.exceptions import BandwidthWarning, InputError
from clusternp.kernels import Kernel
from clusternp.report.numbers import listed

_START_BELOW_RULE = 30
# A kernel this many times wider than the bulk of the data is already flat across it.
_OUTLYING = 10


def _unsearched(method: str, selected: Floats, window: Floats, **more: Any) -> Bandwidth:
    grid = np.empty((0,) if len(selected) == 1 else (0, len(selected)))
    return Bandwidth(method, selected, grid, np.empty(0), window, **more)


def _method(bw: Any, grid: Any, literal: Any) -> str:
    method = choose("bw", bw, literal) if isinstance(bw, str) or bw is None else "fixed"
    if grid is not None and not method.endswith("cv"):
        raise InputError(f"bw_grid is for cross-validation, but bw={bw!r}. Drop one of the two.")
    return method


def _widest(sample: Sample, kernel: Kernel, window: Floats, degree: int) -> Floats:
    """Return the bandwidth whose window spans the data, far outliers aside."""
    bulk = np.maximum(np.ptp(window, axis=1), np.ptp(parse_window(sample, None), axis=1))
    spanning = np.minimum(np.ptp(sample.support, axis=1), _OUTLYING * bulk) / kernel.spread
    return np.maximum(spanning, 2 * tie_floor(sample, kernel, window, degree))


def _named(sample: Sample, chosen: Any) -> str:
    return ", ".join(sample.names(chosen))


def _record(method: str, trace: Trace, window: Floats, rule: Floats) -> Bandwidth:
    if np.isnan(trace.criterion[trace.best]):
        raise InputError(
            f"bw={method!r} found no feasible bandwidth: up to {listed(trace.grid.max(axis=0))}, "
            "over 1% of the rows cannot be predicted from the others. Try wider candidates, a "
            "lower degree or a narrower bw_window, or give bw as a number."
        )
    grid = trace.grid[:, 0] if trace.grid.shape[1] == 1 else trace.grid
    return Bandwidth(method, trace.grid[trace.best].copy(), grid, trace.criterion, window, rule)


def _on_user_grid(
    sample: Sample,
    method: str,
    criterion: Criterion,
    grid: Any,
    window: Floats,
    rule: Floats,
    noise: float,
) -> Bandwidth:
    candidates = parse_grid(sample, grid)
    choice = _record(method, grid_search(criterion, candidates, noise), window, rule)
    low, high = candidates.min(axis=0), candidates.max(axis=0)
    if not ((low < high) & ((choice.selected == low) | (choice.selected == high))).any():
        return choice
    note = (
        f"The best bandwidth, {listed(choice.selected)}, is on the edge of bw_grid, so a better "
        "one may lie outside. Widen bw_grid, or leave it out for a global search."
    )
    warn(note, BandwidthWarning)
    return replace(choice, at_edge=True, notes=(note,))


def _search(
    sample: Sample,
    kernel: Kernel,
    criterion: Criterion,
    rule: Floats,
    top: Floats,
    limit: Floats,
    noise: float,
) -> Trace:
    # An outlier inflates both the rule and the standard deviation, but not the quantiles.
    middle = np.ptp(sample.central_range, axis=1) / 3.92
    robust = reference_rule(sample, kernel) * np.where(middle > 0, middle / sample.scales, 1)
    start = np.maximum(np.minimum(rule, robust) / _START_BELOW_RULE, limit)
    return global_search(
        criterion,
        top=top,
        start=start,
        limit=limit,
        scales=sample.scales,
        n=len(sample),
        noise=noise,
    )


def select_for_regression(
    sample: Sample, kernel: Kernel, degree: int, bw: Any, window: Floats, grid: Any
) -> Bandwidth:
    """Carry out ``bw=`` for a regression."""
    method = _method(bw, grid, Selector)
    if method == "fixed":
        return _unsearched(method, parse_bandwidth(sample, bw, "bw"), window)
    top = _widest(sample, kernel, window, degree)
    pilot = sample.pilot.full if method == "rot" else sample.pilot.left_out
    rule = rule_of_thumb(sample, kernel, window, pilot)
    capped, rule = rule > top, np.minimum(rule, top)
    if method.endswith("rot"):
        note = (
            "The pilot finds almost no curvature, so the rule of thumb was capped where the "
            f"window spans the data ({_named(sample, capped)})."
        )
        edge = bool(capped.any())
        return _unsearched(
            method, rule, window, rule_of_thumb=rule, at_edge=edge, notes=(note,) * edge
        )

    criterion = regression_criterion(sample, kernel, degree, window, method == "cr-cv")
    noise = 1e-18 * sample.y_mean_square
    if grid is not None:
        return _on_user_grid(sample, method, criterion, grid, window, rule, noise)
    trace = _search(sample, kernel, criterion, rule, top, top * 1e-15, noise)
    choice = _record(method, trace, window, rule)
    at_top = choice.selected >= top
    if not at_top.any():
        return choice
    shape = ("constant", "line", "quadratic", "cubic")[degree]
    note = (
        f"Cross-validation chose the widest bandwidth for {_named(sample, at_top)}: one global "
        f"{shape} fits best{' in that direction' * (sample.dimension > 1)}."
    )
    return replace(choice, at_edge=True, notes=(note,))


def select_for_density(
    sample: Sample, kernel: Kernel, bw: Any, window: Floats, grid: Any
) -> Bandwidth:
    """Carry out ``bw=`` for a density."""
    method = _method(bw, grid, DensitySelector)
    if method == "fixed":
        return _unsearched(method, parse_bandwidth(sample, bw, "bw"), window)
    rule = reference_rule(sample, kernel)
    if method == "reference":
        return _unsearched(method, rule, window, rule_of_thumb=rule)
    criterion = density_criterion(sample, kernel, method == "cr-cv")
    if grid is not None:
        return _on_user_grid(sample, method, criterion, grid, window, rule, 0.0)
    top = _widest(sample, kernel, window, 0)
    # Below the spacing of rounded data the criterion measures the rounding, and falls for ever.
    limit = np.maximum(sample.spacing, np.ptp(sample.central_range, axis=1) / len(sample) / 10)
    limit = np.clip(limit, top * 1e-15, top / STEP**2)
    choice = _record(
        method, _search(sample, kernel, criterion, rule, top, limit, 0.0), window, rule
    )
    collapsed = choice.selected < limit * STEP
    if collapsed.any():
        note = (
            f"Cross-validation keeps narrowing the bandwidth for {_named(sample, collapsed)}, as "
            "tied values make it do, so the reference rule was used instead. Give bw to override."
        )
        warn(note, BandwidthWarning)
        return replace(choice, selected=rule, at_edge=True, notes=(note,))
    if (choice.selected >= top).any():
        note = "Cross-validation chose the widest bandwidth: the clusters agree on little detail."
        return replace(choice, at_edge=True, notes=(note,))
    return choice


def choose_bias(bias: Any, bw: Any, literal: Any) -> str:
    """Read ``bias=``; by default only a selected bandwidth is undersmoothed."""
    default = "undersmooth" if isinstance(bw, str) else "ignore"
    return choose("bias", default if bias is None else bias, literal)


def bandwidth_to_use(
    sample: Sample, kernel: Kernel, degree: int, choice: Bandwidth, bias: str
) -> tuple[Floats, Bandwidth]:
    """Undersmooth if asked, but never until a selected bandwidth fits between tied values."""
    bw = choice.selected * (undersmoothing_factor(len(sample)) if bias == "undersmooth" else 1)
    if choice.method == "fixed":
        return bw, choice
    floor = tie_floor(sample, kernel, choice.window, degree)
    # The Gaussian's tails still reach the neighbours at a third of the width.
    if (bw * (1 if kernel.pieces else 3) >= floor).all():
        return bw, choice
    note = (
        f"The bandwidth for {_named(sample, bw < floor)} was raised until the window reaches "
        "neighbouring values, since the data are heavily tied. Give bw to override."
    )
    return np.maximum(bw, floor), replace(choice, notes=(*choice.notes, note))
