"""Several discontinuities side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from clusternp.cutoff.estimators.fit import CutoffFit
from clusternp.cutoff.estimators.ratio import Ratio
from clusternp.cutoff.report.frames import INTERVALS, design_name
from clusternp.cutoff.report.notes import estimate_doubts
from clusternp.cutoff.report.summaries import set_text
from clusternp.report.numbers import listed, multiple
from clusternp.report.text.bandwidth import SAFE_ADJUSTMENT
from clusternp.report.text.comparison import (
    Cell,
    Row,
    Writer,
    cell,
    footnote,
    indicators,
    two_lines,
    writers,
)
from clusternp.report.text.document import Summary, Table
from clusternp.report.text.note import shared_once, texts, warn_of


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


def _table(
    headings: Sequence[str], fits: Sequence[CutoffFit], float_format: str | None, stars: bool
) -> Table:
    def writer(ratio: Ratio) -> Writer:
        return writers(float_format, np.array([ratio.effect]), np.array([ratio.se]))[0]

    def written(ratio: Ratio) -> Cell:
        return cell(writer(ratio), stars, ratio.effect, ratio.se, ratio.pvalue())

    def interval(fit: CutoffFit, bias: str) -> str:
        ratio = fit.estimate(bias).ratio
        return "" if np.isnan(ratio.se) else set_text(ratio, 0.05, writer(fit.estimate().ratio))

    rows = two_lines("Effect", [written(fit.estimate().ratio) for fit in fits])
    for bias in ("robust", "bound"):
        rows.append([f"95% {INTERVALS[bias]}", *(interval(fit, bias) for fit in fits)])
    if any(fit.design.fuzzy for fit in fits):
        stages = [written(f.estimate().ratio_of([1])) if f.design.fuzzy else ("", "") for f in fits]
        rows += two_lines("First stage", stages)
    return Table(rows + _fact_rows(fits), ["", *headings])


def _footnote(stars: bool) -> str:
    return f"{footnote(stars)} Rows and clusters are those within the half-width."


def cutoff_comparison(
    headings: Sequence[str], fits: Sequence[CutoffFit], float_format: str | None, stars: bool
) -> Summary:
    """Tabulate each fit's effect, with both kinds of interval."""
    table = _table(headings, fits, float_format, stars)
    return Summary("Effects at the cutoff", [table], [_footnote(stars)])


def refits_summary(
    own: Mapping[str, CutoffFit], factors: Sequence[float], float_format: str | None
) -> Summary:
    """Tabulate each named fit at multiples of its half-widths, and warn once of any doubts."""
    tables, doubts, headings = [], [], [*map(multiple, factors)]
    for name, fit in own.items():
        refits, se = [fit.adjusted(factor) for factor in factors], fit.estimate().ratio.se
        usual = f"%.{max(1 - int(np.floor(np.log10(se))), 0)}f" if se > 0 else "%.4g"
        tables.append(replace(_table(headings, refits, float_format or usual, False), title=name))
        found = shared_once(headings, [*map(estimate_doubts, refits)])
        doubts += [note.about(name) if name else note for note in found]
    warn_of(doubts)
    notes = [_footnote(stars=False), *texts(doubts)]
    if any(max(factors) * fit.adjust > SAFE_ADJUSTMENT for fit in own.values()):
        notes.append("A much wider window is more biased, which only the bias bound allows for.")
    return Summary("The effect at several half-widths", tables, notes)
