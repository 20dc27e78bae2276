"""The variances behind the paper's three intervals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.estimators.paper.limit import blend
from clusternp.estimators.paper.variance_terms import VarianceTerms
from clusternp.inference.sandwich import Loadings


@dataclass(frozen=True, eq=False)
class PaperVariances:
    r"""The variances of "iid", "cr" and "lambda".

    .. math:: a \hat\sigma^2(x), \quad a \tilde\sigma^2(x), \quad a \tilde\sigma^2(x) + b \sigma_c

    In their exact form, a and b are the `squares` and `pairs` of the `loadings`.

    Attributes
    ----------
    form : {"exact", "asymptotic", "auto"}
        "auto" takes the limits of a and b, except where they fail and at `boundary` points.
    depth : (points,) ndarray
        The distance past the boundary region, in widths of that region.
    """

    terms: VarianceTerms
    loadings: Loadings
    form: str
    cov_term: str
    boundary: Bools
    depth: Floats

    @cached_property
    def _covariance(self) -> Floats | float:
        """The covariance of two errors of one cluster."""
        if self.cov_term == "kernel":
            return np.nan_to_num(self.terms.local_covariance)
        return self.terms.constant_covariance

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        own, pairs, forced = self.loadings.squares, self.loadings.pairs, self.form == "asymptotic"
        if self.form == "exact" or (self.boundary.all() and not forced):
            return own, pairs
        limit_own, limit_pairs = self.terms.asymptotic_factors(self.cov_term)
        limit = forced | (~self.boundary & np.isfinite(limit_own + limit_pairs))
        # The limit exists even where the fit does not, and must not be used there.
        owns = np.array([np.where(limit & ~np.isnan(own), limit_own, own), own])
        shared = np.array([np.where(limit, limit_pairs, pairs), pairs])
        if forced:
            return owns[0], shared[0]
        variance = self.terms.variance(leave_out=True)
        return blend(owns, shared, variance, self._covariance, self.depth)

    @cached_property
    def individual(self) -> Floats:
        """The part of CI_λ's variance that comes from single rows, which is all of CI_CR's."""
        return self._factors[0] * self.terms.variance(leave_out=True)

    @cached_property
    def _with_pairs(self) -> Floats:
        return self._factors[1] * self._covariance

    @property
    def dropped(self) -> Bools:
        """Where a negative within-cluster term would leave no variance, and is left out."""
        return (self._with_pairs < 0) & (self.individual + self._with_pairs <= 0)

    @property
    def shared(self) -> Floats:
        """The part of CI_λ's variance that comes from pairs in one cluster."""
        kept = np.where(self.dropped, 0.0, self._with_pairs)
        return np.where(np.isnan(self.individual), np.nan, kept)

    def variance(self, cov_type: str) -> Floats:
        """Return the variance of "iid", "cr" or "lambda"."""
        if cov_type == "iid":
            return self._factors[0] * self.terms.variance(leave_out=False)
        return self.individual if cov_type == "cr" else self.individual + self.shared
