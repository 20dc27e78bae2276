"""Values of the regressor whose rows leave the curve, from ``separate=`` or from a fit."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from clusternp._typing import Floats, Ints
from clusternp.data.cleaning import check_rest
from clusternp.data.identification import check_identified
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import resolve_points
from clusternp.data.treating import check_treatment
from clusternp.exceptions import InputError

# More separate values than this call for a table of means, not a curve.
MAX_SEPARATE = 20
# More heaps than this are a pattern of the values, such as round numbers or list prices.
_MOST_FOUND = 5


def with_separate(sample: ModelSample, given: Any) -> ModelSample:
    """Return the sample with those values marked."""
    given = list(given) if isinstance(given, set | frozenset) else given
    if given is None:
        return sample
    sample = replace(sample, separate_source="given")
    if isinstance(given, list | tuple | np.ndarray) and not np.size(given):
        return sample
    if sample.dimension > 1:
        raise InputError(
            f"separate= needs one regressor, and there are {sample.dimension}: "
            f"{list(sample.x_names)}. A value of one is a line across the surface, along which no "
            "single mean holds. Give by= a column that marks those rows, or leave them out with "
            "subset=."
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


def may_separate(sample: ModelSample) -> bool:
    """Whether a fit may find separate values for itself."""
    return sample.dimension == 1 and not sample.separate and sample.separate_source == "default"


def _with_values(sample: ModelSample, values: tuple[float, ...], source: str) -> ModelSample:
    """Replace the separate values, in any first step too."""
    marked = replace(sample, separate=values, separate_source=source)
    if (step := sample.first_step) is None:
        return marked
    level = step.piece // (len(sample.separate) + 1)
    return replace(marked, first_step=step.on_pieces(pieces(marked, level, step.x[:, 0])))


def pieces(sample: ModelSample, level: Ints, x: Floats) -> Ints:
    """Number the first step's curves: in each `level` the smooth one, then each separate value."""
    return (level * (len(sample.separate) + 1) + sample.separate_code(x) + 1).astype(np.int32)


def with_found(sample: ModelSample, values: Iterable[float]) -> ModelSample | None:
    """Return the sample with these values separate too; None if too many, or no curve is left."""
    separate = tuple(sorted({*sample.separate, *values}))
    if len(separate) > _MOST_FOUND:
        return None
    marked = _with_values(sample, separate, "found")
    step = marked.first_step
    try:
        for part in marked.by_level or [marked]:
            check_rest(part)
        check_treatment(marked)
        if step is not None:
            check_identified(step, marked)
    except InputError:
        return None
    too_many = len(marked.separate) > MAX_SEPARATE
    return None if too_many or (step is not None and step.failed) else marked


def without_found(sample: ModelSample) -> ModelSample:
    """Undo `with_found`."""
    return _with_values(sample, (), "default") if sample.separate_source == "found" else sample
