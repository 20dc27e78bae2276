"""The kernel density, with its cluster-robust standard error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from clusternp._options import DensityCovType
from clusternp._typing import Bools, Floats, Ints
from clusternp.bandwidth.density import DensityBandwidths, bounds_at_edges
from clusternp.bandwidth.profile import along
from clusternp.bandwidth.record import Choice
from clusternp.data.bounds import if_any
from clusternp.data.points import MANY_POINTS, NOWHERE, Points
from clusternp.data.voids import depths_of
from clusternp.dependence.block import Block
from clusternp.dependence.ways import fewest, joint_df, joint_variance
from clusternp.engine.clusters.cells import Cells, map_fit_cells, map_sums
from clusternp.engine.density import DensityKernel, Lattice
from clusternp.engine.rows import Rows, unique_rows
from clusternp.engine.runtime import even_slices
from clusternp.estimators.base import Evaluation, Fitted
from clusternp.estimators.local.separate import numbered_values
from clusternp.exceptions import InputError
from clusternp.inference import blocks
from clusternp.inference.blocks import Way, rows_of_clusters
from clusternp.inference.bootstrap import Resampler, fold_cells, fold_clusters
from clusternp.inference.scores import Scores, cell_df

Reduced = TypeVar("Reduced")

# Up to this many points are summed directly, which keeps relative accuracy in far tails. Beyond
# that the sweep is much faster.
_FEW_POINTS = 200


@dataclass(frozen=True, eq=False, kw_only=True)
class Density(Fitted["DensityEvaluation"]):
    """A fitted density. With separate values it integrates to what their shares leave.

    An adaptive fit's bandwidth follows `profile`. `bounds` is the model's; it is (d, 2), and may
    hold infinities. `found_bounds` is the same for those that the fit found without them.
    `step` is that of the rounding which the kernel allows for, and 0 if it allows for none. In the
    `gaps`, which are open ranges as (k, 2), the estimate is zero and has no standard error.
    """

    bounds: Floats | None = None
    profile: Floats | None = None
    step: float = 0.0
    found_bounds: Floats | None = None
    gaps: Floats | None = None

    kind = "density"
    title = "Kernel density with clustered data"
    rule_name = "reference rule"
    cov_types = DensityCovType
    model_fields = ("bounds",)

    @property
    def name(self) -> str:
        return "kernel density, bias-corrected" if self.bias == "robust" else "kernel density"

    @property
    def bounds_used(self) -> Floats | None:
        """The bounds that the kernel allows for, if there are any."""
        return if_any(self.bounds) if self.found_bounds is None else self.found_bounds

    @cached_property
    def smoother(self) -> DensityKernel:
        """The kernel, with any correction for the bounds and the bias."""
        robust = self.bias == "robust"
        smoother = DensityKernel.of(self.kernel, self.bounds_used, self.sample.dimension, robust)
        if not self.step:
            return smoother
        rows = self.sample.on_curve.rows
        return replace(
            smoother, lattice=Lattice(rows.lead[len(rows) // 2], self.step, self.sample.separate)
        )

    @property
    def settings(self) -> dict[str, Any]:
        return super().settings | {"profile": self.profile}

    def rebuilt(self, choice: Choice, bias: str) -> Self:
        sample = self.sample.on_curve
        selectors = DensityBandwidths(sample, self.kernel, self.bounds_used, choice.window)
        with self.working():
            bw, choice, profile = selectors.to_use(choice, bias)
        return replace(self, choice=choice, bw=bw, bias=bias, profile=profile)

    def with_voids(self) -> Self:
        """Return the fit that is zero in the gaps that its adaptive window would fill."""
        if not self.adaptive:
            return self
        gaps = self.sample.on_curve.patterns[0].gaps
        return replace(self, gaps=depths_of(gaps, self.half_width_at))

    @property
    def voids(self) -> Floats:
        return super().voids if self.gaps is None else self.gaps

    def bw_for(self, points: Floats) -> Floats:
        """Return the engine's bandwidth for some points: `bw`, or each one's from `profile`."""
        return self.bw if self.profile is None else along(self.profile, points)

    @cached_property
    def leaks(self) -> Floats:
        """The bounds, as (d, 2), that the data have and the kernel lacks; NaN on other sides."""
        edges = bounds_at_edges(self.sample, self.kernel)
        return np.where(np.isfinite(edges) & np.isinf(self.smoother.bounds), edges, np.nan)

    def bw_at(self, points: Points) -> Floats:
        return np.broadcast_to(self.bw_for(points.safe), points.values.shape)

    def evaluate(self, points: Points, deriv: int = 0, wrt: Any = None) -> "DensityEvaluation":
        if deriv != 0:
            raise InputError(f"deriv={deriv!r}: derivatives are for regressions. Leave it at 0.")
        return DensityEvaluation(self, points)

    def estimate(self, points: Points) -> Floats:
        sample = self.sample
        distinct, rank = unique_rows(points.safe)
        safe = points.safe[distinct]
        total = self.smoother.totals if len(points) > _FEW_POINTS else self.smoother.direct_totals
        with self.working():
            values = total(sample.on_curve.rows, safe, self.bw_for(safe)).clip(min=0)[rank]
        values = np.where(self.is_void(points), 0, values / _curve_divisor(self))
        if sample.separate:
            codes = sample.separate_code(points.safe[:, 0])
            shares = np.bincount(
                sample.separate_code(sample.rows.lead) + 1,
                sample.rows.weight,
                len(sample.separate) + 1,
            )
            values = np.where(codes >= 0, shares[codes + 1] / len(sample), values)
        return np.where(points.known, values, np.nan)


def _curve_divisor(fitted: Density) -> float:
    """Return the weight of all rows, on the scale where those that are smoothed average one."""
    sample = fitted.sample
    if sample.weights is None:
        return len(sample)
    smoothed = sample.separate_code(sample.rows.lead) < 0
    return len(sample) / float(sample.rows.weight[smoothed].mean())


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

    @cached_property
    def apart(self) -> Bools:
        return self.fitted.sample.separate_code(self.points.safe[:, 0]) >= 0

    @property
    def _outside(self) -> Bools:
        return self.fitted.smoother.outside(self.points.values) & self.points.known & ~self.apart

    @property
    def certain(self) -> Bools:
        # Beyond a bound that was only read from the data, another sample might have a row.
        return self._outside & (self.fitted.found_bounds is None)

    @property
    def boundary(self) -> Bools:
        near = self.fitted.sample.on_curve.near_edge(
            self.points.values, self.fitted.bw_at(self.points)
        )
        return near & ~self.apart

    @property
    def bridged(self) -> Bools:
        return super().bridged & (self.estimate > 0)

    @property
    def leaking(self) -> Bools:
        reach = self.fitted.kernel.spread * self.fitted.bw_at(self.points)
        near = np.abs(self.points.safe[..., None] - self.fitted.leaks) < reach[..., None]
        return near.any(axis=(1, 2)) & ~self.apart

    @property
    def leans_pointwise(self) -> bool:
        return self.fitted.smoother.degree > 0 or self.fitted.adaptive

    @property
    def variance_slope(self) -> Floats:
        # Like that of a count, the variance is proportional to the estimate.
        leans = self.leans_pointwise & ~self.apart
        return np.where(leans, 1 / np.maximum(self.estimate, 1e-100), 0)

    def _map(
        self, reduce: Callable[[Cells], Reduced], clusters: slice | None = None
    ) -> list[Reduced]:
        """Reduce cells that hold each cluster's part of the estimate, and its rows' squares."""
        fitted, sample, found = self.fitted, self.fitted.sample, []

        def among(rows: Rows) -> Rows:
            return rows if clusters is None else rows_of_clusters(rows, clusters)[1]

        points = np.where((self._outside | self.void)[:, None], NOWHERE, self.points.safe)
        # Separate values and other points are handled in alternating runs, to keep their order.
        for run in np.split(np.arange(len(points)), np.flatnonzero(np.diff(self.apart)) + 1):

            def in_place(cells: Cells, first: int = run[0]) -> Reduced:
                part = slice(first + cells.part.start, first + cells.part.stop)
                return reduce(replace(cells, part=part))

            if self.apart[run[0]]:
                _, rows, at, flat, bw = numbered_values(sample, points[run, 0])
                rows = among(rows)
                each = np.full((len(rows), 1), 1 / len(sample))
                found += map_sums(in_place, rows, at, flat, bw, each)
                continue
            bw = fitted.bw_for(points[run])
            fits = fitted.smoother.point_fits(points[run], bw, _curve_divisor(fitted))
            where = among(sample.on_curve.rows), points[run], fitted.kernel, bw
            found += map_fit_cells(in_place, *where, fits, False)
        return found

    @property
    def _shares(self) -> Floats:
        return self.fitted.sample.cluster_weights / len(self.fitted.sample)

    @property
    def _factor(self) -> float:
        # A deletion moves the estimate by G / (G - 1) times the cluster's part of it.
        return 1 / float(self.fitted.sample.dependence.factor(len(self.fitted.sample.sizes)))

    @cached_property
    def _totals(self) -> _Totals:
        shares = self._shares
        all_squares = np.sum(shares**2)

        def reduce(cells: Cells) -> tuple[Any, ...]:
            mass, share = cells.mass, shares[cells.cluster]
            estimate = cells.total(mass)
            absent = np.maximum(all_squares - cells.total(share**2), 0)
            present = cells.total((mass - share * cells.spread(estimate)) ** 2)
            df = cell_df(cells, cells.squares)
            return estimate, present + absent * estimate**2, cells.n_obs, cells.n_clusters, df

        with self.fitted.working():
            parts = self._map(reduce)
        return _Totals(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def estimate(self) -> Floats:
        if len(self.points) > MANY_POINTS:
            return self.fitted.estimate(self.points)
        # A corrected kernel is negative in places, and so the sum can be where rows are few.
        return np.where(self.points.known, self._totals.density.clip(min=0), np.nan)

    @cached_property
    def _ways(self) -> list["DensityEvaluation"]:
        """With two-way clusters, this evaluation by each way and by both."""
        sample = self.fitted.sample
        samples = sample.ways if sample.crossed else []
        return [replace(self.fitted, sample=each).evaluate(self.points) for each in samples]

    @cached_property
    def _variance_and_df(self) -> tuple[Floats, Floats]:
        if self._ways:
            variances, dfs = zip(*(way._variance_and_df for way in self._ways), strict=True)  # noqa: SLF001
            pools = [way.dependence.pools_df for way in self.fitted.sample.groupings]
            return joint_variance(variances), joint_df(dfs, variances, pools)
        totals, sample = self._totals, self.fitted.sample
        variance, df = self._factor**2 * totals.variance, totals.df.copy()
        batches = even_slices(len(df), blocks.SCORES_AT_ONCE / len(self._shares))
        with self.fitted.working():
            for part in batches if sample.dependence.argument else ():
                links = self.at(Points(self.points.values[part])).scores("").ways[0].correction()
                variance[part], df[part] = links.variance(variance[part]), links.df(df[part])
        return np.where(totals.n_clusters > 1, variance, np.nan), df

    def se(self, cov_type: str) -> Floats:
        return np.where(self.certain, 0.0, np.sqrt(self._variance_and_df[0]))

    def counts(self) -> tuple[Ints, Ints, Floats]:
        totals = [way._totals for way in self._ways or [self]]  # noqa: SLF001
        df = np.where(self.certain, np.inf, self._variance_and_df[1])
        return totals[0].n_obs, fewest([each.n_clusters for each in totals]), df

    def scores(self, cov_type: str) -> Scores:
        if self._ways:
            return Scores.of_ways([way.scores(cov_type) for way in self._ways])
        shares, density = self._shares, self._totals.density

        def read(clusters: slice) -> Block:
            masses = Block.of_zeros(len(density), len(shares[clusters]))
            self._map(lambda cells: masses.enter(cells, cells.mass, cells.squares), clusters)
            scores = masses.scores - np.outer(density, shares[clusters])
            return Block(self._factor * scores, masses.sizes)

        return Scores(
            [Way(len(density), len(shares), read, len(density), self.fitted.sample.dependence)]
        )

    def resampler(self, cov_type: str) -> Resampler:
        shares, factor = self._shares, self._factor

        def reduce(cells: Cells) -> Floats:
            return fold_cells(cells, cells.sums[:, :1], len(shares))

        folded, masses = fold_clusters(shares), np.concatenate(self._map(reduce))
        shift = masses - self._totals.density[:, None, None] * folded
        feedback = np.broadcast_to(factor * folded, shift.shape)
        return Resampler(shift, factor * shift[:, 0], feedback, np.ones(1))
