"""The jump in the running variable's density, which shows sorting around a cutoff."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from clusternp._typing import Floats
from clusternp.cutoff.data.design import Discontinuity
from clusternp.cutoff.data.sides import KERNEL, SIDE_NAMES, Sides, at_cutoff
from clusternp.cutoff.data.sites import Sites, sites_of
from clusternp.cutoff.data.units import by_the_day, units_of
from clusternp.cutoff.estimators.ratio import Ratio
from clusternp.cutoff.windows.density import FEWEST_SITES, density_half_width
from clusternp.dependence.block import Block
from clusternp.engine.clusters.cells import Cells, map_fit_cells
from clusternp.engine.density import DensityKernel
from clusternp.engine.pooled import point_moments
from clusternp.engine.rows import Rows
from clusternp.engine.solve import solve
from clusternp.exceptions import InputError
from clusternp.inference.blocks import Way
from clusternp.inference.scores import Scores, effective_df

_DEGREE = 2
# The scatter of the counts is measured in at least this many sites a side. It replaces the
# jackknife's variance if sampling would leave so much with less than this probability.
_SCATTER_SITES, _SCATTER_LEVEL = 10, 0.01


@dataclass(frozen=True, eq=False)
class _SiteKernel(DensityKernel):
    """A kernel whose moments are sums over `sites`, each weighted by its length."""

    sites: Rows = field(kw_only=True)

    def coefficients(self, points: Floats, bw: Floats) -> Floats:
        moments = point_moments(self.sites, points, self.kernel, bw, self.basis)
        return solve(moments, self.basis, np.eye(1, self.basis.terms))


@dataclass(frozen=True, eq=False)
class DensityJump:
    """The local quadratic density on each side of `sides`, whose x is measured from the boundary.

    Each of its rows is one of the `units` that are counted, which are unnamed if they are the
    data's rows. A discrete x has `sites`.
    """

    sides: Sides
    half_width: float
    sites: Sites | None
    units: str

    @classmethod
    def of(cls, design: Discontinuity, half_width: float | None) -> "DensityJump":
        """Use every row, since a donut hides the very rows that may have sorted."""
        sides, units = units_of(design)
        sides = by_the_day(design, sides, half_width)
        for side, values in zip(SIDE_NAMES, sides.values, strict=True):
            if len(values) < FEWEST_SITES:
                raise InputError(
                    f"The density test needs {FEWEST_SITES} distinct values of "
                    f"{design.running_name!r} on each side, and the {side} has {len(values)}. "
                    "Compare the counts of those values directly."
                )
        if (sites := sites_of(sides, bool(design.ruler.unit))) is not None:
            sides = replace(sides, x=sides.x - sites.offset)
            if half_width is not None and half_width <= sites.reach(_DEGREE + 1):
                raise InputError(
                    f"half_width={half_width:g} takes in too few values of "
                    f"{design.running_name!r}. Give more than {sites.reach(FEWEST_SITES):.4g}."
                )
        return cls(sides, half_width or density_half_width(sides, sites), sites, units)

    @property
    def offset(self) -> float:
        """How far the boundary lies above the cutoff."""
        return 0.0 if self.sites is None else self.sites.offset

    @property
    def ends(self) -> Floats:
        """The least and the greatest x that the rows stand for."""
        return (self.sides.x if self.sites is None else self.sites.edges)[[0, -1]]

    def _smoother(self, side: int) -> DensityKernel:
        bounds = np.sort([[0, self.ends[side]]])
        if self.sites is None:
            return DensityKernel(KERNEL, bounds, _DEGREE)
        x, lengths = (each[self.sites.halves[side]] for each in (self.sites.x, self.sites.lengths))
        sites = Rows(x[:, None], np.zeros(len(x)), lengths, np.zeros(len(x), dtype=np.int32), 1)
        return _SiteKernel(KERNEL, bounds, _DEGREE, sites=sites)

    @cached_property
    def _halves(self) -> list[Sides]:
        return [self.sides.take(half) for half in self.sides.halves]

    def _cluster_sums(self, side: int, way: int) -> Floats:
        """Return each cluster's part of one side's density, and the sum of its rows' squares."""
        half, (point, kernel, bw) = self._halves[side], at_cutoff(self.half_width)
        fits = self._smoother(side).point_fits(point, bw, float(self.sides.weight.sum()))

        def by_code(cells: Cells) -> Floats:
            found = np.zeros((2, half.ways[way].count))
            found[:, cells.cluster] = cells.mass, cells.squares
            return found

        rows = half.rows(np.zeros(len(half)), way)
        return map_fit_cells(by_code, rows, point, kernel, bw, fits, False)[0]

    @cached_property
    def _sums(self) -> list[Floats]:
        """For each way, those sums as (sides, 2, clusters)."""
        ways = range(len(self.sides.ways))
        return [np.array([self._cluster_sums(side, way) for side in (0, 1)]) for way in ways]

    @property
    def densities(self) -> Floats:
        """The density just left of the boundary, and just right of it."""
        return np.asarray(self._sums[0][:, 0].sum(axis=1))

    @cached_property
    def effective_df(self) -> float:
        """The degrees of freedom of the clusters' weights, in the way that has fewest."""
        found = []
        for left, right in self._sums[: len(self.sides.clusterings)]:
            sizes = (left[1] + right[1])[left[1] + right[1] > 0]
            found.append(effective_df(np.array(len(sizes)), np.sum((sizes / sizes.sum()) ** 2)))
        return float(np.min(found))

    @cached_property
    def _sampled(self) -> Ratio:
        """The inference from the jackknife."""
        jump, ways = float(np.diff(self.densities)[0]), []
        for way, (left, right) in zip(self.sides.ways, self._sums, strict=True):
            share = np.bincount(way.codes, self.sides.weight, way.count) / self.sides.weight.sum()
            moves = (jump * share - (right[0] - left[0])) / (1 - share)
            # A few clusters that dominate the jump dominate its error too, so they give the
            # statistic no heavy tails, and every cluster in the window counts alike.
            near = way.take(self.sides.within(self.half_width)).counts > 0
            block = Block(way.dependence.factor(len(way.sizes)) * moves[None], 1.0 * near[None])
            ways.append(Way.stored(block, way.dependence))
        variances = [way.variance()[0] if self.effective_df > 0 else np.nan for way in ways]
        covariances = [np.diag([variance, 0]) for variance in variances]
        df = float(Scores(ways).nominal_df()[0])
        return Ratio(np.array([jump, 1.0]), covariances, np.zeros(2), df)

    def _scatter(self, sites: Sites) -> tuple[float, float]:
        """Return the jump's variance from the scatter of the counts, with its degrees of freedom.

        The site next to the boundary is left out, since sorting would show there. A value that lies
        at random might not have occurred at all, so its whole count is scatter.
        """
        (point, _, bw), squares, changes = at_cutoff(self.half_width), 0.0, []
        for side, half in enumerate(sites.halves):
            u = sites.x[half] / self.half_width
            shape = polyval(u, self._smoother(side).coefficients(point, bw)[0])
            squares += np.sum((shape * (1 - np.abs(u)).clip(min=0)) ** 2)
            used = np.argsort(np.abs(u))[1 : max(np.count_nonzero(np.abs(u) < 1), _SCATTER_SITES)]
            terms = np.vander(u[used], _DEGREE) * sites.lengths[half][used, None]
            masses = sites.masses[half][used]
            residuals = masses - terms @ np.linalg.lstsq(terms, masses, rcond=None)[0]
            changes.append(masses if sites.random else np.diff(residuals) / np.sqrt(2))
        found = np.concatenate(changes)
        # Neighbouring changes share a site, which costs a third of the degrees of freedom.
        return float(squares * np.mean(found**2)), len(found) * (1 if sites.random else 2 / 3)

    @cached_property
    def ratio(self) -> Ratio:
        """The inference for the right density less the left.

        If the counts scatter more than sampling explains, as with seasons or round numbers, the
        jump is judged against that scatter.
        """
        if self.sites is None:
            return self._sampled
        sampled, (variance, df) = self._sampled, self._scatter(self.sites)
        if not variance > sampled.se**2 * special.fdtri(df, sampled.df, 1 - _SCATTER_LEVEL):
            return sampled
        return replace(sampled, covariances=[np.diag([variance, 0])], df=df)

    @property
    def scattered(self) -> bool:
        """Whether the scatter of the counts gives the variance."""
        return self.ratio is not self._sampled

    def curve(self, side: int, points: Floats) -> Floats:
        """Return one side's density at points measured from the boundary."""
        half, (*_, bw) = self._halves[side], at_cutoff(self.half_width)
        rows = half.rows(np.zeros(len(half)))
        totals = self._smoother(side).direct_totals(rows, points[:, None], bw)
        return totals / self.sides.weight.sum()
