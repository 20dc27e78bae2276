"""A whole new estimator, the 0.8 expectile, written as one loss without a change to the package."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKernelReg
from clusternp.losses import LOSSES
from clusternp.losses.base import Loss
from tests import brute_force
from tests.controls.refits import spline
from tests.parts.dense import survey


class Expectile(Loss):
    """Squares that weigh 0.8 above the curve, and 0.2 below it."""

    name = "expectile"
    scale_names = {"mean": "expectile"}

    def value(self, y, index):
        return self.derivatives(y, index)[1] * (y - index) ** 2 / 2

    @staticmethod
    def derivatives(y, index, shape=None):
        weight = 0.2 + 0.6 * (y > index)
        return weight * (y - index), weight


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(LOSSES, "expectile", Expectile())


# All that follows checks what the loss gets for free.

DATA, POINT, BW = survey(size=20), 0.2, 0.4


def fit(data=DATA, formula="y ~ x", groups="g", bw=None, **options):
    return ClusterKernelReg.from_formula(formula, data, groups, family="expectile", **options).fit(
        bw
    )


def expectile_regression(columns, y, weights):
    found = np.zeros(columns.shape[1])
    for _ in range(50):
        root = np.sqrt(weights * Expectile.derivatives(y, columns @ found)[1])
        found = np.linalg.lstsq(columns * root[:, None], y * root, rcond=1e-11)[0]
    return found


def local_expectile(data, y, treated=False):
    line = np.c_[np.ones(len(data)), data.x - POINT]
    columns = np.c_[line * data[["d"]].to_numpy(), line] if treated else line
    return expectile_regression(columns, np.asarray(y), brute_force.weights_at(data.x, POINT, BW))[
        0
    ]


def adjusted_expectile(data):
    columns = np.c_[data.z, spline(DATA.x.to_numpy(), data.x.to_numpy())]
    beta = expectile_regression(columns, data.y.to_numpy(), 1.0)[0]
    return local_expectile(data, data.y - beta * (data.z - data.z.mean()))


ESTIMATORS = {
    "plain": ({}, lambda data: local_expectile(data, data.y)),
    "controls": ({"controls": "z"}, adjusted_expectile),
    "effect_of": ({"effect_of": "d"}, lambda data: local_expectile(data, data.y, treated=True)),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_it_gets_its_estimates_and_their_jackknife(name):
    options, estimator = ESTIMATORS[name]
    found, whole = fit(bw=BW, **options).get_prediction([POINT]), estimator(DATA)
    moves = np.array([estimator(DATA[DATA.g != g]) for g in range(30)]) - whole
    assert_allclose(found.predicted, whole, rtol=1e-8)
    # A deletion is one Newton step, in which no row changes sides.
    assert_allclose(found.se, np.sqrt(np.sum(moves**2) * 29 / 30), rtol=0.03)


def test_it_gets_differences_between_levels():
    found = fit(by="sex", bw=BW).difference("f", "m", [POINT])
    women, men = (local_expectile(part, part.y) for _, part in DATA.groupby("sex"))
    assert_allclose(found.predicted, women - men)


def test_it_gets_two_ways():
    first, second, both = (
        fit(groups=g, bw=BW).get_prediction([POINT]) for g in ("g", "t", ["g", "t"])
    )
    assert both.se >= max(first.se, second.se) and both.df <= min(first.df, second.df)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_outcomes_units_do_not_matter(scale):
    usual, scaled = (fit(DATA.assign(y=s * DATA.y), controls="z") for s in (1, scale))
    columns = ["mean", "mean_se"]
    assert_allclose(scaled.summary_frame()[columns], scale * usual.summary_frame()[columns], 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"controls": "z", "absorb": "g", "groups": ["g", "t"]},
        {"effect_of": "d", "by": "sex"},
        {"formula": "y ~ x + x2", "controls": "z"},
    ],
)
def test_it_gets_bands_figures_a_summary_and_saving(options, tmp_path):
    res = fit(**options)
    one = res["f"] if "by" in options else res
    prediction = one.get_prediction()
    assert (np.diff(prediction.conf_band(rng=0)) > 1.1 * np.diff(prediction.conf_int())).all()
    x, y = max(
        one.plot_fit(band=True, rng=0).axes[0].lines, key=lambda line: len(line.get_xdata())
    ).get_data()
    assert len(x) > 20 and np.isfinite(y).all()
    assert "expectile" in str(res.summary()) and 0 < one.test_linear(rng=0).pvalue <= 1
    res.save(tmp_path / "fit.cnp")
    for back in (clusternp.load(tmp_path / "fit.cnp"), pickle.loads(pickle.dumps(res))):
        assert back.model.family == "expectile" and str(back.summary()) == str(res.summary())
