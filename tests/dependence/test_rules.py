"""Each rule's sums over pairs of clusters, against dense matrices."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp.dependence.block import Block
from clusternp.dependence.space import Space, on_the_globe
from clusternp.dependence.strata import Strata
from clusternp.dependence.time import Time
from clusternp.inference import blocks
from clusternp.inference.blocks import Way
from clusternp.inference.scores import Scores
from tests.dependence import dense

RNG, COUNT = np.random.default_rng(0), 300
SCORES = RNG.normal(size=(4, COUNT)) + np.sin(np.arange(COUNT) / 9)
SIZES = RNG.uniform(size=(4, COUNT))
MAPS = {
    "a region": (RNG.uniform(40, 44, COUNT), RNG.uniform(5, 11, COUNT), 90.0),
    "the date line": (RNG.uniform(-20, -15, COUNT), RNG.uniform(177, 183, COUNT), 120.0),
    "the pole": (RNG.uniform(86, 90, COUNT), RNG.uniform(0, 360, COUNT), 100.0),
    "the globe": (RNG.uniform(-90, 90, COUNT), RNG.uniform(-180, 180, COUNT), 4000.0),
    "a street": (RNG.uniform(0, 0.002, COUNT) + 50, RNG.uniform(0, 0.002, COUNT), 0.02),
    "shared places": (RNG.integers(5, size=COUNT) * 9.0, RNG.integers(5, size=COUNT) * 9.0, 1e-6),
}
STEPS = np.sort(RNG.choice(400, COUNT, replace=False)) * 1.0
STRATUM, SHARES = np.arange(COUNT) // 40, np.linspace(0, 0.7, 8)
RULES = {
    "strata": Strata("h", "f", STRATUM, np.bincount(STRATUM), SHARES),
    "space": Space("", on_the_globe(*MAPS["the globe"][:2]), 4000.0),
    "time": Time("t", np.c_[np.zeros((COUNT, 2)), STEPS], 7.0, "1"),
}


def scores_under(rule, scores=SCORES):
    return Scores([Way.stored(Block(scores, SIZES), rule)])


def check(rule, expected):
    found = scores_under(rule)
    wanted = [expected(*point) for point in zip(SCORES, SIZES, strict=True)]
    assert_allclose(np.c_[found.variance(), found.df()], wanted, rtol=1e-10)


@pytest.fixture(autouse=True, params=[1 << 21, 200], ids=["one block", "several blocks"])
def block_size(request, monkeypatch):
    monkeypatch.setattr(blocks, "SCORES_AT_ONCE", request.param)


@pytest.mark.parametrize("name", MAPS)
def test_space(name):
    lat, lon, km = MAPS[name]
    kernel = 1.0 * (dense.kilometres(lat, lon) <= km)
    assert COUNT < kernel.sum() < COUNT**2 / 2
    check(Space("", on_the_globe(lat, lon), km), lambda *point: dense.linked(*point, kernel))


def test_time_with_gaps():
    kernel = (1 - np.abs(STEPS[:, None] - STEPS) / 8).clip(min=0)
    check(RULES["time"], lambda *point: dense.linked(*point, kernel))


def test_strata():
    check(RULES["strata"], lambda *point: dense.in_strata(*point, STRATUM, SHARES[STRATUM]))


def test_strata_by_hand():
    # The pair gives 2 * (1 + 1), and the lone cluster is 4 above the mean of all four.
    rule = Strata("h", None, np.array([0, 0, 1]), np.array([2, 1, 1]), np.zeros(3))
    block = Block(np.array([[0.0, 2, 6]]), np.ones((1, 3)))
    # The last stratum's cluster has no rows, so it lies 2 below that mean.
    assert Way.stored(block, rule).variance() == pytest.approx(4 + 16 + 4)


@pytest.mark.parametrize("name", RULES)
def test_the_covariance_is_one_and_has_the_variances(name):
    found = scores_under(RULES[name])
    covariance = found.covariance()
    assert_allclose(np.diag(covariance), scores_under(RULES[name]).variance())
    assert_allclose(covariance, covariance.T)
    assert np.linalg.eigvalsh(covariance).min() > 0


@pytest.mark.parametrize("name", RULES)
def test_joint_sums_give_any_combination(name):
    found, weights = scores_under(RULES[name]), np.array([[1, -1, 0, 0], [0.5, 2, 0, 1]])
    own, joint = found.combine(weights).ways[0], found.ways[0].joint_correction().combined(weights)
    assert_allclose(joint.variance(own.totals().squares.total), own.variance())
    assert_allclose(joint.df(np.inf), own.correction().df(np.inf))


def test_scores_that_alternate_keep_the_clustered_variance():
    scores = np.ones((4, 1)) * (-1.0) ** STEPS
    assert_allclose(scores_under(RULES["time"], scores).variance(), COUNT)


def test_a_window_inside_one_neighbourhood_has_no_variance():
    rule = Space("", on_the_globe(np.arange(COUNT) / 1e4, np.zeros(COUNT)), 50.0)
    assert np.isnan(scores_under(rule).variance()).all()
