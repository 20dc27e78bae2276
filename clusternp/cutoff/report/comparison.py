"""Several discontinuities side by side."""

from collections.abc import Sequence

from clusternp.cutoff.estimators.fit import CutoffFit
from clusternp.cutoff.estimators.ratio import Ratio
from clusternp.cutoff.report.frames import INTERVALS, design_name
from clusternp.cutoff.report.summaries import set_text
from clusternp.report.numbers import listed
from clusternp.report.text.comparison import (
    Cell,
    Row,
    cell,
    footnote,
    indicators,
    number,
    two_lines,
)
from clusternp.report.text.document import Summary, Table


def _fact_rows(fits: Sequence[CutoffFit]) -> list[Row]:
    designs, windows = [fit.design for fit in fits], [fit.window for fit in fits]
    effects = [[effect.name for effect in design.effects] for design in designs]
    clusters = (" and ".join(str(len(way.sizes)) for way in w.sides.clusterings) for w in windows)
    optional = [
        ["Donut", *(each.ruler.length(each.donut, 6) if each.donut else "" for each in designs)],
        ["Treatment", *(each.treatment_name or "" for each in designs)],
    ]
    return [
        ["Outcome", *(design.sample.y_name for design in designs)],
        *(row for row in optional if any(row[1:])),
        ["Design", *map(design_name, designs)],
        ["Treated side", *(design.rule for design in designs)],
        *indicators("{}", [["Controls"] if design.control_names else [] for design in designs]),
        *indicators("{} fixed effects", effects),
        ["Interval", *(INTERVALS[fit.bias] for fit in fits)],
        ["Half-width", *(fit.design.ruler.length(fit.window.half_width) for fit in fits)],
        ["Curvature M", *(listed(fit.tuning.curvatures) for fit in fits)],
        ["Rows, left", *(str(window.sides.split) for window in windows)],
        ["Rows, right", *(str(len(window.sides) - window.sides.split) for window in windows)],
        ["Clusters", *clusters],
    ]


def cutoff_comparison(
    headings: Sequence[str], fits: Sequence[CutoffFit], float_format: str, stars: bool
) -> Summary:
    """Tabulate each fit's effect, with both kinds of interval."""

    def written(ratio: Ratio) -> Cell:
        return cell(float_format, stars, ratio.effect, ratio.se, ratio.pvalue())

    def interval(fit: CutoffFit, bias: str) -> str:
        return set_text(fit.estimate(bias).ratio, 0.05, lambda value: number(float_format, value))

    rows = two_lines("Effect", [written(fit.estimate().ratio) for fit in fits])
    for bias in ("robust", "bound"):
        rows.append([f"95% {INTERVALS[bias]}", *(interval(fit, bias) for fit in fits)])
    if any(fit.design.fuzzy for fit in fits):
        stages = [written(f.estimate().ratio_of([1])) if f.design.fuzzy else ("", "") for f in fits]
        rows += two_lines("First stage", stages)
    notes = [f"{footnote(stars)} Rows and clusters are those within the half-width."]
    return Summary(
        "Effects at the cutoff", [Table(rows + _fact_rows(fits), ["", *headings])], notes
    )
