"""The ingredients of the paper's variance for one fitted curve."""

from functools import cached_property

import numpy as np

from clusternp._typing import Floats
from clusternp.inference import paper
from clusternp.inference.scores import ratio
from clusternp.regression.curve import Curve


class VarianceTerms:
    """The ingredients of the paper's variance at a set of points."""

    def __init__(self, curve: Curve, points: Floats) -> None:
        self._curve, self._points = curve, points
        self._where = curve.sample.rows, points, curve.kernel
        self._variances: dict[bool, Floats] = {}

    @cached_property
    def density(self) -> Floats:
        """The regressors' density."""
        return paper.density(*self._where, self._curve.bw_density)

    @cached_property
    def joint_density(self) -> Floats:
        """The density of two members of a cluster."""
        return paper.joint_density(
            *self._where, self._curve.bw_pair, self._curve.sample.cluster_level
        )

    def variance(self, leave_out: bool) -> Floats:
        """Return the conditional variance."""
        if leave_out not in self._variances:
            bw = self._curve.bw_variance
            residuals = self._curve.residuals_near(self._points, bw, leave_out)
            self._variances[leave_out] = paper.conditional_variance(*self._where, bw, residuals)
        return self._variances[leave_out]

    @cached_property
    def local_covariance(self) -> Floats:
        """The conditional covariance of two members of a cluster."""
        curve = self._curve
        residuals = curve.residuals_near(self._points, curve.bw_pair, True)
        level = curve.sample.cluster_level
        return paper.conditional_covariance(*self._where, curve.bw_pair, level, residuals)

    def asymptotic_factors(self) -> tuple[Floats, Floats]:
        """Return the paper's multipliers of the conditional variance and of the covariance."""
        curve, sample = self._curve, self._curve.sample
        level, roughness = sample.cluster_level, curve.kernel.roughness
        scale = len(sample) * curve.bw.prod()
        own = ratio(np.array(roughness**sample.dimension / scale), self.density)
        if sample.sizes.max() == 1:
            return own, np.zeros(len(own))
        if curve.cov_term == "normal":
            partner = paper.normal_partner_density(sample.rows, self._points, ~level, sample.scales)
            rho = ratio(partner, self.density)
        elif curve.cov_term == "independent":
            rho = ratio(
                np.array(1.0), paper.marginal_density(*self._where, curve.bw_density, level)
            )
        else:
            rho = ratio(ratio(self.joint_density, self.density), self.density)
        lambda_ = paper.lambda_hat(sample.sizes, curve.bw, level)
        return own, lambda_ * roughness ** level.sum() * rho / scale
