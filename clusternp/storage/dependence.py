"""A rule of dependence as it is stored, and what must hold of one."""

from typing import Any

from clusternp._grouping import Grouping
from clusternp.dependence.base import INDEPENDENT, Dependence
from clusternp.dependence.space import Space
from clusternp.dependence.strata import Strata
from clusternp.dependence.time import Time

_KINDS: dict[str, tuple[type[Dependence], tuple[str, ...]]] = {
    "strata": (Strata, ("name", "fpc_name", "stratum", "sampled", "shares")),
    "space": (Space, ("name", "places", "reach")),
    "time": (Time, ("name", "places", "reach", "step")),
}


def dependence_state(clusters: Grouping) -> dict[str, Any] | None:
    """Describe the rule of some clusters; None if they are independent."""
    for name, (kind, keys) in _KINDS.items():
        if isinstance(clusters.dependence, kind):
            rule = clusters.dependence.only_for(clusters.counts > 0)
            return {"kind": name} | {key: getattr(rule, key) for key in keys}
    return None


def dependence_from(state: dict[str, Any] | None) -> Dependence:
    """Rebuild a rule."""
    if state is None:
        return INDEPENDENT
    kind, keys = _KINDS[state["kind"]]
    return kind(**{key: state[key] for key in keys})
