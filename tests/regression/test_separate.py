"""``separate=``: own means at the named values, and the curve of the other rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg, compare_fits
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from tests import brute_force
from tests.samples import survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey().assign(x=lambda d: d.x.clip(-1).where(d.index % 7 > 0, 0.5))
DATA["y"] += 2 * (DATA.x == -1) - (DATA.x == 0.5)
X, Y, G, W = (DATA[name].to_numpy() for name in "xygw")
REST = (X != -1) & (X != 0.5)


def model(data=DATA, formula="y ~ x", separate=(0.5, -1), **options):
    return ClusterKernelReg.from_formula(formula, data, groups="g", separate=separate, **options)


def mean_and_changes(value):
    mine = W * (value == X)
    mean, count = np.average(Y, weights=mine), len(set(G[value == X]))
    deleted = np.array([np.average(Y, weights=mine * (g != G)) for g in np.unique(G)])
    return mean, (mean - deleted) * np.sqrt((count - 1) / count)


@pytest.mark.parametrize("bw", ["adaptive", "cr-cv"])
def test_the_curve_is_the_fit_to_the_other_rows(bw):
    res, alone = model().fit(bw), model(DATA[REST], separate=None).fit(bw)
    assert (res.nobs, res.model.separate) == (len(DATA), (-1, 0.5))
    pd.testing.assert_frame_equal(res.summary_frame(), alone.summary_frame(), rtol=1e-9)
    assert_allclose(res.resid[REST], alone.resid, atol=1e-9)
    assert_allclose(res.average_derivative().conf_int(), alone.average_derivative().conf_int())
    assert res.test_linear(rng=0).statistic == pytest.approx(alone.test_linear(rng=0).statistic)
    slopes = [fit.get_prediction([0.5], deriv=1).conf_int() for fit in (res, alone)]
    assert_allclose(*slopes)


def test_means_and_curve_are_jointly_the_jackknife():
    res = model(weights="w").fit("adaptive")
    found, bw = res.get_prediction([-1, 0.2, 0.5]), res.bw_at([0.2])[0]
    (low, first), (high, last) = mean_and_changes(-1), mean_and_changes(0.5)
    options = {"weights": W * REST, "degree": 2}
    changes = np.array(
        [first, brute_force.jackknife_differences(X, Y, G, 0.2, bw, **options), last]
    )
    assert_allclose(found.predicted, [low, brute_force.fit(X, Y, 0.2, bw, **options), high])
    assert_allclose(res.predict([-1, 0.2, 0.5]), found.predicted)
    assert_allclose(found.cov(), changes @ changes.T, rtol=1e-8)
    assert_allclose(res.test_difference(0.2, -1).se, np.linalg.norm(changes[1] - first))
    assert found.n_obs[[0, 2]].tolist() == [np.sum(X == -1), np.sum(X == 0.5)]
    # The bootstrap of each point is what it would be without the others.
    limits = found.conf_int(method="bootstrap", rng=0)
    each = [res.get_prediction([x]).conf_int(method="bootstrap", rng=0)[0] for x in (-1, 0.2, 0.5)]
    assert_allclose(limits, each)


@pytest.mark.parametrize("cov_type", ["iid", "lambda"])
def test_a_separate_value_is_clustered_under_the_papers_intervals_too(cov_type):
    res = model().fit(0.3)
    found = res.get_prediction([0.5, 0.2], cov_type)
    assert_allclose(found.conf_int()[0], res.get_prediction([0.5], "jackknife").conf_int()[0])
    assert found.df[1] == np.inf and np.isfinite(found.conf_band(rng=0)).all()


def test_residuals_at_a_separate_value_are_from_its_mean():
    res, mine = model(weights="w").fit("adaptive"), X == 0.5
    assert_allclose(res.fittedvalues + res.resid, Y)
    others = [np.average(Y, weights=W * mine * (g != G)) for g in G[mine]]
    assert_allclose(res.resid_leave_cluster_out[mine], Y[mine] - others)


def test_the_summary_has_a_table_of_the_means_and_survives_saving():
    res = model(weights="w").fit("adaptive")
    header, _, row = res.summary().tables[2].data
    mean, changes = mean_and_changes(0.5)
    assert header == ["x", "rows", "clusters", "mean", "std err", "95% jackknife"]
    assert row[:3] == ["0.5", str(np.sum(X == 0.5)), str(len(set(G[X == 0.5])))]
    assert_allclose(np.array(row[3:5], float), [mean, np.linalg.norm(changes)], atol=0.005)
    assert f"{mean:.3f}" in str(compare_fits([res], [0.5]))
    assert str(pickle.loads(pickle.dumps(res)).summary()) == str(res.summary())
    assert pickle.loads(pickle.dumps(res.model)).separate == (-1, 0.5)


def test_levels_have_their_own_means_or_say_that_they_have_none():
    data = DATA[(DATA.x != 0.5) | (DATA.arm == "treated")]
    res, means = model(data, by="arm").fit("adaptive"), data[data.x == -1].groupby("arm").y.mean()
    found = res.difference("treated", "control", [-1])
    assert_allclose(found.predicted, means.treated - means.control)
    assert np.isfinite(res.fittedvalues).all() and np.isfinite(found.conf_band(rng=0)).all()
    with pytest.warns(UndefinedEstimateWarning, match="1 of 2 separate values, where a level has"):
        assert np.isnan(res["control"].get_prediction([-1, 0.5]).predicted).tolist() == [0, 1]
    assert "arm = control: The estimate is NaN at 1 of 2 separate" in " ".join(res.notes)


def test_values_can_be_given_in_several_ways():
    single = DATA.assign(x=(DATA.x + 0.6).astype("float32"))
    assert model(single, separate=1.1).fit(1).get_prediction([1.1]).n_obs == np.sum(X == 0.5)
    assert model(formula="y ~ np.exp(x)", separate={"x": [0.5]}).separate == (np.exp(0.5),)
    assert ClusterKernelReg(Y, X, G, separate={-1}).separate == (-1,)
    assert model(separate=[]).separate == ()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"separate": [0.5001]}, "no row has x = 0.5001; the nearest is 0.5"),
        ({"separate": [np.nan]}, "missing or infinite"),
        ({"separate": True}, r"such as \[0\]"),
        ({"separate": "zero"}, "separate"),
        ({"separate": X}, "the limit is 20"),
        ({"formula": "y ~ x + z"}, "needs one regressor"),
        ({"data": DATA[~REST]}, "leaves no rows"),
        ({"data": DATA[~REST], "separate": -1}, "constant apart from the separate values"),
        ({"data": DATA[~REST | (DATA.arm == "treated")], "by": "arm"}, "no rows.*'control'"),
    ],
)
def test_bad_values_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        model(**options)
