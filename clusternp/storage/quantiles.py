"""A list of quantiles as it is stored: the state of each, and which of them was saved."""

import numpy as np

from clusternp.data.quantile_inputs import MOST_QUANTILES
from clusternp.estimators.base import Fitted
from clusternp.estimators.levels import Levels
from clusternp.estimators.quantile.curve import QuantileCurve
from clusternp.estimators.quantile.quantiles import Quantiles
from clusternp.storage.state import State, from_state, to_state
from clusternp.storage.validation import require

SEVERAL = "quantiles"


def fitted_state(value: Fitted | Levels) -> State:
    """Describe any curve or curves. One of a fan needs the others, with which it is sorted."""
    if isinstance(value, Quantiles):
        return {"kind": SEVERAL, "parts": [*map(to_state, value.parts)], "member": None}
    if (
        isinstance(value, QuantileCurve)
        and value.fan
        and (place := value.fan.place_of(value)) is not None
    ):
        return {"kind": SEVERAL, "parts": [*map(to_state, value.fan.curves)], "member": place}
    return to_state(value)


def quantiles_from(state: State) -> tuple[Fitted | Levels, State]:
    """Rebuild what was saved, and return it with its model's options."""
    require(1 <= len(state["parts"]) <= MOST_QUANTILES, "the quantiles")
    found = Quantiles.of([from_state(part, QuantileCurve) for part in state["parts"]])
    first, member = found.sample, state["member"]
    require((np.diff(found.quantiles) > 0).all(), "the order of the quantiles")
    for sample in (part.sample for part in found.parts):
        pairs = (first.y, sample.y), (first.x, sample.x), (first.cluster, sample.cluster)
        require(all(np.array_equal(np.asarray(a), np.asarray(b)) for a, b in pairs), "the rows")
    if member is None:
        return found, found.fits[0].model_options | {"quantile": found.quantiles}
    require(type(member) is int and 0 <= member < len(found.parts) == len(found.fits), "the curve")
    return found.fits[member], found.fits[member].model_options
