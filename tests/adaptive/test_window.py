"""The adaptive window and its choice, against the definitions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.bandwidth import adaptive
from clusternp.bandwidth.profile import Windows, along
from clusternp.kernels import KERNELS
from tests import brute_force
from tests.samples import REGRESSORS, skewed

DATA = skewed()
X, Y, G, W = (DATA[name].to_numpy() for name in "xygw")


def windows_of(x, groups=G, kernel="epanechnikov", weights=None):
    model = ClusterKernelReg(np.resize(Y, len(x)), x, groups, weights=weights)
    return Windows(model._sample, KERNELS[kernel], 1)


@pytest.mark.parametrize("shape", ["skewed", "integers", "mostly zeros", "a far heap", "clumps"])
@pytest.mark.parametrize("clusters", [40, 600])
def test_the_reach_is_within_one_percent_of_its_definition(shape, clusters):
    data = skewed(clusters=clusters)
    x = REGRESSORS[shape](data.x.to_numpy())
    windows = windows_of(x, data.g)
    points = np.r_[x[:40], np.linspace(x.min(), x.max(), 40)]
    assert_allclose(along(windows.reach, points), [brute_force.reach(x, p) for p in points], 0.01)


def test_the_window_grows_as_the_root_of_the_reach():
    windows, points = windows_of(X), np.array([0.3, 1.0, 2.5])
    typical = np.exp(np.mean([np.log(brute_force.reach(X, x)) for x in X]))
    expected = [0.4 * np.sqrt(brute_force.reach(X, point) / typical) for point in points]
    assert_allclose(along(windows.profile(0.4), points), expected, rtol=0.005)


@pytest.mark.parametrize("shape", REGRESSORS)
@pytest.mark.parametrize("kernel", ["epanechnikov", "uniform"])
def test_the_narrowest_window_holds_ten_clusters_and_three_values_without_any_one(shape, kernel):
    x = REGRESSORS[shape](X)
    # One cluster alone holds the largest values.
    groups = np.where((x > np.quantile(x, 0.96)) & (shape != "three values"), 99, G)
    profile = windows_of(x, groups, kernel).profile(1e-9)
    for point in np.r_[np.unique(x)[::5], np.linspace(x.min(), x.max(), 50)]:
        near = brute_force.weights_at(x, point, along(profile, point), kernel) > 0
        assert len(set(groups[near])) >= 10
        assert all(len(set(x[near & (groups != g)])) >= 3 for g in set(groups[near]))


@pytest.mark.parametrize("name", ["skewed", "mostly zeros", "a far heap"])
def test_summing_the_local_variance_on_a_grid_leaves_the_criterion(name, monkeypatch):
    data = skewed(clusters=3000, size=100)
    model = ClusterKernelReg(data.y, REGRESSORS[name](data.x.to_numpy()), data.g, weights=data.w)
    used, on_nodes = [], adaptive._on_nodes
    monkeypatch.setattr(adaptive, "_on_nodes", lambda *given: used.append(1) or on_nodes(*given))
    windows = Windows(model._sample, model._kernel, 1)
    errors = np.random.default_rng(0).normal(size=len(data)) * (1 + model._sample.rows.y**2)
    binned = adaptive._precision(windows, errors)
    monkeypatch.setattr(adaptive, "_NODES_PER_KNOT", len(data))
    assert_allclose(binned, adaptive._precision(windows, errors), rtol=1e-7)
    assert len(used) == 1
