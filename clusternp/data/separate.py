"""Reading ``separate=``: values of the regressor whose rows leave the curve."""

from dataclasses import replace
from typing import Any

import numpy as np

from clusternp.data.cleaning import check_rest
from clusternp.data.points import resolve_points
from clusternp.data.sample import Sample
from clusternp.exceptions import InputError

# More separate values than this call for a table of means, not a curve.
MAX_SEPARATE = 20


def with_separate(sample: Sample, given: Any) -> Sample:
    """Return the sample with those values marked."""
    given = list(given) if isinstance(given, set | frozenset) else given
    if given is None or (isinstance(given, list | tuple | np.ndarray) and not np.size(given)):
        return sample
    if sample.dimension > 1:
        raise InputError(
            f"separate= needs one regressor, and there are {sample.dimension}: "
            f"{list(sample.x_names)}. Keep one, or leave those rows out with subset=."
        )
    if isinstance(given, bool):
        raise InputError(f"separate={given}: give values of the regressor, such as [0].")
    asked = np.unique(resolve_points(sample, given, "separate").values)
    if len(asked) > MAX_SEPARATE:
        raise InputError(
            f"separate has {len(asked)} values, and the limit is {MAX_SEPARATE}. Name only the "
            "heaps, or use groupby for a mean at every value."
        )
    (name,), (ruler,), (values, _) = sample.x_names, sample.rulers, sample.distinct[0]
    if not np.isfinite(asked).all():
        raise InputError(f"separate holds a missing or infinite value: give values of {name!r}.")
    nearest = values[[np.abs(values - value).argmin() for value in asked]]
    marked = replace(sample, separate=tuple(np.unique(nearest).tolist()))
    for value, near, code in zip(asked, nearest, marked.separate_code(asked), strict=True):
        if code < 0:
            raise InputError(
                f"separate holds {ruler.text(value, 6)}, but no row has {name} = "
                f"{ruler.text(value, 6)}; the nearest is {ruler.literal(near)}. Give values in the "
                "regressor's own scale, or a dict of the original variable."
            )
    check_rest(marked)
    return marked
