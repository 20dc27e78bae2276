"""The curvature and the half-width, against their definitions."""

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
