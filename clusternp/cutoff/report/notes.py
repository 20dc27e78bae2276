"""What a reader must know about a discontinuity's estimate, and which of it deserves a warning."""

from collections.abc import Sequence

import numpy as np

from clusternp._options import first_few
from clusternp.bandwidth.profile import FLOOR_CLUSTERS
from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.data.sides import SIDE_NAMES, Sides
from clusternp.cutoff.data.sites import Sites
from clusternp.cutoff.estimators.checks import Checks
from clusternp.cutoff.estimators.density import DensityJump
from clusternp.cutoff.estimators.fit import CutoffFit
from clusternp.cutoff.estimators.levels import CutoffLevels
from clusternp.cutoff.report.frames import (
    INTERVALS,
    check_name,
    jump_name,
    limits,
    polynomial_name,
)
from clusternp.report.numbers import level
from clusternp.report.text.bandwidth import SAFE_ADJUSTMENT, adjustment_note
from clusternp.report.text.fit_notes import sample_notes
from clusternp.report.text.note import (
    BANDWIDTH,
    UNDEFINED,
    UNRELIABLE,
    Note,
    gives,
    shared_once,
    texts,
)
from clusternp.report.text.notes import dropped_from_no_level, lone_strata

# With fewer values than this on a side of the local linear window, the window cannot shrink as the
# sample grows, and the robust interval's argument fails.
_FEW_VALUES = 20
# Below this many effective clusters, t critical values no longer make up for so few.
_FEW_EFFECTIVE = 3
# This is the usual threshold for a first stage's F statistic.
_WEAK = 10


@gives("undefined", UNDEFINED)
def undefined_notes(fit: CutoffFit, bias: str) -> list[str]:
    """Explain an estimate or a standard error that is NaN."""
    found, name = fit.estimate(bias), fit.design.running_name
    start = f"The {INTERVALS[bias]} interval is undefined"
    if not found.window.defined:
        cause = f"too few values of {name} on a side for a {polynomial_name(found)}"
        if min(map(len, found.window.sides.values)) > found.window.degree:
            cause = "controls or effects that decide the side, or values too close together"
        return [f"{start}: its window has {cause}. Give a wider half_width."]
    if np.isnan(found.ratio.covariances).any():
        return [
            f"{start}: without one of the clusters, the {jump_name(fit.design)} cannot be "
            "estimated in its window. Give a wider half_width, or cluster at a finer level."
        ]
    if np.isnan(found.ratio.effect):
        return [
            f"The effect is undefined: {fit.design.treatment_name} has no {jump_name(fit.design)} "
            "at all in the window, given any controls and effects. Check treatment= and cutoff=."
        ]
    return []


@gives("few clusters", UNRELIABLE)
def _few_clusters(sides: Sides, df: float, remedy: str) -> list[str]:
    counts, unit = sides.cluster_counts[:, :2], "clusters"
    if all(len(way.sizes) == len(sides) for way in sides.clusterings):
        unit = "rows, each a cluster of its own,"
    way, side = np.unravel_index(counts.argmin(), counts.shape)
    if counts[way, side] < FLOOR_CLUSTERS:
        of_way = f" of {sides.clusterings[way].name}" if len(counts) > 1 else ""
        return [
            f"The window has only {counts[way, side]} {unit}{of_way} on the {SIDE_NAMES[side]}, "
            f"so the result is unreliable. {remedy}"
        ]
    if df < _FEW_EFFECTIVE:
        return [
            f"A few clusters carry most of the weight near the cutoff ({df:.1f} degrees of "
            f"freedom), so the result is unreliable. {remedy}"
        ]
    return []


def few_cluster_notes(fit: CutoffFit) -> list[Note]:
    """Say if too few clusters stand behind the reported interval."""
    found = fit.estimate()
    remedy = "Try a wider half_width." if fit.half_width_given else "Read it as a rough guide."
    return _few_clusters(found.window.sides, found.ratio.df, remedy)


def first_stage_strength(fit: CutoffFit) -> float:
    """Return the square of the first stage's t statistic; infinite if it has no error."""
    stage = fit.estimate().ratio_of([1])
    if stage.se == 0:
        return np.inf if stage.effect else np.nan
    return (stage.effect / stage.se) ** 2


@gives("weak first stage", UNRELIABLE)
def weak_notes(fit: CutoffFit) -> list[str]:
    """Say if the treatment hardly jumps."""
    if not fit.design.fuzzy or not (strength := first_stage_strength(fit)) < _WEAK:
        return []
    return [
        f"The first stage is weak (F = {strength:.2g}, below {_WEAK}), so the effect and its "
        "standard error can mislead. Report the confidence set and the p-value, which allow for it."
    ]


@gives("unbounded", UNRELIABLE)
def unbounded_notes(fit: CutoffFit, bias: str, alpha: float) -> list[str]:
    """Say if a confidence set has no end."""
    if not np.isinf(limits(fit.estimate(bias).ratio, alpha)).any():
        return []
    allowing = ", once its bias is allowed for" if bias == "bound" else ""
    return [
        f"The {level(alpha)} {INTERVALS[bias]} confidence set is unbounded, since the "
        f"{jump_name(fit.design)} in {fit.design.treatment_name} may be zero{allowing}. conf_set() "
        "gives its pieces."
    ]


@gives("bandwidth", BANDWIDTH)
def _wide_notes(fit: CutoffFit) -> list[str]:
    """Say if a selected window was widened too far. The bias bound allows for any width."""
    exposed = fit.bias != "bound" and not fit.half_width_given
    return [adjustment_note(fit.adjust)] if exposed and fit.adjust > SAFE_ADJUSTMENT else []


@gives("few values")
def _few_value_notes(fit: CutoffFit) -> list[str]:
    """Say why the bias bound is the default, or advise it to a user who chose another interval."""
    design, counts = fit.design, [len(each) for each in fit.estimate("bound").window.sides.values]
    if not fit.bias_given and fit.bias == "bound":
        advice = "A robust interval would keep its bias, so the bias bound is reported"
    elif fit.bias_given and min(counts) < _FEW_VALUES and design.sample.patterns[0].rounded:
        advice = "Report the bias bound" + ("" if fit.bias == "bound" else ", with bias='bound'")
    else:
        return []
    return [
        f"{design.running_name} has few values near the cutoff: {counts[0]} on the left and "
        f"{counts[1]} on the right within {design.ruler.length(fit.tuning.linear)}. {advice}. It "
        "holds however few they are."
    ]


@gives("heap")
def _heap_notes(fit: CutoffFit) -> list[str]:
    """Name a value in the window that holds far more rows than its neighbours."""
    design, window = fit.design, fit.window
    values, counts = design.sample.distinct[0]
    if len(values) == len(design.sample):
        return []
    heaps = design.sample.patterns[0].heaps
    distances = np.abs(heaps - design.cutoff)
    near = heaps[(distances >= design.donut) & (distances < window.half_width / 2)]
    return [
        f"{counts[values == heap][0]} rows are heaped at {design.sample.place(heap[None], 6)}, "
        "near the cutoff. If they differ from their neighbours, leave them out with donut= or "
        "subset=."
        for heap in sorted(near, key=lambda heap: abs(heap - design.cutoff))[:1]
    ]


@gives("rounding")
def _rounding_notes(design: Discontinuity) -> list[str]:
    """Say if rows were put on the cutoff that would otherwise have been on its other side."""
    sides, given = design.all_sides, design.sample.rows.lead - design.cutoff
    moved = (sides.x == 0) & (given > 0 if sides.zero_is_left else given < 0)
    if not moved.any():
        return []
    return [
        f"{moved.sum()} rows miss the cutoff by {np.abs(given[moved]).max():.2g}, which is "
        "floating-point error. They count as on it."
    ]


@gives("method")
def _method_notes(fit: CutoffFit) -> list[str]:
    design, robust, bound = fit.design, fit.estimate("robust"), fit.estimate("bound")
    source = f"the largest in a {'quintic' if design.deriv else 'quartic'} fitted to each side"
    notes = [
        f"The robust interval is from a {polynomial_name(robust)} fit. The bias bound is from a "
        f"{polynomial_name(bound)} fit, and holds for any curve whose "
        f"{'third' if design.deriv else 'second'} derivative is at most M in size. M is "
        f"{'as given' if fit.curvatures_given else source}."
    ]
    if fit.bias == "ignore":
        notes.append("The interval that ignores the bias covers less often than it says.")
    if design.fuzzy:
        notes.append(
            f"The effect is the {jump_name(design)} in {design.sample.y_name} over that in "
            f"{design.treatment_name}. Its intervals and p-values are Anderson and Rubin's, which "
            "hold however weak the first stage is."
        )
    if fit.estimate().few_events:
        notes.append(
            f"Events in {design.sample.y_name} are rare, so the standard error is at least the one "
            "that all the window's events on each side imply."
        )
    if not fit.window.deletes_exactly:
        notes.append(
            "The jackknife is approximate, as clusters cut across several effects. The estimates "
            "themselves are exact."
        )
    if fit.estimate().ratio.se == 0:
        notes.append("The fit is exact in the window, so there is no sampling error to test with.")
    return notes


def fit_notes(fit: CutoffFit, alpha: float = 0.05) -> list[Note]:
    """Return every note, with the doubts first."""
    notes = [note for bias in fit.estimates for note in undefined_notes(fit, bias)]
    notes += few_cluster_notes(fit) + weak_notes(fit) + _wide_notes(fit)
    notes += [note for bias in fit.estimates for note in unbounded_notes(fit, bias, alpha)]
    notes += [*_few_value_notes(fit), *_heap_notes(fit), *_rounding_notes(fit.design)]
    notes += sample_notes(fit.design.sample) + lone_strata(fit.design.sample)
    return list(dict.fromkeys(notes + _method_notes(fit)))


def estimate_doubts(fit: CutoffFit) -> list[Note]:
    """Say if the reported effect is undefined, or else if it is unreliable."""
    return undefined_notes(fit, fit.bias) or few_cluster_notes(fit) + weak_notes(fit)


def fit_doubts(fit: CutoffFit) -> list[Note]:
    """Return the notes that ``fit()`` warns of."""
    return estimate_doubts(fit) + _wide_notes(fit)


def density_doubts(found: DensityJump) -> list[Note]:
    """Say what makes a density test unreliable."""
    near = found.sides.take(found.sides.within(found.half_width))
    return _few_clusters(near, found.effective_df, "Look at its plot().")


def _site_notes(design: Discontinuity, found: DensityJump, sites: Sites) -> list[str]:
    name, ruler = design.running_name, design.ruler
    notes, spacing = [], f"steps of {ruler.length(sites.step)}" if sites.step else "uneven steps"
    if sites.step or sites.offset:
        notes.append(
            f"{name} is counted in {spacing}, so the densities are compared at "
            f"{ruler.text(design.cutoff + sites.offset, 6)}, midway between two of its values."
        )
    near = sites.x[np.abs(sites.x) < found.half_width] + design.cutoff + sites.offset
    if sites.step and (wide := np.flatnonzero(np.diff(near) > 1.5 * sites.step)).size:
        nearest = wide[np.abs(near[wide] - design.cutoff).argmin()]
        low, high = (ruler.text(each, 6) for each in near[nearest : nearest + 2])
        notes.append(
            f"Values that no row has, such as those between {low} and {high}, are taken to be "
            "impossible. If such rows were removed, the test cannot show it."
        )
    if found.scattered:
        notes.append(
            "The counts vary from value to value more than sampling explains, as with seasons or "
            "round numbers. The standard error is from that variation."
        )
    return notes


def density_notes(design: Discontinuity, found: DensityJump) -> list[str]:
    """Return the doubts about a density test, and what it counts."""
    notes = texts(density_doubts(found))
    if found.units:
        notes.append(f"Rows repeat {design.running_name}, so the test counts the {found.units}.")
    if found.sites is not None:
        notes += _site_notes(design, found, found.sites)
    if design.donut:
        notes.append("The rows inside the donut are included.")
    if design.sample.n_missing:
        notes.append(
            f"The {design.sample.n_missing} rows with missing values are left out, so a jump in "
            "what is missing counts too."
        )
    return notes


@gives("undefined", UNDEFINED)
def untested_notes(checks: Checks) -> list[str]:
    """Say which checks have no p-value, and why."""
    reasons: dict[str, list[str]] = {}
    for label, each in zip(checks.labels, checks.found, strict=True):
        if each not in checks.testable:
            reason = (
                each if isinstance(each, str) else "Nothing varies around the fit in the window"
            )
            reasons.setdefault(reason, []).append(check_name(label))
    return [
        f"There is no test for {first_few(labels)}, and the joint test leaves that out. {reason}."
        for reason, labels in reasons.items()
    ]


def interval_kinds(checks: Checks) -> str:
    """Name the checks' kind of interval; if they differ, with the checks that have each."""
    kinds: dict[str, list[str]] = {}
    for label, each in zip(checks.labels, checks.found, strict=True):
        if not isinstance(each, str):
            kinds.setdefault(INTERVALS[each.bias], []).append(check_name(label))
    if len(kinds) < 2:
        return "".join(kinds)
    return "; ".join(f"{kind} for {first_few(labels)}" for kind, labels in kinds.items())


@gives("few clusters", UNRELIABLE)
def thin_check_notes(checks: Checks) -> list[str]:
    """Say which checks rest on too few clusters."""
    thin = [
        check_name(label)
        for label, each in zip(checks.labels, checks.found, strict=True)
        if not isinstance(each, str) and _few_clusters(each.window.sides, each.ratio.df, "")
    ]
    if not thin:
        return []
    return [f"Few clusters stand behind the test for {first_few(thin)}, so it is unreliable."]


@gives("undefined", UNDEFINED)
def narrow_notes(half_widths: list[float]) -> list[str]:
    """Explain the refits that have no interval."""
    note = (
        f"The result is NaN at half-width {first_few([f'{each:.4g}' for each in half_widths])}, "
        "where a side has too few values or clusters. Give wider ones."
    )
    return [note] if half_widths else []


def notes_by_level(levels: CutoffLevels, alpha: float = 0.05) -> list[Note]:
    """Join the notes of every level; one that all share is given once."""
    each = shared_once(levels.names, [fit_notes(fit, alpha) for fit in levels.fits])
    return [*each, *sample_notes(levels.sample), *dropped_from_no_level(levels.sample)]


def difference_notes(names: Sequence[str], fits: Sequence[CutoffFit]) -> list[Note]:
    """Say if the difference of two effects is undefined, or else unreliable."""
    each = [undefined_notes(f, f.bias) or few_cluster_notes(f) for f in fits]
    return shared_once(names, each)
