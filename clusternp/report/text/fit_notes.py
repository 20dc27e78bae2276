"""Which notes a fit's summary carries, and in what order."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from clusternp._options import PAPER_COV_TYPES
from clusternp.data.model_sample import ModelSample
from clusternp.estimators.base import Fitted
from clusternp.estimators.coefficients import coefficients_of
from clusternp.estimators.density import Density
from clusternp.estimators.levels import Levels
from clusternp.estimators.queries import reported, separate_means
from clusternp.estimators.regression import diagnostics
from clusternp.estimators.regression.curve import Curve, supports_degree
from clusternp.estimators.sensitivity import held_at
from clusternp.report.text import check_notes, density_notes, notes
from clusternp.report.text.alerts import interval_doubts, range_notes, separate_notes
from clusternp.report.text.bandwidth import choice_notes, held_note
from clusternp.report.text.family import family_notes
from clusternp.report.text.first_step import fragile_notes, held_notes
from clusternp.report.text.note import REMARK, Note, gives, shared_once
from clusternp.report.text.quantile import tie_notes
from clusternp.report.text.treatment import treatment_notes

# Standard errors must disagree at more than this share of the points to earn a note.
_SHARE_OF_POINTS = 0.05


@dataclass(frozen=True)
class _Review:
    """What one estimator finds in its fit.

    Attributes
    ----------
    verdict : str
        How the bias was handled.
    options : list of str
        The model's keywords that the findings advise.
    uneven : str
        What makes the variable hard for a constant bandwidth.
    biased, strained : bool
        The bias spoils the intervals; the bandwidth or the interval does not suit the data.
    """

    verdict: str
    findings: list[Note] = field(default_factory=list)
    options: list[str] = field(default_factory=list)
    uneven: str = ""
    biased: bool = False
    strained: bool = False


def _verdict(fitted: Fitted, harm: str = "") -> str:
    if isinstance(fitted, Curve) and fitted.adaptive and fitted.bias == "ignore":
        name, (values, _) = fitted.sample.x_names[0], fitted.sample.on_curve.distinct[0]
        if len(values) == fitted.degree + 1:
            return f"Bias: none at the {len(values)} values of {name}, whose means the fit joins."
    factor = float(np.min(fitted.bw / fitted.choice.selected))
    return notes.bias_verdict(fitted.bias, factor, harm, fitted.choice.adjust)


@gives("theory")
def _jackknife_disagreement(curve: Curve) -> list[str]:
    relative, apart = diagnostics.jackknife_against_lambda(curve.at_grid)
    if apart.mean() <= _SHARE_OF_POINTS:
        return []
    worst = np.flatnonzero(apart)[np.abs(np.log(relative[apart])).argmax()]
    return [
        f"CI_λ and the jackknife disagree beyond sampling noise at {apart.sum()} of {len(apart)} "
        f"points: at {curve.sample.place(curve.grid.values[worst])} the "
        f"jackknife's standard error is {relative[worst]:.2f} times CI_λ's. CI_λ's assumptions do "
        "not suit these data."
    ]


@gives("theory")
def _scope_of_theory(curve: Curve) -> list[str]:
    """Say where the paper's intervals were computed outside its assumptions."""
    sample, found = curve.sample.on_curve, []
    form = "exact" if curve.exact_everywhere() else "asymptotic"
    if sample.cluster_level.all():
        found.append(
            "All regressors are cluster-level, which is outside the paper's theory. The intervals "
            f"take their {form} form."
        )
    elif curve.discrete.any():
        found.append(
            f"{', '.join(sample.names(curve.discrete))} is discrete at this bandwidth, which "
            f"is outside the paper's theory. The intervals take their {form} form."
        )
    elif curve.form == "auto" and not curve.beyond_paper() and curve.limit.fails:
        found.append(
            "The rows are spread too unevenly for the paper's limiting variance, as beside a heap "
            "or in a long tail. The intervals take their exact form."
        )
    if curve.cov_term != "kernel" and sample.sizes.max() > 1 and sample.pilot.n_repaired:
        found.append(
            f"The pilot quartic cannot predict {sample.pilot.n_repaired} rows without their own "
            "cluster (an outlier, or few clusters), so CI_λ uses the full-sample pilot for them."
        )
    return found


def _curve_verdict(curve: Curve) -> tuple[str, bool]:
    """Say how the bias was handled, and whether it still spoils the intervals."""
    harm = ""
    if diagnostics.has_bias_formula(curve) and not curve.robust:
        share = diagnostics.interior_bias_share(curve)
        harm = notes.bias_size(curve.sample, curve.grid.values, share)
    remaining = check_notes.uncorrected_bias(curve)
    return remaining or _verdict(curve, harm), bool(harm or remaining)


def _review_curve(curve: Curve) -> _Review:
    paper_interval, (verdict, biased) = curve.cov_type in PAPER_COV_TYPES, _curve_verdict(curve)
    strains = _jackknife_disagreement(curve) if curve.cov_type == "lambda" else []
    strains += notes.theory(curve.conditions, curve.choice.method, paper_interval)
    heaps, uneven = check_notes.heap_notes(curve.sample), check_notes.uneven_regressor(curve)
    findings = [*check_notes.trend_notes(curve), *strains, *heaps]
    findings += _scope_of_theory(curve) if paper_interval else []
    return _Review(verdict, findings, ["separate="] if heaps else [], uneven, biased, bool(strains))


def _review_density(density: Density) -> _Review:
    edges, heaps = density_notes.edge_notes(density), density_notes.heap_notes(density)
    advised = {"bounds=": edges, "separate=": heaps and density.sample.dimension == 1}
    verdict = _verdict(
        density, "Near an edge of the data it spoils the intervals." if edges else ""
    )
    if edges and density.bias == "robust":
        verdict = "Bias: corrected, except near an edge of the data."
    findings = [*density_notes.found_bound_notes(density), *edges, *heaps]
    findings += density_notes.rounding_notes(density)
    options = [key for key in advised if advised[key]]
    return _Review(verdict, findings, options, density_notes.long_tail(density))


def _call_to_report(fitted: Fitted, review: _Review, thin: bool) -> str:
    """Name the default fit, if another was asked for and it has a fault that the default lacks."""
    sample = fitted.sample
    is_default = fitted.bias == "robust" and fitted.cov_type not in PAPER_COV_TYPES
    is_default &= fitted.adaptive or sample.dimension > 1
    if is_default or not (review.biased or review.strained or review.uneven or thin):
        return ""
    if isinstance(fitted, Curve) and not supports_degree(sample, fitted.degree + 1):
        return ""
    reason = "whose intervals allow for the bias"
    if sample.dimension == 1 and not fitted.adaptive and (thin or not review.biased):
        reason = "whose window follows the data"
    if fitted.choice.method == "fixed":
        reason += ". To make it smoother or rougher, give it bw_adjust="
    return f"report the default fit(), {reason}"


def _better_fit(fitted: Fitted, review: _Review, thin: bool) -> str:
    """Name the one change to ``fit()`` that answers most of the findings, if any is needed."""
    if call := _call_to_report(fitted, review, thin):
        return call
    if review.biased:
        return "look at plot_sensitivity(), and narrow the window with bw_adjust= if need be"
    if review.strained and fitted.choice.method.endswith("rot"):
        return "use bw='cr-cv'"
    if thin:
        return "report only the points where the data are not thin, with bw_window= or at="
    return ""


@gives("next step")
def _next_step(fitted: Fitted, review: _Review, thin: bool) -> list[str]:
    model = (
        f"build the model with {' and '.join(review.options)} as above" if review.options else ""
    )
    steps = ", then ".join(filter(None, [model, _better_fit(fitted, review, thin)]))
    return [f"Next step: {steps}. {review.uneven}".rstrip()] if steps else []


def bandwidth_notes(fitted: Fitted) -> tuple[str, ...]:
    """Return what there is to say about the choice of bandwidth."""
    return choice_notes(fitted.choice, fitted.model_options.get("degree"))


@gives("bandwidth")
def _adjustment_notes(fitted: Fitted) -> list[str]:
    """Say if ``bw_adjust`` could not change an adaptive window as much as it was asked to."""
    adjust = fitted.choice.adjust
    if adjust == 1 or not fitted.adaptive:
        return []
    held = held_at(fitted, fitted.adjusted(1 / adjust))
    return [] if held is None else [f"bw_adjust={adjust:g}: {held_note(held)}"]


@gives("data")
def sample_notes(sample: ModelSample) -> tuple[str, ...]:
    """Return what was said of the data when the model was built."""
    return sample.notes


def _review(fitted: Fitted) -> _Review:
    if isinstance(fitted, Curve):
        return _review_curve(fitted)
    return _review_density(fitted) if isinstance(fitted, Density) else _Review(_verdict(fitted))


def fit_notes(fitted: Fitted) -> list[Note]:
    """Return what a reader should know: a verdict on the bias first, and one next step last."""
    sample = fitted.sample
    with fitted.working():
        review, coefficients = _review(fitted), coefficients_of(fitted.first_step)
    estimates = reported(fitted.at_grid, fitted.cov_type)
    doubts = interval_doubts(estimates)
    return [
        Note("bias", REMARK, review.verdict),
        *review.findings,
        *check_notes.separated_notes(sample),
        *treatment_notes(fitted),
        *family_notes(sample),
        *tie_notes(sample),
        *held_notes(fitted),
        *(Note("bandwidth", REMARK, text) for text in bandwidth_notes(fitted)),
        *_adjustment_notes(fitted),
        *sample_notes(sample),
        *fragile_notes(coefficients),
        *notes.singletons(sample),
        *notes.lone_strata(sample),
        *doubts,
        *range_notes(estimates),
        *(separate_notes(separate_means(fitted)) if sample.separate else []),
        *check_notes.axis_notes(fitted),
        *_next_step(fitted, review, any(doubt.remedy for doubt in doubts)),
    ]


@gives("bias")
def _bias_notes(fitted: Fitted) -> list[str]:
    with fitted.working():
        return [_curve_verdict(fitted)[0] if isinstance(fitted, Curve) else _review(fitted).verdict]


def level_bias_notes(levels: Levels, chosen: Sequence[Any]) -> list[Note]:
    """Give the verdict on the bias of some levels; once if it is the same for all."""
    return shared_once([*map(levels.name, chosen)], [_bias_notes(levels.fit_of(k)) for k in chosen])


def levels_notes(levels: Levels) -> list[Note]:
    """Join the notes of every level; one that all share is given once."""
    each = [fit_notes(fitted) for fitted in levels.fits]
    # The next step applies to the whole model, so only the most complete one is given.
    steps = [note for found in each for note in found if note.code == "next step"]
    others = shared_once(levels.names, [[n for n in found if n not in steps] for found in each])
    found = [*sample_notes(levels.sample), *others, *notes.dropped_from_no_level(levels.sample)]
    step = sorted(steps, key=lambda note: len(note.text))[-1:]
    return [*sorted(found, key=lambda note: note.code != "bias"), *step]
