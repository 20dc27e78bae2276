"""Local polynomials at a few points, with their sandwich variances and scores."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.data.points import NOWHERE
from clusternp.dependence.base import INDEPENDENT, Dependence
from clusternp.dependence.block import Block
from clusternp.engine.basis import Basis, count_further, monomials
from clusternp.engine.clusters.cells import PointFits
from clusternp.engine.moments.windows import row_ranges
from clusternp.engine.newton import fit_points
from clusternp.engine.rows import Rows
from clusternp.engine.runtime import even_slices
from clusternp.engine.smooth import derivative_scale
from clusternp.engine.solve import solve
from clusternp.first_step.glm.margin import MeanScale
from clusternp.inference import blocks, sandwich
from clusternp.inference.blocks import Way, rows_of_clusters
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.sandwich import LINEARISED
from clusternp.inference.scores import Scores, heavy_tailed_df, ratio
from clusternp.kernels import Kernel

# An ellipse is searched at this many angles, which finds its extremes to about 0.1%.
_ANGLES = 72
# Each batch of points visits every pair of linked clusters, so it holds this many blocks of scores.
_LINKED_BLOCKS = 3
# `LINEARISED` scores need this many effective clusters for each term in a window. A standard error
# is then too small by under 1%, and the shortfall is in inverse proportion.
CLUSTERS_PER_TERM = 100
# They last no longer than one call, so this many blocks are kept rather than computed again.
_LINEARISED_BLOCKS = 4


@dataclass(frozen=True, eq=False)
class LocalFits:
    """The fit to `rows`, whose outcome has had `centre` subtracted, or a derivative of it.

    `twin` gives the polynomials if they are known already, as from another way of clustering. With
    `mix`, the fit has the rows' further columns, and those weights on its polynomials are reported.
    The fit is on the scale of the rows' loss, unless a `mean_scale` says how to read it. With
    `heavy_tails`, as when events are rare, the degrees of freedom depend on the scores.
    """

    rows: Rows
    centre: float
    points: Floats
    kernel: Kernel
    bw: Floats
    degree: int
    deriv: int = 0
    wrt: int = 0
    mix: Floats | None = None
    twin: Callable[[], PointFits] | None = None
    mean_scale: MeanScale | None = None
    heavy_tails: bool = False
    dependence: Dependence = INDEPENDENT
    # This holds the result of each pass over the cells, by its `cov_type`, with the scores if they
    # fit in one block.
    _passes: dict[str | None, tuple[sandwich.Loadings, Block | None]] = field(
        default_factory=dict, init=False
    )

    @property
    def _where(self) -> tuple[Rows, Floats, Kernel, Floats]:
        return self.rows, self.points, self.kernel, self.bw

    @property
    def basis(self) -> Basis:
        """The terms of the local regression."""
        return monomials(self.rows.dimension, self.degree, count_further(self.mix))

    @cached_property
    def solved(self) -> PointFits:
        """The local polynomials, which do not depend on the clusters."""
        if self.twin is not None:
            return self.twin()
        basis = self.basis
        pick = self._scale[:, None] * basis.pick(self.wrt, self.deriv, self.mix)
        fits = fit_points(*self._where, basis, pick)
        if self.mean_scale is None:
            return fits
        # The delta method takes the estimate's gradient in the coefficients.
        gradient = self._scale[:, None] * self.mean_scale.gradient(fits.coefficients)
        return fits.reading(gradient)

    def with_polynomials(self, solved: PointFits) -> Self:
        """Return the fits whose polynomials are known already."""
        return replace(self, twin=lambda: solved)

    def combined(self, weights: Floats) -> PointFits:
        """Read the sum of the level and its derivatives, times `weights`, (points, orders)."""
        pick = np.zeros((len(weights), self.basis.terms))
        for order, own in enumerate(weights.T):
            scale = own * derivative_scale(self.kernel, self.bw, order, self.wrt)
            pick += scale[:, None] * self.basis.pick(self.wrt, order, self.mix)
        return self.solved.reading(pick)

    def _read(self, coefficients: Floats) -> Floats:
        if self.mean_scale is not None:
            return self._scale * self.mean_scale.value(coefficients)
        pick = self.solved.pick
        return np.einsum("pk,pk->p", coefficients, pick) + self.centre * pick[:, 0]

    def sides(self, critical: Floats, se: Floats) -> Floats:
        """Return how many `se` a slope or an effect may lie below and above its estimate.

        Those are its extremes over the confidence ellipse of the coefficients. A symmetric interval
        misses where a probability is put too near 0, as its slope's error is then too small too.
        """
        fits = self.solved
        # The ellipse has the shape of the inverse information. One axis moves the estimate, and the
        # other moves the level alone.
        level = solve(fits.moments, fits.basis, np.eye(fits.basis.terms)[[0] * len(se)])
        length = np.sqrt(np.einsum("pk,pk->p", fits.selector, fits.pick))[:, None]
        first = ratio(fits.selector, length)
        second = level - first * first[:, :1]
        second = np.nan_to_num(ratio(second, np.sqrt(second[:, :1].clip(min=0))))
        radius, estimate, found = ratio((critical * se)[:, None], length), self.estimate(), []
        for angle in np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False):
            moved = fits.coefficients + radius * (np.cos(angle) * first + np.sin(angle) * second)
            with np.errstate(over="ignore", invalid="ignore"):
                found.append(self._read(moved) - estimate)
        sides = ratio(np.c_[-np.min(found, axis=0), np.max(found, axis=0)], se[:, None])
        return np.where(np.isnan(sides), critical[:, None], sides)

    @property
    def _scale(self) -> Floats:
        scale = derivative_scale(self.kernel, self.bw, self.deriv, self.wrt)
        return np.full(len(self.points), scale)

    def estimate(self) -> Floats:
        """Return the estimates; NaN where undefined."""
        return self._read(self.solved.coefficients)

    @property
    def windowed(self) -> sandwich.Windowed:
        """The fits with their rows, as standard errors need them."""
        return sandwich.Windowed(*self._where, self.solved, self.dependence)

    @property
    def _heavy_tailed(self) -> bool:
        return self.heavy_tails or not self.rows.loss.quadratic

    def _pass(self, cov_type: str | None, part: slice, into: Block | None) -> sandwich.Loadings:
        """Go through a `part` of the points in batches, each with all the clusters."""
        return sandwich.loadings(self.windowed.take(part), cov_type, into)

    def _kept_pass(self, cov_type: str, part: slice) -> tuple[sandwich.Loadings, Block]:
        """Keep the scores of a `part` of the points, and allow for links between the clusters."""
        block = Block.of_zeros(part.stop - part.start, self.rows.n_clusters)
        found = self._pass(cov_type, part, block)
        links = Way.stored(block, self.dependence).correction()
        return replace(found, variance=links.variance(found.variance), df=links.df(found.df)), block

    def _whole_pass(self, cov_type: str | None) -> tuple[sandwich.Loadings, Block | None]:
        """Go through all the points, and keep the scores if they fit in one block."""
        every = slice(0, len(self.points))
        at_once = blocks.SCORES_AT_ONCE / self.rows.n_clusters
        kept = at_once * (_LINEARISED_BLOCKS if cov_type == LINEARISED else 1)
        if cov_type is not None and every.stop <= kept:
            return self._kept_pass(cov_type, every)
        if cov_type is None or not self.dependence.argument:
            return self._pass(cov_type, every, None), None
        batches = even_slices(every.stop, _LINKED_BLOCKS * at_once)
        parts = [self._kept_pass(cov_type, batch)[0] for batch in batches]
        return sandwich.Loadings.concatenated(parts), None

    def _in_blocks(self, cov_type: str, whole: sandwich.Loadings) -> Way:
        """Go through the clusters in blocks, each with all the points."""

        def read(clusters: slice) -> Block:
            rows = rows_of_clusters(self.rows, clusters)[1]
            starts, stops = row_ranges(rows, self.points, self.kernel, self.bw).T
            reached = np.flatnonzero(stops > starts)
            first, last = reached[[0, -1]] if len(reached) else (0, 0)
            block = Block.of_zeros(last - first + 1, rows.n_clusters, first)
            sandwich.loadings(replace(self.windowed, rows=rows, whole=whole), cov_type, block)
            return block

        return Way(len(self.points), self.rows.n_clusters, read, len(self.points), self.dependence)

    @cached_property
    def _heavy(self) -> Bools:
        """Where the jackknife must stand in for its linear part, as some cluster has leverage."""
        fewest = CLUSTERS_PER_TERM * self.basis.terms
        undefined = np.isnan(self.solved.selector[:, 0])
        most = np.diff(row_ranges(*self._where))[~undefined, 0].clip(max=self.rows.n_clusters)
        # Finding the light windows takes a pass, which a few of them would not repay.
        if 2 * np.count_nonzero(most >= fewest) <= len(most):
            return np.ones(len(undefined), dtype=bool)
        if self.dependence.argument:
            # Links lower the degrees of freedom, but leave the clusters' leverage as it is.
            found = sandwich.loadings(self.windowed, None)
        else:
            found = self._passed(next(iter(self._passes), LINEARISED))[0]
        light = found.df >= fewest
        return np.asarray(~(light | undefined) if light.any() else ~light)

    def _only_at(self, kept: Bools) -> Self:
        """Return the same fits, with no rows near the other points."""
        points = np.where(kept[:, None], self.points, NOWHERE)
        return replace(self, points=points).with_polynomials(self.solved)

    @cached_property
    def _where_heavy(self) -> Self:
        return self._only_at(self._heavy)

    def _in_use(self, cov_type: str) -> str:
        return "jackknife" if cov_type == LINEARISED and self._heavy.all() else cov_type

    def _is_mixed(self, cov_type: str | None) -> bool:
        return cov_type == LINEARISED and bool(self._heavy.any())

    def _passed(self, cov_type: str | None) -> tuple[sandwich.Loadings, Block | None]:
        if cov_type not in self._passes:
            self._passes[cov_type] = self._whole_pass(cov_type)
        return self._passes[cov_type]

    def loadings(self, cov_type: str | None = None) -> sandwich.Loadings:
        """Return the smoother weights' summary, with a sandwich variance if `cov_type` is given."""
        if cov_type is None and (self._heavy_tailed or self.dependence.argument):
            cov_type = LINEARISED if LINEARISED in self._passes else "jackknife"
        if cov_type is None:
            cov_type = next(iter(self._passes), None)
        found = self._passed(cov_type := cov_type and self._in_use(cov_type))[0]
        if self._heavy_tailed:
            shares = ratio(np.array(3.0), found.spread_df)
            found = replace(found, df=heavy_tailed_df(found.df, shares))
        if self._is_mixed(cov_type):
            return self._where_heavy.loadings("jackknife").where(self._heavy, found)
        return found

    def scores(self, cov_type: str) -> Scores:
        """Return each cluster's scores."""
        whole, block = self._passed(cov_type := self._in_use(cov_type))
        way = (
            self._in_blocks(cov_type, whole)
            if block is None
            else Way.stored(block, self.dependence)
        )
        found = Scores([way], heavy_tailed=self._heavy_tailed)
        if self._is_mixed(cov_type):
            return self._where_heavy.scores("jackknife").where(self._heavy, found)
        return found

    def resampler(self, cov_type: str) -> Resampler:
        """Prepare the bootstrap."""
        if not self._is_mixed(cov_type := self._in_use(cov_type)):
            return sandwich.resampler(self.windowed, cov_type)
        light = sandwich.resampler(self._only_at(~self._heavy).windowed, LINEARISED)
        return light + self._where_heavy.resampler("jackknife")
