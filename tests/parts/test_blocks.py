"""Scores that come a block of clusters at a time give what one block of them all gives."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.inference import blocks
from tests.parts.dense import survey
from tests.samples import tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey(clusters=24, size=20)
DATA = DATA.assign(x=DATA.x.where(DATA.t % 8 > 0, 0.0), row=np.arange(len(DATA)))
DATA["pair"] = DATA.row // 2
CASES = {
    "jackknife": ("y ~ x", {"separate": [0]}, {}),
    "narrow windows": ("took ~ x", {"groups": "row", "family": "poisson"}, {"bw": 0.15}),
    "cr1": ("y ~ x", {}, {"cov_type": "cr1"}),
    "cr2": ("y ~ x", {"weights": "w"}, {"cov_type": "cr2"}),
    "surface": ("y ~ x + x2", {"effect_of": "d", "controls": "z"}, {}),
    "small clusters": ("y ~ x", {"groups": "pair", "controls": "z", "absorb": "pair"}, {}),
    "two ways": ("y ~ x", {"groups": ["g", "t"], "absorb": ["g", "t"]}, {}),
    "margin": ("took ~ x", {"family": "binomial", "controls": "z", "effect_of": "d"}, {}),
    "cut effects": ("visits ~ x", {"family": "poisson", "groups": "t", "absorb": "g"}, {}),
    "density": ("~ x", {"separate": [0]}, {}),
}


def joint_results(formula, options, settings):
    kind = ClusterKDE if formula.startswith("~") else ClusterKernelReg
    res = kind.from_formula(formula, DATA, **{"groups": "g"} | options).fit(**settings)
    points = np.array([[-0.5, 0.1], [0.0, 0.2], [0.3, -0.4], [0.6, 0.5]])[:, : len(res.bw)]
    found, relative = res.get_prediction(points), res.get_prediction(points, relative_to=points[2])
    contrast, band = found.t_test([1, -1, 2, 0]), found.conf_band(rng=0, method="multiplier")
    return np.r_[
        found.cov().ravel(), band.ravel(), contrast.se, contrast.df, relative.se, relative.df
    ]


@pytest.mark.parametrize("name", CASES)
def test_many_blocks_give_what_one_does(name, monkeypatch):
    expected = joint_results(*CASES[name])
    monkeypatch.setattr(blocks, "SCORES_AT_ONCE", 60)
    assert np.isfinite(expected).all()
    assert_allclose(joint_results(*CASES[name]), expected, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("controls", [False, True])
def test_a_band_never_holds_all_clusters_at_all_points(controls, monkeypatch):
    monkeypatch.setattr(blocks, "SCORES_AT_ONCE", 1 << 16)
    rng, clusters, points = np.random.default_rng(0), 20_000, np.linspace(-1, 1, 200)
    y, x, z = rng.normal(size=(3, 2 * clusters))
    model = ClusterKernelReg(y, x, np.arange(len(y)) // 2, controls=z if controls else None)
    found = model.fit(1.0, cov_type="jackknife").get_prediction(points)
    tracemalloc.start()
    found.conf_band(rng=0, method="multiplier", draws=199)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * clusters * len(points)
