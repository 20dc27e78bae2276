"""An outcome that is nearly always at one extreme, fitted by least squares."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from tests.samples import tolerate_thin_data

pytestmark = tolerate_thin_data
RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"x": RNG.uniform(-1, 1, 3000), "d": RNG.random(3000) < 0.5})
DATA = DATA.assign(g=DATA.index // 15, y=1.0 * (RNG.random(3000) < 0.01 + 0.02 * DATA.d))


@pytest.mark.parametrize("effect_of", [None, "d"])
def test_every_window_holds_half_the_clusters_with_an_event(effect_of):
    model = ClusterKernelReg.from_formula("y ~ x", DATA, "g", effect_of=effect_of)
    res, at = model.fit(bw_adjust=0.05), np.linspace(-0.9, 0.9, 19)
    events = DATA[DATA.y > 0]
    for arm in [events] if effect_of is None else [events[events.d], events[~events.d]]:
        for point, bw in zip(at, np.ravel(res.bw_at(at)), strict=True):
            inside = arm.g[(arm.x - point).abs() < np.sqrt(5) * bw].nunique()
            assert inside >= min(20, arm.g.nunique() / 2)


@pytest.mark.parametrize("effect_of", [None, "d"])
def test_the_few_clusters_that_carry_the_variance_set_the_degrees_of_freedom(effect_of):
    res = ClusterKernelReg.from_formula("y ~ x", DATA, "g", effect_of=effect_of).fit()
    half_width = np.sqrt(5) * np.ravel(res.bw_at([0.0]))[0]

    def estimate(rows):
        powers = np.vander(rows.x, 3, increasing=True)
        terms = powers if effect_of is None else np.c_[powers * rows[["d"]].to_numpy(), powers]
        root = np.sqrt(1 - (rows.x / half_width) ** 2).to_numpy()
        return np.linalg.lstsq(terms * root[:, None], rows.y * root, rcond=None)[0][0]

    near = DATA[DATA.x.abs() < half_width]
    moves = np.array([estimate(near[near.g != g]) - estimate(near) for g in near.g.unique()])
    for each in res, pickle.loads(pickle.dumps(res)):
        assert_allclose(each.get_prediction([0.0]).df, 2 * np.sum(moves**2) ** 2 / np.sum(moves**4))
