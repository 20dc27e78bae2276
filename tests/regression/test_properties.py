"""Invariances that every fit must have."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from tests.brute_force import KERNEL_NAMES
from tests.samples import survey, tolerate_thin_data

pytestmark = [
    tolerate_thin_data,
    pytest.mark.filterwarnings("ignore::clusternp.exceptions.UndefinedEstimateWarning"),
]
seeds = st.integers(0, 10_000)
selectors = st.sampled_from(["cr-cv", "cv", "cr-rot", "rot"])
SE = ["iid_se", "cr_se", "lambda_se", "mean_se"]


def fit(data, formula="y ~ x", bw="cr-cv", **model):
    return ClusterKernelReg.from_formula(formula, data, groups="g", **model).fit(bw, cov_type="cr3")


@settings(max_examples=15)
@given(seed=seeds, bw=selectors, formula=st.sampled_from(["y ~ x", "y ~ x + z"]))
def test_row_order_and_cluster_labels_do_not_matter(seed, bw, formula):
    data = survey(seed, clusters=25)
    other = data.sample(frac=1, random_state=seed).assign(
        g=lambda d: "id" + (d.g * 7 % 25).astype(str)
    )
    first, second = fit(data, formula, bw), fit(other, formula, bw)
    pd.testing.assert_frame_equal(first.summary_frame(), second.summary_frame(), rtol=1e-7)
    assert_allclose(second.resid.sort_index(), first.resid, atol=1e-7)


@settings(max_examples=20)
@given(
    seed=seeds,
    bw=selectors,
    x_scale=st.sampled_from([1e-8, 0.37, 1e8]),
    y_scale=st.sampled_from([1e-6, -3.0, 1e6]),
    shift=st.floats(-100, 100),
)
def test_shifting_and_scaling_carry_through(seed, bw, x_scale, y_scale, shift):
    data = survey(seed)
    first = fit(data, bw=bw)
    second = fit(data.assign(x=(data.x + shift) * x_scale, y=(data.y + shift) * y_scale), bw=bw)
    before, after = first.summary_frame(), second.summary_frame()
    assert_allclose(second.bw, first.bw * x_scale, rtol=1e-9)
    assert_allclose(after["mean"] / y_scale - shift, before["mean"], atol=1e-8)
    assert_allclose(after[SE], before[SE] * abs(y_scale), rtol=1e-7)


@pytest.mark.parametrize("column", ["x", "y"])
def test_a_huge_offset_costs_only_the_input_rounding(column):
    data = survey()
    data[column] = (data[column] + 1e9) - 1e9
    first, second = fit(data), fit(data.assign(**{column: data[column] + 1e9}))
    assert_allclose(second.bw, first.bw, rtol=1e-9)
    assert_allclose(second.summary_frame()[SE], first.summary_frame()[SE], rtol=1e-5)
    assert_allclose(second.resid, first.resid, atol=1e-8)


@settings(max_examples=20)
@given(
    seed=seeds,
    kernel=st.sampled_from(KERNEL_NAMES),
    slope=st.floats(-50, 50),
    bw=st.floats(0.5, 50),
)
def test_local_linear_reproduces_a_line(seed, kernel, slope, bw):
    data = survey(seed).assign(y=lambda d: 3 + slope * d.x)
    res = fit(data, bw=bw, kernel=kernel)
    assert_allclose(res.predict(res.grid), 3 + slope * res.grid[:, 0], atol=1e-9)
    assert_allclose(res.get_prediction(deriv=1).predicted, slope, atol=1e-9)


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + z", "~ x"])
@pytest.mark.parametrize("bw", ["cr-cv", "rot"])
def test_weights_have_no_scale_and_zero_drops_a_row(formula, bw):
    model = ClusterKDE if formula.startswith("~") else ClusterKernelReg
    data = survey()
    data.loc[::7, "w"] = 0

    def table(frame, weights="w"):
        return (
            model.from_formula(formula, frame, groups="g", weights=weights).fit(bw).summary_frame()
        )

    expected = table(data[data.w > 0])
    pd.testing.assert_frame_equal(table(data.assign(w=data.w * 1e7)), expected, rtol=1e-8)
    pd.testing.assert_frame_equal(
        table(data.assign(w=5.0 * (data.w > 0))), table(data[data.w > 0], None)
    )
    assert not np.allclose(expected["mean"], table(data[data.w > 0], None)["mean"], rtol=1e-3)


def test_results_do_not_depend_on_the_number_of_threads():
    data = survey(clusters=2500)
    model = ClusterKernelReg.from_formula("y ~ x", data, groups="g")
    one, three = model.fit(n_jobs=1), model.fit(n_jobs=3)
    np.testing.assert_array_equal(one.bandwidth.criterion, three.bandwidth.criterion)
    pd.testing.assert_frame_equal(one.summary_frame(), three.summary_frame(), check_exact=True)
