"""Averages and predictions of several regressors on meshes, against those at every row."""

import numpy as np
import pytest

from clusternp import ClusterKernelReg

N = 7000


def fit(family, bw):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (N, 2))
    y = np.sin(2 * x).sum(axis=1) + rng.logistic(size=N)
    model = ClusterKernelReg(y > 0 if family else y, x, np.arange(N) // 14, family=family)
    return model.fit([bw, bw], bias="ignore", cov_type="jackknife"), x


@pytest.mark.parametrize(("family", "bw"), [(None, 0.08), ("binomial", 0.15)])
def test_an_average_slope_is_within_a_twentieth_of_an_error(family, bw):
    res = fit(family, bw)[0]
    found, exact = (res.average_derivative(1, approximate=each) for each in (True, False))
    assert 0 < abs(found.se / exact.se - 1) < 0.02
    assert abs(found.estimate - exact.estimate) < 0.05 * exact.se


def test_a_logits_surface_is_within_a_twentieth_of_an_error():
    res, x = fit("binomial", 0.3)
    exact = res.get_prediction(x[:500])
    assert 0 < np.max(np.abs(res.predict(x)[:500] - exact.predicted) / exact.se) < 0.05
