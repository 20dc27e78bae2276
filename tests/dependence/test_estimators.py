"""Strata, space and time in every estimator, against refits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD, Serial, Spatial
from clusternp.exceptions import InputError
from clusternp.inference import blocks
from tests.controls.refits import spline
from tests.dependence import dense
from tests.dependence.dense import BW, HALF_WIDTH, KM, LAGS, fit, villages

pytestmark = pytest.mark.filterwarnings("ignore::clusternp.exceptions.UnreliableIntervalWarning")
DATA, POINTS = villages(), np.array([-1.0, 0.2, 1.5])
RULES = {
    "strata": {"strata": "stratum", "fpc": "size"},
    "space": {"dependence": Spatial("lat", "lon", km=KM)},
    "time": {"dependence": Serial("year", lags=LAGS)},
}
FIRST = DATA.groupby("g").first()
SHARES = (FIRST.groupby("stratum").x.transform("size") / FIRST["size"]).to_numpy()
every_rule = pytest.mark.parametrize("rule", RULES)


def expected(rule, moved, scaled=dense.scores):
    """Return the error and degrees of freedom, from what `moved` gives for some clusters."""

    def parts(by):
        moves, sizes = moved(by)
        return scaled(moves, sizes), sizes

    if rule == "strata":
        variance, df = dense.in_strata(*moved("g"), FIRST.stratum.to_numpy(), SHARES)
    elif rule == "space":
        variance, df = dense.linked(*parts("g"), dense.near(DATA))
    else:
        variance, df = dense.in_time(DATA, parts)
    return np.sqrt(variance), df


def refits(estimate, row_sizes):
    """Return the `moved` of any function of the data."""

    def moved(by):
        ids, own = DATA.groupby(by).ngroup().to_numpy(), estimate(DATA)
        moves = [estimate(DATA[ids != k]) - own for k in range(ids.max() + 1)]
        return np.array(moves), np.bincount(ids, row_sizes)

    return moved


@every_rule
@pytest.mark.parametrize("block", [1 << 21, 40])
def test_a_curve(rule, block, monkeypatch):
    monkeypatch.setattr(blocks, "SCORES_AT_ONCE", block)
    found = fit(DATA, **RULES[rule]).get_prediction(POINTS)
    wanted = [expected(rule, lambda by, at=at: dense.deletions(DATA, by, at)) for at in POINTS]
    assert_allclose(np.c_[found.se, found.df], wanted, rtol=1e-8)
    assert_allclose(np.diag(found.cov()), found.se**2)
    assert not np.allclose(found.se, fit(DATA).get_prediction(POINTS, "jackknife").se, rtol=0.02)


@every_rule
@pytest.mark.parametrize("block", [1 << 21, 40])
def test_a_density(rule, block, monkeypatch):
    monkeypatch.setattr(blocks, "SCORES_AT_ONCE", block)
    model = ClusterKDE.from_formula("~ x", DATA, "g", **RULES[rule])
    found = model.fit(BW).get_prediction(POINTS)
    for at, se, df in zip(POINTS, found.se, found.df, strict=True):
        mass = 0.75 * (1 - ((DATA.x - at) / HALF_WIDTH) ** 2).clip(lower=0) / HALF_WIDTH

        def moved(by, mass=mass):
            ids = DATA.groupby(by).ngroup()
            return np.bincount(ids, mass - mass.mean()) / len(DATA), np.bincount(ids, mass**2)

        wanted = expected(rule, moved, lambda moves, _: moves / np.sqrt(1 - 1 / len(moves)))
        assert (se, df) == pytest.approx(wanted, rel=1e-8)


def jump_weights(data, controls):
    mass, right = (1 - data.x.abs() / 1.5).clip(lower=0).to_numpy(), data.x >= 0
    terms = np.c_[right, np.ones(len(data)), data.x, data.x * right, data[controls]]
    return np.linalg.solve(terms.T * mass @ terms, terms.T * mass)[0]


@every_rule
@pytest.mark.parametrize("controls", [[], ["z"]])
def test_a_cutoff(rule, controls):
    model = ClusterRD.from_formula("y ~ x", DATA, "g", controls=controls, **RULES[rule])
    res = model.fit(1.5, "ignore")
    moved = refits(
        lambda rows: jump_weights(rows, controls) @ rows.y, jump_weights(DATA, controls) ** 2
    )
    assert (res.se, res.df) == pytest.approx(expected(rule, moved), rel=1e-7)


@every_rule
def test_a_fuzzy_effect_does_not_depend_on_how_much_treatment_the_outcome_holds(rule):
    data = DATA.assign(d=(DATA.x >= 0) + DATA.z / 3)
    first, second = (
        ClusterRD.from_formula(f"I(y + {k} * d) ~ x", data, "g", treatment="d", **RULES[rule])
        for k in (0, 50)
    )
    limits = [each.fit(1.5, "ignore").conf_int() for each in (first, second)]
    assert_allclose(np.subtract(limits[1], 50), limits[0], rtol=1e-6)


@every_rule
def test_a_coefficient(rule):
    columns = pd.DataFrame(np.c_[DATA.z, spline(DATA.x.to_numpy())])
    moved = refits(
        lambda rows: np.linalg.lstsq(columns.loc[rows.index], rows.y)[0][0], DATA.x * 0 + 1
    )
    found = fit(DATA, controls="z", **RULES[rule]).summary_params()
    assert (found.se.z, found.df.z) == pytest.approx(expected(rule, moved), rel=1e-7)


@every_rule
def test_a_difference_between_levels(rule):
    def moved(by):
        ids, found = DATA.groupby(by).ngroup(), 0
        for sign, sex in (1, "f"), (-1, "m"):
            rows, table = DATA[DATA.sex == sex], np.zeros((2, ids.max() + 1))
            moves, sizes = dense.deletions(rows, by, 0.2)
            moves = moves if rule == "strata" else dense.scores(moves, sizes)
            table[:, np.unique(ids[rows.index])] = sign * moves, sizes
            found += table
        return found

    found = fit(DATA, by="sex", **RULES[rule]).difference("f", "m", [0.2])
    wanted = expected(rule, moved, lambda moves, _: moves)
    assert (found.se[0], found.df[0]) == pytest.approx(wanted, rel=1e-8)


@every_rule
@pytest.mark.parametrize(
    "options", [{"controls": "z"}, {"formula": "took ~ x", "family": "binomial"}]
)
def test_blocks_change_nothing(rule, options, monkeypatch):
    def results():
        res = fit(DATA, **options, **RULES[rule])
        found, slope = res.get_prediction(POINTS), res.average_derivative()
        return np.r_[found.se, found.df, found.cov().ravel(), slope.se, slope.df]

    whole = results()
    monkeypatch.setattr(blocks, "SCORES_AT_ONCE", 40)
    assert_allclose(results(), whole, rtol=1e-7)


@pytest.mark.parametrize(
    "options", [{"effect_of": "d"}, {"formula": "took ~ x", "family": "binomial"}, {}]
)
def test_no_lags_differ_from_two_ways_by_the_divisor_alone(options):
    serial = fit(DATA, dependence=Serial("year", lags=0), **options).get_prediction(POINTS)
    two_way = fit(DATA, groups=["g", "year"], **options).get_prediction(POINTS)
    assert (serial.se >= two_way.se).all() and (serial.se < 1.07 * two_way.se).all()


@pytest.mark.parametrize("rule", ["space", "time"])
def test_tests_and_averages_allow_for_it(rule):
    # The slope is shared by neighbours, and is positive in this sample by chance.
    slope = 0.4 + (np.sin(DATA.lat) if rule == "space" else np.sin(DATA.year / 2))
    data = DATA.assign(y=slope * DATA.x + DATA.w)
    ours, plain = fit(data, **RULES[rule]), fit(data)
    assert ours.average_derivative().se > 1.3 * plain.average_derivative().se
    assert ours.test_flat(rng=0).pvalue > 10 * plain.test_flat(rng=0).pvalue
    falling = [res.test_monotone("decreasing", rng=0).pvalue for res in (ours, plain)]
    assert falling[0] > 10 * falling[1]


@every_rule
def test_a_pickled_prediction_keeps_the_rule(rule):
    found = fit(DATA, **RULES[rule]).get_prediction(POINTS)
    back, weights = pickle.loads(pickle.dumps(found)), [1, 0.5, -1]
    pd.testing.assert_frame_equal(
        back.t_test(weights).summary_frame(), found.t_test(weights).summary_frame()
    )
    assert_allclose(back.conf_band(rng=1), found.conf_band(rng=1))


@every_rule
@pytest.mark.parametrize("model", [ClusterKernelReg, ClusterKDE, ClusterRD])
def test_files_keep_the_rule(rule, model, tmp_path):
    formula = "~ x" if model is ClusterKDE else "y ~ x"
    model = model.from_formula(formula, DATA, "g", by="sex", subset=DATA.g > 2, **RULES[rule])
    whole = pickle.loads(pickle.dumps(model)).fit()
    for res in whole, whole["f"]:
        res.save(tmp_path / "fit.cnp")
        assert str(clusternp.load(tmp_path / "fit.cnp").summary()) == str(res.summary())
        assert "Degrees of freedom" in str(res.summary())


def test_a_levels_file_holds_no_other_levels_places(tmp_path):
    res = fit(DATA.assign(north=DATA.lat > 39), by="north", **RULES["space"])
    res[True].save(tmp_path / "fit.cnp")
    places = clusternp.load(tmp_path / "fit.cnp")._fitted.sample.dependence.places
    assert np.nanmin(places[:, 2]) > np.sin(np.radians(39))


@every_rule
def test_what_ignores_the_rule_is_refused(rule):
    res = fit(DATA, **RULES[rule])
    for cov_type in "lambda", "cr1":
        with pytest.raises(InputError, match="does not allow for (strata|dependence)="):
            res.get_prediction(cov_type=cov_type)
    with pytest.raises(InputError, match="bootstrap does not allow for (strata|dependence)="):
        res.get_prediction().conf_band(method="bootstrap")


def test_strata_and_time_compose():
    both = fit(DATA, **RULES["strata"], **RULES["time"])
    assert (both.get_prediction().se >= fit(DATA, **RULES["strata"]).get_prediction().se).all()
    assert "Strata" in str(both.summary()) and "3 lags (year)" in str(both.summary())


def test_the_checks_at_a_cutoff_allow_for_it():
    ours, plain = (
        ClusterRD.from_formula("y ~ x", DATA, "g", **options).fit()
        for options in (RULES["space"], {})
    )
    assert ours.test_density().df < 15 < plain.test_density().df
    assert ours.test_balance(["z"]).summary_frame().df.item() < 15


def test_a_curve_along_time_spans_several_reaches_of_the_shocks():
    rng, (g, t) = np.random.default_rng(1), np.divmod(np.arange(10 * 200), 200)
    shocks = np.convolve(rng.normal(size=209), np.ones(10) / 3, "valid")
    data = pd.DataFrame({"y": shocks[t] + rng.normal(size=len(t)), "t": t, "g": g})
    options = {"dependence": Serial("t", lags=14)}
    plain, ours = (
        ClusterKernelReg.from_formula("y ~ t", data, "g", **o).fit() for o in ({}, options)
    )
    assert np.sqrt(5) * plain.bw_at().max() < 15 < np.sqrt(5) * ours.bw_at().min()
    jump = ClusterRD.from_formula("y ~ t", data, "g", cutoff=100, **options).fit()
    assert jump.half_width > 30


@pytest.mark.parametrize("rule", ["space", "time"])
def test_the_figure_shows_what_other_models_would_give(rule):
    other = Spatial("lat", "lon", km=60) if rule == "space" else Serial("year", lags=1)
    own, reach = (KM, 60) if rule == "space" else (LAGS, 1)
    figure = fit(DATA, **RULES[rule]).plot_dependence(at=[0.2], reaches=[own, reach])
    errors = [
        fit(DATA, **o).get_prediction([0.2]).se[0] for o in ({"dependence": other}, RULES[rule])
    ]
    assert_allclose(figure.axes[0].lines[0].get_xydata(), np.c_[[reach, own], errors])
    jump = ClusterRD.from_formula("y ~ x", DATA, "g", **RULES[rule]).fit()
    line = dict(jump.plot_dependence().axes[0].lines[0].get_xydata())
    assert line[own] == pytest.approx(jump.se) and 0 in line


def test_the_figure_needs_a_reach():
    with pytest.raises(InputError, match="needs a model with dependence="):
        fit(DATA, **RULES["strata"]).plot_dependence()
