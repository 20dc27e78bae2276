"""Notes on what a density's variable does at its edges, in its heaps and in its tails."""

import numpy as np

from clusternp._typing import Floats
from clusternp.estimators.base import Evaluation
from clusternp.estimators.density import Density
from clusternp.report.numbers import literal
from clusternp.report.text.check_notes import separate_option

_MOST_HEAPS = 5
# A suggested bound lies no further from the data than this many outermost rows span.
_OUTERMOST = 10


def _round_bound(outermost: Floats, outward: int) -> str:
    """Write the roundest number that lies just beyond these rows."""
    edge, slack = (outward * outermost).max(), np.ptp(outermost)
    if edge <= 0 <= edge + slack:
        return "0"
    for digits in range(1, 8):
        unit = 10.0 ** (np.floor(np.log10(abs(edge))) + 1 - digits)
        if (rounded := np.ceil(edge / unit - 1e-9) * unit) <= edge + slack:
            return f"{outward * rounded:.8g}"
    return literal(outward * edge)


def _bounds_option(density: Density) -> str:
    sample, pairs = density.sample.on_curve, []
    for x, given, leaks in zip(sample.x.T, density.smoother.bounds, density.leaks, strict=True):
        ordered, sides = np.sort(x), [literal(b) if np.isfinite(b) else "None" for b in given]
        for side, outermost in enumerate([ordered[:_OUTERMOST], ordered[-_OUTERMOST:]]):
            if not np.isnan(leaks[side]):
                sides[side] = _round_bound(outermost, 2 * side - 1)
        pairs.append(f"({sides[0]}, {sides[1]})")
    return f"bounds={pairs[0]}" if len(pairs) == 1 else f"bounds=[{', '.join(pairs)}]"


def edge_notes(density: Density) -> list[str]:
    """Name the edges that the rows pile up against."""
    places = [
        f"{name} = {edge:.4g}"
        for name, edges in zip(density.sample.x_names, density.leaks, strict=True)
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
    for name, pattern in zip(sample.x_names, sample.patterns, strict=True):
        counts = pattern.counts[np.searchsorted(pattern.values, pattern.heaps)]
        values = np.sort(pattern.heaps[np.argsort(-counts, kind="stable")[:_MOST_HEAPS]])
        if not len(values):
            continue
        remedy = f"{separate_option([*density.sample.separate, *values])} reports its share instead"
        if sample.dimension > 1:
            remedy = "Use subset= to drop it"
        found.append(
            f"Rows are heaped at {name} = {', '.join(map(literal, values))}. A density spreads a "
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
    return [
        f"{sample.x_names[0]} comes in steps of {step:.4g}, and rows on a bound are taken to stand "
        "for the half step inside it. For counts, or values rounded down, move the bound out by "
        f"{step / 2:.4g}."
    ]
