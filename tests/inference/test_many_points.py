"""Standard errors at over 5,000 points, against exact ones."""

import pickle
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.estimators.derived import interpolated
from clusternp.exceptions import InputError
from tests.samples import survey

pytestmark = pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")

DATA = survey(clusters=600).assign(
    t=lambda d: d.index % 30,
    few=lambda d: d.g % 12,
    size=lambda d: np.exp(d.x),
    gapped=lambda d: d.x + 3 * (d.x > 0),
    heaped=lambda d: d.x.clip(lower=-1),
    spiky=lambda d: d.y.mask(d.index % 997 == 0, 50),
)
X = np.r_[DATA.x, np.nan, np.linspace(-6, 8, 500), DATA.x[:9], -1, 1e200]


def regression(formula="y ~ x", data=DATA, groups="g", **options):
    return ClusterKernelReg.from_formula(formula, data, groups=groups, **options)


@cache
def adaptive():
    return regression().fit("adaptive")


def difference():
    res = regression(by="arm").fit("adaptive")
    return lambda at, **options: res.difference("treated", "control", at, **options)


CASES = {
    "the paper's": lambda: (regression().fit().get_prediction, {}),
    "adaptive": lambda: (adaptive().get_prediction, {}),
    "outliers": lambda: (regression("spiky ~ x").fit(0.4).get_prediction, {}),
    "a gap": lambda: (regression("y ~ gapped").fit(0.2).get_prediction, {"cov_type": "cr1"}),
    "few clusters": lambda: (regression(groups="few").fit("adaptive").get_prediction, {}),
    "weights": lambda: (regression(weights="w", kernel="triangular").fit().get_prediction, {}),
    "separate": lambda: (regression("y ~ heaped", separate=[-1]).fit().get_prediction, {}),
    "controls": lambda: (regression(controls="w").fit().get_prediction, {}),
    "two ways": lambda: (regression(groups=["few", "t"]).fit().get_prediction, {}),
    "relative": lambda: (adaptive().get_prediction, {"relative_to": 2.5}),
    "difference": lambda: (difference(), {}),
    "slope in a log": lambda: (
        regression("y ~ np.log(size)").fit(0.3).get_prediction,
        {"deriv": 1, "units": "original"},
    ),
    "density": lambda: (
        ClusterKDE(DATA.x.abs(), DATA.g, bounds=(0, None)).fit("adaptive").get_prediction,
        {},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_errors_are_within_a_thousandth_and_all_else_is_exact(name):
    predict, options = CASES[name]()
    points = X[:-1] if name == "slope in a log" else X
    checked = np.r_[np.arange(0, len(points), 3), -np.arange(1, 4)]
    found, exact = predict(points, **options), predict(points[checked], **options)
    assert "interpolated to 0.1%" in found.notes[-1] and "interpolated" not in repr(exact)
    assert_allclose(found.se[checked], exact.se, rtol=1e-3)
    assert_allclose(found.predicted[checked], exact.predicted, rtol=1e-6, atol=1e-9)
    reach = [np.abs(each.conf_int() - each.predicted[:, None]) for each in (found, exact)]
    assert_allclose(reach[0][checked], reach[1], rtol=1e-3, atol=1e-9)
    for field in "n_obs", "n_clusters", "boundary":
        assert_array_equal(getattr(found, field)[checked], getattr(exact, field))


def test_the_work_does_not_grow_with_the_points(monkeypatch):
    sizes, exact = [], interpolated.exact
    monkeypatch.setattr(
        interpolated, "exact", lambda *given: sizes.append(len(given[2])) or exact(*given)
    )
    adaptive().get_prediction(np.linspace(-2, 2, 50_000))
    first = sum(sizes)
    adaptive().get_prediction(np.linspace(-2, 2, 500_000))
    assert sum(sizes) - first < 2 * first < 50_000


def test_it_can_be_turned_off():
    exact = adaptive().get_prediction(DATA, approximate=False)
    assert "interpolated" not in str(exact.notes) + repr(exact)
    assert_allclose(exact.se[:50], adaptive().get_prediction(DATA[:50]).se, rtol=1e-12)


@pytest.mark.parametrize("by", [None, "arm"])
def test_a_plot_says_so_and_can_turn_it_off(by):
    res = regression(by=by).fit(0.3, cov_type="cr1")

    def legend(**options):
        (ax,) = res.plot_fit(**options).axes
        return " ".join(text.get_text() for text in ax.get_legend().get_texts())

    assert "interpolated" in legend(at=DATA)
    assert "interpolated" not in legend(at=DATA, approximate=False) + legend()


@pytest.mark.parametrize("name", ["tied", "uniform", "two regressors", "the fit's grid"])
def test_where_nothing_is_interpolated(name):
    at, res = DATA.round(1), adaptive()
    if name == "uniform":
        at, res = DATA, regression(kernel="uniform").fit(0.05)
    elif name == "two regressors":
        at, res = DATA, regression("y ~ x + w").fit(0.1, cov_type="cr1")
    elif name == "the fit's grid":
        at, res = None, regression().fit(0.05, at=DATA)
    found = res.get_prediction(at)
    assert "interpolated" not in str(found.notes)
    assert_allclose(found.se, res.get_prediction(at, approximate=False).se, rtol=1e-12)


def test_order_and_threads_do_not_matter():
    shuffled = DATA.sample(frac=1, random_state=0)
    one, two = (regression().fit(0.2, n_jobs=k).get_prediction(DATA).se for k in (1, 2))
    assert_array_equal(one, two)
    found = regression(data=shuffled).fit(0.2).get_prediction(shuffled).summary_frame()
    assert_allclose(found.mean_se.sort_index(), one, rtol=1e-10)


def test_the_prediction_pickles_and_still_refuses_a_band():
    found = adaptive().get_prediction(DATA)
    assert "interpolated to 0.1%" in repr(found)
    assert pickle.loads(pickle.dumps(found)).summary_frame().equals(found.summary_frame())
    with pytest.raises(InputError, match="Predict on a grid"):
        found.conf_band(rng=0)
