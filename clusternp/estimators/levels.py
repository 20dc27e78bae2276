"""One fit for each level of ``by``."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Bools, Floats, Ints
from clusternp.data.grids import on_the_calendar, points_among_data, slice_points
from clusternp.data.ids import as_codes, as_read
from clusternp.data.points import Points, resolve_points
from clusternp.data.sample import Sample
from clusternp.data.tables import Aligner, column_names, lookup
from clusternp.data.treatment import REFERENCE
from clusternp.estimators.base import Fitted
from clusternp.estimators.derived.difference import Difference
from clusternp.exceptions import InputError
from clusternp.first_step.step import FirstStep

# This is the code of a row without a level.
MISSING = REFERENCE - 1


@dataclass(frozen=True, eq=False)
class Levels:
    """The whole sample, and a fit for each of its levels, in their order."""

    sample: Sample
    fits: tuple[Fitted, ...]

    @property
    def first_step(self) -> FirstStep | None:
        """The step that the levels share, clustered by value too if any of them is."""
        return max(self.fits, key=lambda fit: len(fit.sample.ways)).first_step

    def working(self) -> AbstractContextManager[None]:
        """Give the enclosed work the threads and progress bar that the levels share."""
        return self.fits[0].working()

    def on_scale(self, which: Any, approximate: bool = True) -> "Levels":
        """Read every level's fit on that scale."""
        return Levels(self.sample, tuple(fit.on_scale(which, approximate) for fit in self.fits))

    def name(self, level: Any) -> str:
        """Return what reports call a level."""
        return f"{self.sample.by_name} = {level}"

    @property
    def names(self) -> list[str]:
        """The name of every level."""
        return [self.name(level) for level in self.sample.levels]

    def not_a_level(self, level: Any) -> str:
        """Say that there is no such level."""
        return f"{level!r} is not a level of {self.sample.by_name}: {self.sample.levels}"

    def fit_of(self, level: Any) -> Fitted:
        """Return one level's fit."""
        fits = dict(zip(self.sample.levels, self.fits, strict=True))
        if level not in fits:
            raise InputError(f"{self.not_a_level(level)}. Choose one of those.")
        return fits[level]

    def rows_to_predict(self, new: Any, argument: str) -> tuple[Points, Ints]:
        """Read the user's points with each one's level, as a code that may be `MISSING`."""
        sample = self.sample
        if new is None:
            return Points(sample.fitted_at, sample.index), np.asarray(sample.level)
        if column_names(new) is None:
            raise InputError(
                f"{argument} must be a frame with {sample.by_name!r}. Or use res[level]."
            )
        points, given = resolve_points(sample, new, argument), lookup(new, sample.by_name, argument)
        given = [given] * len(points) if pd.api.types.is_scalar(given) else given
        column = Aligner(points.index).column(given, f"{argument}[{sample.by_name!r}]")
        position = {level: code for code, level in enumerate(sample.levels)}
        as_spelt = {as_read(level): code for level, code in position.items()}
        given, labels = as_codes(column, argument)
        known = [position.get(each, as_spelt.get(as_read(each), MISSING)) for each in labels]
        codes = np.array([*known, MISSING])[given]
        if sample.treatment is not None and sample.treatment.several_arms:
            in_reference = [as_read(each) == as_read(sample.treatment.labels[0]) for each in column]
            codes[in_reference] = REFERENCE
        if unknown := column[(codes == MISSING) & (given >= 0)].tolist():
            raise InputError(f"{self.not_a_level(unknown[0])}. Choose one of those.")
        return points, codes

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
            return on_the_calendar(sample, spanning(sample, self.overlap(first, second)))
        return fitted.grid

    def difference(self, first: Any, second: Any, cov_type: Any) -> Difference:
        """Return one level's fit minus another's."""
        one, other = self.fit_of(first), self.fit_of(second)
        if one is other:
            raise InputError(f"Both levels are {first!r}. Give two different ones.")
        return Difference(one, other, one.joint_type(cov_type))
