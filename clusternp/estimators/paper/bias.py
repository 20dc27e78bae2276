"""The leading smoothing bias."""

import numpy as np

from clusternp._typing import Floats
from clusternp.engine.basis import monomials
from clusternp.engine.pooled import point_moments
from clusternp.engine.rows import Rows
from clusternp.engine.solve import solve
from clusternp.inference.scores import ratio
from clusternp.kernels import Kernel


def leading_bias(
    rows: Rows, points: Floats, kernel: Kernel, bw: Floats, pilot_bw: Floats, degree: int
) -> Floats:
    """Return the sum of h**2 B(x) over regressors, from a local quadratic at `pilot_bw`."""
    basis = monomials(rows.dimension, 2)
    moments = point_moments(rows, points, kernel, pilot_bw, basis)
    coefficients = solve(moments, basis)
    bias = np.zeros(len(points))
    for q, share in enumerate((bw / pilot_bw).T):
        bias += coefficients[:, basis.term(q, 2)] * (share / kernel.unit) ** 2
        if degree == 0:
            # The window's mean offset is pilot_bw**2 f'/f, for any kernel of variance one.
            offset = ratio(moments[:, basis.term(q, 1)], moments[:, 0])
            bias += coefficients[:, basis.term(q, 1)] * offset * share**2
    return bias
