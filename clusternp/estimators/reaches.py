"""Standard errors if dependence reached less far, or further, than the user said."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from clusternp._options import finite_number, finite_numbers
from clusternp._typing import Bools, Floats
from clusternp.dependence.nearby import MOST_LINKED, Nearby
from clusternp.exceptions import InputError
from clusternp.inference.scores import Scores


@dataclass(frozen=True, eq=False)
class Reaches:
    """The standard errors `se`, as (reaches, points), under the `rule` with each of `reaches`."""

    rule: Nearby
    reaches: Floats
    se: Floats

    @classmethod
    def of(cls, scores: Scores, given: Any) -> "Reaches":
        """Take some points' scores under the fit's own rule, and the user's ``reaches``."""
        linked = [way for way in scores.ways if isinstance(way.dependence, Nearby)]
        if not linked:
            raise InputError(
                "plot_dependence() needs a model with dependence=clusternp.Spatial(...) or "
                "clusternp.Serial(...). Give one, with a first guess at its distance or lags."
            )
        rule, stored = cast(Nearby, linked[0].dependence), scores.stored()
        asked = rule.other_reaches() if given is None else sorted(finite_numbers("reaches", given))
        reaches, found = [], []
        for reach in asked:
            other = replace(rule, reach=finite_number("reaches", reach, least=0))
            if given is None and reach > rule.reach and other.share_of_pairs() > MOST_LINKED:
                break
            ways = [way.under(other) if way.dependence is rule else way for way in stored.ways]
            reaches.append(reach)
            found.append(np.sqrt(replace(stored, ways=ways).variance()))
        if not found:
            raise InputError("reaches is empty: give some distances or lags, or leave it out.")
        return cls(rule, np.array(reaches), np.array(found))

    def where(self, kept: Bools) -> "Reaches":
        """Select points."""
        return replace(self, se=self.se[:, kept])
