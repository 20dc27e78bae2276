"""Accuracy where running sums are longest."""

import gc
import weakref

import numpy as np
import pytest

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.simulation import paper_design
from tests import brute_force


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.UndefinedEstimateWarning")
@pytest.mark.parametrize(("kernel", "size"), [("epanechnikov", 20), ("gaussian", 50_000)])
def test_a_million_rows_agree_with_brute_force(kernel, size):
    rng = np.random.default_rng(0)
    y, x, groups = paper_design(1, sizes=np.full(10**6 // size, size)).draw(rng)
    res = ClusterKernelReg(y, x, groups, kernel=kernel).fit(0.013)
    order = np.argsort(x)
    for i in [*rng.integers(len(x), size=6), order[100], order[-100]]:
        near = np.abs(x - x[i]) < 0.2
        options = {"point": x[i], "bw": 0.013, "name": kernel}
        full = brute_force.fit(x[near], y[near], **options)
        left_out = brute_force.fit(x[near], y[near], weights=groups[near] != groups[i], **options)
        assert res.fittedvalues[i] == pytest.approx(full, abs=1e-8)
        assert res.resid_leave_cluster_out[i] == pytest.approx(y[i] - left_out, abs=1e-8)


@pytest.mark.parametrize("regression", [True, False])
def test_dropping_results_frees_the_sample_at_once(regression):
    y, x, g = paper_design(1).draw(np.random.default_rng(0))
    gc.disable()
    try:
        res = (ClusterKernelReg(y, x, g) if regression else ClusterKDE(x, g)).fit()
        res.summary()
        sample = res.model._sample
        watched = weakref.ref(sample), weakref.ref(sample.rows)
        del res, sample
        assert [each() for each in watched] == [None, None]
    finally:
        gc.enable()
