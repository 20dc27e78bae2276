"""Which fit the arguments of ``fit()`` ask for, and repeating one from its record."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.exceptions import InputError
from clusternp.simulation import coverage_study, paper_design
from tests.samples import panel, shared_values, survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey()


def model(formula="y ~ x", data=DATA, **options):
    kind = ClusterKDE if formula.startswith("~") else ClusterKernelReg
    return kind.from_formula(formula, data, "g", **options)


def method(res):
    return res.bandwidth.method, res.bias, res.cov_type


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("y ~ x", {}, ("adaptive", "robust", "jackknife")),
        ("y ~ x", {"cov_type": "cr2"}, ("adaptive", "robust", "cr2")),
        ("y ~ x", {"bias": "ignore"}, ("adaptive", "ignore", "jackknife")),
        ("y ~ x + z", {}, ("cr-cv", "robust", "jackknife")),
        ("y ~ I(x > 0)", {}, ("adaptive", "ignore", "jackknife")),
        ("y ~ x + I(z > 2)", {}, ("cr-cv", "undersmooth", "jackknife")),
        ("y ~ x", {"bw": "CR_CV"}, ("cr-cv", "undersmooth", "lambda")),
        ("y ~ x", {"cov_type": "CI_CR"}, ("cr-cv", "undersmooth", "cr")),
        ("y ~ x", {"cov_term": "normal"}, ("cr-cv", "undersmooth", "lambda")),
        ("y ~ x", {"form": "auto"}, ("cr-cv", "undersmooth", "lambda")),
        ("y ~ x", {"bias": "undersmooth"}, ("cr-cv", "undersmooth", "lambda")),
        ("y ~ x", {"bw_pair": 0.5}, ("cr-cv", "undersmooth", "lambda")),
        ("y ~ x", {"bw": 0.3}, ("fixed", "ignore", "lambda")),
        ("~ x", {}, ("adaptive", "robust", "cluster")),
        ("~ x + w", {}, ("cr-cv", "robust", "cluster")),
        ("~ x", {"bias": "undersmooth"}, ("cr-cv", "undersmooth", "cluster")),
    ],
)
def test_the_arguments_choose_the_method(formula, options, expected):
    assert method(model(formula).fit(**options)) == expected


def test_the_default_summary_has_the_papers_intervals_in_their_exact_form():
    res = model().fit()
    header, *rows = res.summary().tables[-1].data
    assert header == ["x", "95% CI", "95% CI_CR", "95% CI_λ"]
    exact = model().fit(res.bandwidth, form="exact")
    for column, cov_type in enumerate(["iid", "cr", "lambda"], 1):
        shown = [list(map(float, rows[k][column].strip("[]").split(","))) for k in (0, -1)]
        limits = exact.conf_int(cov_type=cov_type).to_numpy()
        assert_allclose(shown, limits[[0, -1]], atol=0.005)
        assert_allclose(res.summary_frame()[f"{cov_type}_ci_lower"], limits[:, 0])


def test_the_bias_of_the_default_fit_is_what_its_correction_removes():
    res = model(data=DATA.assign(y=DATA.x**2)).fit(at=[0.0])
    assert_allclose(res.bias_estimate().bias, res.bw_at()[:, 0] ** 2)


@pytest.mark.parametrize(
    ("built", "options"),
    [
        (model(), {}),
        (model(), {"bw_adjust": 1.3, "bw_window": (-1, 1), "cov_type": "cr1"}),
        (model(), {"cov_term": "kernel", "bw_density": 0.5}),
        (model(), {"bw": 0.4}),
        (model("y ~ x + z"), {}),
        (model(by="arm"), {}),
        (model(data=shared_values()), {}),
        (model(data=panel(), absorb="g", controls="z"), {}),
        (model("I(y > 0) ~ x", family="binomial"), {}),
        (model("~ w"), {}),
        (model("~ x", by="arm"), {"bw": "cr-cv"}),
    ],
)
def test_a_fit_is_repeated_from_its_bandwidth(built, options):
    res = built.fit(**options)
    again = built.fit(pickle.loads(pickle.dumps(res.bandwidth)))
    pd.testing.assert_frame_equal(again.summary_frame(), res.summary_frame())
    assert str(again.summary()) == str(res.summary())


def test_the_window_carries_over_to_other_rows_and_options_override_the_rest():
    res = model().fit()
    other = model("w ~ x", subset=DATA.g > 5).fit(res.bandwidth)
    assert_allclose(other.bw_at(), res.bw_at())
    assert method(model().fit(res.bandwidth, cov_type="lambda")) == ("adaptive", "robust", "lambda")
    assert_allclose(model().fit(res.bandwidth, bw_adjust=1.2).bw, 1.2 * res.bw)


@pytest.mark.parametrize("formula", ["~ x", "y ~ x + z"])
def test_the_bandwidth_of_another_kind_of_fit_is_refused(formula):
    with pytest.raises(InputError, match="bw is from a regression of 1 variables"):
        model(formula).fit(model().fit().bandwidth)


def test_a_coverage_study_is_of_the_fits_that_its_options_give():
    design = paper_design(1, sizes=[10] * 40)
    samples = []

    def draw(rng):
        samples.append(design.draw(rng))
        return samples[-1]

    study = coverage_study(type(design)(**vars(design) | {"draw": draw}), 1, n_jobs=1)
    built, where = ClusterKernelReg(*samples[-1]), {"bw_window": design.window, "at": design.points}
    for name, res in (
        ("jackknife+robust", built.fit(**where)),
        ("lambda", built.fit("cr-cv", **where)),
    ):
        lengths = np.ptp(res.conf_int().to_numpy(), axis=1)
        assert_allclose(study.mean_length[study.interval == name], lengths)


def test_the_default_fit_stays_in_the_range_of_a_binary_outcome():
    rng, points = np.random.default_rng(0), np.linspace(-3, 3, 25)
    x = rng.normal(size=2000)
    y = 1.0 * (rng.random(2000) < 1 / (1 + np.exp(3 - 2 * x)))
    model = ClusterKernelReg(y, x, np.arange(2000) // 10)
    res, given = model.fit(), model.fit(0.8, bias="robust")
    assert given.predict().min() < 0 and res.predict().min() == 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        at = res.get_prediction(points)
        found = np.c_[at.predicted, at.conf_int(), at.conf_band(rng=0)]
    assert found.min() == 0 and found.max() == 1
    assert_allclose(res.fittedvalues, res.predict())
    assert_allclose(res.fittedvalues + res.resid, y, atol=1e-12)
    assert any("interval stop there" in note for note in res.notes)


@pytest.mark.parametrize(("count", "said"), [(30, "means of 30"), (60, "trend of 60")])
def test_the_header_says_what_the_curve_is_at_tied_values(count, said):
    rng = np.random.default_rng(0)
    x = rng.integers(count, size=4000)
    y = x / 10 + rng.normal(0, 0.5, count)[x] + rng.normal(0, 0.5, 4000)
    assert f"{said} values" in str(ClusterKernelReg(y, x, np.arange(4000) // 20).fit().summary())
