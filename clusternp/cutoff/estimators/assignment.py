"""Whether the treatment that was received agrees with ``treated`` about the rows at the cutoff."""

from dataclasses import replace

import numpy as np

from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.data.sides import SIDE_NAMES
from clusternp.cutoff.estimators.window import Window, covariances
from clusternp.cutoff.windows.floor import cluster_floor, value_floor
from clusternp.data.rulers.ruler import significant
from clusternp.exceptions import InputError

# The rows at the cutoff belong to the other side if their mean treatment is this share of the way
# to that side's limit, and this many standard errors from their own side's. Less would refuse
# designs that are sound.
_SHARE, _ERRORS = 2 / 3, 3.5
# The limits are lines through this share of the other rows, those nearest the cutoff.
_NEAREST = 0.3


def check_rows_at_cutoff(design: Discontinuity) -> None:
    """Refuse a fuzzy jump whose rows at the cutoff are treated as the other side's are."""
    tied = design.sides.x == 0
    if not design.fuzzy or design.deriv or not tied.any():
        return
    treatment, at, rest = design.outcomes[1], design.sides.take(tied), design.sides.take(~tied)
    if min(map(len, rest.values)) < 2:
        return
    rest = replace(rest, controls=None, effects=())
    reach = max(np.quantile(np.abs(rest.x), _NEAREST), value_floor(rest, 1), cluster_floor(rest))
    window = Window(rest, float(reach), 1)
    jump = window.jump(treatment[~tied])
    own, other = jump.polynomials[:, 0] if at.zero_is_left else jump.polynomials[::-1, 0]
    shares = at.weight / at.weight.sum()
    mean = shares @ treatment[tied]
    # A few rows can all be exceptions by chance, so their variance is at least that of the others.
    between = np.sum(np.bincount(at.ways[0].codes, shares * (treatment[tied] - mean)) ** 2)
    within = np.mean([np.var(side) for side in window.sides.outwards(jump.outcome)])
    se = np.sqrt(max(between, within * np.sum(shares**2)) + covariances([jump])[0][0, 0])
    if abs(mean - own) > _ERRORS * se and abs(mean - other) < (1 - _SHARE) * abs(own - other):
        left, right = jump.polynomials[:, 0]
        suggested = (">" if right > left else "<") + ("=" if other > own else "")
        own, mean, other = (significant(round(each, 6), 2) for each in (own, mean, other))
        raise InputError(
            f"The {len(at)} rows at the cutoff belong to the other side. treated="
            f"{design.treated!r} puts them on the {SIDE_NAMES[not at.zero_is_left]}, where "
            f"{design.treatment_name!r} averages {own}, but theirs is {mean}, like the other "
            f"side's {other}. Give treated={suggested!r}, or leave them out with donut=."
        )
