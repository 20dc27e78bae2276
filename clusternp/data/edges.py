"""Where a variable's rows end abruptly, and the bound that this implies for its density."""

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.data.sample import Sample

# An edge needs this many clusters close to it. Fewer occur by chance at the end of a thin tail.
_PILE = 10
# The rows end abruptly if the outer quarter of the outermost ones spans less than this share of
# their range. The share is 0.25 at a jump, and about 0.6 in a normal tail.
_ABRUPT = 0.38
# These are shares of the rows within two widths of the edge that lie within one. Above the first,
# a variable of one sign ends at zero. Above the second, with `_MANY` rows, the density peaks so
# near the edge that no window can follow its rise.
_SUBSTANTIAL, _PEAKED, _MANY = 0.3, 0.55, 50
# A round number is the bound if it is within the span of the `_OUTERMOST` values, and such numbers
# lie `_BY_CHANCE` spans apart.
_OUTERMOST, _BY_CHANCE = 10, 5
# An outermost rounded value with less than this share of its neighbour's rows is half a step wide.
_WHOLE_STEP = 0.75


def _is_abrupt(depths: Floats, counts: Ints) -> bool:
    """Compare two spans of the outermost rows. Each value's rows are spread over its own cell."""
    if len(depths) < 3:
        return False
    borders = np.r_[1.5 * depths[0] - depths[1] / 2, (depths[1:] + depths[:-1]) / 2]
    rows = min(4 * counts.sum() ** 0.5, counts.sum() / 4)
    near, far = np.interp([rows / 4, rows], counts.cumsum() - counts, borders) - borders[0]
    return bool(near < _ABRUPT * far)


def _inward(sample: Sample, q: int, side: int) -> tuple[Floats, Ints]:
    """Return a variable's values and counts from one end, with the sign that makes them ascend."""
    values, counts = sample.distinct[q]
    return (-values[::-1], counts[::-1]) if side else (values, counts)


def is_edge(sample: Sample, q: int, side: int, width: float) -> bool:
    """Whether the density is high within `width` of its lower (0) or upper (1) end."""
    values, counts = _inward(sample, q, side)
    near, twice = (counts[values <= values[0] + k * width].sum() for k in (1, 2))
    if near < _PILE:
        return False
    clusters = np.unique(sample.cluster[np.abs(sample.x[:, q] - sample.support[q, side]) <= width])
    if len(clusters) < min(_PILE, len(sample.sizes) / 2):
        return False
    at_zero = 0 <= values[0] <= width and not sample.rulers[q].unit
    # Rounding may leave the outermost value only a sliver of its step.
    sliver = bool(sample.patterns[q].lattice_step) and _is_abrupt(values[1:], counts[1:])
    return bool(
        _is_abrupt(values, counts)
        or sliver
        or (at_zero and near >= _SUBSTANTIAL * twice)
        or near >= max(_PEAKED * twice, _MANY)
    )


def _round_number_below(edge: float, span: float) -> float | None:
    """Return a number just below the edge that is too round to be there by chance."""
    unit = 10.0 ** np.ceil(np.log10(_BY_CHANCE * span))
    rounded = float(f"{np.floor(edge / unit + 1e-9) * unit:.12g}")
    return min(rounded, edge) if rounded >= edge - span else None


def bound_at(whole: Sample, q: int, side: int, width: float) -> float:
    """Return the bound that an edge stands for: a separate value, a round number or the edge."""
    sample, sign = whole.on_curve, 1 - 2 * side
    (values, counts), step = _inward(sample, q, side), sample.patterns[q].lattice_step
    edge, outermost = float(values[0]), values[:_OUTERMOST]
    span, is_date = float(np.ptp(outermost)), bool(sample.rulers[q].unit)
    if step:
        # Counts and dates stand for a whole step, half of which lies beyond them.
        return sign * (edge - step / 2 if is_date or counts[0] >= _WHOLE_STEP * counts[1] else edge)
    heaps = [sign * value for value in whole.separate if 0 < edge - sign * value <= span]
    if heaps:
        return sign * max(heaps)
    if not is_date and 0 <= edge <= width:
        return 0.0
    rounded = None if is_date else _round_number_below(edge, span)
    # The rows stop short of a bound by about their own spacing, unless they are tied at it.
    beyond = edge if counts[0] > 1 else edge - span / (len(outermost) - 1)
    return sign * (beyond if rounded is None else rounded)
