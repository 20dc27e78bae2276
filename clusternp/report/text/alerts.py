"""The notes on a set of estimates, and the warnings that repeat them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.data.grids import few_values
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import MANY_POINTS
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.coefficients import Coefficients
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.queries import dominant_cluster
from clusternp.estimators.regression.averages import scarce_share
from clusternp.estimators.regression.curve import Curve
from clusternp.estimators.sensitivity import Refits
from clusternp.inference.scores import FEW_CLUSTERS
from clusternp.report.numbers import DERIVATIVE_NAMES, multiple
from clusternp.report.text import notes
from clusternp.report.text.check_notes import heap_notes
from clusternp.report.text.density_notes import density_name, leak_notes
from clusternp.report.text.family import few_events, scale_name
from clusternp.report.text.first_step import fragile_notes, weak_first_step
from clusternp.report.text.note import UNDEFINED, UNRELIABLE, Note, gives, warn_of
from clusternp.report.text.quantile import few_beyond
from clusternp.report.text.treatment import curve_name, few_in_an_arm

# An average is flagged if more than this share of its rows lie where an arm is nearly absent.
# Smaller shares arise by chance, and hardly move it.
_MANY_SCARCE = 0.02


def _undefined_means(estimates: Estimates) -> list[Note]:
    at = estimates.evaluation
    return notes.undefined_means(at.apart, estimates.predicted, estimates.se, at.fitted.sample)


def _undefined(estimates: Estimates) -> list[Note]:
    at, sample = estimates.evaluation, estimates.evaluation.fitted.sample
    void = at.void & np.isnan(estimates.predicted)
    estimate, se = (np.where(at.apart | void, 0, v) for v in (estimates.predicted, estimates.se))
    on_curve = notes.undefined(at.points.known, estimate, se, sample) + notes.in_voids(void, sample)
    return on_curve + _undefined_means(estimates)


def _few_clusters(sample: ModelSample) -> list[Note]:
    return (
        notes.cluster_structure(sample)
        or few_in_an_arm(sample)
        or few_events(sample)
        or few_beyond(sample)
    )


def _thin(estimates: Estimates) -> list[Note]:
    """Tell points with few clusters from those where a few dominate, unless all have few."""
    sample, scarce = estimates.evaluation.fitted.sample, estimates.evaluation.scarce
    thin, found = (
        estimates.thin & ~scarce,
        notes.poor_overlap(estimates.thin & scarce, estimates.evaluation),
    )
    fewest = min(len(way.sizes) for way in sample.clusterings)
    if not thin.any() or fewest <= FEW_CLUSTERS or few_in_an_arm(sample) or few_events(sample):
        return found
    few = thin & (estimates.evaluation.fewest_clusters() < FEW_CLUSTERS)
    found += notes.thin_data(few, estimates.evaluation)
    if (uneven := thin & ~few).any() and sample.linked_by:
        found += notes.few_independent(uneven, estimates.df, estimates.evaluation)
    elif uneven.any():
        found += notes.dominated(uneven, dominant_cluster(estimates, uneven), estimates.evaluation)
    return found


def range_notes(estimates: Estimates) -> list[Note]:
    """Say if the curve's level meets a limit of the outcome. The intervals still cover."""
    at = estimates.evaluation
    if at.direction[0] or at.reference is not None or at.fitted.sample.family is not None:
        return []
    if isinstance(at.fitted, Curve) and at.fitted.in_range:
        return notes.cut_to_range(at.fitted.sample, estimates.interval(0.05))
    return notes.out_of_range(at.fitted.sample, estimates.predicted, estimates.interval(0.05))


@gives("few values")
def slope_notes(evaluation: Evaluation) -> list[str]:
    """Say that a slope rests on what the curve does between a regressor's few values."""
    (order, q), fitted = evaluation.direction, evaluation.fitted
    if not order or few_values(fitted.sample.on_curve, q, fitted.choice.window[q]) is None:
        return []
    return [
        f"{fitted.sample.x_names[q]} has few values. A slope takes the curve to be smooth between "
        "them, which the data cannot check. test_difference() between two values does not."
    ]


def interval_doubts(estimates: Estimates) -> list[Note]:
    """Say why values are NaN or intervals unreliable, if they are."""
    evaluation, cov_type = estimates.evaluation, estimates.cov_type
    sample = evaluation.fitted.sample
    structures = [n for fit in evaluation.fits for n in _few_clusters(fit.sample)]
    with evaluation.fitted.working():
        few = notes.cluster_structure(sample) or structures or weak_first_step(evaluation.fitted)
        return [
            *_undefined(estimates),
            *few[:1],
            *notes.one_way_only(sample, cov_type),
            *_thin(estimates),
            *notes.bridged(evaluation),
            *notes.extrapolating(
                evaluation.extrapolating & ~(evaluation.bridged | evaluation.scarce), evaluation
            ),
            *notes.no_width(evaluation.no_width(cov_type), len(evaluation.fits) > 1),
            *notes.covariance_dropped(evaluation.covariance_dropped(cov_type)),
        ]


def separate_notes(means: Estimates) -> list[Note]:
    """Say which means at separate values are NaN, or rest on few clusters."""
    found, at = _undefined_means(means), means.evaluation
    if means.thin.any():
        values = at.fitted.sample.rulers[0].listed(at.points.values[means.thin, 0])
        text = f"Few clusters have rows at {values}, so the interval there is unreliable."
        found.append(Note("thin data", UNRELIABLE, text))
    return found


def prediction_notes(estimates: Estimates) -> list[Note]:
    """Return every doubt about some estimates."""
    return interval_doubts(estimates) + leak_notes(estimates.evaluation)


def bin_notes(estimates: Estimates) -> list[Note]:
    """Return every doubt about the estimates in bins, which have no bandwidth to change."""
    found, loss = interval_doubts(estimates), estimates.evaluation.fitted.sample.loss
    # A quantile's window has twice the rows that its interval needs.
    if (few := 2 * estimates.n_obs < loss.fewest_rows).any():
        text = f"{few.sum()} bins have too few rows for this quantile, so they are unreliable."
        found.append(Note("thin data", UNRELIABLE, text, "."))
    in_bins = {"the window": "the bin", "within the bandwidth": "in the bin", " points": " bins"}
    if loss.has_link:
        in_bins["too few clusters."] = "too few clusters with an event, or without one."
    for old, new in in_bins.items():
        found = [replace(note, text=note.text.replace(old, new)) for note in found]
    return [replace(note, remedy=note.remedy and ". Fewer bins help.") for note in found]


def refit_notes(found: Sequence[Refits], tables: Sequence[Sequence[Estimates]]) -> list[Note]:
    """Give each doubt about some refits once, after the names of those that have it."""
    places: dict[Note, list[str]] = {}
    for refits, row in zip(found, tables, strict=True):
        for factor, estimates in zip(refits.factors, row, strict=True):
            for doubt in interval_doubts(estimates):
                places.setdefault(replace(doubt, remedy=""), []).append(
                    refits.name(multiple(factor))
                )
    count = sum(map(len, tables))
    return [
        note if len(names) == count else note.about(" and ".join(names))
        for note, names in places.items()
    ]


@gives("interpolation")
def interpolation_notes(evaluation: Evaluation) -> list[str]:
    """Say if standard errors are interpolated. That is no cause for a warning."""
    exact = evaluation.fitted.sample.family is None
    also = "" if exact else ", and estimates to a twentieth of their error"
    note = (
        f"At over {MANY_POINTS:,} points, standard errors are interpolated to 0.1% between exact "
        f"ones{also}. Pass approximate=False to compute each."
    )
    return [note] if evaluation.interpolated else []


def quantity_name(evaluation: Evaluation) -> str | None:
    """Name estimates that could be taken for others: an effect, a share, a log's slope."""
    (order, q), sample, parts = evaluation.direction, evaluation.fitted.sample, []
    if sample.treatment is not None and len(evaluation.fits) == 1:
        parts.append(curve_name(sample.treatment, sample.y_name))
    if sample.quantile is not None:
        parts.append(" less ".join(dict.fromkeys(map(scale_name, evaluation.fits))))
    elif sample.family is not None and evaluation.fitted.which != "mean":
        parts.append(scale_name(evaluation.fitted))
    if sample.y is None and any(sample.calendars):
        parts.append(density_name(sample))
    if order and (sample.is_transformed(q) or sample.rulers[q].unit):
        parts.append(f"{DERIVATIVE_NAMES[order - 1]} in {evaluation.differentiated_in}")
    if sample.y is None and evaluation.apart.any():
        values = sample.rulers[0].listed(np.unique(evaluation.points.values[evaluation.apart, 0]))
        parts.append(f"a share at {sample.x_names[0]} = {values}")
    if evaluation.reference is not None:
        parts.append(f"relative to {sample.place(evaluation.reference)}")
    return ", ".join(parts) or None


def warn_of_undefined(values: Floats, sample: ModelSample) -> None:
    """Give one warning if the value of any row is NaN."""
    warn_of(notes.undefined(np.ones(len(values), dtype=bool), values, sample=sample))


def estimate_notes(
    sample: ModelSample, known: Bools, values: Floats, extrapolating: Bools, void: Bools
) -> list[Note]:
    """Say where estimates without errors are NaN, or extrapolated."""
    void = void & np.isnan(values)
    undefined = notes.undefined(known, np.where(void, 0, values), sample=sample)
    return undefined + notes.in_voids(void, sample) + notes.extrapolating(extrapolating)


@gives("undefined covariance", UNDEFINED)
def lost_point_notes(lost: Bools) -> list[str]:
    """Explain the points that have an interval, but no place in a band, covariance or contrast."""
    note = (
        f"Covariances and bands are NaN at {lost.sum()} points, where the fit cannot spare any one "
        "cluster. Widen the bandwidth or leave those points out."
    )
    return [note] if lost.any() else []


def _cluster_notes(curve: Curve) -> list[Note]:
    with curve.working():
        return _few_clusters(curve.sample) or weak_first_step(curve)


def coefficient_notes(sample: ModelSample, found: Coefficients) -> list[Note]:
    """Say if the controls' standard errors are undefined, or else unreliable."""
    few = notes.cluster_structure(sample) if found.names else []
    return notes.failure(sample) or fragile_notes(found) or few


def shape_test_notes(curve: Curve, pvalue: float) -> list[Note]:
    """Say if a test of shape is undefined, or else unreliable."""
    text = (
        "The test is NaN: none of its windows can spare a cluster. It needs clusters whose "
        "regressors overlap, at enough distinct values."
    )
    undefined = [Note("undefined", UNDEFINED, text)] if np.isnan(pvalue) else []
    return notes.failure(curve.sample) or undefined or _cluster_notes(curve)


def _average_doubts(curve: Curve, deriv: int, se: Floats) -> list[Note]:
    if np.isnan(se).any():
        text = (
            f"The average {'derivative' if deriv else 'effect'}, or its standard error, is NaN: "
            "some rows in the weight window have too few neighbours. Widen bw or narrow bw_window."
        )
        return [Note("undefined", UNDEFINED, text)]
    if (share := scarce_share(curve, deriv)) > _MANY_SCARCE:
        text = (
            f"{share:.0%} of the rows in the average lie where one arm is nearly absent, so it is "
            "unreliable. Fit with a bw_window= in which the arms overlap."
        )
        return [Note("poor overlap", UNRELIABLE, text)]
    return _cluster_notes(curve)


def linear_notes(curve: Curve, se: Floats) -> list[Note]:
    """Say if the linear benchmark is undefined, or else unreliable."""
    text = "The linear fit, or its standard error, is NaN: it has no solution without some cluster."
    undefined = [Note("undefined", UNDEFINED, text)] if np.isnan(se).any() else []
    return notes.failure(curve.sample) or undefined or _cluster_notes(curve)


def across_levels_notes(fits: Sequence[Fitted]) -> list[Note]:
    """Say if any level has too few clusters for a test across the levels."""
    return [note for fit in fits for note in _few_clusters(fit.sample)][:1]


def average_notes(curve: Curve, deriv: int, se: Floats) -> list[Note]:
    """Say if an average effect or derivative is bent by a heap, undefined, or else unreliable."""
    if failed := notes.failure(curve.sample):
        return failed
    with curve.working():
        heaps = heap_notes(curve.sample) if deriv else []
    return heaps + _average_doubts(curve, deriv, se)
