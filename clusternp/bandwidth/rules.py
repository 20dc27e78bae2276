"""Bandwidths given by a formula."""

from math import pi, sqrt

import numpy as np
from numpy.typing import ArrayLike

from clusternp._options import KernelName, choose, strict_keywords, whole_number
from clusternp._typing import Floats
from clusternp.bandwidth.arguments import in_criterion
from clusternp.data.irregular import distance_to_others, inside
from clusternp.data.model_sample import ModelSample
from clusternp.engine.global_fits.quartic import GlobalFit
from clusternp.exceptions import InputError
from clusternp.kernels import KERNELS, Kernel

# A row on the edge of a window has no weight, so the window must extend this many times as far.
TIE_MARGIN = 1.1


def _variance_constant(n: float, bias: float, variance: float, d: int, kernel: str) -> float:
    for name, value in (("n", n), ("bias_integral", bias), ("variance_integral", variance)):
        if not 0 < value < np.inf:
            raise InputError(f"{name}={value!r}: give a positive number.")
    roughness = KERNELS[choose("kernel", kernel, KernelName)].roughness
    return roughness ** whole_number("d", d, 1) * variance / n


@strict_keywords
def aimse(
    bw: ArrayLike,
    n: float,
    bias_integral: float,
    variance_integral: float,
    *,
    d: int = 1,
    kernel: str = "epanechnikov",
) -> Floats:
    r"""Compute the asymptotic integrated mean squared error of a known design.

    .. math:: \mathrm{AIMSE}(h) = h^4 \bar B + R^d \bar\sigma^2 / (n h^d)

    Parameters
    ----------
    bw : array_like
        Values of :math:`h`, common to all regressors.
    n : float
        The number of rows.
    bias_integral : float
        :math:`\bar B = \int B(x)^2 f(x) w(x) dx`.
    variance_integral : float
        :math:`\bar\sigma^2 = \int \sigma^2(x) w(x) dx`.
    d : int
        The number of regressors.
    kernel : str

    Returns
    -------
    ndarray
        One value for each of `bw`.

    Notes
    -----
    The within-cluster covariance term is left out, as in the paper. With individual-level
    regressors alone it does not depend on :math:`h`. With cluster-level regressors it grows as
    :math:`h^{-d_{cls}}`, which the paper's derivation omits, so the optimum is then wider.
    """
    h = np.asarray(bw, dtype=float)
    if not (h > 0).all():
        raise InputError(f"bw={bw!r}: give positive bandwidths.")
    constant = _variance_constant(n, bias_integral, variance_integral, d, kernel)
    return h**4 * bias_integral + constant / h**d


@strict_keywords
def aimse_bandwidth(
    n: float,
    bias_integral: float,
    variance_integral: float,
    *,
    d: int = 1,
    kernel: str = "epanechnikov",
) -> float:
    r"""Compute the bandwidth that minimises `aimse`.

    .. math:: h_0 = \left(d R^d \bar\sigma^2 / (4 \bar B n)\right)^{1/(d+4)}

    Parameters
    ----------
    n, bias_integral, variance_integral, d, kernel
        As in `aimse`.

    Returns
    -------
    float

    Notes
    -----
    With cluster-level regressors the covariance term depends on :math:`h` too. The paper's
    derivation omits that, and so does this formula.
    """
    constant = _variance_constant(n, bias_integral, variance_integral, d, kernel)
    return float((d * constant / (4 * bias_integral)) ** (1 / (d + 4)))


def rule_of_thumb(sample: ModelSample, kernel: Kernel, window: Floats, pilot: GlobalFit) -> Floats:
    """Plug the pilot into the optimal bandwidth; infinite if the pilot has no curvature."""
    rows = sample.rows
    volume = np.prod((window[:, 1] - window[:, 0]) / sample.scales)
    variance = np.mean(rows.weight * pilot.residual**2) * volume
    bias = np.mean(rows.weight * inside(rows.x, window) * pilot.curvature**2) / 4
    if bias <= sample.rounding:
        return np.full(sample.dimension, np.inf)
    return sample.scales * aimse_bandwidth(
        sample.effective_size,
        bias,
        max(variance, sample.rounding),
        d=sample.dimension,
        kernel=kernel.name,
    )


def reference_rule(sample: ModelSample, kernel: Kernel) -> Floats:
    """Return the bandwidth that is optimal for a normal density."""
    d = sample.dimension
    constant = 4 * (2 * sqrt(pi) * kernel.roughness) ** d / (d + 2)
    return sample.scales * (constant / sample.effective_size) ** (1 / (d + 4))


def undersmoothing_factor(n: int) -> float:
    """Return the paper's factor."""
    return float(n ** (1 / 5 - 2 / 7))


def tie_floor(sample: ModelSample, kernel: Kernel, window: Floats, degree: int) -> Floats:
    """Return the narrowest bandwidth that reaches enough distinct values of a tied regressor.

    It is wide enough for 99% of the rows in the criterion, and is 0 for a regressor with few ties.
    """
    floors = np.zeros(sample.dimension)
    for q in np.flatnonzero(sample.spacing).tolist():
        values, counts = sample.distinct[q]
        if degree == 0:
            floors[q] = sample.spacing[q] / 2
            continue
        needed = distance_to_others(values, degree)
        share = counts * in_criterion(sample, q, values, window, degree)
        order = np.argsort(needed)
        floors[q] = needed[order][np.searchsorted(share[order].cumsum(), 0.99 * share.sum())]
    return TIE_MARGIN * floors / kernel.spread
