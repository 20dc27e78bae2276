"""Local polynomials at a few points, with their sandwich variances and scores."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from clusternp._typing import Floats
from clusternp.engine.basis import count_further, monomials
from clusternp.engine.clusters.cells import PointFits, fit_points
from clusternp.engine.likelihood import likelihood_fits
from clusternp.engine.rows import Rows
from clusternp.engine.smooth import derivative_scale
from clusternp.engine.solve import solve
from clusternp.first_step.glm.margin import Margin
from clusternp.inference import sandwich
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.scores import Scores, heavy_tailed_df, ratio
from clusternp.kernels import Kernel

# The scores are kept along with the variance if they can number this many at most, which is 48 MB
# with their sizes. Otherwise a band computes them again.
_SCORES_KEPT = 1 << 21
# An ellipse is searched at this many angles, which finds its extremes to about 0.1%.
_ANGLES = 72


@dataclass(frozen=True, eq=False)
class LocalFits:
    """The fit to `rows`, whose outcome has had `centre` subtracted, or a derivative of it.

    `twin` is the same fit under another way of clustering, whose coefficients then serve both. With
    `mix`, the fit has the rows' further columns, and those weights on its polynomials are reported.
    If the rows have a link, the fit is on its scale. With a `margin` it is that margin's instead:
    on the link's scale for the level, and on the mean's for a derivative. With `heavy_tails`, as
    when events are rare, the degrees of freedom depend on the scores.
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
    twin: "LocalFits | None" = None
    margin: Margin | None = None
    heavy_tails: bool = False
    # This holds the result of each pass over the cells, by its `cov_type`.
    _passes: dict[str | None, tuple[sandwich.Loadings, Scores | None]] = field(
        default_factory=dict, init=False
    )

    @property
    def _where(self) -> tuple[Rows, Floats, Kernel, Floats]:
        return self.rows, self.points, self.kernel, self.bw

    @cached_property
    def solved(self) -> PointFits:
        """The local polynomials, which do not depend on the clusters."""
        if self.twin is not None:
            return self.twin.solved
        basis = monomials(self.rows.dimension, self.degree, count_further(self.mix))
        pick = self._scale[:, None] * basis.pick(self.wrt, self.deriv, self.mix)
        if self.rows.link is None:
            return fit_points(*self._where, basis, pick)
        fits = likelihood_fits(*self._where, basis, pick)
        if self.margin is None:
            return fits
        # The delta method takes the estimate's gradient in the coefficients.
        gradient, slope = np.zeros_like(pick), self.margin.series(fits.coefficients)[1]
        factor = self.margin_factor(fits.coefficients)
        gradient[:, : self.deriv + 1] = factor[:, None] * slope[:, self.deriv :: -1]
        return replace(fits, selector=solve(fits.moments, basis, gradient), pick=gradient)

    def margin_factor(self, coefficients: Floats) -> Floats:
        """Return what turns a change in a term of the margin's series into the estimate's."""
        assert self.margin is not None
        if self.deriv:
            return self._scale
        variance = self.margin.link.variance(self.margin.index(coefficients[:, 0]))
        return ratio(np.ones(len(variance)), variance)

    def _of_margin(self, coefficients: Floats) -> Floats:
        assert self.margin is not None
        if not self.deriv:
            return self.margin.index(coefficients[:, 0])
        series = self.margin.series(coefficients[:, : self.deriv + 1])[0]
        return self._scale * series[:, self.deriv]

    def sides(self, critical: Floats, se: Floats) -> Floats:
        """Return how many `se` a derivative of the mean may lie below and above its estimate.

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
                found.append(self._of_margin(moved) - estimate)
        sides = ratio(np.c_[-np.min(found, axis=0), np.max(found, axis=0)], se[:, None])
        return np.where(np.isnan(sides), critical[:, None], sides)

    @property
    def _scale(self) -> Floats:
        scale = derivative_scale(self.kernel, self.bw, self.deriv, self.wrt)
        return np.full(len(self.points), scale)

    def estimate(self) -> Floats:
        """Return the estimates; NaN where undefined."""
        if self.margin is not None:
            return self._of_margin(self.solved.coefficients)
        pick = self.solved.pick
        return np.einsum("pk,pk->p", self.solved.coefficients, pick) + self.centre * pick[:, 0]

    def _pass(
        self, cov_type: str | None, keep_scores: bool
    ) -> tuple[sandwich.Loadings, Scores | None]:
        return sandwich.loadings(*self._where, self.solved, cov_type, keep_scores)

    def _record_pass(self, cov_type: str | None, keep_scores: bool) -> None:
        found, scores = self._pass(cov_type, keep_scores)
        if self.heavy_tails or self.rows.link is not None:
            found = replace(
                found, df=heavy_tailed_df(found.df, ratio(np.array(3.0), found.spread_df))
            )
            scores = scores and replace(scores, heavy_tailed=True)
        self._passes[cov_type] = found, scores

    def loadings(self, cov_type: str | None = None) -> sandwich.Loadings:
        """Return the smoother weights' summary, with a sandwich variance if `cov_type` is given."""
        if self.rows.link is not None or (self.heavy_tails and cov_type is None):
            cov_type = "jackknife"
        if cov_type is None and self._passes:
            return next(iter(self._passes.values()))[0]
        if cov_type not in self._passes:
            small = len(self.points) * self.rows.n_clusters <= _SCORES_KEPT
            keep = cov_type is not None and small
            self._record_pass(cov_type, keep)
        return self._passes[cov_type][0]

    def scores(self, cov_type: str) -> Scores:
        """Return each cluster's scores."""
        if cov_type not in self._passes or self._passes[cov_type][1] is None:
            self._record_pass(cov_type, True)
        scores = self._passes[cov_type][1]
        assert scores is not None
        return scores

    def resampler(self, cov_type: str) -> Resampler:
        """Prepare the bootstrap."""
        return sandwich.resampler(*self._where, self.solved, cov_type)
