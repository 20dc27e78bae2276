"""The fits of a list of quantiles, in each level of ``by`` if there is one."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, cast

from clusternp.estimators.base import Fitted
from clusternp.estimators.levels import Levels
from clusternp.estimators.quantile.curve import QuantileCurve, fanned
from clusternp.first_step.step import FirstStep
from clusternp.losses.quantile import Quantile


@dataclass(frozen=True, eq=False)
class Quantiles(Levels):
    """A curve for each level and quantile. `parts` has the fit of each quantile by itself."""

    parts: tuple[Fitted | Levels, ...]

    @classmethod
    def of(cls, parts: Sequence[Fitted | Levels]) -> "Quantiles":
        """Sort each level's curves together, given the fits at ascending quantiles."""
        by_level = zip(*(p.fits if isinstance(p, Levels) else [p] for p in parts), strict=True)
        fits = [fit for curves in by_level for fit in fanned(cast(Sequence[QuantileCurve], curves))]
        return cls(parts[0].sample, tuple(fits), tuple(parts))

    @property
    def quantiles(self) -> list[float]:
        """The quantiles, ascending."""
        return [cast(Quantile, part.sample.quantile).level for part in self.parts]

    @property
    def sorted_parts(self) -> list[Fitted | Levels]:
        """The `parts`, with the curves that never cross."""
        count = len(self.parts)
        return [
            Levels(part.sample, self.fits[k::count]) if isinstance(part, Levels) else self.fits[k]
            for k, part in enumerate(self.parts)
        ]

    @property
    def factors(self) -> dict[str, list[Any]]:
        return (super().factors if self.sample.levels else {}) | {"quantile": self.quantiles}

    @property
    def labels(self) -> list[Any]:
        return list(product(*self.factors.values())) if self.sample.levels else self.quantiles

    @property
    def by_name(self) -> str:
        return ":".join(self.factors)

    @property
    def first_steps(self) -> dict[str, FirstStep | None]:
        return {
            f"quantile = {q}": part.first_step
            for q, part in zip(self.quantiles, self.parts, strict=True)
        }
