"""A test across levels in words."""

import numpy as np

from clusternp.estimators.across_levels import LargestGap
from clusternp.estimators.levels import Levels
from clusternp.report.text.family import scale_name


def across_claim(levels: Levels, null: str) -> str:
    """State the null, with its scale if there is a link."""
    sample = levels.sample
    what = "densities" if sample.y is None else "effects" if sample.treatment else "curves"
    scale = f" in the {scale_name(levels.fits[0])}" if sample.loss.has_link else ""
    return f"the {what} by {next(iter(levels.factors))} are {null}{scale}"


def gap_notes(levels: Levels, found: LargestGap) -> tuple[str, ...]:
    """Say where the levels were compared, and where their gap is most significant."""
    sample, (one, other) = levels.sample, map(levels.name, found.levels)
    where = sample.extent(np.quantile(found.points, [0, 1], axis=0).T)
    return (
        f"The levels are compared for {where}, where all of them have enough rows.",
        f"The largest |t| is at {sample.place(found.point)}, between {one} and {other}.",
    )
