"""A regression curve at a set of points, with every kind of standard error."""

from functools import cached_property

import numpy as np

from clusternp._options import PAPER_COV_TYPES
from clusternp._typing import Bools, Floats, Ints
from clusternp.base.evaluation import Evaluation, near_edge
from clusternp.data.points import Points
from clusternp.engine.basis import monomials
from clusternp.engine.cells import fit_points
from clusternp.engine.smooth import derivative_scale
from clusternp.inference import sandwich
from clusternp.inference.bootstrap import Resampler
from clusternp.inference.scores import Scores
from clusternp.regression.curve import Curve
from clusternp.regression.variance_terms import VarianceTerms

# Scores are kept along with the variance while they surely take no more numbers than this.
_SCORES_KEPT = 1 << 23


class CurveEvaluation(Evaluation):
    """A regression curve, or a derivative, at a set of points."""

    def __init__(self, curve: Curve, points: Points, deriv: int, wrt: int) -> None:
        curve.check_form(deriv)
        self.points, self._curve, self._deriv = points, curve, deriv
        sample, safe = curve.sample, points.safe
        basis = monomials(sample.dimension, curve.degree)
        position = basis.term(wrt, deriv)
        pick = np.eye(basis.terms)[position] * derivative_scale(curve.kernel, curve.bw, deriv, wrt)
        self._where = sample.rows, safe, curve.kernel, curve.bw
        self._fits = fit_points(*self._where, basis, pick)
        self.estimate = self._fits.coefficients[:, position] * pick[position]
        self.estimate += 0 if deriv else sample.y_centre
        self.boundary = near_edge(sample, points.values, np.maximum(curve.bw, curve.bw_density))
        self.terms = VarianceTerms(curve, safe)
        self._loadings: dict[str | None, sandwich.Loadings] = {}
        self._scores: dict[str, Scores] = {}

    def loadings(self, cov_type: str | None = None, keep: bool = False) -> sandwich.Loadings:
        """Return the smoother weights' summary, with a sandwich variance if `cov_type` is given."""
        if cov_type is None and self._loadings:
            return next(iter(self._loadings.values()))
        if cov_type not in self._loadings or keep:
            small = len(self.points) * self._where[0].n_clusters <= _SCORES_KEPT
            keep = cov_type is not None and (keep or small)
            self._loadings[cov_type], scores = sandwich.loadings(
                *self._where, self._fits, cov_type, keep
            )
            if cov_type is not None and scores is not None:
                self._scores[cov_type] = scores
        return self._loadings[cov_type]

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        own, pairs = self.loadings().squares, self.loadings().pairs
        forced = self._curve.form == "asymptotic"
        if self._curve.exact_everywhere(self._deriv) or (self.boundary.all() and not forced):
            return own, pairs
        limit_own, limit_pairs = self.terms.asymptotic_factors()
        limit = forced | (~self.boundary & np.isfinite(limit_own + limit_pairs))
        return np.where(limit, limit_own + 0 * own, own), np.where(limit, limit_pairs, pairs)

    @cached_property
    def components(self) -> tuple[Floats, Floats, Bools]:
        """CI_λ's variance from rows and from pairs, and where the second had to be dropped."""
        curve, (own, pairs) = self._curve, self._factors
        individual = own * self.terms.variance(leave_out=True)
        if curve.cov_term == "kernel":
            shared = pairs * np.nan_to_num(self.terms.local_covariance)
        else:
            shared = pairs * (curve.constant_covariance if curve.sample.sizes.max() > 1 else 0.0)
        dropped = (shared < 0) & (individual + shared <= 0)
        return individual, np.where(dropped, 0.0, shared) + 0 * individual, dropped

    def se(self, cov_type: str) -> Floats:
        if cov_type not in PAPER_COV_TYPES:
            variance = self.loadings(cov_type).variance
        elif cov_type == "lambda":
            variance = self.components[0] + self.components[1]
        else:
            variance = self._factors[0] * self.terms.variance(leave_out=cov_type == "cr")
        return np.where(np.isnan(self.estimate), np.nan, np.sqrt(variance))

    def counts(self) -> tuple[Ints, Ints, Floats]:
        found = self.loadings()
        return found.n_obs, found.n_clusters, found.df

    def scores(self, cov_type: str) -> Scores:
        self.loadings(cov_type, keep=cov_type not in self._scores)
        return self._scores[cov_type]

    def resampler(self, cov_type: str) -> Resampler:
        return sandwich.resampler(*self._where, self._fits, cov_type)

    def remarks(self, cov_type: str) -> list[str]:
        # An exact fit leaves only rounding in the variance, whose size and sign mean nothing.
        rounding = self._curve.sample.rounding
        noise, total, found = rounding * self.loadings().squares, len(self.points), []
        silent = self.se(cov_type) ** 2 <= noise
        if silent.any() and np.mean(self._curve.sample.pilot.full.residual**2) > rounding:
            found.append(
                f"At {silent.sum()} of {total} points the rows in reach fit exactly, as when a "
                "rare outcome never occurs there. The interval has no width and is unreliable: "
                "widen the bandwidth."
            )
        if cov_type == "lambda" and (dropped := self.components[2] & ~silent).any():
            found.append(
                f"At {dropped.sum()} of {total} points a negative within-cluster covariance left "
                "no variance, so CI_λ there is CI_CR. cov_type='jackknife' avoids this."
            )
        return found
