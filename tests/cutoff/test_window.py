"""The curvature and the half-width, against their definitions."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose

from tests.cutoff.designs import Dense, model, scores
from tests.samples import tolerate_thin_data

DATA = scores()


def pilot(data, degree=4, order=2):
    curvatures, residuals = [], data.y * np.nan
    for _, side in data.groupby(data.x >= 0):
        fit = Polynomial.fit(side.x, side.y, degree)
        curvatures.append(np.abs(fit.deriv(order).linspace(10**4)[1]).max())
        residuals[side.index] = side.y - fit(side.x)
    return max(curvatures), residuals


def pairs(values, groups):
    return (pd.Series(values).groupby(groups).sum() ** 2).sum() - np.sum(values**2)


@pytest.mark.parametrize("deriv", [0, 1])
def test_the_curvature_is_the_pilots_largest(deriv):
    res = model(DATA, deriv=deriv).fit()
    assert_allclose(res.curvature, pilot(DATA, 4 + deriv, 2 + deriv)[0], rtol=1e-6)


@pytest.mark.parametrize("curvature", [2, 10])
def test_the_half_width_minimises_the_worst_error(curvature):
    near = DATA.x.abs() <= DATA.x.abs().quantile(0.3, "lower")
    e, g = pilot(DATA)[1][near].to_numpy(), DATA.g[near].to_numpy()
    variance, covariance = np.mean(e**2), pairs(e, g) / pairs(np.ones(len(e)), g)
    assert 0 < covariance < variance

    def error(half_width):
        dense = Dense(DATA, half_width, 1)
        weights = dense.loadings(dense.near)
        noise = variance * np.sum(weights**2) + covariance * pairs(weights, dense.near.g.to_numpy())
        return dense.worst_bias(curvature) ** 2 + noise

    widths = model(DATA).fit(curvature=curvature).summary_frame()["half_width"]
    assert error(widths["bound"]) <= (1 + 1e-5) * min(map(error, np.geomspace(0.1, 0.95, 80)))
    assert_allclose(widths["robust"], 2.5 * widths["bound"])


def test_the_floor_takes_in_ten_clusters_a_side():
    nearest = DATA.x.abs().groupby([DATA.x >= 0, DATA.g]).min()
    floor = 1.1 * max(np.sort(nearest[side])[9] for side in (False, True))
    assert_allclose(model(DATA).fit(bias="bound", curvature=1e9).half_width, floor)


def test_the_floor_takes_in_enough_whole_numbers():
    widths = model(DATA.assign(x=np.floor(8 * DATA.x))).fit(curvature=1e9).summary_frame()
    assert_allclose(widths["half_width"], [2.5 * 3.3, 3.3])


@tolerate_thin_data
@pytest.mark.parametrize("options", [{}, {"deriv": 1}, {"treatment": "d", "controls": "z"}])
@pytest.mark.parametrize(("scale", "cutoff"), [(1e-6, 0.0), (1e5, -3e7), (1, 2e3)])
def test_units_origins_and_the_order_of_rows_do_not_matter(options, scale, cutoff):
    res = model(DATA, **options).fit()
    moved = DATA.assign(x=DATA.x * scale + cutoff, y=1e4 + 50 * DATA.y)
    other = model(moved.sample(frac=1, random_state=0), cutoff=cutoff, **options).fit()
    unit = 50 / scale ** options.get("deriv", 0)
    found = other.effect / unit, other.se / unit, other.half_width / scale, other.pvalue
    assert_allclose(found, [res.effect, res.se, res.half_width, res.pvalue], rtol=1e-5)


def test_reversing_the_running_variable_reverses_the_jump():
    res, other = model(DATA).fit(), model(DATA.assign(x=-DATA.x)).fit()
    assert_allclose(other.conf_int(), -np.array(res.conf_int())[::-1], rtol=1e-6)


@pytest.mark.parametrize("count", [3, 4])
def test_a_side_with_few_values_gets_the_polynomial_that_they_allow(count):
    data = DATA.assign(x=np.floor(count * DATA.x))
    assert_allclose(model(data).fit(bias="bound").curvature, pilot(data, count - 1)[0])


def test_few_values_make_the_bound_the_default():
    rng = np.random.default_rng(0)
    x = rng.integers(-10, 10, 20_000)
    noise = rng.normal(size=(2, len(x))) / 2
    data = pd.DataFrame({"x": x, "y": np.sin(x / 3) + noise[0], "z": np.sin(x / 3) + noise[1]})
    rd = model(data.assign(g=data.index // 20))
    res, (low, high) = rd.fit(), rd.fit().conf_int()
    assert res.bias == "bound" and low < 0 < high and "the bias bound is reported" in res.notes[0]
    assert rd.fit(res.half_width).conf_int() == (low, high)
    assert res.test_balance("z").pvalue > 0.05 and res.placebo_cutoffs(-5).pvalue > 0.05
    assert rd.fit(bias="robust").pvalue < 0.05 and model(DATA).fit().bias == "robust"


def rare():
    """All events lie beyond 0.3, so that a narrow window would have no variance."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 1500)
    y = (np.abs(x) > 0.3) & (rng.random(1500) < np.where(x < 0, 0.01, 0.04))
    return pd.DataFrame({"x": x, "y": 1.0 * y, "g": np.arange(1500) // 15})


@pytest.mark.parametrize("flipped", [False, True])
def test_the_floor_counts_clusters_with_a_rare_event(flipped):
    data = rare()
    events = data[data.y > 0]
    nearest = events.x.abs().groupby([events.x >= 0, events.g]).min()
    floor = 1.1 * max(nearest[side].quantile(0.5, "lower") for side in (False, True))
    res = model(data.assign(y=(data.y - flipped).abs())).fit(curvature=1e9)
    assert_allclose(res.summary_frame().half_width, floor)


def test_rare_events_have_at_least_the_pooled_variance():
    data, variance = rare(), 0
    dense = Dense(data, 0.7, 2)
    for right, side in dense.near.groupby(dense.near.x >= 0):
        weight = 1 - side.x.abs() / 0.7
        residuals = side.y - Polynomial.fit(side.x, side.y, 2, w=np.sqrt(weight))(side.x)
        loadings = dense.loadings(dense.near)[(dense.near.x >= 0) == right]
        variance += np.average(residuals**2, weights=weight) * np.sum(loadings**2)
    res = model(data).fit(0.7)
    assert_allclose(res.se, np.sqrt(variance))
    assert res.se > dense.se() and "Events in y are rare" in " ".join(res.notes)
    assert pickle.loads(pickle.dumps(res)).se == res.se


BENT = DATA.assign(d=2 * (DATA.x >= 0) + np.sin(4 * DATA.x) + DATA.z / 2).eval("y = d + w")


@pytest.mark.parametrize(("data", "capped"), [(BENT, False), (DATA, True)])
def test_a_fuzzy_window_is_that_of_the_net_outcome_within_reach_of_the_stages(data, capped):
    stages = [model(data, formula=f"{name} ~ x").fit().half_width for name in "yd"]
    first = Dense(data, stages[0], 1)
    net = model(data.assign(y=data.y - first.jump("y") / first.jump("d") * data.d)).fit().half_width
    assert (net > 1.3 * min(stages)) == capped
    assert_allclose(model(data, treatment="d").fit().half_width, min(net, 1.3 * min(stages)), 1e-5)


def test_the_floor_on_clusters_is_one_on_values_if_those_are_the_clusters():
    data = scores(clusters=100, size=40).assign(x=lambda d: np.floor(30 * d.x))
    res = model(data, groups="x").fit(curvature=1)
    assert res.bias == "bound" and res.half_width == 11
