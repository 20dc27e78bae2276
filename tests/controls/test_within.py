"""With fixed effects, every search scores the errors within their levels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg


def panel(units, periods):
    rng, g = np.random.default_rng(0), np.arange(units * periods) // periods
    unit = rng.normal(size=units)[g]
    x = 0.9 * unit + 0.4 * rng.normal(size=len(g))
    return np.sin(2 * x) + unit + rng.normal(size=len(g)), x, g


@pytest.mark.parametrize("selector", ["cr-cv", "cv"])
def test_the_criterion_is_the_within_sum_of_squares_of_refits(selector):
    (y, x, g), bw = panel(30, 6), 0.8
    res = ClusterKernelReg(y, x, g, absorb=g).fit(selector, bw_grid=[bw], bw_window=(-9, 9))
    adjusted, errors = res._fitted.sample.outcome, np.empty(len(y))
    for i in range(len(y)):
        kept = g != g[i] if selector == "cr-cv" else np.arange(len(y)) != i
        weights = np.clip(1 - ((x - x[i]) / bw) ** 2 / 5, 0, None) * kept
        errors[i] = adjusted[i] - np.polyfit(x - x[i], adjusted, 1, w=np.sqrt(weights))[1]
    assert_allclose(res.bandwidth.criterion, errors.reshape(30, 6).var(axis=1).mean())


def test_the_binned_search_follows_the_exact_one():
    y, x, g = panel(12_000, 5)
    model = ClusterKernelReg(y, x, g, absorb=g)
    binned, exact = (model.fit(approximate=each).bandwidth for each in (True, False))
    assert not np.array_equal(binned.criterion, exact.criterion)
    assert_allclose(np.diff(binned.criterion), np.diff(exact.criterion), rtol=0.05, atol=5e-5)
