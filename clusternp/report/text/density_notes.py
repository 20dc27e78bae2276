"""Notes on what a density's variable does at its edges, in its heaps and in its tails."""

import numpy as np

from clusternp._typing import Floats
from clusternp.data.rulers.ruler import NUMBERS
from clusternp.data.sample import Sample
from clusternp.estimators.base import Evaluation
from clusternp.estimators.density import Density
from clusternp.report.text.check_notes import separate_option

_MOST_HEAPS = 5
# A suggested bound lies no further from the data than this many outermost rows span.
_OUTERMOST = 10


def density_name(sample: Sample) -> str:
    """Name a density, with the unit of any dates."""
    return "density" + "".join(ruler.per() for ruler in sample.rulers)


def _round_bound(outermost: Floats, outward: int) -> str:
    """Write the roundest number that lies just beyond these rows."""
    edge, slack = (outward * outermost).max(), np.ptp(outermost)
    if edge <= 0 <= edge + slack:
        return "0"
    for digits in range(1, 8):
        unit = 10.0 ** (np.floor(np.log10(abs(edge))) + 1 - digits)
        if (rounded := np.ceil(edge / unit - 1e-9) * unit) <= edge + slack:
            return f"{outward * rounded:.8g}"
    return NUMBERS.literal(outward * edge)


def _bound_beyond(sample: Sample, q: int, side: int) -> str:
    """Write a lower (0) or an upper (1) bound for one variable."""
    ruler, ordered, outward = sample.rulers[q], np.sort(sample.x[:, q]), 2 * side - 1
    if not ruler.unit:
        return _round_bound(ordered[-_OUTERMOST:] if side else ordered[:_OUTERMOST], outward)
    # Each date stands for a whole step, half of which lies beyond it.
    return ruler.literal(sample.support[q, side] + outward * sample.patterns[q].lattice_step / 2)


def _bounds_option(density: Density) -> str:
    sample, pairs = density.sample.on_curve, []
    for q, (ruler, given) in enumerate(zip(sample.rulers, density.smoother.bounds, strict=True)):
        sides = [ruler.literal(bound) if np.isfinite(bound) else "None" for bound in given]
        for side in np.flatnonzero(~np.isnan(density.leaks[q])).tolist():
            sides[side] = _bound_beyond(sample, q, side)
        pairs.append(f"({sides[0]}, {sides[1]})")
    return f"bounds={pairs[0]}" if len(pairs) == 1 else f"bounds=[{', '.join(pairs)}]"


def edge_notes(density: Density) -> list[str]:
    """Name the edges that the rows pile up against."""
    sample = density.sample
    places = [
        f"{name} = {ruler.text(edge)}"
        for name, ruler, edges in zip(sample.x_names, sample.rulers, density.leaks, strict=True)
        for edge in edges[~np.isnan(edges)]
    ]
    if not places:
        return []
    option = _bounds_option(density)
    note = (
        f"The rows pile up against an edge, at {' and '.join(places)}. Near it the density is too "
        f"low, by up to a half, and its intervals miss. Give the limits, as in {option}."
    )
    return [note]


def leak_notes(evaluation: Evaluation) -> list[str]:
    """Say the same of some estimates, if any lie near such an edge."""
    if not (leaking := evaluation.leaking).any():
        return []
    found = [n for fit in evaluation.fits if isinstance(fit, Density) for n in edge_notes(fit)]
    return [f"{leaking.sum()} of {len(leaking)} points lie near an edge of the data. {found[0]}"]


def heap_notes(density: Density) -> list[str]:
    """Name the tallest heaps."""
    sample, found = density.sample.on_curve, []
    for name, ruler, pattern in zip(sample.x_names, sample.rulers, sample.patterns, strict=True):
        counts = pattern.counts[np.searchsorted(pattern.values, pattern.heaps)]
        values = np.sort(pattern.heaps[np.argsort(-counts, kind="stable")[:_MOST_HEAPS]])
        if not len(values):
            continue
        option = separate_option(ruler, [*density.sample.separate, *values])
        remedy, where = f"{option} reports its share instead", ", ".join(map(ruler.literal, values))
        if sample.dimension > 1:
            remedy = "Use subset= to drop it"
        found.append(
            f"Rows are heaped at {name} = {where}. A density spreads a "
            f"heap into a peak whose height depends on the bandwidth. {remedy}."
        )
    return found


def long_tail(density: Density) -> str:
    """Say so if a constant bandwidth meets a long tail."""
    sample = density.sample.on_curve
    if density.adaptive or sample.dimension > 1 or not sample.patterns[0].skewed:
        return ""
    return f"{sample.x_names[0]} has a long tail, which one bandwidth serves badly."


def rounding_notes(density: Density) -> list[str]:
    """Say what rounded rows on a bound were taken to mean."""
    sample, step = density.sample.on_curve, density.step
    if not step or not (sample.support == density.smoother.bounds).any():
        return []
    whole, half = (sample.rulers[0].length(each) for each in (step, step / 2))
    return [
        f"{sample.x_names[0]} comes in steps of {whole}, and rows on a bound are taken to stand "
        "for the half step inside it. For counts, or values rounded down, move the bound out by "
        f"{half}."
    ]
