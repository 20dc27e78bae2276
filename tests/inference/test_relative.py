"""``relative_to``: the curve less its value at one point."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.exceptions import InputError
from clusternp.inference import blocks
from tests import brute_force
from tests.samples import panel

DATA = panel(units=40).eval("heaped = x * (z > -1)").eval("level = exp(x)")
POINTS = [-1.0, 0.0, 0.4, 1.2]


def model(formula="y ~ x", groups="g", **options):
    return ClusterKernelReg.from_formula(formula, DATA, groups, **options)


FITS = {
    "paper": lambda: model().fit(0.5),
    "cr2": lambda: model(weights="w").fit(0.5, cov_type="cr2"),
    "adaptive": lambda: model().fit("adaptive"),
    "separate": lambda: model("y ~ heaped", separate=[0]).fit(0.5),
    "two-way": lambda: model(groups=["g", "t"]).fit(0.5),
    "density": lambda: ClusterKDE(DATA.x, DATA.g).fit(0.4),
}


def test_it_equals_deleting_each_cluster():
    x, y, groups = DATA.x.to_numpy(), DATA.y.to_numpy(), DATA.g.to_numpy()
    fits = np.array([brute_force.fit(x, y, p, 0.5) for p in POINTS])
    each = np.array([brute_force.jackknife_differences(x, y, groups, p, 0.5) for p in POINTS])
    found = FITS["paper"]().get_prediction(POINTS, relative_to=0)
    assert found.cov_type == "jackknife"
    assert_allclose(found.predicted, fits - fits[1], atol=1e-12)
    assert_allclose(found.cov(), (each - each[1]) @ (each - each[1]).T, atol=1e-12)


@pytest.mark.parametrize("name", FITS)
def test_any_fit_gives_its_own_contrasts_and_exactly_zero_at_the_reference(name):
    res = FITS[name]()
    found = res.get_prediction(POINTS, relative_to=0)
    contrasts = res.get_prediction(POINTS, found.cov_type).t_test(np.eye(4) - np.eye(4)[1])
    assert_allclose(found.predicted, contrasts.estimate, atol=1e-12)
    assert_allclose(found.se, contrasts.se, atol=1e-12)
    assert_allclose(found.conf_int()[[0, 2, 3]], contrasts.conf_int()[[0, 2, 3]])
    band = pickle.loads(pickle.dumps(found)).conf_band(rng=0)
    assert band[1].tolist() == found.conf_int()[1].tolist() == [0, 0]
    widening = np.ptp(band, axis=1)[[0, 2, 3]] / np.ptp(found.conf_int(), axis=1)[[0, 2, 3]]
    assert (widening > 1.05).all() and (widening < 1.6).all()


def test_slopes_differences_and_batches(monkeypatch):
    res, levels = FITS["paper"](), model(by="arm").fit(0.7)
    for predict in (
        lambda **more: res.get_prediction(POINTS, "jackknife", deriv=1, **more),
        lambda **more: levels.difference("treated", "control", POINTS, **more),
    ):
        expected = predict().t_test(np.eye(4) - np.eye(4)[2])
        monkeypatch.setattr(blocks, "SCORES_AT_ONCE", 1)
        monkeypatch.setattr(blocks, "_POINTS_IN_BLOCKS", 2)
        found = predict(relative_to=0.4)
        assert_allclose(np.c_[found.predicted, found.se], np.c_[expected.estimate, expected.se])


def test_a_dict_goes_through_the_formula_and_the_output_names_it():
    res = model("y ~ np.log(level)").fit(0.5)
    frame = res.get_prediction(POINTS, relative_to={"level": 1}).summary_frame()
    assert frame["mean"][1] == 0 and frame.attrs["quantity"] == "relative to np.log(level) = 0"


def test_the_plot_passes_through_zero_and_moves_the_data_with_it():
    res = FITS["adaptive"]()
    (ax,) = res.plot_fit(relative_to=0.123, band=True, rng=0, data="points").axes
    assert [0.123, 0] in ax.lines[0].get_xydata().tolist()
    assert ax.get_ylabel() == "y,\nrelative to x = 0.123"
    shown = ax.collections[-1].get_offsets()[:, 1]
    assert_allclose(np.sort(shown), np.sort(DATA.y) - res.predict([0.123]), atol=1e-9)
    (ax,) = model(by="arm").fit(0.7).plot_fit(relative_to=0).axes
    assert sum([0, 0] in line.get_xydata().tolist() for line in ax.lines[:2]) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"relative_to": [0, 1]}, "give one point"),
        ({"relative_to": np.nan}, "give one point"),
        ({"relative_to": True}, "give one point"),
        ({"relative_to": 500}, "no estimate at x = 500, which runs from"),
        ({"relative_to": 0, "cov_type": "lambda"}, "no covariance between points.*'jackknife'"),
    ],
)
def test_bad_references(options, message):
    res = FITS["paper"]()
    for call in (res.get_prediction, res.plot_fit):
        with pytest.raises(InputError, match=message):
            call(**options)
