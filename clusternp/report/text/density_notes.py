"""Notes on what a density's variable does at its edges, in its heaps and in its tails."""

import numpy as np

from clusternp._typing import Floats
from clusternp.data.sample import Sample
from clusternp.estimators.base import Evaluation
from clusternp.estimators.density import Density
from clusternp.report.text.check_notes import separate_option
from clusternp.report.text.note import DATA, UNRELIABLE, gives

_MOST_HEAPS = 5


def density_name(sample: Sample) -> str:
    """Name a density, with the unit of any dates."""
    return "density" + "".join(ruler.per() for ruler in sample.rulers)


def _bounds_option(sample: Sample, bounds: Floats) -> str:
    pairs = [
        f"({', '.join(ruler.literal(bound) if np.isfinite(bound) else 'None' for bound in pair)})"
        for ruler, pair in zip(sample.rulers, bounds, strict=True)
    ]
    return f"bounds={pairs[0]}" if len(pairs) == 1 else f"bounds=[{', '.join(pairs)}]"


def _places(sample: Sample, bounds: Floats) -> str:
    return " and ".join(
        f"{name} = {ruler.text(edge)}"
        for name, ruler, edges in zip(sample.x_names, sample.rulers, bounds, strict=True)
        for edge in edges[np.isfinite(edges)]
    )


@gives("edge", UNRELIABLE)
def edge_notes(density: Density) -> list[str]:
    """Name the edges that the rows pile up against, and that no bound corrects for."""
    sample, leaks = density.sample, density.leaks
    if np.isnan(leaks).all():
        return []
    option = _bounds_option(sample, np.where(np.isnan(leaks), density.smoother.bounds, leaks))
    return [
        f"The rows pile up against an edge, at {_places(sample, leaks)}. Near it the density is "
        f"too low, by up to a half, and its intervals miss. Give the limits, as in {option}."
    ]


@gives("bound")
def found_bound_notes(density: Density) -> list[str]:
    """Say which edges the fit took as bounds of its own accord."""
    sample, found = density.sample, density.found_bounds
    if found is None:
        return []
    return [
        f"The rows end abruptly at {_places(sample, found)}, so the density does too. Give any "
        f"known limits as bounds=; {_bounds_option(sample, found * np.nan)} allows none."
    ]


@gives("edge", UNRELIABLE)
def leak_notes(evaluation: Evaluation) -> list[str]:
    """Say the same of some estimates, if any lie near such an edge."""
    if not (leaking := evaluation.leaking).any():
        return []
    found = [n for fit in evaluation.fits if isinstance(fit, Density) for n in edge_notes(fit)]
    return [
        f"{leaking.sum()} of {len(leaking)} points lie near an edge of the data. {found[0].text}"
    ]


@gives("heap", DATA)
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


@gives("rounding")
def rounding_notes(density: Density) -> list[str]:
    """Say what rounded rows on a bound were taken to mean."""
    sample, step = density.sample.on_curve, density.step
    if (
        not step
        or density.found_bounds is not None
        or not (sample.support == density.smoother.bounds).any()
    ):
        return []
    whole, half = (sample.rulers[0].length(each) for each in (step, step / 2))
    return [
        f"{sample.x_names[0]} comes in steps of {whole}, and rows on a bound are taken to stand "
        "for the half step inside it. For counts, or values rounded down, move the bound out by "
        f"{half}."
    ]
