"""A constant bandwidth on heaped and tied regressors."""

import numpy as np
import pytest

from clusternp import ClusterKernelReg
from tests.brute_force import KERNEL_NAMES
from tests.samples import heaped_at_zero

ROBUST = {"bias": "robust", "cov_type": "jackknife"}


@pytest.mark.parametrize(
    ("share", "change"),
    [
        (0.1, lambda x: x),
        (0.6, lambda x: x),
        (0.1, lambda x: x.round(1)),
        (0.1, lambda x: np.r_[np.linspace(1, 6, 25), x[25:]]),
        (0.015, lambda x: np.where((x > 0) & (np.arange(len(x)) % 2 == 0), x - 20, x)),
    ],
    ids=["a tenth", "most rows", "rounded", "a thin tail", "between two clumps"],
)
def test_a_far_heap_does_not_force_the_bandwidth(share, change):
    y, x, groups = heaped_at_zero(share, change)
    res = ClusterKernelReg(y, x, groups).fit("cr-cv", **ROBUST)
    rest, (low, high) = x != 0, res.bandwidth.window[0]
    window = (np.quantile(x[rest], 0.025) if low == 0 else low, high)
    alone = ClusterKernelReg(y[rest], x[rest], groups[rest]).fit(
        "cr-cv", **ROBUST, bw_window=window
    )
    assert res.bw == pytest.approx(alone.bw, rel=0.05)
    assert res.predict([10.5]) == pytest.approx(np.tanh(1), abs=0.08)


def test_nor_does_it_beside_a_second_regressor():
    y, x, groups = heaped_at_zero()
    other = np.random.default_rng(1).uniform(size=len(x))
    res = ClusterKernelReg(y, np.c_[other, x], groups).fit("cr-cv", bias="ignore")
    assert res.predict([0.5, 10.5]) == pytest.approx(np.tanh(1), abs=0.08)


@pytest.mark.parametrize(
    ("kernel", "degree", "bias"),
    [(kernel, 1, "robust") for kernel in KERNEL_NAMES] + [("epanechnikov", 2, "undersmooth")],
)
def test_no_hole_between_integers(kernel, degree, bias):
    rng = np.random.default_rng(0)
    x = rng.binomial(20, 0.5, 4000)
    model = ClusterKernelReg(
        np.cos(2 * x) + rng.normal(size=4000), x, np.arange(4000) // 8, kernel=kernel, degree=degree
    )
    res = model.fit("cr-cv", bias=bias, cov_type="jackknife")
    assert np.isfinite(res.get_prediction(np.arange(6, 14, 0.125)).conf_int()).all()
    assert res.bw <= max(res.bandwidth.selected, 1.1 * 1.5 / 3**0.5)
