"""From the arguments of a density's ``fit()`` to the fitted density."""

from dataclasses import dataclass, replace
from typing import Self

from clusternp._options import Bias, DensityCovType, DensitySelector, choose
from clusternp._typing import Floats
from clusternp.bandwidth.density import DensityBandwidths, bounds_at_edges, window_to_bounds
from clusternp.bandwidth.record import ADAPTIVE
from clusternp.bandwidth.selection import choose_bias
from clusternp.data.bounds import if_any
from clusternp.data.model_sample import ModelSample
from clusternp.data.separate import may_separate, with_found
from clusternp.engine.runtime import runtime
from clusternp.estimators.density import Density
from clusternp.estimators.regression.curve import levels_support
from clusternp.exceptions import InputError
from clusternp.inference.scores import FEW_CLUSTERS
from clusternp.kernels import Kernel
from clusternp.models.base import points_to_report
from clusternp.models.request import Request
from clusternp.report.text.bandwidth import doubts
from clusternp.report.text.note import warn_of


@dataclass(frozen=True, kw_only=True)
class DensityRequest(Request):
    """The arguments of a density's ``fit()``."""

    def settled(self, sample: ModelSample) -> Self:
        """Check the arguments, and put its default in the place of each that was left out."""
        bw, bias = self.bw, None if self.bias is None else choose("bias", self.bias, Bias)
        is_default = bw is None and bias != "undersmooth"
        if bw is None:
            bw = ADAPTIVE if is_default and sample.dimension == 1 else "cr-cv"
        elif isinstance(bw, str):
            bw = choose("bw", bw, DensitySelector)
        adaptive = isinstance(bw, str) and bw == ADAPTIVE
        if adaptive and sample.dimension > 1:
            raise InputError(
                f"bw='adaptive' needs one variable, not {list(sample.x_names)}. Keep one, or leave "
                "bw out."
            )
        if bias is None and (is_default or adaptive):
            bias = "robust" if levels_support(sample, 2) else None
        cov_type = choose("cov_type", self.cov_type, DensityCovType)
        return replace(self, bw=bw, bias=choose_bias(bias, bw, Bias), cov_type=cov_type)


def with_heaps_as_shares(sample: ModelSample) -> ModelSample:
    """Separate the heaps of every level of ``by``, unless they are a pattern of rounding."""
    if not may_separate(sample):
        return sample
    patterns = [part.patterns[0] for part in sample.by_level or [sample]]
    heaps = {v for p in patterns for v in p.heaps.tolist() if p.clusters_at(v) >= FEW_CLUSTERS}
    marked = with_found(sample, heaps) if heaps else None
    if marked is None or not levels_support(marked, 2):
        return sample
    return marked


def fit_density(
    whole: ModelSample, kernel: Kernel, bounds: Floats | None, asked: DensityRequest
) -> Density:
    """Fit a sample, or one of its levels, as a settled request says."""
    sample, window = whole.on_curve, asked.weight_window(whole.on_curve)
    finds = bounds is None and asked.chooses_for_itself(sample)
    used = if_any(bounds_at_edges(whole, kernel) if finds else bounds)
    if asked.bw_window is None and asked.earlier is None:
        window = window_to_bounds(whole, window, used)
    grid = points_to_report(sample, asked.at, window, skip_gaps=asked.adaptive)
    selectors = DensityBandwidths(sample, kernel, used, window, asked.approximate)
    if (choice := asked.earlier_choice(window)) is None:
        with runtime(asked.n_jobs, asked.progress):
            choice = replace(selectors.select(asked.bw, asked.bw_grid), adjust=asked.adjust)
    warn_of(doubts(choice))
    if earlier := asked.earlier_window():
        bw, profile = earlier["bw"], earlier["profile"]
    else:
        bw, choice, profile = selectors.to_use(choice, asked.bias)
    density = Density(
        sample=whole,
        kernel=kernel,
        bounds=bounds,
        found_bounds=used if finds else None,
        profile=profile,
        step=selectors.lattice_step(choice),
        choice=choice,
        bw=bw,
        bias=asked.bias,
        cov_type=asked.cov_type,
        grid=grid,
        default_grid=asked.at is None,
        n_jobs=asked.n_jobs,
        progress=asked.progress,
    )
    return density.with_voids()
