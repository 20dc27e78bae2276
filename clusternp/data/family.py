"""The family of a binary or count outcome, with any exposure or offset."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from clusternp._options import choose
from clusternp._typing import Bools, Floats
from clusternp.exceptions import InputError
from clusternp.losses import LOSSES
from clusternp.losses.base import Loss


def family_name(given: Any) -> str | None:
    """Read ``family``, as a name or as statsmodels' object; None means least squares."""
    if given is None:
        return None
    kind = given if isinstance(given, type) else type(given)
    # Importing statsmodels' families would slow every import of this package.
    is_theirs = kind.__module__.startswith("statsmodels.genmod.families")
    name = choose("family", kind.__name__ if is_theirs else given, Literal[*LOSSES])
    if is_theirs and given is not kind:
        link = type(given.link).__name__
        if link.lower() != LOSSES[name].link_name:
            raise InputError(
                f"family={kind.__name__}() has the {link} link, and only the "
                f"{LOSSES[name].link_name} link is supported. Leave link= out."
            )
    return None if LOSSES[name].quadratic else name


@dataclass(frozen=True, eq=False)
class Family:
    """A family in `LOSSES`.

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
    def loss(self) -> Loss:
        """What its fits minimise."""
        return LOSSES[self.name]

    @property
    def argument(self) -> str:
        """The argument that asks for this family, for messages."""
        return f"family={self.name!r}"

    def take(self, rows: Bools) -> "Family":
        """Select rows."""
        offset = None if self.offset is None else self.offset[rows]
        return replace(self, offset=offset, n_predicted=0)
