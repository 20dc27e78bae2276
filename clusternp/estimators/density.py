"""The kernel density, with its cluster-robust standard error."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from clusternp._options import DensityCovType
from clusternp._typing import Floats, Ints
from clusternp.data.points import Points
from clusternp.engine.cells import Cells, map_sums
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import kernel_total
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.exceptions import InputError
from clusternp.inference import two_way
from clusternp.inference.bootstrap import Resampler, fold_cells, fold_clusters
from clusternp.inference.paper import density
from clusternp.inference.scores import Scores, cell_df, cell_matrix
from clusternp.kernels import Kernel

# Up to this many points are summed directly, which keeps relative accuracy in far tails.
_FEW_POINTS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Density(Fitted["DensityEvaluation"]):
    """A fitted density."""

    kind = "density"
    title = "Kernel density with clustered data"
    rule_name = "reference rule"
    cov_types = DensityCovType

    @property
    def name(self) -> str:
        return "kernel density"

    @property
    def unit(self) -> float:
        """What turns a sum of the kernel's shape into a density."""
        return float(np.prod(self.kernel.height / self.bw) / len(self.sample))

    def evaluate(self, points: Points, deriv: int = 0, wrt: Any = None) -> "DensityEvaluation":
        if deriv != 0:
            raise InputError(f"deriv={deriv!r}: derivatives are for regressions. Leave it at 0.")
        return DensityEvaluation(self, points)

    def estimate(self, points: Points) -> Floats:
        rows, kernel, safe = self.sample.rows, self.kernel, points.safe
        with self.working():
            if len(points) <= _FEW_POINTS:
                values = density(rows, safe, kernel, self.bw)
            else:
                order, values = np.argsort(safe[:, 0]), np.empty(len(points))
                values[order] = kernel_total(rows, safe[order], kernel, self.bw).clip(min=0)
                values *= self.unit
        return np.where(points.known, values, np.nan)


@dataclass(frozen=True)
class _Totals:
    """One pass over the cells; every field has shape (points,)."""

    density: Floats
    variance: Floats
    n_obs: Ints
    n_clusters: Ints
    df: Floats


@dataclass(frozen=True, eq=False)
class DensityEvaluation(Evaluation):
    """Cluster g's score is its kernel mass less its share of the estimate."""

    fitted: Density

    lower_limit = 0.0

    @property
    def _where(self) -> tuple[Rows, Floats, Kernel, Floats, Floats]:
        fitted, ones = self.fitted, np.ones((len(self.fitted.sample), 1))
        return fitted.sample.rows, self.points.safe, fitted.kernel, fitted.bw, ones

    @property
    def _shares(self) -> Floats:
        return self.fitted.sample.cluster_weights / len(self.fitted.sample)

    @property
    def _factor(self) -> float:
        n_groups = len(self.fitted.sample.sizes)
        return float(np.sqrt(n_groups / (n_groups - 1)))

    @cached_property
    def _totals(self) -> _Totals:
        unit, shares = self.fitted.unit, self._shares
        all_squares = np.sum(shares**2)

        def reduce(cells: Cells) -> tuple[Any, ...]:
            mass, share = cells.sums[:, 0] * unit, shares[cells.cluster]
            estimate = cells.total(mass)
            absent = np.maximum(all_squares - cells.total(share**2), 0)
            present = cells.total((mass - share * cells.spread(estimate)) ** 2)
            df = cell_df(cells, cells.sums[:, 1])
            return estimate, present + absent * estimate**2, cells.n_obs, cells.n_clusters, df

        with self.fitted.working():
            parts = map_sums(reduce, *self._where)
        return _Totals(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def estimate(self) -> Floats:
        return np.where(self.points.known, self._totals.density, np.nan)

    @cached_property
    def _ways(self) -> list["DensityEvaluation"]:
        """With two-way clusters, this evaluation by each way and by both."""
        sample = self.fitted.sample
        samples = sample.ways if sample.crossed else []
        return [replace(self.fitted, sample=each).evaluate(self.points) for each in samples]

    def se(self, cov_type: str) -> Floats:
        if self._ways:
            return np.sqrt(two_way.variance(*(way.se(cov_type) ** 2 for way in self._ways)))
        totals = self._totals
        return np.where(totals.n_clusters > 1, self._factor * np.sqrt(totals.variance), np.nan)

    def counts(self) -> tuple[Ints, Ints, Floats]:
        if self._ways:
            first, second = (way.counts() for way in self._ways[:2])
            return first[0], np.minimum(first[1], second[1]), np.minimum(first[2], second[2])
        return self._totals.n_obs, self._totals.n_clusters, self._totals.df

    def scores(self, cov_type: str) -> Scores:
        if self._ways:
            return Scores.of_ways([way.scores(cov_type) for way in self._ways])
        unit, shares, factor = self.fitted.unit, self._shares, self._factor

        def reduce(cells: Cells) -> Any:
            columns = (cells.sums * [unit * factor, unit**2]).T
            return tuple(cell_matrix(cells, column, len(shares)) for column in columns)

        local = Scores.stack(map_sums(reduce, *self._where))
        return replace(local, left=-factor * self._totals.density[:, None], right=shares[None])

    def resampler(self, cov_type: str) -> Resampler:
        unit, shares, factor = self.fitted.unit, self._shares, self._factor

        def reduce(cells: Cells) -> Floats:
            return fold_cells(cells, cells.sums[:, :1] * unit, len(shares))

        folded, masses = fold_clusters(shares), np.concatenate(map_sums(reduce, *self._where))
        shift = masses - self._totals.density[:, None, None] * folded
        feedback = np.broadcast_to(factor * folded, shift.shape)
        return Resampler(shift, factor * shift[:, 0], feedback, np.ones(1))
