"""A discontinuity in each level, the difference between two, and the table of refits."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import clusternp
from clusternp.cutoff.model import ClusterRD
from clusternp.exceptions import InputError, UndefinedEstimateWarning, UnreliableIntervalWarning
from tests.cutoff.designs import Dense, model, scores

DATA = scores(clusters=40, size=30)
DATA = DATA.assign(sex=np.random.default_rng(0).choice(["f", "m"], len(DATA)))
OPTIONS = {
    "sharp": {},
    "fuzzy": {"treatment": "d"},
    "kink": {"deriv": 1},
    "controls": {"controls": "z", "absorb": "g"},
    "weights": {"weights": "w"},
    "two ways": {"groups": ["g", "year"]},
    "donut": {"donut": 0.03},
    "by": {"by": "sex"},
}


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.UnreliableIntervalWarning")
@pytest.mark.parametrize("name", [name for name in OPTIONS if name != "by"])
def test_each_level_is_the_fit_of_its_own_rows(name):
    res = model(DATA, by="sex", **OPTIONS[name]).fit()
    alone = model(DATA[DATA.sex == "m"], **OPTIONS[name]).fit()
    pd.testing.assert_frame_equal(res.summary_frame().loc["m"], alone.summary_frame(), rtol=1e-6)
    assert_allclose(res["m"].test_balance(["w"]).pvalue, alone.test_balance(["w"]).pvalue, 1e-5)
    assert_allclose(res["m"].test_density().pvalue, alone.test_density().pvalue, 1e-6)
    assert str(pickle.loads(pickle.dumps(res["m"])).summary()) == str(res["m"].summary())


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.UnreliableIntervalWarning")
@pytest.mark.parametrize("pair", list(combinations(OPTIONS, 2)), ids=" and ".join)
def test_every_pair_of_options_is_reported_drawn_and_saved(pair, tmp_path):
    res = model(DATA, **OPTIONS[pair[0]] | OPTIONS[pair[1]]).fit()
    res.save(tmp_path / "fit.cnp")
    assert str(clusternp.load(tmp_path / "fit.cnp").summary()) == str(res.summary())
    assert np.isfinite(res.summary_frame().se).all() and res.plot_fit().axes[0].lines
    assert "window × 2" in str(res.summary_sensitivity([1, 2]))


def dense_scores(level, outcome):
    dense = Dense(DATA[DATA.sex == level], 0.7, 2)
    by_cluster = pd.Series(dense.scores(outcome), dense.data.g.unique())
    return dense.jump(outcome), by_cluster.reindex(range(40), fill_value=0)


@pytest.mark.parametrize("fuzzy", [False, True])
def test_a_difference_deletes_each_cluster_from_both_levels(fuzzy):
    res = model(DATA, by="sex", treatment="d" if fuzzy else None).fit(0.7, "robust")
    effects, moves = [], []
    for level in "fm":
        jump, own = dense_scores(level, "y")
        stage, of_stage = dense_scores(level, "d") if fuzzy else (1, 0)
        effects.append(jump / stage)
        moves.append((own - effects[-1] * of_stage) / stage)
    found = res.difference("f", "m")
    assert_allclose(found.estimate, effects[0] - effects[1])
    assert_allclose(found.se, np.linalg.norm(moves[0] - moves[1]))
    assert found.names == ("sex = f minus sex = m",) and 10 < found.df[0] < 40


def test_a_difference_of_bias_bounds_allows_for_both_biases():
    res = model(DATA, by="sex").fit(bias="bound")
    found = res.difference("f", "m")
    assert_allclose(found.max_bias, res["f"].max_bias + res["m"].max_bias)
    reach, t = np.ptp(found.conf_int()) / 2 / found.se, stats.t(found.df)
    shift = found.max_bias / found.se
    assert_allclose(t.sf(reach - shift) + t.sf(reach + shift), 0.05)
    assert "allow for a bias" in str(found.summary())


def test_a_weak_first_stage_leaves_a_difference_unbounded():
    data = DATA.assign(d=DATA.d.where(DATA.sex == "f", DATA.year % 2))
    with pytest.warns(UnreliableIntervalWarning, match="sex = m: The first stage is weak"):
        res = model(data, by="sex", treatment="d").fit()
    found = res.difference("f", "m")
    assert found.conf_int().tolist() == [[-np.inf, np.inf]] and found.pvalue > 0.05
    assert "A first stage is weak" in str(found.summary())


@pytest.mark.filterwarnings("ignore:.*The first stage is weak")
def test_a_weak_difference_comes_from_the_levels_own_sets():
    rng, row = np.random.default_rng(0), np.arange(3000)
    x, level, taste = rng.uniform(-1, 1, 3000), row % 2, rng.normal(size=3000)
    d = np.where(level, 0.45, 3) * (x >= 0) + taste
    res = ClusterRD(4 * level * d + taste, x, row // 50, treatment=d, by=level).fit(1.0)
    assert (res[1].first_stage.effect / res[1].first_stage.se) ** 2 < 10
    found = res.difference(1, 0)
    first, second = res[1].conf_int(0.15), res[0].conf_int(0.15)
    assert np.isfinite(first).all()
    assert_allclose(found.conf_int(0.3), [[first[0] - second[1], first[1] - second[0]]])
    (pvalue,) = found.pvalue
    assert found.conf_int(0.99 * pvalue)[0, 0] < 0 < found.conf_int(1.01 * pvalue)[0, 0]
    stored = pickle.dumps(found)
    assert b"clusternp." not in stored and str(pickle.loads(stored)) == str(found)


def test_a_level_without_one_side_is_named():
    with pytest.raises(InputError, match="Where sex is 'm'.*no rows on the left"):
        model(DATA[(DATA.sex == "f") | (DATA.x > 0)], by="sex")


def test_levels_make_a_table_of_their_effects():
    assert "sex = m" in str(clusternp.compare_fits(model(DATA, by="sex").fit()))


def test_each_column_of_the_refits_is_a_fit_with_that_adjustment():
    res = model(DATA).fit()
    _, effects, errors, *_ = res.summary_sensitivity([0.5, 1], float_format="%.6f").tables[0].data
    narrow = model(DATA).fit(bw_adjust=0.5)
    assert effects[1:] == [f"{narrow.effect:.6f}", f"{res.effect:.6f}"]
    assert errors[1] == f"({narrow.se:.6f})"


def test_a_refit_that_is_too_narrow_is_blank_with_one_warning():
    with pytest.warns(UndefinedEstimateWarning, match="window × 0.01") as caught:
        table = model(DATA).fit(0.3).summary_sensitivity([0.01, 1]).tables[0]
    assert len(caught) == 1 and not table.data[1][1]
