"""The family of a binary or count outcome, with any exposure or offset."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from clusternp._options import choose
from clusternp._typing import Bools, Floats
from clusternp.engine.links import LOG, LOGIT, Link
from clusternp.exceptions import InputError

FamilyName = Literal["binomial", "poisson", "gaussian"]
LINKS = {"binomial": LOGIT, "poisson": LOG}
_LINK_NAMES = {"binomial": "logit", "poisson": "log", "gaussian": "identity"}


def family_name(given: Any) -> str | None:
    """Read ``family``, as a name or as statsmodels' object; None means least squares."""
    if given is None:
        return None
    kind = given if isinstance(given, type) else type(given)
    # Importing statsmodels' families would slow every import of this package.
    is_theirs = kind.__module__.startswith("statsmodels.genmod.families")
    name = choose("family", kind.__name__ if is_theirs else given, FamilyName)
    if is_theirs and given is not kind:
        link = type(given.link).__name__
        if link.lower() != _LINK_NAMES[name]:
            raise InputError(
                f"family={kind.__name__}() has the {link} link, and only the {_LINK_NAMES[name]} "
                "link is supported. Leave link= out."
            )
    return name if name in LINKS else None


@dataclass(frozen=True, eq=False)
class Family:
    """A family in `LINKS`.

    Attributes
    ----------
    offset : (n,) ndarray or None
        The user's offset plus the log of the exposure.
    n_predicted : int
        How many rows were dropped because the controls or effects predict them perfectly.
    mean_trials : float
        The trials in an average row. With any, the outcome is their share of successes, and the
        sample's weights include them.
    """

    name: str
    offset: Floats | None = None
    exposure_name: str | None = None
    offset_name: str | None = None
    n_predicted: int = 0
    trials_name: str | None = None
    mean_trials: float = 1.0

    @property
    def link(self) -> Link:
        """The link."""
        return LINKS[self.name]

    @property
    def link_name(self) -> str:
        """What reports call the link."""
        return _LINK_NAMES[self.name]

    @property
    def argument(self) -> str:
        """The argument that asks for this family, for messages."""
        return f"family={self.name!r}"

    def take(self, rows: Bools) -> "Family":
        """Select rows."""
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, offset=offset, n_predicted=0)
