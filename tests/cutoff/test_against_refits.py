"""The jump, its jackknife and its intervals against dense regressions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from clusternp import ClusterRD
from tests.cutoff.designs import Dense, model, scores

DATA, WIDTH = scores(), 0.6
OPTIONS = {
    "plain": {},
    "weights": {"weights": "w"},
    "controls": {"controls": ["z", "w"]},
    "cluster effects": {"absorb": ["g"], "weights": "w"},
    "crossing effects": {"absorb": ["year"], "controls": ["z"]},
    "both effects": {"absorb": ["g", "year"], "controls": ["z"], "weights": "w"},
}


@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize(("bias", "deriv"), [("robust", 0), ("ignore", 0), ("robust", 1)])
def test_estimate_error_and_interval(name, bias, deriv):
    res = model(DATA, deriv=deriv, **OPTIONS[name]).fit(WIDTH, bias)
    dense = Dense(DATA, WIDTH, 1 + deriv + (bias == "robust"), deriv, **OPTIONS[name])
    jump, se, t = dense.jump(), dense.se(), stats.t(dense.df())
    assert_allclose([res.effect, res.se, res.df], [jump, se, dense.df()], rtol=1e-7)
    assert_allclose(res.conf_int(0.1), jump + se * t.ppf([0.05, 0.95]), rtol=1e-6)
    assert_allclose(res.pvalue, 2 * t.sf(abs(jump) / se), rtol=1e-5)


@pytest.mark.parametrize("name", ["plain", "controls"])
def test_two_way_clusters(name):
    data = DATA.assign(cell=DATA.g * 100 + DATA.year)
    res = model(data, ["g", "year"], **OPTIONS[name]).fit(WIDTH)
    dense = Dense(data, WIDTH, 2, **OPTIONS[name])
    first, second, both = (dense.se(way=way) ** 2 for way in ("g", "year", "cell"))
    assert_allclose(res.se**2, max(first + second - both, first, second), rtol=1e-7)
    assert_allclose(res.df, min(dense.df("g"), dense.df("year")))


def test_without_groups_each_row_is_a_cluster():
    data = DATA[::3].assign(row=lambda d: np.arange(len(d)))
    res = ClusterRD(data.y, data.x).fit(WIDTH)
    assert_allclose(res.se, Dense(data, WIDTH, 2).se(way="row"))
    assert res.n_groups == len(data)


def test_the_bound_covers_at_the_worst_bias():
    res, dense = model(DATA, weights="w").fit(WIDTH, "bound", 7), Dense(DATA, WIDTH, 1, weights="w")
    bias, se, t = dense.worst_bias(7), dense.se(), stats.t(dense.df())
    assert_allclose([res.effect, res.max_bias], [dense.jump(), bias])
    low, high = res.conf_int(0.1)
    reach = high - res.effect
    assert_allclose(res.effect - low, reach)
    assert_allclose(t.cdf((reach - bias) / se) - t.cdf((-reach - bias) / se), 0.9)
    assert_allclose(res.conf_int(res.pvalue)[0], 0, atol=1e-8)


@pytest.mark.parametrize(("name", "deriv"), [("plain", 1), ("both effects", 0), ("controls", 1)])
def test_the_worst_bias_is_that_of_the_worst_curve(name, deriv):
    """Any curve is a sum of truncated powers, each of which may take either sign."""
    res = model(DATA, deriv=deriv, **OPTIONS[name]).fit(WIDTH, "bound", 1)
    dense = Dense(DATA, WIDTH, 1 + deriv, deriv, **OPTIONS[name])
    step, x = WIDTH / 2000, dense.near.x.to_numpy()
    knots = np.arange(step / 2, WIDTH, step)[:, None]
    powers = np.maximum(np.r_[x - knots, -x - knots], 0) ** (1 + deriv) / (1 + deriv)
    assert_allclose(res.max_bias, np.abs(powers @ dense.loadings(dense.near)).sum() * step, 1e-4)


@pytest.mark.parametrize("name", ["plain", "both effects"])
@pytest.mark.parametrize("bias", ["robust", "bound"])
def test_a_fuzzy_set_ends_where_the_outcome_less_the_effect_just_jumps(name, bias):
    res = model(DATA, treatment="d", **OPTIONS[name]).fit(0.9, bias, (0.5, 0.2))
    dense = Dense(DATA, 0.9, 1 + (bias == "robust"), **OPTIONS[name])
    first = dense.jump("d")
    assert_allclose(res.effect, dense.jump() / first)
    moves = dense.scores() - res.effect * dense.scores("d")
    assert_allclose(res.se, np.linalg.norm(moves) / first)
    assert_allclose([res.first_stage.effect, res.first_stage.se], [first, dense.se("d")])
    assert_allclose([res.reduced_form.effect, res.reduced_form.pvalue], [dense.jump(), res.pvalue])
    for end in res.conf_int():
        net = model(DATA.assign(y=DATA.y - end * DATA.d), **OPTIONS[name])
        assert_allclose(net.fit(0.9, bias, 0.5 + 0.2 * abs(end)).pvalue, 0.05)


def test_a_donut_drops_the_rows_inside_it():
    res, outside = model(DATA, donut=0.1).fit(), model(DATA[DATA.x.abs() >= 0.1]).fit()
    assert_allclose(res.summary_frame(), outside.summary_frame())
    assert res.nobs == outside.nobs < len(DATA)


def test_counts_are_of_the_window():
    near = Dense(DATA, 0.3, 2).near
    left, right = (set(near.g[side]) for side in (near.x < 0, near.x >= 0))
    counts = model(DATA).fit(0.3).counts
    assert counts.loc["clusters"].tolist() == [len(left), len(right), len(left & right)]
    assert counts.loc["rows"].tolist()[:2] == [(near.x < 0).sum(), (near.x >= 0).sum()]


@pytest.mark.parametrize("options", [{}, {"controls": "z", "absorb": "g"}])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_side_far_shorter_than_the_other_keeps_its_whole_polynomial(options, sign):
    """In a window so wide that its weights are even, a side's units cannot move the jump."""
    data = DATA.assign(x=sign * DATA.x)
    shrunk = data.assign(x=data.x.mask(DATA.x < 0, data.x / 1e4))
    wide, narrow = (model(each, **options).fit(900, curvature=1) for each in (data, shrunk))
    assert_allclose([narrow.effect, narrow.se], [wide.effect, wide.se], rtol=1e-3)
