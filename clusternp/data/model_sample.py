"""A sample with the parts of its model that have a value in each row."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.columns import rare_events, two_values
from clusternp.data.family import Family
from clusternp.data.quantile_family import QuantileFamily
from clusternp.data.sample import Sample
from clusternp.data.treatment import REFERENCE, Treatment
from clusternp.engine.global_fits.pilot import Pilot
from clusternp.engine.rows import Rows
from clusternp.first_step.deletions import Deletions
from clusternp.first_step.glm.quantile import QuantileStep
from clusternp.first_step.step import FirstStep
from clusternp.losses import SQUARES
from clusternp.losses.base import Loss
from clusternp.losses.quantile import Quantile

# These cached values are the same under any loss that is not quadratic.
_OF_ROWS = "rows", "y_centre", "distinct", "groupings", "scales", "patterns", "arms", "in_arms"


@dataclass(frozen=True, eq=False)
class ModelSample(Sample):
    """A sample with a model's loss, terms and adjustment, which go with its rows into any subset.

    Several arms of a treatment are levels too. Their reference rows belong to each of them.

    Attributes
    ----------
    family : Family or None
        The loss, with any offsets; None for least squares.
    treatment : Treatment or None
        What the local polynomial is multiplied by, for its further terms.
    first_step : FirstStep or None
        The adjustment for controls and fixed effects, fitted once to the rows of every level.
    origin : (n,) ndarray or None
        Where each row is among those of `first_step`.
    counts_events : bool
        Whether least squares allows for rare `events`, in its floor and its degrees of freedom.
    quantile_pilot : (n, 3) ndarray or None
        What the fit of a quantile knows of each of the engine's rows. A model's own has none.
    """

    family: Family | None = None
    treatment: Treatment | None = None
    first_step: FirstStep | None = None
    origin: Ints | None = None
    counts_events: bool = False
    quantile_pilot: Floats | None = None

    def _subset(self, mask: Bools) -> Self:
        pilot = self.quantile_pilot
        return replace(
            super()._subset(mask),
            family=self.family and self.family.take(mask),
            treatment=self.treatment and self.treatment.take(mask),
            origin=None if self.origin is None else self.origin[mask],
            quantile_pilot=None if pilot is None else pilot[mask[self.order]],
        )

    # The loss.

    @property
    def loss(self) -> Loss:
        """What the local fits minimise."""
        return SQUARES if self.family is None else self.family.loss

    @property
    def own_index(self) -> Floats | float:
        """What each row adds to the curve on the link's scale; NaN if the first step failed."""
        if self.first_step is not None and self.first_step.failed:
            return np.full(len(self), np.nan)
        if self.family is None or self.family.offset is None:
            return self.linear_part
        return self.linear_part + self.family.offset

    @cached_property
    def fitted_rows(self) -> Rows:
        """The `rows`; with a family, those of the local likelihood."""
        if self.family is None:
            return self.rows
        own, y = self.own_index, np.asarray(self.y)[self.order]
        offset = own[self.order] if isinstance(own, np.ndarray) else None
        rows = replace(self.rows, y=self.loss.outcome(y), loss=self.loss, offset=offset)
        if isinstance(self.family, QuantileFamily) and self.quantile_pilot is not None:
            return self.family.with_pilot(rows, y, self.quantile_pilot)
        return rows

    def _alike(self, **changes: Any) -> Self:
        """Change the loss, and keep what is known of the rows' regressors and clusters."""
        other = replace(self, **changes)
        vars(other).update({name: vars(self)[name] for name in _OF_ROWS if name in vars(self)})
        return other

    @property
    def quantile(self) -> Quantile | None:
        """The loss, if it is a quantile's."""
        return self.family.loss if isinstance(self.family, QuantileFamily) else None

    def with_pilot(self, pilot: Floats | None) -> Self:
        """Return the sample with that `quantile_pilot`."""
        return self._alike(quantile_pilot=pilot)

    def at_quantile(self, level: float) -> Self:
        """Return the sample of another quantile, in its first step too."""
        family, step = self.family, self.first_step
        assert isinstance(family, QuantileFamily)
        if level == family.level:
            return self
        family = replace(family, level=level)
        if isinstance(step, QuantileStep):
            step = step.under(family.loss)
        return self._alike(family=family, first_step=step, quantile_pilot=None)

    @property
    def fitted_centre(self) -> float:
        """What the outcome of `fitted_rows` has had subtracted."""
        return self.y_centre if self.family is None else 0.0

    def by_least_squares(self, y: Floats, weights: Floats) -> Self:
        """Return these rows with another outcome and further weights, and no link or first step."""
        weights = weights if self.weights is None else weights * self.weights
        other = replace(
            self,
            y=y,
            weights=weights,
            family=None,
            first_step=None,
            origin=None,
            counts_events=False,
            quantile_pilot=None,
        )
        vars(other).update(distinct=self.distinct, groupings=self.groupings)
        return other

    @cached_property
    def events(self) -> list[Rows]:
        """The rows that keep the fit from a limit: a family's, or one that most of an arm is at."""
        if self.y is None or not (self.family or self.counts_events):
            return []
        y = self.y[self.order]
        if self.family is not None:
            kinds = [kind & arm for kind in self.loss.informative(y) for arm in self.in_arms]
        elif self.treatment is not None and self.treatment.binary:
            kinds = [rare_events(y, arm) for arm in self.in_arms]
        else:
            kinds = [rare_events(y)]
        return [self.rows.take(np.flatnonzero(kind)) for kind in kinds if kind.any()]

    @cached_property
    def _two_values(self) -> tuple[float, float] | None:
        return None if self.y is None else two_values(self.y)

    @cached_property
    def two_outcomes(self) -> tuple[float, float] | None:
        """The outcome's values, if it has just two."""
        plain = self.first_step is None and self.treatment is None and self.family is None
        return self._two_values if plain else None

    @cached_property
    def possible_outcomes(self) -> tuple[float, float]:
        """The range that the outcome plainly cannot leave: its two values, 0 to 1, or from 0 up."""
        if self._two_values and not self.reports_effect:
            return self._two_values
        if self.y is None or self.y.min() < 0 or self.reports_effect:
            return -np.inf, np.inf
        return 0.0, 1.0 if self.y.max() <= 1 else np.inf

    @cached_property
    def y_mean_square(self) -> float:
        """The mean square of the centred y, with all that was subtracted from it."""
        return float(np.mean(self.rows.y**2) + np.mean(np.square(self.linear_part)))

    @property
    def rounding(self) -> float:
        """A variance of y so small that only an exact fit leaves it."""
        if self.quantile is not None:
            return 1e-20 * self.quantile.unit(self.rows.y) ** 2
        if self.loss.has_link and self.y_centre:
            # A Poisson fit's variances are relative to the mean.
            return 1e-20 * (self.y_mean_square / self.y_centre + self.y_centre)
        return 1e-20 * self.y_mean_square

    @cached_property
    def pilot(self) -> Pilot:
        """The global quartic of y, which every fit of this sample shares."""
        return Pilot(self.rows, self.scales)

    # The terms.

    @property
    def further(self) -> Floats | None:
        return None if self.treatment is None else self.treatment.column[self.order, None]

    @property
    def mix(self) -> Floats | None:
        """How a local regression with the treatment is read, if there is one."""
        return None if self.treatment is None else self.treatment.mix

    @property
    def reports_effect(self) -> bool:
        """Whether the curve is a treatment's effect, and so not in the range of the outcome."""
        return self.treatment is not None and not self.treatment.baseline

    @cached_property
    def in_arms(self) -> list[Bools]:
        """Marks on the engine's rows for each of `arms`."""
        if self.treatment is None:
            return [np.ones(len(self), dtype=bool)]
        return self.treatment.arms(self.rows, bool(self.cluster_level[0]))

    @cached_property
    def arms(self) -> list[Rows]:
        """The sets of rows that every window needs: all of them, or each arm of a treatment."""
        if self.treatment is None:
            return [self.rows]
        plain = replace(self.rows, further=None)
        return [plain.take(np.flatnonzero(arm)) for arm in self.in_arms]

    @cached_property
    def arm_count(self) -> int:
        """How many consecutive levels are arms that share their reference rows; 0 if none are."""
        if self.treatment is None or not self.treatment.several_arms:
            return 0
        labels = self.levels
        if self.by_name == self.treatment.name:
            return len(labels)
        return sum(label[0] == labels[0][0] for label in labels)

    @property
    def level_factors(self) -> dict[str, list[Any]]:
        """The one or two variables whose labels make up `levels`, with those labels."""
        name, levels, count = str(self.by_name), self.levels, self.arm_count
        if self.treatment is None or not count or name == self.treatment.name:
            return {name: levels}
        by, arms = [each[0] for each in levels[::count]], [each[1] for each in levels[:count]]
        return {name.removesuffix(f":{self.treatment.name}"): by, self.treatment.name: arms}

    @property
    def by_code(self) -> Ints:
        """Each row's level of ``by`` itself, whatever its arm."""
        if self.level is None:
            return np.zeros(len(self), dtype=np.int32)
        return np.where(self.level < 0, REFERENCE - self.level, self.level // (self.arm_count or 1))

    def _in_level(self, code: int) -> Bools:
        reference = REFERENCE - code // (self.arm_count or 1)
        return np.asarray((self.level == code) | (self.level == reference))

    def _at_level(self, code: int) -> Self:
        part = super()._at_level(code)
        if part.treatment is None or not part.treatment.several_arms:
            return part
        arms = self.level_factors[part.treatment.name]
        labels = *part.treatment.labels, str(arms[code % len(arms)])
        return replace(part, treatment=replace(part.treatment, labels=labels))

    # The adjustment.

    @property
    def linear_part(self) -> Floats | float:
        """What the controls and effects add to each row, less its mean over all levels."""
        return 0.0 if self.first_step is None else self.first_step.part[self.origin]

    @cached_property
    def outcome(self) -> Floats | None:
        """What is smoothed: y, less any controls and effects unless they enter through a link."""
        if self.y is None or self.first_step is None or self.family is not None:
            return self.y
        return self.y - self.linear_part

    @cached_property
    def deletions(self) -> Deletions | None:
        """What deleting each cluster does to the `outcome` of the engine's rows."""
        if self.first_step is None or self.origin is None:
            return None
        return self.first_step.deletions[self.way].take(self.origin[self.order])

    @property
    def needs_links(self) -> bool:
        """Whether the curve's height is told from the effects by rows at different values of x."""
        step = self.first_step
        return step is not None and not (self.reports_effect and step.rests_on_treatment)

    @property
    def level_absorbed(self) -> bool:
        """Whether fixed effects leave only differences along the curve identified."""
        if self.first_step is None or self.treatment is None:
            return False
        rows = self.first_step.absorbed.level_rows
        return bool((rows[self.origin] if self.reports_effect else rows).any())

    @cached_property
    def idle(self) -> Bools | None:
        """The rows that do not inform the curve, as x hardly varies in their effect's level."""
        step = self.first_step
        if step is None or step.idle is None or not (own := step.idle[self.origin]).any():
            return None
        return own

    @property
    def fitted_at(self) -> Floats:
        """Where each row reads the curve, which for idle rows is flat beyond its range."""
        if self.idle is None:
            return self.x
        places = self.x.copy()
        if self.levels:
            for code, part in enumerate(self.by_level):
                places[self._in_level(code)] = part.fitted_at
        else:
            moved = self.idle & (self.separate_code(self.x[:, 0]) < 0)
            places[moved] = places[moved].clip(*self.on_curve.support.T)
        return places

    # What the parts rule out.

    @property
    def beyond_least_squares(self) -> str:
        """The option that makes this more than least squares for one curve; empty if none does."""
        if self.treatment is not None:
            return "effect_of="
        return "" if self.family is None else self.family.argument

    @property
    def jackknife_only(self) -> str:
        """What rules out every other interval, and the bootstrap; empty if nothing does."""
        if self.family is not None:
            return self.family.argument
        if self.first_step is not None:
            return "controls or fixed effects"
        return self.linked_by or ("two-way clusters" if self.crossed else "")
