"""The notes that only a quantile has."""

import numpy as np

from clusternp._options import first_few
from clusternp.bandwidth.quantile_pilot import gaps_beyond
from clusternp.data.model_sample import ModelSample
from clusternp.data.rulers.ruler import significant
from clusternp.inference.scores import FEW_CLUSTERS
from clusternp.report.text.note import UNRELIABLE, gives


@gives("tied outcome")
def tie_notes(sample: ModelSample) -> list[str]:
    """Say what is reported where many rows have the same outcome."""
    if (loss := sample.quantile) is None or not loss.ties.masses.any():
        return []
    values = first_few([significant(value, 6) for value in loss.ties.values[loss.ties.masses]])
    note = (
        f"Many rows have the same {sample.y_name} ({values}). Where a quantile falls on such a "
        "value, the estimate is that value, and intervals end at values that occur. Slopes, "
        "differences and effects interpolate between the values."
    )
    if loss.ties.room.any() and sample.first_step is not None and sample.first_step.names:
        note += " The coefficients hold where the quantile is off the largest heaps."
    return [note]


@gives("few events", UNRELIABLE)
def few_beyond(sample: ModelSample) -> list[str]:
    """Warn if few clusters have rows beyond the quantile, although there are many in all."""
    if (loss := sample.quantile) is None or loss.level == 0.5 or sample.quantile_pilot is None:
        return []
    count = np.count_nonzero(np.bincount(sample.rows.cluster, gaps_beyond(sample) > 0))
    if count >= FEW_CLUSTERS:
        return []
    return [
        f"Only {count} clusters of {sample.groups_name!r} have rows beyond the {loss.level:g} "
        "quantile, so the intervals are unreliable."
    ]
