"""One fit for each level of ``by``."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.grids import at_natural_places, points_among_data, slice_points
from clusternp.data.ids import as_codes, as_read
from clusternp.data.model_sample import ModelSample
from clusternp.data.points import Points, resolve_points
from clusternp.data.tables import Aligner, column_names, lookup
from clusternp.data.treatment import REFERENCE
from clusternp.estimators.base import Fitted
from clusternp.estimators.derived.difference import Difference
from clusternp.exceptions import InputError
from clusternp.first_step.step import FirstStep

Fit = TypeVar("Fit")

# This is the code of a row without a level.
MISSING = REFERENCE - 1


def _positions(new: Any, name: str, labels: list[Any], points: Points, argument: str) -> Ints:
    """Find each of a column's values among the `labels`; -1 if it is missing."""
    given = lookup(new, name, argument)
    given = [given] * len(points) if pd.api.types.is_scalar(given) else given
    column = Aligner(points.index).column(given, f"{argument}[{name!r}]")
    position = {label: code for code, label in enumerate(labels)}
    as_spelt = {as_read(label): code for label, code in position.items()}
    given, found = as_codes(column, argument)
    known = [position.get(each, as_spelt.get(as_read(each), -1)) for each in found]
    codes = np.array([*known, -1])[given]
    if unknown := column[(codes < 0) & (given >= 0)].tolist():
        raise InputError(f"{unknown[0]!r} is not a level of {name}: {labels}. Choose one of those.")
    return codes


@dataclass(frozen=True, eq=False)
class ByLevel(Generic[Fit]):
    """The whole sample, and a fit for each of its levels, in their order."""

    sample: ModelSample
    fits: tuple[Fit, ...]

    @property
    def labels(self) -> list[Any]:
        """The levels."""
        return self.sample.levels

    @property
    def factors(self) -> dict[str, list[Any]]:
        """The variables whose labels make up the levels, with those labels."""
        return self.sample.level_factors

    @property
    def by_name(self) -> str:
        """What the levels are of."""
        return str(self.sample.by_name)

    def name(self, level: Any) -> str:
        """Return what reports call a level."""
        names = self.factors
        labels = level if len(names) > 1 else [level]
        return ", ".join(f"{name} = {label}" for name, label in zip(names, labels, strict=True))

    @property
    def names(self) -> list[str]:
        """The name of every level."""
        return [self.name(level) for level in self.labels]

    def not_a_level(self, level: Any) -> str:
        """Say that there is no such level."""
        return f"{level!r} is not a level of {self.by_name}: {self.labels}"

    def fit_of(self, level: Any) -> Fit:
        """Return one level's fit."""
        fits = dict(zip(self.labels, self.fits, strict=True))
        if level not in fits:
            raise InputError(f"{self.not_a_level(level)}. Choose one of those.")
        return fits[level]

    def pair(self, first: Any, second: Any) -> tuple[Fit, Fit]:
        """Return the fits of two different levels."""
        one, other = self.fit_of(first), self.fit_of(second)
        if one is other:
            raise InputError(f"Both levels are {first!r}. Give two different ones.")
        return one, other


@dataclass(frozen=True, eq=False)
class Levels(ByLevel[Fitted]):
    """A curve for each level."""

    @property
    def first_step(self) -> FirstStep | None:
        """The step that the levels share, clustered by value too if any of them is."""
        return max(self.fits, key=lambda fit: len(fit.sample.ways)).first_step

    @property
    def first_steps(self) -> dict[str, FirstStep | None]:
        """Each different first step, by the name of its fits."""
        return {"": self.first_step}

    def working(self) -> AbstractContextManager[None]:
        """Give the enclosed work the threads and progress bar that the levels share."""
        return self.fits[0].working()

    def on_scale(self, which: Any, approximate: bool = True) -> Self:
        """Read every level's fit on that scale."""
        return replace(self, fits=tuple(fit.on_scale(which, approximate) for fit in self.fits))

    def rows_to_predict(self, new: Any, argument: str) -> tuple[Points, Ints]:
        """Read the user's points with each one's level, as a code that may be `MISSING`."""
        sample = self.sample
        if new is None:
            return Points(sample.fitted_at, sample.index), np.asarray(sample.level).clip(REFERENCE)
        if column_names(new) is None:
            names = " and ".join(map(repr, sample.level_factors))
            raise InputError(f"{argument} must be a frame with {names}. Or use res[level].")
        points = resolve_points(sample, new, argument)
        codes, in_reference, missing = np.zeros((3, len(points)), dtype=np.int64)
        for name, labels in sample.level_factors.items():
            treatment = sample.treatment if sample.arm_count else None
            reference = treatment.labels if treatment and treatment.name == name else ()
            own = _positions(new, name, [*labels, *reference], points, argument)
            codes, in_reference = codes * len(labels) + own, own == len(labels)
            missing |= own < 0
        return points, np.where(missing, MISSING, np.where(in_reference, REFERENCE, codes))

    def predict(self, points: Points, codes: Ints) -> tuple[Floats, Bools, Bools]:
        """Estimate each point from its own level's fit; mark where it extrapolates, or is void."""
        values = np.full(len(points), np.nan)
        extrapolating, void = np.zeros((2, len(points)), dtype=bool)
        values[(codes == REFERENCE) & points.known] = 0.0
        for code, fitted in enumerate(self.fits):
            if (mine := codes == code).any():
                fitted.check_level()
                own = Points(points.values[mine])
                values[mine] = fitted.estimate(own)
                extrapolating[mine] = fitted.extrapolates(own, values[mine])
                void[mine] = fitted.is_void(own)
        return values, extrapolating, void

    def overlap(self, first: Any, second: Any) -> Floats:
        """Return the part of the weight window that two levels share."""
        windows = np.array([self.fit_of(level).choice.window for level in (first, second)])
        window = np.column_stack([windows[..., 0].max(axis=0), windows[..., 1].min(axis=0)])
        if (window[:, 0] >= window[:, 1]).any():
            raise InputError(
                f"The data of {first!r} and {second!r} do not overlap. Give the points."
            )
        return window

    def shared_points(self, first: Any, second: Any, new: Any, argument: str) -> Points:
        """Read the user's points; None means the fit's ``at``, or else a grid on the overlap."""
        fitted = self.fit_of(first)
        if new is not None:
            return resolve_points(self.sample, new, argument)
        if fitted.default_grid:
            spanning = points_among_data if fitted.adaptive else slice_points
            sample = self.sample.on_curve
            return at_natural_places(sample, spanning(sample, self.overlap(first, second)))
        return fitted.grid

    def difference(self, first: Any, second: Any, cov_type: Any) -> Difference:
        """Return one level's fit minus another's."""
        one, other = self.pair(first, second)
        return Difference(one, other, one.joint_type(cov_type))


def for_each_level(sample: ModelSample, work: Callable[[int], Fit]) -> tuple[Fit, ...]:
    """Do some work for the number of each level, and name the level in any error."""
    found = []
    for number, label in enumerate(sample.levels):
        try:
            found.append(work(number))
        except InputError as error:
            raise InputError(f"Where {sample.by_name} is {label!r}: {error}") from None
    return tuple(found)
