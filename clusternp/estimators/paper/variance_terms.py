"""The ingredients of the paper's variance for one fitted curve."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from clusternp._typing import Floats
from clusternp.engine.rows import Rows
from clusternp.estimators.local.smoother import Smoother
from clusternp.estimators.paper import formulas
from clusternp.inference.scores import ratio
from clusternp.kernels import Kernel


@dataclass(frozen=True, eq=False)
class VarianceTerms:
    """The ingredients at a set of points, each at its own bandwidth."""

    smoother: Smoother
    points: Floats
    bw_density: Floats
    bw_variance: Floats
    bw_pair: Floats
    _variances: dict[bool, Floats] = field(default_factory=dict, init=False)

    @property
    def _where(self) -> tuple[Rows, Floats, Kernel]:
        return self.smoother.sample.rows, self.points, self.smoother.kernel

    @cached_property
    def density(self) -> Floats:
        """The regressors' density."""
        return formulas.density(*self._where, self.bw_density)

    @cached_property
    def joint_density(self) -> Floats:
        """The density of two members of a cluster."""
        return formulas.joint_density(
            *self._where, self.bw_pair, self.smoother.sample.cluster_level
        )

    def variance(self, leave_out: bool) -> Floats:
        """Return the conditional variance."""
        if leave_out not in self._variances:
            bw = self.bw_variance
            residuals = self.smoother.residuals_near(self.points, bw, leave_out)
            self._variances[leave_out] = formulas.conditional_variance(*self._where, bw, residuals)
        return self._variances[leave_out]

    @cached_property
    def local_covariance(self) -> Floats:
        """The conditional covariance of two members of a cluster."""
        residuals = self.smoother.residuals_near(self.points, self.bw_pair, True)
        level = self.smoother.sample.cluster_level
        return formulas.conditional_covariance(*self._where, self.bw_pair, level, residuals)

    @cached_property
    def constant_covariance(self) -> float:
        """The mean product of the pilot's residuals over pairs in one cluster."""
        sample = self.smoother.sample
        if sample.sizes.max() == 1:
            return 0.0
        return formulas.pair_mean(sample.rows, sample.pilot.left_out.residual)

    def asymptotic_factors(self, cov_term: str) -> tuple[Floats, Floats]:
        """Return the paper's multipliers of the conditional variance and of the covariance."""
        sample, bw = self.smoother.sample, self.smoother.bw
        level, roughness = sample.cluster_level, self.smoother.kernel.roughness
        scale = len(sample) * bw.prod()
        own = formulas.own_factor(len(sample), self.smoother.kernel, bw, self.density)
        if sample.sizes.max() == 1:
            return own, np.zeros(len(own))
        if cov_term == "normal":
            partner = formulas.normal_partner_density(
                sample.rows, self.points, ~level, sample.scales
            )
            rho = ratio(partner, self.density)
        elif cov_term == "independent":
            rho = ratio(
                np.array(1.0), formulas.marginal_density(*self._where, self.bw_density, level)
            )
        else:
            rho = ratio(ratio(self.joint_density, self.density), self.density)
        lambda_ = formulas.lambda_hat(sample.sizes, bw, level)
        return own, lambda_ * roughness ** level.sum() * rho / scale
