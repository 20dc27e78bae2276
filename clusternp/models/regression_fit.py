"""From the arguments of a regression's ``fit()`` to the fitted curve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

from clusternp._options import (
    PAPER_COV_TYPES,
    Bias,
    CovTerm,
    CovType,
    Form,
    RegressionSelector,
    Ties,
    choose,
)
from clusternp._typing import Floats
from clusternp.bandwidth.adaptive import Search
from clusternp.bandwidth.arguments import parse_bandwidth
from clusternp.bandwidth.profile import Windows
from clusternp.bandwidth.record import ADAPTIVE, Choice
from clusternp.bandwidth.rules import reference_rule
from clusternp.bandwidth.selection import (
    across_values,
    as_asked,
    bandwidth_to_use,
    choose_bias,
    profile_to_use,
    select_for_regression,
)
from clusternp.bandwidth.value_effects import select_adaptive
from clusternp.bandwidth.working import working_sample
from clusternp.data.model_sample import ModelSample
from clusternp.data.separate import may_separate, with_found
from clusternp.data.ties import clustered_by_value
from clusternp.engine.runtime import runtime
from clusternp.estimators.regression.curve import Curve, check_interval, levels_support
from clusternp.estimators.regression.heaps import heaps_off_curve
from clusternp.exceptions import InputError
from clusternp.kernels import Kernel
from clusternp.models.base import off_the_voids, points_to_report
from clusternp.models.regression_sample import check_one_regressor, check_polynomial
from clusternp.models.request import Request
from clusternp.report.text.bandwidth import doubts
from clusternp.report.text.note import warn_of

# A derivative's window is this many times as wide as the curve's. At 1 the intervals are up to 15%
# longer, and at 1.2 they cover 82% of the time where the slope bends most.
_SLOPE_WIDENING = 1.1
_AUXILIARY = "bw_density", "bw_variance", "bw_pair"


def _chosen(argument: str, value: Any, literal: Any) -> Any:
    return None if value is None else choose(argument, value, literal)


def names_papers_option(options: Mapping[str, Any]) -> bool:
    """Whether some arguments of ``fit()`` include one that only the paper's method has."""
    return (
        _chosen("cov_type", options.get("cov_type"), CovType) in PAPER_COV_TYPES
        or _chosen("bias", options.get("bias"), Bias) == "undersmooth"
        or any(options.get(name) is not None for name in ("cov_term", "form", *_AUXILIARY))
    )


@dataclass(frozen=True, kw_only=True)
class RegressionRequest(Request):
    """The arguments of a regression's ``fit()``."""

    ties: Any
    cov_term: Any
    form: Any
    bw_density: Any
    bw_variance: Any
    bw_pair: Any

    def settled(self, sample: ModelSample, degree: int) -> Self:
        """Check the arguments, and put its default in the place of each that was left out."""
        has_papers_method = not (sample.jackknife_only or sample.treatment)
        bw = self.bw
        is_default = bw is None and not (has_papers_method and names_papers_option(vars(self)))
        if bw is None:
            bw = ADAPTIVE if is_default and sample.dimension == 1 else "cr-cv"
        elif isinstance(bw, str):
            bw = choose("bw", bw, RegressionSelector)
        adaptive, ties = isinstance(bw, str) and bw == ADAPTIVE, choose("ties", self.ties, Ties)
        if adaptive:
            check_one_regressor(sample)
        elif ties == "trend":
            raise InputError(
                "ties='trend' needs bw='adaptive'. With another bandwidth, give the regressor as "
                "a second column of groups."
            )
        bias = self.bias
        if bias is None and (is_default or adaptive):
            if levels_support(sample, degree + 1):
                bias = "robust"
            elif adaptive:
                # The model's own polynomial already passes through the mean at each of the values.
                bias = "ignore"
        usual = "lambda" if has_papers_method and not (is_default or adaptive) else "jackknife"
        cov_type = _chosen("cov_type", self.cov_type, CovType) or usual
        return replace(
            self,
            bw=bw,
            ties=ties,
            bias=choose_bias(bias, bw, Bias),
            cov_type=check_interval(sample, cov_type),
            cov_term=_chosen("cov_term", self.cov_term, CovTerm) or "normal",
            form=_chosen("form", self.form, Form) or "auto",
        )


def with_heaps_apart(sample: ModelSample, degree: int) -> ModelSample:
    """Separate the heaps that lie off the curve, in any level of ``by``, until none is left."""
    if not may_separate(sample):
        return sample
    found = sample
    while heaps := [heap for part in found.by_level or [found] for heap in heaps_off_curve(part)]:
        marked = with_found(found, (heap.value for heap in heaps))
        if marked is None or not levels_support(marked, degree):
            # Where value after value lies off the others, there is no curve for one to leave.
            return replace(sample, separate_source="found")
        found = marked
    return found


@dataclass(frozen=True, eq=False)
class Fitter:
    """Fits a model's `sample`, or each of its levels."""

    sample: ModelSample
    kernel: Kernel
    degree: int

    @cached_property
    def _by_value(self) -> ModelSample:
        return clustered_by_value(self.sample)

    def _clustered_by_value(self, part: ModelSample) -> ModelSample:
        levels = self.sample.by_level
        return self._by_value.by_level[levels.index(part)] if levels else self._by_value

    def _select(self, windows: Windows, asked: RegressionRequest) -> tuple[Choice, str]:
        """Return the choice of bandwidth, and whether it is for the "means" or the "trend"."""
        sample = windows.given
        window = asked.weight_window(sample)
        if (choice := asked.earlier_choice(window)) is not None:
            earlier = (asked.earlier and asked.earlier.settings) or {}
            return choice, earlier.get("ties", "means") if asked.ties == "auto" else asked.ties
        if asked.adaptive:
            search = Search(windows, window, asked.bw_grid, asked.approximate)
            choice, ties = select_adaptive(search, asked.ties)
        else:
            search_of = asked.bw, window, asked.bw_grid, asked.approximate
            choice = select_for_regression(sample, self.kernel, self.degree, *search_of)
            ties = "means"
        return replace(choice, adjust=asked.adjust), ties

    def _choose(self, sample: ModelSample, asked: RegressionRequest) -> tuple[Windows, Choice, str]:
        """Search on the working outcome, and return its windows with what `_select` does."""
        searches = asked.adaptive and asked.earlier is None
        searched = working_sample(sample) if searches else sample
        windows = Windows(searched, self.kernel, self.degree, original=sample)
        return windows, *self._select(windows, asked)

    def _estimator(
        self, whole: ModelSample, asked: RegressionRequest
    ) -> tuple[Callable[..., Curve], Windows, Choice, str]:
        """Return what builds the curve, with what `_choose` does."""
        in_range = asked.chooses_for_itself(whole) and whole.family is None
        build = partial(Curve, marginal=True, in_range=in_range)
        return build, *self._choose(whole.on_curve, asked)

    def fit(self, whole: ModelSample, asked: RegressionRequest) -> Curve:
        """Fit the sample, or one of its levels, as a settled request says."""
        kernel, sample, degree = self.kernel, whole.on_curve, self.degree + (asked.bias == "robust")
        check_polynomial(whole, degree, f"bias='robust', which fits degree {degree},")
        given = {
            name: parse_bandwidth(sample, getattr(asked, name), name)
            for name in _AUXILIARY
            if getattr(asked, name) is not None
        }
        window = asked.weight_window(sample)
        grid = points_to_report(sample, asked.at, window, skip_gaps=asked.adaptive)
        profile: Floats | None = None
        with runtime(asked.n_jobs, asked.progress):
            build, windows, choice, ties = self._estimator(whole, asked)
            if ties == "trend":
                whole = self._clustered_by_value(whole)
                windows = Windows(whole.on_curve, kernel, self.degree)
            if earlier := asked.earlier_window():
                bw, profile = earlier["bw"], earlier["profile"]
            elif asked.adaptive:
                bw = as_asked(sample, choice, asked.bias)
                profile = profile_to_use(windows, degree, choice, asked.bias)
            else:
                bw, choice = bandwidth_to_use(sample, kernel, degree, choice, asked.bias)
        warn_of(doubts(choice))
        reference = given.get("bw_density", reference_rule(sample, kernel))
        wide = across_values(sample, reference, bw)
        curve = build(
            sample=whole,
            kernel=kernel,
            choice=choice,
            bw=bw,
            bias=asked.bias,
            cov_type=asked.cov_type,
            grid=grid,
            default_grid=asked.at is None,
            n_jobs=asked.n_jobs,
            progress=asked.progress,
            degree=self.degree,
            cov_term=asked.cov_term,
            form=asked.form,
            bw_density=reference,
            bw_variance=given.get("bw_variance", wide),
            bw_pair=given.get("bw_pair", wide),
            profile=profile,
            slope_widening=1.0 if choice.method == "fixed" else _SLOPE_WIDENING,
            ties=ties,
        )
        return off_the_voids(curve.with_voids())
