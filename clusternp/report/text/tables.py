"""The tables of summaries."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from clusternp._grouping import Grouping
from clusternp._typing import Bools, Floats
from clusternp.data.model_sample import ModelSample
from clusternp.data.rulers.ruler import Ruler, significant
from clusternp.estimators.base import Fitted
from clusternp.estimators.estimates import Estimates
from clusternp.report.numbers import (
    DERIVATIVE_NAMES,
    INTERVAL_NAMES,
    coordinates,
    formatter,
    formatters,
    lengths,
    level,
    window_measure,
)
from clusternp.report.text.bandwidth import adjustment_facts
from clusternp.report.text.density_notes import density_name
from clusternp.report.text.document import Table
from clusternp.report.text.family import scale_name

Facts = list[tuple[str, str]]
# Below this many degrees of freedom the t quantile is over 30% above the normal one, so the table
# shows them.
_LOW_DF = 5


def counted(groupings: Iterable[Grouping]) -> str:
    """Give the number of groups in each grouping, with its name."""
    return ", ".join(f"{len(each.sizes)} ({each.name})" for each in groupings)


def sample_facts(sample: ModelSample) -> Facts:
    """Describe the rows and clusters."""
    facts = [] if sample.y is None else [("Outcome", sample.y_name)]
    facts.append(("Regressors" if sample.y is not None else "Variables", ", ".join(sample.x_names)))
    zones = dict.fromkeys(each.zone for each in sample.calendars if each and each.zone)
    if zones:
        facts.append(("Time zone", ", ".join(zones)))
    if sample.cluster_level.any():
        facts.append(("Cluster-level", ", ".join(sample.names(sample.cluster_level))))
    dropped = str(sample.n_missing)
    if sample.n_weightless:
        dropped += f" missing, {sample.n_weightless} of zero weight"
    if sample.family is not None and sample.family.n_predicted:
        dropped += "" if sample.n_weightless else " missing"
        dropped += f", {sample.family.n_predicted} predicted perfectly"
    ways = sample.clusterings
    if sample.value_ways:
        # Only the values on the curve are clusters.
        ways = (*ways[:-1], sample.on_curve.clusterings[-1])
    facts += [
        ("Rows", str(len(sample))),
        ("Rows dropped", dropped),
        ("Clusters", counted(ways)),
    ]
    for way in ways:
        sizes, title = way.sizes, f"Sizes, {way.name}" if sample.multiway else "Cluster sizes"
        facts.append((title, f"min {sizes.min()}, median {np.median(sizes):g}, max {sizes.max()}"))
    facts += [fact for way in sample.groupings for fact in way.dependence.facts(way.counts > 0)]
    if sample.weights_name is not None:
        facts.append(("Weights", sample.weights_name))
    return facts


def df_facts(sample: ModelSample, df: Floats) -> Facts:
    """Give the degrees of freedom, which under dependence are far fewer than the clusters."""
    if not sample.linked_by or not np.isfinite(df).any():
        return []
    ends = dict.fromkeys(significant(each, 3) for each in np.quantile(df[np.isfinite(df)], [0, 1]))
    return [("Degrees of freedom", " to ".join(ends))]


def bandwidth_facts(fitted: Fitted) -> Facts:
    """Describe the kernel and its bandwidth."""
    kernel, choice, bw = fitted.kernel, fitted.choice, fitted.bw
    listed = partial(lengths, fitted.sample.rulers)
    return [
        ("Kernel", kernel.name),
        ("Selector", choice.method),
        ("Bandwidth selected", listed(choice.selected)),
        *adjustment_facts(choice.adjust),
        ("Bandwidth used", listed(bw)),
        ("Half-width", listed(bw * kernel.half_width) if kernel.pieces else "unbounded"),
    ]


def window_facts(fitted: Fitted, each: Floats) -> Facts:
    """Describe an adaptive window, whose bandwidths across the weight window are `each`."""
    kernel, choice, (ruler,) = fitted.kernel, fitted.choice, fitted.sample.rulers
    name, scale = window_measure(kernel)
    return [
        ("Kernel", kernel.name),
        ("Selector", choice.method),
        *adjustment_facts(choice.adjust),
        ("Median bandwidth", ruler.length(fitted.median_bw[0])),
        (
            name.capitalize(),
            f"{significant(scale * each.min())} to {ruler.length(scale * each.max())}",
        ),
    ]


def estimate_columns(estimate: Floats, se: Floats, intervals: Iterable[Floats]) -> list[list[str]]:
    """Format estimates, standard errors and intervals, to the precision of a typical error."""
    rows = [
        [show(value), show(error), *(f"[{show(low)}, {show(high)}]" for low, high in limits)]
        for show, value, error, *limits in zip(
            formatters(estimate, se), estimate, se, *intervals, strict=True
        )
    ]
    return [list(column) for column in zip(*rows, strict=True)]


def quantity(fitted: Fitted, usual: str) -> str:
    """Head a column of estimates."""
    if fitted.anchor is not None:
        return "difference"
    if fitted.sample.y is None and any(fitted.sample.calendars):
        return density_name(fitted.sample)
    if fitted.sample.family is not None:
        of_effect = fitted.sample.reports_effect and not fitted.sample.loss.has_link
        return f"effect on the {scale_name(fitted)}" if of_effect else scale_name(fitted)
    return "effect" if fitted.sample.reports_effect else usual


def estimates_table(
    sample: ModelSample,
    points: Floats,
    estimate: Floats,
    se: Floats,
    intervals: Mapping[str, Floats],
    boundary: Bools,
    df: Floats,
    alpha: float,
    what: str,
) -> Table:
    """Set the estimate beside each interval, one row per point."""
    names, columns = sample.x_names, list(map(coordinates, points.T, sample.rulers))
    columns += estimate_columns(estimate, se, intervals.values())
    header = [*names, what, "std err"]
    header += [f"{level(alpha)} {INTERVAL_NAMES[cov_type]}" for cov_type in intervals]
    if (df < _LOW_DF).any():
        columns.append([f"{each:.1f}" for each in df])
        header.append("df")
    if boundary.any():
        columns.insert(len(names), ["b" if flag else "" for flag in boundary])
        header.insert(len(names), "")
    title = "(b marks a boundary point)" if boundary.any() else ""
    return Table(list(zip(*columns, strict=True)), header, title, stubs=len(names))


def papers_table(estimates: Sequence[Estimates], alpha: float) -> Table:
    """Set the paper's intervals side by side, for a fit that reports another."""
    last, sample = estimates[-1], estimates[-1].evaluation.fitted.sample
    columns = list(map(coordinates, last.evaluation.points.values.T, sample.rulers))
    limits = [each.interval(alpha) for each in estimates]
    columns += estimate_columns(last.predicted, last.se, limits)[2:]
    header = [*sample.x_names, *(f"{level(alpha)} {INTERVAL_NAMES[e.cov_type]}" for e in estimates)]
    title = "The paper's intervals, for comparison"
    if sample.value_ways:
        title += "; they are not clustered by value"
    rows = list(zip(*columns, strict=True))
    # The first, the middle and the last row are enough to show what ignoring clusters does.
    few = [rows[k] for k in sorted({0, len(rows) // 2, len(rows) - 1})]
    return Table(few, header, title, stubs=sample.dimension)


def separate_table(name: str, means: Estimates, alpha: float) -> Table:
    """Set each separate value beside its own mean, or for a density its share."""
    fitted, values = means.evaluation.fitted, means.evaluation.points.values[:, 0]
    columns = [
        [fitted.sample.rulers[0].literal(value).strip("'") for value in values],
        *([str(count) for count in counts] for counts in (means.n_obs, means.n_clusters)),
        *estimate_columns(means.predicted, means.se, [means.interval(alpha)]),
    ]
    interval = f"{level(alpha)} {INTERVAL_NAMES[means.cov_type]}"
    what = "share" if fitted.sample.y is None else quantity(fitted, "mean")
    header = [name, "rows", "clusters", what, "std err", interval]
    return Table(list(zip(*columns, strict=True)), header, "Separate from the curve")


def contrast_table(frame: pd.DataFrame, cov_type: str, alpha: float) -> Table:
    """Format the ``summary_frame`` of some contrasts."""
    rows = []
    for name, row in frame.iterrows():
        show = formatter(row[["estimate", "se"]].to_numpy(), row["se"])
        test = f"{row['statistic']:.2f}", f"{row['df']:.1f}", f"{row['pvalue']:.4f}"
        interval = f"[{show(row['ci_lower'])}, {show(row['ci_upper'])}]"
        rows.append([str(name), show(row["estimate"]), show(row["se"]), *test, interval])
    header = ["", "estimate", "std err", "t", "df", "P>|t|"]
    return Table(rows, [*header, f"{level(alpha)} {INTERVAL_NAMES[cov_type]}"])


def shape_table(
    null: str, statistic: float, pvalue: float, draws: int, one_sided: bool = False
) -> Table:
    """Format a test of shape."""
    row = [null, f"{statistic:.3f}", f"{pvalue:.4f}", str(draws)]
    if one_sided:
        return Table([row], ["null", "t against it", "p-value", "draws"])
    return Table([row], ["null", "largest |t|", "p-value", "bootstrap draws"])


def violation_table(
    null: str,
    regressor: str,
    ruler: Ruler,
    stretch: tuple[float, float],
    location: float,
    derivative: float,
    bound: float,
    alpha: float,
) -> Table:
    """Format the stretch that most violates a null of monotonicity or curvature."""
    show = formatter(np.array([derivative, bound]), abs(bound - derivative) / 3)
    places = np.array([stretch[0], location, stretch[1]])
    low, middle, high = map(ruler.text, places) if ruler.unit else coordinates(places, ruler)
    order = 1 if null.endswith("creasing") else 2
    what = DERIVATIVE_NAMES[order - 1] + ruler.per(order)
    side = "upper" if null.endswith(("increasing", "convex")) else "lower"
    header = [regressor, "median", what, f"{level(alpha)} uniform {side} bound"]
    row = [f"{low} to {high}", middle, show(derivative), show(bound)]
    return Table([row], header, "Where the violation is largest")
