"""A discontinuity, and the checks of it, as summaries."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from clusternp._options import first_few
from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.data.sides import KERNEL
from clusternp.cutoff.estimators.fit import CutoffFit
from clusternp.cutoff.estimators.levels import CutoffLevels
from clusternp.cutoff.estimators.ratio import Ratio
from clusternp.cutoff.report import frames
from clusternp.cutoff.report.notes import first_stage_strength, fit_notes, notes_by_level
from clusternp.data.rulers.ruler import Ruler
from clusternp.report.numbers import formatter, level, listed
from clusternp.report.text.bandwidth import adjustment_facts
from clusternp.report.text.document import Summary, Table
from clusternp.report.text.note import texts
from clusternp.report.text.tables import Facts, df_facts, sample_facts

Show = Callable[[float], str]
# A discontinuity names these facts of its sample in its own way.
_OWN_FACTS = "Outcome", "Regressors"


def format_for(estimates: Sequence[float], errors: Sequence[float]) -> Show:
    """Return a format for some estimates that shows two digits of their least error."""
    least = min((error for error in errors if error > 0), default=np.nan)
    return formatter(np.array([*estimates, *errors]), least)


def set_text(ratio: Ratio, alpha: float, show: Show) -> str:
    """Write a confidence set, which may have several pieces or no end."""
    pieces = [
        ("(-inf" if low == -np.inf else f"[{show(low)}")
        + (", inf)" if high == np.inf else f", {show(high)}]")
        for low, high in ratio.confidence_set(alpha)
    ]
    return " or ".join(pieces) or "empty"


def _facts(fit: CutoffFit) -> Facts:
    design = fit.design
    own = [("Outcome", design.sample.y_name), ("Running variable", design.running_name)]
    own.append(("Cutoff", design.ruler.text(design.cutoff, 10)))
    own.append(("Treated side", design.rule))
    if design.treatment_name is not None:
        own.append(("Treatment", design.treatment_name))
    if design.donut:
        inside = len(design.sample) - len(design.sides)
        own.append(("Donut", f"{design.ruler.length(design.donut, 6)} ({inside} rows)"))
    shared = [fact for fact in sample_facts(design.sample) if fact[0] not in _OWN_FACTS]
    if not design.clustered:
        shared = [fact for fact in shared if not fact[0].startswith(("Cluster", "Sizes"))]
        shared.append(("Clusters", "each row its own"))
    if design.control_names:
        names = design.control_names
        shared.append(("Controls", first_few(names) if len(names) < 4 else str(len(names))))
    shared += [("Fixed effect", f"{each.name} ({each.count} levels)") for each in design.effects]
    two_way = ", two-way" if design.sample.crossed else ""
    return [
        *own,
        *shared,
        ("Kernel", KERNEL.name),
        ("Half-width", "given" if fit.half_width_given else "selected"),
        *adjustment_facts(fit.adjust),
        ("Curvature M", _curvatures(design, fit.tuning.curvatures)),
        ("Std err", "jackknife" + two_way),
        *df_facts(design.sample, np.array([fit.estimate().ratio.df])),
        ("Reported", frames.INTERVALS[fit.bias]),
    ]


def _curvatures(design: Discontinuity, values: Sequence[float]) -> str:
    text = f"{values[0]:.4g}, treatment {values[1]:.4g}" if design.fuzzy else listed(values)
    return text + design.ruler.per(design.deriv + 2)


def _interval_table(
    fit: CutoffFit, outcomes: Sequence[int], alpha: float, what: str, title: str
) -> Table:
    """Give each kind of interval a line, the reported one first, for one jump or a ratio of two."""
    estimates = {fit.bias: fit.estimate()} | fit.estimates
    ratios = [found.ratio_of(outcomes) for found in estimates.values()]
    show = format_for([each.effect for each in ratios], [each.se for each in ratios])
    rows = [
        [
            frames.INTERVALS[bias],
            show(ratio.effect),
            show(ratio.se),
            f"{ratio.df:.1f}",
            f"{ratio.pvalue():.4f}",
            set_text(ratio, alpha, show),
            fit.design.ruler.length(found.window.half_width),
            show(ratio.max_bias) if bias == "bound" else "",
        ]
        for (bias, found), ratio in zip(estimates.items(), ratios, strict=True)
    ]
    header = ["", what, "std err", "df", "p-value", f"{level(alpha)} interval"]
    return Table(rows, [*header, "half-width", "worst bias"], title)


def _counts_table(fit: CutoffFit) -> Table:
    design, robust, bound = fit.design, fit.estimate("robust"), fit.estimate("bound")
    windows = robust.window, bound.window
    parts = {f"within {design.ruler.length(each.half_width)}": each.sides for each in windows}
    counts = {
        name: frames.counts_frame(sides, design.clustered)
        for name, sides in ({"all": design.sides} | parts).items()
    }
    rows = [
        [
            name,
            *(f"{left} | {right}" for left, right in frame[["left", "right"]].to_numpy()[:2]),
            *(f"{left} | {right} | {both}" for left, right, both in frame.to_numpy()[2:]),
        ]
        for name, frame in counts.items()
    ]
    sides = "left | right, and clusters on both" if design.clustered else "left | right"
    return Table(rows, ["", *counts["all"].index], f"On each side of the cutoff ({sides})")


def _tables(fit: CutoffFit, alpha: float, heading: str = "") -> list[Table]:
    design, jump = fit.design, frames.jump_name(fit.design)
    tables = [Table(_facts(fit), title=heading)]
    if design.fuzzy:
        strength = first_stage_strength(fit)
        stage = f"First stage: {design.treatment_name}"
        stage += f", F = {strength:.1f}" if np.isfinite(strength) else ""
        tables += [
            _interval_table(fit, [0, 1], alpha, "effect", ""),
            _interval_table(fit, [1], alpha, jump, stage),
            _interval_table(fit, [0], alpha, jump, f"Reduced form: {design.sample.y_name}"),
        ]
    else:
        tables.append(_interval_table(fit, [0], alpha, jump, ""))
    return [*tables, _counts_table(fit)]


def _title(design: Discontinuity) -> str:
    kind = "kink" if design.deriv else "discontinuity"
    title = f"{'Fuzzy' if design.fuzzy else 'Sharp'} regression {kind}"
    return title + (" with clustered data" if design.clustered else "")


def fit_summary(fit: CutoffFit, alpha: float) -> Summary:
    """Summarise the design, each kind of interval, and what lies in the windows."""
    return Summary(_title(fit.design), _tables(fit, alpha), texts(fit_notes(fit, alpha)))


def levels_summary(levels: CutoffLevels, alpha: float) -> Summary:
    """Summarise each level in turn."""
    named = zip(levels.fits, levels.names, strict=True)
    tables = [table for fit, name in named for table in _tables(fit, alpha, name)]
    title = f"{_title(levels.design)}, by {levels.sample.by_name}"
    return Summary(title, tables, texts(notes_by_level(levels, alpha)))


def checks_table(frame: pd.DataFrame, alpha: float, what: str, ruler: Ruler) -> Table:
    """Format the frame of some checks. Each line has a precision of its own."""
    rows = []
    for label, row in zip(frame.index, frame.to_dict("records"), strict=True):
        name = frames.check_name(label)
        if np.isnan(row["estimate"]):
            rows.append([name, *[""] * 8])
            continue
        show = format_for([row["estimate"]], [row["se"]]) if row["se"] else "{:.4g}".format
        numbers = [show(row[key]) for key in ("left", "estimate", "se")]
        test = f"{row['pvalue']:.4f}", f"[{show(row['ci_lower'])}, {show(row['ci_upper'])}]"
        window = ruler.length(row["half_width"]), str(row["n_obs"]), str(row["n_clusters"])
        rows.append([name, *numbers, *test, *window])
    header = [str(frame.index.name), "left", what, "std err", "p-value"]
    return Table(rows, [*header, f"{level(alpha)} interval", "half-width", "rows", "clusters"])


def joint_table(method: str, count: int, statistic: float, df: Sequence[float], p: float) -> Table:
    """Format the test that every jump is zero."""
    row, header = [method, str(count)], ["joint test", "jumps"]
    if not np.isnan(statistic):
        row, header = [*row, f"{statistic:.2f}", f"{df[0]:g}, {df[1]:.1f}"], [*header, "F", "df"]
    return Table([[*row, f"{p:.4f}"]], [*header, "p-value"])


def density_table(
    densities: Sequence[float],
    jump: float,
    se: float,
    df: float,
    p: float,
    half_width: float,
    ruler: Ruler,
) -> Table:
    """Format the test for a jump in the density."""
    show = format_for([*densities, jump], [se])
    row = [*map(show, [*densities, jump, se]), f"{df:.1f}", f"{p:.4f}", ruler.length(half_width)]
    return Table(
        [row], ["left", "right", f"jump{ruler.per()}", "std err", "df", "p-value", "half-width"]
    )
