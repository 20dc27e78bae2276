"""A regression discontinuity as the user set it up."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._options import positive_number
from clusternp._typing import Bools, Floats
from clusternp.cutoff.data.sides import Sides, used_codes
from clusternp.data.identification import well_conditioned
from clusternp.data.model_sample import ModelSample
from clusternp.data.rounding import from_cutoff, rounding_error
from clusternp.data.rulers.ruler import Ruler
from clusternp.data.tables import Provenance
from clusternp.first_step.step import FirstStep

# Rounding must not decide whether a row on the donut's edge stays. This share of its radius covers
# the error of float32 data.
_ON_THE_EDGE = 1e-5


@dataclass(frozen=True, eq=False)
class Discontinuity:
    """A `sample`, with what turns it into a design. Its rows inside the donut are kept.

    Attributes
    ----------
    provenance : Provenance
        Where the sample's rows are in the user's data, for covariates that are named later.
    treatment : (n,) ndarray or None
        In a fuzzy design. Like `controls` and `effects`, it is in the sample's order.
    controls : (n, control_names) sparse array or None
    treated : {">=", ">", "<=", "<"}
        The comparison with the cutoff that the treated side meets.
    rounding : float or None
        Values this close to the cutoff are on it. None leaves that to `rounding_at`.
    """

    sample: ModelSample
    provenance: Provenance
    cutoff: float
    deriv: int = 0
    donut: float = 0.0
    treatment: Floats | None = None
    treatment_name: str | None = None
    controls: sparse.csr_array | None = None
    control_names: tuple[str, ...] = ()
    effects: tuple[Grouping, ...] = ()
    treated: str = ">="
    rounding: float | None = None

    @property
    def running_name(self) -> str:
        """The name of the running variable."""
        return self.sample.x_names[0]

    @property
    def ruler(self) -> Ruler:
        """How the running variable is read and shown."""
        return self.sample.rulers[0]

    def half_width(self, given: Any) -> float | None:
        """Read a user's half-width, which may be left out."""
        if given is None:
            return None
        return positive_number("half_width", self.ruler.lengths(given, "half_width"))

    @property
    def fuzzy(self) -> bool:
        """Whether the effect is a ratio of two jumps."""
        return self.treatment is not None

    @property
    def clustered(self) -> bool:
        """Whether any cluster has several rows."""
        return any(len(way.sizes) < len(self.sample) for way in self.sample.clusterings)

    @cached_property
    def clustered_by_value(self) -> list[bool]:
        """For each way of clustering, whether the user gave the running variable itself."""
        sample = self.sample
        names = [self.running_name, *(sample.formula.variables if sample.formula else ())]
        found = [way.name in names for way in sample.clusterings]
        values = sample.distinct[0][0]
        labels = sample.cluster_labels[sample.groupings[0].counts > 0]
        found[0] |= len(values) < len(sample) and np.array_equal(labels, values)
        return found

    def rounding_at(self, cutoff: float) -> float:
        """Return how far from the cutoff, or from a placebo, a value may be and equal it."""
        if cutoff == self.cutoff and self.rounding is not None:
            return self.rounding
        formula = self.sample.formula
        columns = formula.recipes[0].columns.values() if formula else ()
        sources = (each.to_numpy(float) for each in columns if len(each) and each.dtype.kind == "f")
        return rounding_error(self.sample.distinct[0][0], cutoff, sources)

    @property
    def rule(self) -> str:
        """The condition that the rows of the treated side meet."""
        return f"{self.running_name} {self.treated} {self.ruler.text(self.cutoff, 10)}"

    @cached_property
    def all_sides(self) -> Sides:
        """Every row, with neither controls nor effects."""
        sample, rows = self.sample, self.sample.rows
        ways = tuple(way.take(sample.order) for way in sample.groupings)
        x = from_cutoff(rows.lead, self.cutoff, self.rounding_at(self.cutoff))
        return Sides(x, rows.weight, ways, self.deriv, treated=self.treated)

    @cached_property
    def outside_donut(self) -> slice | Bools:
        """Which of `all_sides` are fitted."""
        if not self.donut:
            return slice(None)
        return np.abs(self.all_sides.x) >= self.donut * (1 - _ON_THE_EDGE)

    def fitted_rows(self, values: Floats) -> Floats:
        """Line up one value for each of the sample's rows with `sides`."""
        return values[self.sample.order[self.outside_donut]]

    def _sound_controls(self, controls: sparse.csr_array) -> sparse.csr_array:
        """Re-express any controls that nearly repeat others, as a regression's first step does."""
        sample, n = self.sample, len(self.sample)
        rows = np.asarray(sample.y), sample.x, np.ones(n), np.zeros(n, dtype=np.int32)
        step = FirstStep(*rows, sample.groupings, controls, self.control_names, self.effects)
        vars(step).update(order=sample.order)
        return well_conditioned(step).controls

    @cached_property
    def sides(self) -> Sides:
        """The rows that are fitted."""
        rows = self.sample.order[self.outside_donut]
        controls = None if self.controls is None else self._sound_controls(self.controls)[rows]
        effects = tuple(effect.take(rows) for effect in self.effects)
        return replace(self.all_sides.take(self.outside_donut), controls=controls, effects=effects)

    @cached_property
    def outcomes(self) -> list[Floats]:
        """The outcome of `sides`, and then any treatment."""
        columns = [self.sample.y, self.treatment]
        return [self.fitted_rows(column) for column in columns if column is not None]

    @property
    def outcome_names(self) -> list[str]:
        """The names of `outcomes`."""
        return [name for name in (self.sample.y_name, self.treatment_name) if name is not None]

    def _at_level(self, code: int) -> "Discontinuity":
        rows = np.asarray(self.sample.level == code)
        return replace(
            self,
            sample=self.sample.by_level[code],
            provenance=replace(self.provenance, positions=self.provenance.positions[rows]),
            treatment=None if self.treatment is None else self.treatment[rows],
            controls=None if self.controls is None else self.controls[rows],
            effects=tuple(used_codes(effect.take(rows)) for effect in self.effects),
            rounding=self.rounding_at(self.cutoff),
        )

    @cached_property
    def by_level(self) -> list["Discontinuity"]:
        """The design of each level of ``by``; cluster codes stay comparable across levels."""
        return [self._at_level(code) for code in range(len(self.sample.levels))]

    def sharp(self, outcome: int) -> "Discontinuity":
        """Return the sharp design of one of the `outcomes`."""
        y = self.treatment if outcome else self.sample.y
        sample = replace(self.sample, y=y, y_name=self.outcome_names[outcome])
        other = replace(self, sample=sample, treatment=None, treatment_name=None)
        vars(other).update(all_sides=self.all_sides, sides=self.sides)
        return other
