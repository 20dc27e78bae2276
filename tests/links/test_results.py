"""Scales, ratios, levels, tests, reports and files of a fit with a link."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, logit

import clusternp
from clusternp import ClusterKernelReg, compare_fits
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from tests.links.glms import FAMILIES, model_of, outcomes
from tests.samples import REFERENCE, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA, POINTS = outcomes(), np.array([-1.0, 0.0, 1.0])
both_families = pytest.mark.parametrize("family", FAMILIES)


def large(index, family="binomial", n=6000, **options):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, n)
    y = rng.random(n) < expit(index(x)) if family == "binomial" else rng.poisson(np.exp(index(x)))
    return ClusterKernelReg(y, x, np.arange(n) // 20, family=family, **options).fit()


@both_families
def test_differences_on_each_scale_and_ratios(family):
    res = model_of(family, controls="z").fit()
    for which in "mean", "linear":
        found, level = (res.get_prediction(POINTS, relative_to=at, which=which) for at in (0, None))
        contrast, test = level.t_test([-1, 1, 0]), res.test_difference(0, -1, which=which)
        assert_allclose(found.predicted, level.predicted - level.predicted[1], atol=1e-12)
        assert_allclose([contrast.se[0], test.se[0], test.df[0]], [*found.se[[0, 0]], found.df[0]])
    ratio = res.get_prediction(POINTS, relative_to=0, which="ratio")
    assert_allclose(ratio.predicted, np.exp(found.predicted))
    assert_allclose(ratio.conf_int(), np.exp(found.conf_int()))
    assert_allclose(ratio.conf_band(rng=0), np.exp(found.conf_band(rng=0)))
    assert (
        ratio.conf_int()[1].tolist() == [1, 1]
        and "ratio" in ratio.summary_frame().attrs["quantity"]
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.get_prediction(which="ratio"), "relative_to="),
        (lambda res: res.get_prediction(deriv=1, relative_to=0, which="ratio"), "no derivatives"),
        (lambda res: res.predict(which="ratio"), "choose 'mean', or 'linear'"),
        (lambda res: res.test_linear(which="ratio"), "choose 'mean', or 'linear'"),
        (lambda res: res.plot_fit(which="link"), "choose one of 'mean', 'linear', 'ratio'"),
        (lambda res: res.plot_fit(which="linear", data="points"), "Use 'bins'"),
    ],
)
def test_scales_that_make_no_sense_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(model_of("binomial").fit())


def test_least_squares_is_its_own_linear_predictor_and_points_to_a_family():
    data = DATA.assign(rare=1.0 * (DATA.y > 2.5), count=DATA.visits * (DATA.y > 2.5))
    for outcome, family in ("rare", "binomial"), ("count", "poisson"):
        res = ClusterKernelReg.from_formula(f"{outcome} ~ x", data, "g").fit("adaptive")
        assert any("stop there" in n and f"family={family!r}" in n for n in res.notes)
    assert_allclose(res.predict(POINTS, which="linear"), res.predict(POINTS))
    with pytest.raises(InputError, match="needs a model with family"):
        res.get_prediction(relative_to=0, which="ratio")


def test_intervals_and_bands_of_a_steep_curve_stay_in_range():
    res = large(lambda x: 4 * x, n=1500)
    found = res.get_prediction()
    for limits in found.conf_int(), found.conf_band(rng=0):
        assert ((limits >= 0) & (limits <= 1)).all() and (np.diff(limits) > 0).all()
    assert not any("range" in note for note in res.notes)


@pytest.mark.parametrize("which", ["mean", "linear"])
def test_the_average_derivative_is_the_mean_marginal_effect(which):
    res = model_of("binomial", weights="w").fit()
    (low, high), found = res.bandwidth.window[0], res.average_derivative(which=which)
    rows = DATA[DATA.x.between(low, high)]
    slopes = res.get_prediction(rows, deriv=1, which=which)
    exact = res.average_derivative(which=which, approximate=False)
    assert_allclose(exact.estimate, np.average(slopes.predicted, weights=rows.w))
    assert_allclose(found.estimate, exact.estimate, atol=exact.se[0] / 20)
    assert_allclose(found.se, slopes.t_test(rows.w / rows.w.sum()).se, rtol=0.1)
    assert {"mean": "probability", "linear": "log odds"}[which] in found.names[0]


def test_tests_of_shape_say_their_scale_and_differ_by_it():
    res = large(lambda x: 1 + x, "poisson", 3000)
    mean, linear = (res.test_linear(rng=0, which=which) for which in ("mean", "linear"))
    assert (mean.null, linear.null) == ("the mean is linear", "the log mean is linear")
    assert mean.pvalue < 0.001 < 0.05 < linear.pvalue
    assert (
        res.test_curvature(rng=0).pvalue
        < 0.001
        < 0.05
        < res.test_curvature(rng=0, which="linear").pvalue
    )
    assert res.test_flat(rng=0).pvalue < 0.001 < 0.5 < res.test_monotone(rng=0).pvalue
    steepest = [res.test_monotone("decreasing", rng=0, which=w).bound for w in ("linear", "mean")]
    assert 0.5 < steepest[0] < 1.5 < np.exp(2) < steepest[1] < np.exp(3)


def test_very_many_points_are_interpolated_closely():
    res = large(lambda x: np.sin(2 * x))
    x, some = np.r_[res.model.exog[:, 0], 9.0, np.nan], slice(0, 6000, 40)
    for options in {"which": "linear"}, {"deriv": 1}:
        with pytest.warns(UndefinedEstimateWarning, match="1 of 6002"):
            found = res.get_prediction(x, **options)
        exact = res.get_prediction(x[some], **options)
        assert 0 < np.abs((found.predicted[some] - exact.predicted) / exact.se).max() < 1 / 20
        assert_allclose(found.se[some], exact.se, rtol=1e-3)
        assert np.isnan(found.predicted[-2:]).all() and "to a twentieth" in found.notes[-1]
    exact = res.get_prediction(x[some])
    assert (np.abs(res.predict(x[:-2])[some] - exact.predicted) < exact.se / 20).all()


def test_approximate_false_computes_every_estimate(monkeypatch):
    for module in "queries", "regression.curve", "local.newton":
        monkeypatch.setattr(f"clusternp.estimators.{module}.MANY_POINTS", 100)
    res, x = model_of("binomial").fit(), np.linspace(-1, 1, 1500)
    found = res.get_prediction(x, approximate=False).predicted[::15]
    assert_allclose(found, res.predict(x[::15]), rtol=1e-11)


@both_families
def test_levels_their_differences_and_ratios(family):
    res = model_of(family, by="arm", offset="shift").fit()
    alone = model_of(family, DATA[DATA.arm == "treated"], offset="shift").fit()
    pd.testing.assert_frame_equal(res["treated"].summary_frame(), alone.summary_frame())
    assert_allclose(res.fittedvalues[DATA.arm == "treated"], alone.fittedvalues)
    for which in "mean", "linear":
        found = res.difference("treated", "control", POINTS, which=which)
        each = [res[arm].predict(POINTS, which=which) for arm in ("treated", "control")]
        assert_allclose(found.predicted, each[0] - each[1])
    assert_allclose(res.predict({"x": POINTS, "arm": "control"}, which="linear"), each[1])
    ratio = res.difference("treated", "control", POINTS, which="ratio")
    assert_allclose(ratio.conf_int(), np.exp(found.conf_int()))
    (axes,) = res.plot_difference("treated", "control", which="ratio", rng=0).axes
    assert "ratio" in axes.get_ylabel() and list(axes.lines[-1].get_ydata()) == [1, 1]


def test_a_separate_value_gets_its_own_rate_and_a_heap_is_named():
    heaped = DATA.index % 4 == 0
    data = DATA.assign(x=DATA.x.abs() * ~heaped, visits=DATA.visits * (1 + 4 * heaped))
    rate = data.visits[heaped].sum() / data["size"][heaped].sum()
    notes = " ".join(
        model_of("poisson", data, exposure="size", separate=[]).fit(ties="means").notes
    )
    assert "lie off the curve" in notes and "separate=[0]" in notes
    res = model_of("poisson", data, exposure="size").fit()
    rest = model_of("poisson", data[~heaped], exposure="size").fit()
    found = res.get_prediction([0, 1.0])
    assert_allclose([found.predicted, res.predict([0, 1.0])], [[rate, *rest.predict([1.0])]] * 2)
    assert_allclose(found.se[1], rest.get_prediction([1.0]).se[0])
    assert "Separate from the curve" in str(res.summary())


def test_a_separate_value_without_events_is_nan():
    heaped = DATA.index % 4 == 0
    data = DATA.assign(x=DATA.x.abs() * ~heaped, took=DATA.took * ~heaped)
    res = model_of("binomial", data, separate=[0], controls="z").fit()
    with pytest.warns(UndefinedEstimateWarning, match="took is always at a limit"):
        assert np.isnan(res.get_prediction([0, 1.0]).predicted).tolist() == [True, False]


def test_the_summary_says_where_the_curve_is_held():
    def text(family, **options):
        return " ".join(str(model_of(family, **options).fit().summary()).split())

    logit_text = text("binomial", controls="z")
    for words in "binomial, logit link", "probability", "mean over all rows", "logit scale":
        assert words in logit_text
    for words in "Exposure size", "one unit of size", "its own fixed effects", " rate ":
        assert words in text("poisson", absorb="g", exposure="size")


def test_a_table_of_ratios_tests_them_against_one():
    res = model_of("poisson", controls="z").fit()
    table = str(compare_fits([res], [0.01, -1.5], relative_to=0, which="ratio", stars=True))
    found = res.get_prediction([0.01, -1.5], relative_to=0, which="linear")
    for ratio, pvalue in zip(np.exp(found.predicted), found.t_test(np.eye(2)).pvalue, strict=True):
        assert f"{ratio:.3f}{'*' * sum(pvalue < limit for limit in (0.1, 0.05, 0.01))}\n" in table
    assert "ratio of means" in table and "on the link's scale" in table


@pytest.mark.parametrize(
    ("options", "label", "back"),
    [
        ({}, "probability of took", lambda y, res: y),
        ({"which": "linear"}, "log odds of took", lambda y, res: expit(y)),
        (
            {"which": "ratio", "relative_to": 0},
            "odds ratio of took,\nrelative to x = 0",
            lambda y, res: expit(np.log(y) + logit(res.predict([0.0]))),
        ),
    ],
)
def test_a_plot_draws_the_curve_and_the_means_on_its_scale(options, label, back):
    data = DATA.assign(x=DATA.x.round().clip(-2, 2))
    res = model_of("binomial", data).fit()
    (axes,) = res.plot_fit(**options).axes
    x, y = axes.lines[0].get_xydata().T
    assert axes.get_ylabel() == label
    assert_allclose(back(y, res), res.predict(x))
    means = np.asarray(axes.collections[-1].get_offsets())[:, 1]
    assert_allclose(back(means, res), data.groupby("x").took.mean())


def test_the_window_and_the_search_can_be_drawn():
    res = model_of("poisson", exposure="size").fit()
    (axes,) = res.plot_bandwidths().axes
    x, y = axes.lines[0].get_xydata().T
    assert_allclose(y, res.model.fit("adaptive", bias="ignore").predict(x))
    assert axes.get_ylabel() == "visits per unit of size"
    assert res.plot_cv().axes[0].lines and res.plot_window().axes[0].lines
    plain = ClusterKernelReg.from_formula("visits ~ x", DATA, "g").fit(1.0)
    assert_allclose(res.density(POINTS), plain.density(POINTS))


def test_the_adjusted_means_of_a_logit_follow_its_curve():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 20_000))
    y = rng.random(20_000) < expit(np.sin(x) + 1.5 * (z + 0.5 * x))
    res = ClusterKernelReg(
        y, x, np.arange(20_000) // 20, family="binomial", controls=z + 0.5 * x
    ).fit()
    places, means = np.asarray(res.plot_fit().axes[0].collections[-1].get_offsets()).T
    risks = expit(np.sin(places)[:, None] + 1.5 * (z + 0.5 * x)).mean(axis=1)
    assert np.abs(means - risks).mean() < 0.025


def saved_model(data=DATA):
    options = {"controls": "z", "absorb": "g", "exposure": "size", "weights": "w", "by": "arm"}
    return model_of("poisson", data, groups=["g", "t"], **options)


@pytest.mark.filterwarnings("ignore:Separation")
@pytest.mark.parametrize(
    "build",
    [
        saved_model,
        lambda: model_of("binomial"),
        lambda: model_of(
            "binomial", DATA.assign(took=DATA.took * (DATA.kind != "c")), controls="kind"
        ),
    ],
)
def test_files_pickles_and_copies_give_the_same(build, tmp_path):
    res = build().fit()
    res.save(tmp_path / "fit.cnp")
    refit = pickle.loads(pickle.dumps(res.model)).fit()
    for other in clusternp.load(tmp_path / "fit.cnp"), pickle.loads(pickle.dumps(res)), refit:
        assert str(other.summary()) == str(res.summary())
        pd.testing.assert_frame_equal(other.summary_frame(), res.summary_frame())
        pd.testing.assert_series_equal(other.fittedvalues, res.fittedvalues)
    one = res if isinstance(res, clusternp.ClusterKernelRegResults) else res["treated"]
    ratio = one.get_prediction(POINTS, relative_to=0, which="ratio")
    assert_allclose(pickle.loads(pickle.dumps(ratio)).conf_band(rng=0), ratio.conf_band(rng=0))
    for other in copy.deepcopy(one), pickle.loads(pickle.dumps(one)):
        assert_allclose(other.conf_int(), one.conf_int())


def test_a_file_of_format_6_gives_what_it_gave():
    found = clusternp.load(REFERENCE / "version6_counts.cnp").summary_frame()
    expected = pd.read_csv(REFERENCE / "version6_counts.csv", index_col=[0, 1])
    assert_allclose(found[expected.columns], expected, rtol=1e-6)
