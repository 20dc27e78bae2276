"""The notes on a set of estimates, and the warnings that repeat them."""

from collections.abc import Sequence

import numpy as np

from clusternp._caller import warn
from clusternp._typing import Bools, Floats
from clusternp.data.grids import few_values
from clusternp.data.points import MANY_POINTS
from clusternp.data.sample import Sample
from clusternp.estimators.base import Evaluation
from clusternp.estimators.coefficients import Coefficients
from clusternp.estimators.dominant import dominant_cluster
from clusternp.estimators.estimates import Estimates
from clusternp.estimators.regression.averages import scarce_share
from clusternp.estimators.regression.curve import Curve
from clusternp.estimators.sensitivity import Refits
from clusternp.exceptions import DataWarning, UndefinedEstimateWarning, UnreliableIntervalWarning
from clusternp.inference.diagnostics import FEW_CLUSTERS
from clusternp.report.numbers import DERIVATIVE_NAMES, multiple
from clusternp.report.text import notes
from clusternp.report.text.check_notes import heap_notes
from clusternp.report.text.density_notes import density_name, leak_notes
from clusternp.report.text.family import few_events, scale_name
from clusternp.report.text.first_step import fragile_notes, weak_first_step
from clusternp.report.text.notes import Doubt
from clusternp.report.text.treatment import curve_name, few_in_an_arm

# An average is flagged if more than this share of its rows lie where an arm is nearly absent.
# Smaller shares arise by chance, and hardly move it.
_MANY_SCARCE = 0.02


def _undefined_means(estimates: Estimates) -> list[str]:
    at = estimates.evaluation
    return notes.undefined_means(at.apart, estimates.predicted, estimates.se, at.fitted.sample)


def _undefined(estimates: Estimates) -> list[Doubt]:
    at, sample = estimates.evaluation, estimates.evaluation.fitted.sample
    void = at.void & np.isnan(estimates.predicted)
    estimate, se = (np.where(at.apart | void, 0, v) for v in (estimates.predicted, estimates.se))
    on_curve = notes.undefined(at.points.known, estimate, se, sample) + notes.in_voids(void, sample)
    return on_curve + [*map(Doubt, _undefined_means(estimates))]


def _few_clusters(sample: Sample) -> list[str]:
    return notes.cluster_structure(sample) or few_in_an_arm(sample) or few_events(sample)


def _thin(estimates: Estimates) -> list[Doubt]:
    """Tell points with few clusters from those where a few dominate, unless all have few."""
    sample, scarce = estimates.evaluation.fitted.sample, estimates.evaluation.scarce
    thin, found = estimates.thin & ~scarce, notes.poor_overlap(estimates.thin & scarce)
    fewest = min(len(way.sizes) for way in sample.clusterings)
    if not thin.any() or fewest <= FEW_CLUSTERS or few_in_an_arm(sample) or few_events(sample):
        return found
    few = thin & (estimates.evaluation.fewest_clusters() < FEW_CLUSTERS)
    found += notes.thin_data(few, sample)
    if (uneven := thin & ~few).any():
        found.append(notes.dominated(uneven, dominant_cluster(estimates, uneven), sample))
    return found


def range_notes(estimates: Estimates) -> list[str]:
    """Say if the curve's level meets a limit of the outcome. The intervals still cover."""
    at = estimates.evaluation
    if at.direction[0] or at.reference is not None or at.fitted.sample.family is not None:
        return []
    if isinstance(at.fitted, Curve) and at.fitted.in_range:
        return notes.cut_to_range(at.fitted.sample, estimates.interval(0.05))
    return notes.out_of_range(at.fitted.sample, estimates.predicted, estimates.interval(0.05))


def slope_notes(evaluation: Evaluation) -> list[str]:
    """Say that a slope rests on what the curve does between a regressor's few values."""
    (order, q), fitted = evaluation.direction, evaluation.fitted
    if not order or few_values(fitted.sample.on_curve, q, fitted.choice.window[q]) is None:
        return []
    return [
        f"{fitted.sample.x_names[q]} has few values. A slope takes the curve to be smooth between "
        "them, which the data cannot check. test_difference() between two values does not."
    ]


def interval_doubts(estimates: Estimates) -> list[Doubt]:
    """Say why values are NaN or intervals unreliable, if they are."""
    evaluation, cov_type = estimates.evaluation, estimates.cov_type
    sample = evaluation.fitted.sample
    structures = [n for fit in evaluation.fits for n in _few_clusters(fit.sample)]
    with evaluation.fitted.working():
        few = notes.cluster_structure(sample) or structures or weak_first_step(evaluation.fitted)
        return [
            *_undefined(estimates),
            *map(Doubt, few[:1]),
            *notes.one_way_only(sample, cov_type),
            *_thin(estimates),
            *notes.bridged(evaluation.bridged),
            *notes.extrapolating(
                evaluation.extrapolating & ~(evaluation.bridged | evaluation.scarce)
            ),
            *notes.no_width(evaluation.no_width(cov_type), len(evaluation.fits) > 1),
            *notes.covariance_dropped(evaluation.covariance_dropped(cov_type)),
        ]


def separate_notes(means: Estimates) -> list[str]:
    """Say which means at separate values are NaN, or rest on few clusters."""
    found, at = _undefined_means(means), means.evaluation
    if means.thin.any():
        values = at.fitted.sample.rulers[0].listed(at.points.values[means.thin, 0])
        found.append(f"Few clusters have rows at {values}, so the interval there is unreliable.")
    return found


def warn_of_intervals(estimates: Estimates) -> list[str]:
    """Give those notes as one warning, and return them."""
    found = [*map(str, interval_doubts(estimates)), *leak_notes(estimates.evaluation)]
    if found:
        kind = UndefinedEstimateWarning if _undefined(estimates) else UnreliableIntervalWarning
        warn(" ".join(found), kind)
    return found


def refit_notes(found: Sequence[Refits], tables: Sequence[Sequence[Estimates]]) -> list[str]:
    """Give each doubt about some refits once, after the names of those that have it."""
    places: dict[str, list[str]] = {}
    for refits, row in zip(found, tables, strict=True):
        for factor, estimates in zip(refits.factors, row, strict=True):
            name = refits.name(multiple(factor))
            for doubt in interval_doubts(estimates):
                places.setdefault(doubt.finding, []).append(name)
    count = sum(map(len, tables))
    return [
        finding if len(names) == count else f"{' and '.join(names)}: {finding}"
        for finding, names in places.items()
    ]


def warn_of_refits(found: Sequence[Refits], tables: Sequence[Sequence[Estimates]]) -> None:
    """Give those notes as one warning."""
    if doubts := refit_notes(found, tables):
        undefined = any(_undefined(estimates) for row in tables for estimates in row)
        warn(" ".join(doubts), UndefinedEstimateWarning if undefined else UnreliableIntervalWarning)


def interpolation_notes(evaluation: Evaluation) -> list[str]:
    """Say if standard errors are interpolated. That is no cause for a warning."""
    linked = evaluation.fitted.sample.family is not None
    also = ", and estimates to 0.001 on the link's scale" if linked else ""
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
    if sample.family is not None and evaluation.fitted.which != "mean":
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


def warn_of_undefined(known: Bools, values: Floats, sample: Sample | None = None) -> None:
    """Give one warning if any value is NaN."""
    if causes := notes.undefined(known, values, sample=sample):
        warn(" ".join(map(str, causes)), UndefinedEstimateWarning)


def warn_of_failure(sample: Sample) -> None:
    """Warn if the first step has no solution."""
    for cause in notes.failure(sample):
        warn(str(cause), UndefinedEstimateWarning)


def warn_of_predictions(
    sample: Sample, known: Bools, values: Floats, extrapolating: Bools, void: Bools
) -> None:
    """Give one warning if any value is NaN, or extrapolated."""
    void = void & np.isnan(values)
    undefined = notes.undefined(known, np.where(void, 0, values), sample=sample)
    undefined += notes.in_voids(void, sample)
    if causes := undefined + notes.extrapolating(extrapolating):
        kind = UndefinedEstimateWarning if undefined else UnreliableIntervalWarning
        warn(" ".join(map(str, causes)), kind)


def warn_of_lost_points(marks: Bools) -> None:
    """Warn of points that have an interval, but no place in a band, covariance or contrast."""
    if lost := np.count_nonzero(marks):
        warn(
            f"Covariances and bands are NaN at {lost} points, where the fit cannot spare any one "
            "cluster. Widen the bandwidth or leave those points out.",
            UndefinedEstimateWarning,
        )


def warn_of_clusters(curve: Curve) -> None:
    """Warn of few clusters, or of a few that dominate."""
    with curve.working():
        found = _few_clusters(curve.sample) or weak_first_step(curve)
    for note in found:
        warn(note, UnreliableIntervalWarning)


def warn_of_coefficients(sample: Sample, found: Coefficients) -> None:
    """Warn if the controls' standard errors are undefined, or else unreliable."""
    if notes.failure(sample):
        warn_of_failure(sample)
    elif fragile := fragile_notes(found):
        warn(fragile[0], UndefinedEstimateWarning)
    elif found.names and (few := notes.cluster_structure(sample)):
        warn(few[0], UnreliableIntervalWarning)


def warn_of_test(curve: Curve, pvalue: float) -> None:
    """Warn if a test of shape is undefined, or else unreliable."""
    if notes.failure(curve.sample):
        warn_of_failure(curve.sample)
    elif np.isnan(pvalue):
        warn(
            "The test is NaN: none of its windows can spare a cluster. It needs clusters whose "
            "regressors overlap, at enough distinct values.",
            UndefinedEstimateWarning,
        )
    else:
        warn_of_clusters(curve)


def warn_of_average(curve: Curve, deriv: int, se: Floats) -> None:
    """Warn if an average effect or derivative is bent by a heap, undefined, or else unreliable."""
    if notes.failure(curve.sample):
        warn_of_failure(curve.sample)
        return
    with curve.working():
        heaps = heap_notes(curve.sample) if deriv else []
    if heaps:
        warn(" ".join(heaps), DataWarning)
    if np.isnan(se).any():
        warn(
            f"The average {'derivative' if deriv else 'effect'}, or its standard error, is NaN: "
            "some rows in the weight window have too few neighbours. Widen bw or narrow bw_window.",
            UndefinedEstimateWarning,
        )
        return
    if (share := scarce_share(curve, deriv)) > _MANY_SCARCE:
        warn(
            f"{share:.0%} of the rows in the average lie where one arm is nearly absent, so it is "
            "unreliable. Fit with a bw_window= in which the arms overlap.",
            UnreliableIntervalWarning,
        )
    else:
        warn_of_clusters(curve)
