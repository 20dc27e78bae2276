"""Plain-language notes. Each function returns no note when there is nothing to say."""

from dataclasses import replace

import numpy as np
import pandas as pd

from clusternp._options import PAPER_COV_TYPES, first_few
from clusternp._typing import Bools, Floats
from clusternp.data.model_sample import ModelSample
from clusternp.dependence.strata import Strata
from clusternp.dependence.ways import single_ways
from clusternp.estimators.base import Evaluation
from clusternp.estimators.paper.conditions import Conditions
from clusternp.estimators.queries import Dominant
from clusternp.inference.scores import FEW_CLUSTERS
from clusternp.report.text.family import away_from_limits
from clusternp.report.text.note import UNDEFINED, UNRELIABLE, Note, gives

# One cluster dominates if it holds this share of the rows, or of the weight.
DOMINANT_SHARE = 0.2
_NEARLY_ALL = 0.9
# These are the limits in `diagnostics_table`. The theory gives rates and no thresholds, so they
# flag only samples that are far from its conditions.
CROWDED = 50
STRAINED = 15
SLOW_RATE = 1.5
# A bias of this many standard errors takes 95% coverage down to 92%.
HARMFUL_BIAS = 0.5


def bias_verdict(bias: str, factor: float, harm: str = "", adjust: float = 1.0) -> str:
    """Say how the smoothing bias was handled, and any `harm` that remains."""
    if bias == "robust":
        return "Bias: corrected. The standard errors allow for the correction."
    if bias == "ignore":
        return f"Bias: ignored. {harm or 'The intervals are for the smoothed curve.'}"
    if factor >= 1:
        start = "Bias: tied values leave no room to undersmooth"
        if adjust > 1:
            start = f"Bias: bw_adjust={adjust:g} undoes the undersmoothing"
        return f"{start}. {harm}" if harm else f"{start}, so some bias may remain."
    start = f"Bias: undersmoothed to {factor:.3f} of the bandwidth"
    return (
        f"{start}, which is not enough. {harm}" if harm else f"{start}, so that it matters little."
    )


def bias_size(sample: ModelSample, points: Floats, share: Floats) -> str:
    """Say so if the estimated bias would spoil coverage at more than a stray point."""
    size = np.abs(share[np.isfinite(share)])
    if not len(size) or np.mean(size > HARMFUL_BIAS) <= 0.1:
        return ""
    worst = int(np.nanargmax(np.abs(share)))
    return (
        f"The estimated bias exceeds {HARMFUL_BIAS:.0%} of the standard error at "
        f"{(size > HARMFUL_BIAS).sum()} of {len(size)} points, reaching {size.max():.0%} at "
        f"{sample.place(points[worst])}. Intervals there cover too rarely."
    )


@gives("few clusters", UNRELIABLE)
def cluster_structure(sample: ModelSample) -> list[str]:
    """Warn of few clusters, or of one that dominates."""
    ways = single_ways(list(enumerate(sample.groupings)))
    for number, way in sorted(ways, key=lambda each: len(each[1].sizes)):
        count, which = len(way.sizes), f" in {way.name!r}" if sample.multiway else ""
        if count <= FEW_CLUSTERS:
            few = f"There are only {count} clusters{which}, so the intervals are unreliable."
            if sample.jackknife_only or sample.multiway:
                return [few]
            return [f"{few} Those from the jackknife or the bootstrap suffer least."]
        masses = way.counts if sample.weights is None else np.bincount(way.codes, sample.weights)
        if (share := masses.max() / masses.sum()) >= DOMINANT_SHARE:
            name = sample.cluster_name(number, int(masses.argmax()))
            return [
                f"One cluster{which} holds {share:.0%} of the "
                f"{'rows' if sample.weights is None else 'weight'} ({name}), so the intervals are "
                "unreliable. Check the fit without it."
            ]
    return []


def one_way_only(sample: ModelSample, cov_type: str) -> list[Note]:
    """Warn that the paper's intervals cannot be clustered by value."""
    if not sample.value_ways or cov_type not in PAPER_COV_TYPES:
        return []
    finding = (
        f"cov_type={cov_type!r} does not allow for the effects of the values of "
        f"{sample.x_names[0]}, so its intervals are too narrow."
    )
    return [Note("one way only", UNRELIABLE, finding, ": use 'jackknife'.")]


@gives("data")
def dropped_from_no_level(sample: ModelSample) -> list[str]:
    """Count the dropped rows that no level's summary does."""
    each, total = sample.dropped_by_level, sample.n_missing + sample.n_weightless
    if each is None or each.sum() == total:
        return []
    return [
        f"Of the {total} rows dropped, {total - each.sum()} have no {sample.by_name}, or a level "
        "of it that has no rows left."
    ]


@gives("singletons")
def singletons(sample: ModelSample) -> list[str]:
    """Say that the clusters hardly group any rows, unless something else links those."""
    sizes, name = sample.sizes, sample.groups_name
    alone = np.count_nonzero(sizes == 1)
    if alone < _NEARLY_ALL * len(sizes) or sample.multiway or sample.linked_by:
        return []
    return [
        f"{alone} of the {len(sizes)} clusters in {name!r} are one row, so the intervals treat "
        "those rows as independent. If rows share a unit or a place, give that as groups."
    ]


@gives("lone strata")
def lone_strata(sample: ModelSample) -> list[str]:
    """Count the strata that show nothing of their own variance."""
    rule = sample.dependence
    if not isinstance(rule, Strata) or not rule.lone.any():
        return []
    return [
        f"In {rule.lone.sum()} of the {len(rule.lone)} strata only one cluster was sampled. It is "
        "compared with the mean of all clusters, which errs towards wider intervals."
    ]


def _stretches(marked: Bools, at: Evaluation) -> str:
    """Say where the marked points lie."""
    sample, values = at.fitted.sample, at.points.values
    if sample.dimension > 1:
        return f"such as {sample.place(values[marked][0])}"
    order = np.argsort(values[:, 0], kind="stable")
    x, text = values[:, 0][order], sample.rulers[0].text
    runs = np.flatnonzero(np.diff(np.r_[False, marked[order], False])).reshape(-1, 2)
    ends = (dict.fromkeys([text(x[first]), text(x[stop - 1])]) for first, stop in runs)
    return f"{sample.x_names[0]} = {first_few([' to '.join(each) for each in ends])}"


def _at_points(marked: Bools, note: Note, at: Evaluation | None = None) -> list[Note]:
    """Fill in how many points are marked, and where if they are `at` an evaluation's."""
    if not marked.any():
        return []
    where = "" if at is None else f" ({_stretches(marked, at)})"
    count = f"{marked.sum()} of {len(marked)} points{where}"
    return [replace(note, text=note.text.replace("{}", count, 1))]


def thin_data(few: Bools, at: Evaluation) -> list[Note]:
    """Warn of points with few clusters."""
    sample = at.fitted.sample
    which = " of one arm" if sample.treatment else ""
    if sample.loss.has_link:
        which += f" with {sample.y_name} {', or '.join(away_from_limits(sample.loss))}"
    finding = (
        f"Thin data: at {{}}, the window holds fewer than {FEW_CLUSTERS} clusters"
        f"{which}. Intervals there are unreliable."
    )
    return _at_points(few, Note("thin data", UNRELIABLE, finding, "; a wider bandwidth helps."), at)


def poor_overlap(scarce: Bools, at: Evaluation) -> list[Note]:
    """Warn of points where an arm is nearly absent."""
    finding = (
        "Thin data: at {}, one arm is nearly absent, or the dose hardly varies. The effect there "
        "is carried over from elsewhere, and its intervals are unreliable."
    )
    return _at_points(
        scarce, Note("poor overlap", UNRELIABLE, finding, ": leave those points out."), at
    )


def few_independent(marked: Bools, df: Floats, at: Evaluation) -> list[Note]:
    """Warn of points whose many clusters make up few independent sets."""
    finding = (
        f"At {{}}, {at.fitted.sample.linked_by} leaves the window's clusters as few as "
        f"{df[marked].min():.1f} degrees of freedom. Intervals there are wide, and unreliable."
    )
    note = Note("uneven weight", UNRELIABLE, finding, "; a wider bandwidth may help.")
    return _at_points(marked, note, at)


def dominated(marked: Bools, worst: Dominant, at: Evaluation) -> list[Note]:
    """Warn of points where a few of many clusters carry the estimate."""
    finding = (
        "Uneven weight: at {}, a few of the window's clusters carry nearly all of it. "
        f"At {at.fitted.sample.place(worst.point)}, {worst.cluster} has "
        f"{worst.share:.0%}, which leaves {worst.df:.1f} degrees of freedom. Intervals there are "
        "unreliable."
    )
    remedy = ": check the fit without that cluster, or widen the bandwidth."
    return _at_points(marked, Note("uneven weight", UNRELIABLE, finding, remedy), at)


def _family_for(sample: ModelSample, gain: str) -> str:
    """Name the family whose fit stays in the outcome's range."""
    low, high = sample.possible_outcomes
    family = "poisson" if np.isinf(high) else "binomial"
    recoded = family == "binomial" and (low, high) != (0, 1)
    condition = ", with the outcome coded as 0 and 1," if recoded else ""
    return f"family={family!r} in the model{condition} {gain}."


def _range_of(sample: ModelSample) -> str:
    low, high = sample.possible_outcomes
    span = f"is never below {low:g}" if np.isinf(high) else f"lies between {low:g} and {high:g}"
    return f"{sample.y_name} {span}"


@gives("range")
def cut_to_range(sample: ModelSample, limits: Floats) -> list[str]:
    """Say where an interval stops at a limit of the outcome."""
    cut = np.isin(limits, sample.possible_outcomes).any(axis=1) & (limits[:, 0] < limits[:, 1])
    if not cut.any():
        return []
    return [
        f"{_range_of(sample)}, so the fit and its 95% interval stop there, at {cut.sum()} of "
        f"{len(cut)} points. {_family_for(sample, 'suits such an outcome better')}".rstrip()
    ]


@gives("range")
def out_of_range(sample: ModelSample, estimate: Floats, limits: Floats) -> list[str]:
    """Say where an estimate or its interval takes values that the outcome cannot."""
    (low, high), slack = sample.possible_outcomes, 1e-9 * np.nanmax(np.abs(estimate), initial=0)
    values = np.column_stack([estimate, limits])
    outside = (values < low - slack) | (values > high + slack)
    if not outside.any():
        return []
    also = f", and the estimate at {outside[:, 0].sum()}" if outside[:, 0].any() else ""
    remedy = _family_for(sample, "keeps the fit inside the range")
    return [
        f"{_range_of(sample)}, but the 95% interval leaves that range at "
        f"{outside.any(axis=1).sum()} of {len(outside)} points{also}. A least-squares fit does not "
        f"know the limit: read such values as the limit itself. {remedy}".rstrip()
    ]


def bridged(at: Evaluation) -> list[Note]:
    """Warn of estimates that reach into a gap from its sides."""
    finding = "{} lie in a gap of the data, beyond the nearest rows, so intervals are unreliable."
    return _at_points(at.bridged, Note("gap", UNRELIABLE, finding, ": leave those points out."), at)


def extrapolating(one_sided: Bools, at: Evaluation | None = None) -> list[Note]:
    """Warn of estimates that a polynomial carries far beyond the rows in their window."""
    finding = (
        "At {} the fit extrapolates: the window's rows lie bunched to one side, so the estimate "
        "can fall far outside their outcomes."
    )
    return _at_points(
        one_sided,
        Note(
            "extrapolation",
            UNRELIABLE,
            finding,
            ". Leave those points out, or widen the bandwidth.",
        ),
        at,
    )


def no_width(exact: Bools, of_level: bool) -> list[Note]:
    """Warn of intervals that are a single point, or of differences that rest on one."""
    finding = "At {} the window's rows fit exactly, as when a rare outcome never occurs there. "
    if of_level:
        finding += "A level's own interval has no width, so the difference's is unreliable."
    else:
        finding += "The interval has no width and is unreliable."
    return _at_points(exact, Note("no width", UNRELIABLE, finding, ": widen the bandwidth."))


def covariance_dropped(dropped: Bools) -> list[Note]:
    """Say where CI_λ lost its within-cluster term."""
    finding = "At {} a negative within-cluster covariance left no variance, so CI_λ there is CI_CR."
    return _at_points(
        dropped,
        Note("covariance dropped", UNRELIABLE, finding, ". cov_type='jackknife' avoids this."),
    )


@gives("first step failed", UNDEFINED)
def failure(sample: ModelSample | None) -> list[str]:
    """Say so if the first step has no solution."""
    if sample is None or sample.first_step is None or not sample.first_step.failed:
        return []
    finding = (
        f"The estimates and coefficients are NaN: the first step did not converge, as when "
        f"{sample.x_names[0]}, the controls and the effects predict {sample.y_name} perfectly "
        "(separation). Leave out the controls that do so, or absorb less."
    )
    return [finding]


def in_voids(void: Bools, sample: ModelSample) -> list[Note]:
    """Explain the NaN where the data say nothing."""
    where = "a gap of the data"
    if sample.first_step is not None:
        where += ", or in a range that no level of the effects links to the rest"
    return _at_points(
        void, Note("gap", UNDEFINED, f"The estimate is NaN at {{}}, which lie in {where}.")
    )


def undefined(
    known: Bools, estimate: Floats, se: Floats | None = None, sample: ModelSample | None = None
) -> list[Note]:
    """Explain every NaN. A `sample` with a family has further causes."""
    if failed := failure(sample):
        return failed
    start, missing = "The estimate is NaN at {}, where", np.isnan(estimate)
    found = _at_points(
        ~known,
        Note("missing point", UNDEFINED, f"{start} the point has a missing or infinite value."),
    )
    finding = f"{start} too few distinct rows lie within the bandwidth."
    remedy = ". Widen it, lower the degree or stay inside the data."
    if sample is not None and sample.loss.has_link:
        finding = (
            f"{start} the local likelihood has no maximum: the window has too few distinct rows, "
            "or the outcome is constant there or predicted perfectly (separation)."
        )
        remedy = ". Widen the bandwidth, lower the degree or stay inside the data."
    found += _at_points(known & missing, Note("undefined", UNDEFINED, finding, remedy))
    if se is None:
        return found
    finding = "The standard error is NaN at {}, where the window holds too few clusters."
    remedy = ". Widen the bandwidth (for the paper's intervals, bw_variance too)."
    return found + _at_points(
        np.isnan(se) & ~missing, Note("undefined error", UNDEFINED, finding, remedy)
    )


@gives("undefined mean", UNDEFINED)
def undefined_means(apart: Bools, estimate: Floats, se: Floats, sample: ModelSample) -> list[str]:
    """Explain the NaN at separate values."""
    empty, alone = "a level has no rows", "one cluster has every row"
    if sample.treatment is not None:
        empty, alone = "an arm has no rows", f"{alone} of an arm"
    if sample.loss.has_link:
        empty = f"{sample.y_name} is always at a limit of its range, or {empty}"
    causes = [
        ("estimate", apart & np.isnan(estimate), empty),
        ("standard error", apart & np.isnan(se) & ~np.isnan(estimate), alone),
    ]
    return [
        f"The {what} is NaN at {flag.sum()} of {apart.sum()} separate values, where {cause}."
        for what, flag, cause in causes
        if flag.any()
    ]


@gives("theory")
def theory(found: Conditions, method: str, paper_interval: bool) -> list[str]:
    """Warn where the sample strains the paper's assumptions."""
    notes = []
    if method.endswith("rot") and found.rule_of_thumb_strain > STRAINED:
        notes.append(
            "The largest cluster is too large for a rule of thumb, which assumes that few of a "
            "cluster's rows share a window."
        )
    if paper_interval and found.crowding > CROWDED:
        notes.append(
            f"Clusters are large for this bandwidth (size times bandwidth is "
            f"{found.crowding:.0f}), beyond the paper's theory."
        )
    return notes


def diagnostics_table(found: Conditions) -> pd.DataFrame:
    """Explain each condition of the theory."""
    rows = {
        "lambda": (
            found.lambda_,
            np.inf,
            "How strongly within-cluster covariance enters the variance, in the regressors' units. "
            "Near 0, clustering hardly matters.",
        ),
        "max n_g * h^d_ind": (
            found.crowding,
            CROWDED,
            "About how many rows of the largest cluster share a window. It must stay bounded.",
        ),
        "max n_g / n": (
            found.largest_share,
            DOMINANT_SHARE,
            "The largest cluster's share of the rows. No cluster may dominate.",
        ),
        "uniform rate": (
            found.uniform_rate,
            SLOW_RATE,
            "sqrt(log n / (n h^d)) + h^2, the order of the worst error along the curve. It is also "
            "large, harmlessly, when a nearly straight curve earns a very wide bandwidth.",
        ),
        "max n_g * n^(-d_ind/(d+4))": (
            found.rule_of_thumb_strain,
            STRAINED,
            "When this is large, prefer cross-validation to a rule of thumb.",
        ),
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["value", "limit", "meaning"])
    table.insert(2, "ok", table["value"] < table["limit"])
    return table
