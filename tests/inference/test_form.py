"""``form="auto"`` takes the exact form wherever the limit fails, and no step shows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg, datasets
from tests import brute_force
from tests.samples import tolerate_thin_data

pytestmark = tolerate_thin_data
RNG = np.random.default_rng(0)
SPREAD, CHOICE, NOISE = RNG.uniform(10, 70, 3000), RNG.random(3000), RNG.normal(size=3000)
GROUPS = np.arange(3000) // 10
UNEVEN = {
    "a spike": (np.where(CHOICE < 0.5, 40, SPREAD), 37),
    "a spike of near ties": (np.where(CHOICE < 0.5, 40 + SPREAD / 1000, SPREAD), 37),
    "a gap": (np.where(SPREAD < 40, SPREAD, SPREAD + 12), 40),
    "a long tail": (np.exp(SPREAD / 12), 30),
}


@pytest.mark.parametrize("shape", UNEVEN)
def test_uneven_rows_take_the_exact_form_everywhere(shape):
    x, point = UNEVEN[shape]
    model = ClusterKernelReg(NOISE, x, GROUPS)
    res = model.fit(1.0)
    truth = np.linalg.norm(brute_force.smoother(x, point, 1.0)[0])
    assert res.get_prediction([point]).se == pytest.approx(truth, rel=0.15)
    points = np.quantile(x, np.linspace(0, 0.9, 40))
    assert_allclose(
        res.get_prediction(points).se, model.fit(1.0, form="exact").get_prediction(points).se
    )
    assert any("spread too unevenly" in note for note in res.notes)


def test_beside_a_spike_the_limit_is_far_too_short():
    model = ClusterKernelReg(NOISE, UNEVEN["a spike"][0], GROUPS)
    auto, limit = (model.fit(1.0, form=f).get_prediction([37]).se for f in ("auto", "asymptotic"))
    assert limit < 0.5 * auto


def test_even_rows_keep_the_limit():
    model, points = ClusterKernelReg(NOISE, SPREAD, GROUPS), np.linspace(19, 61, 50)
    auto, limit = (model.fit(1.0, form=f).get_prediction(points).se for f in ("auto", "asymptotic"))
    assert_allclose(auto, limit, rtol=1e-14)


def test_a_limit_that_is_off_beside_the_boundary_hands_over_gradually():
    data = datasets.load_gapminder()
    model = ClusterKernelReg.from_formula("lifeExp ~ np.log(gdpPercap)", data, groups="country")
    points = np.linspace(6, 7, 200)
    found = model.fit("cr-cv").get_prediction(points)
    exact, limit = (
        model.fit("cr-cv", form=f).get_prediction(points).se for f in ("exact", "asymptotic")
    )
    switched = np.where(found.boundary, exact, limit)
    steps = [np.abs(np.diff(np.log(se))).max() for se in (found.se, switched)]
    assert steps[0] < 0.08 and steps[1] > 0.2
    assert_allclose(found.se[points > 6.5], limit[points > 6.5])


def test_the_within_cluster_term_hands_over_too_and_leaves_the_other_intervals_alone():
    # In large clusters that term dominates, and a normal model suits a uniform regressor badly.
    groups = np.arange(3000) // 100
    model = ClusterKernelReg(NOISE + NOISE[groups], SPREAD, groups)
    points = np.linspace(17, 30, 400)
    auto, exact, limit = (model.fit(1.5, form=form) for form in ("auto", "exact", "asymptotic"))
    found = auto.get_prediction(points)
    switched = np.where(found.boundary, *(fit.get_prediction(points).se for fit in (exact, limit)))
    steps = [np.abs(np.diff(np.log(se))).max() for se in (found.se, switched)]
    assert steps[0] < 0.08 and steps[1] > 0.12
    inner = points[~found.boundary]
    assert_allclose(*(fit.get_prediction(inner, "cr").se for fit in (auto, limit)))
