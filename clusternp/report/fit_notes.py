"""Which notes a fit's summary carries, and in what order."""

from collections.abc import Sequence

import numpy as np

from clusternp._options import PAPER_COV_TYPES
from clusternp.estimators import curve_diagnostics
from clusternp.estimators.base import Fitted
from clusternp.estimators.coefficients import coefficients_of
from clusternp.estimators.curve import Curve
from clusternp.estimators.density import Density
from clusternp.estimators.estimates import Estimates, separate_means
from clusternp.estimators.levels import Levels
from clusternp.report import check_notes, notes
from clusternp.report.alerts import interval_notes, separate_notes
from clusternp.report.bandwidth import choice_notes
from clusternp.report.first_step import fragile_notes, held_notes

# Standard errors must disagree at more than this share of the points to earn a note.
_SHARE_OF_POINTS = 0.05
# An edge matters when the density there is at least this share of its highest value.
_HARD_EDGE = 0.2


def _jackknife_disagreement(curve: Curve, better: str) -> list[str]:
    relative, apart = curve_diagnostics.jackknife_against_lambda(curve.at_grid)
    if apart.mean() <= _SHARE_OF_POINTS:
        return []
    worst = np.flatnonzero(apart)[np.abs(np.log(relative[apart])).argmax()]
    return [
        f"CI_λ and the jackknife disagree beyond sampling noise at {apart.sum()} of {len(apart)} "
        f"points: at {notes.place(curve.sample.x_names, curve.grid.values[worst])} the "
        f"jackknife's standard error is {relative[worst]:.2f} times CI_λ's. CI_λ's assumptions do "
        f"not suit these data; report {better}."
    ]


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


def _curve_notes(curve: Curve, bias_note: list[str]) -> list[str]:
    paper_interval = curve.cov_type in PAPER_COV_TYPES
    remaining = check_notes.uncorrected_bias(curve)
    pointer = check_notes.pointer_to_adaptive(curve, biased=bool(remaining))
    found = [*(remaining or bias_note), *pointer, *check_notes.heap_notes(curve)]
    # Two notes must not recommend two different fits.
    better = "the jackknife" if pointer or curve.adaptive else notes.BETTER_CALL
    if curve_diagnostics.has_bias_formula(curve):
        share = curve_diagnostics.judged_bias_share(curve)
        found += notes.bias_size(curve.sample.x_names, curve.grid.values, share)
    if curve.cov_type == "lambda":
        found += _jackknife_disagreement(curve, better)
    if paper_interval:
        found += _scope_of_theory(curve)
    return found + notes.theory(curve.conditions, curve.choice.method, paper_interval, better)


def _density_notes(density: Density) -> list[str]:
    at = density.at_grid
    heights = np.nan_to_num(at.estimate)
    if not (at.boundary & (heights > _HARD_EDGE * heights.max())).any():
        return []
    return [
        "Part of the window falls outside the data at boundary points. If the variable has a hard "
        "limit there, the density is underestimated, by up to a half."
    ]


def bandwidth_notes(fitted: Fitted) -> tuple[str, ...]:
    """Return what there is to say about the choice of bandwidth."""
    return choice_notes(fitted.choice, fitted.model_options.get("degree"))


def fit_notes(fitted: Fitted) -> list[str]:
    """Return what a reader of these estimates should know."""
    choice, degree = fitted.choice, fitted.model_options.get("degree", 0)
    factor = float(np.min(fitted.bw / choice.selected))
    found = notes.bias_handling(fitted.bias, choice.method != "fixed", factor, degree)
    with fitted.working():
        if isinstance(fitted, Curve):
            found = _curve_notes(fitted, found)
        elif isinstance(fitted, Density):
            found += _density_notes(fitted)
        fragile = fragile_notes(coefficients_of(fitted.sample.first_step))
    found += [*held_notes(fitted.sample), *bandwidth_notes(fitted), *fitted.sample.notes, *fragile]
    if not fitted.sample.crossed:
        found += notes.singletons(fitted.sample.sizes, fitted.sample.groups_name)
    found += interval_notes(Estimates.of(fitted.at_grid, fitted.cov_type))
    if fitted.sample.separate:
        found += separate_notes(separate_means(fitted))
    return found


def merge_notes(levels: Levels, each: Sequence[Sequence[str]]) -> list[str]:
    """Join the notes of every level; one that all share is given once."""
    shared = [note for note in each[0] if all(note in found for found in each)]
    own = [
        f"{name}: {note}"
        for name, found in zip(levels.names, each, strict=True)
        for note in found
        if note not in shared
    ]
    # The advice is for the whole model, so one level's reason is enough.
    repeats = [note for note in own if note.endswith(check_notes.POINTER)][1:]
    return [*levels.sample.notes, *shared, *(note for note in own if note not in repeats)]
