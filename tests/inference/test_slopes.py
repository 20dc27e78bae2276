"""A bias-corrected fit reads its derivatives from a polynomial two degrees above them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from clusternp import ClusterKernelReg
from tests.samples import skewed, survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA, POINTS = survey(), np.array([-1.0, 0.0, 0.7])


def model(data=DATA, formula="y ~ x", **options):
    return ClusterKernelReg.from_formula(formula, data, "g", **options)


def cubic_slope(data, point, half_width):
    u = (data.x - point) / half_width
    return np.polyfit(data.x - point, data.y, 3, w=np.sqrt((1 - u**2).clip(0)))[2]


def test_the_slope_and_its_error_are_a_local_cubics_in_a_wider_window():
    res = model().fit()
    found, widths = res.get_prediction(POINTS, deriv=1), 1.1 * 5**0.5 * res.bw_at(POINTS)[:, 0]
    for k, (point, width) in enumerate(zip(POINTS, widths, strict=True)):
        slope, near = cubic_slope(DATA, point, width), DATA.g[(DATA.x - point).abs() < width]
        moves = [cubic_slope(DATA[DATA.g != g], point, width) - slope for g in near.unique()]
        se = np.linalg.norm(moves) * np.sqrt(1 - 1 / len(moves))
        assert_allclose([found.predicted[k], found.se[k]], [slope, se], rtol=1e-8)
    assert_allclose(pickle.loads(pickle.dumps(res)).get_prediction(POINTS, deriv=1).se, found.se)


def test_a_number_keeps_its_window_and_an_uncorrected_fit_its_degree():
    found = model().fit(0.4, bias="robust").get_prediction(POINTS, deriv=1).predicted
    assert_allclose(found, [cubic_slope(DATA, point, 0.4 * 5**0.5) for point in POINTS])
    plain = model(DATA.assign(y=DATA.x**3)).fit(0.4).get_prediction([0.0], deriv=1)
    assert plain.predicted > 0.1


@pytest.mark.parametrize("order", [1, 2])
def test_a_polynomial_two_degrees_up_leaves_no_bias(order):
    curve = np.polynomial.Polynomial(np.ones(order + 3))
    res = model(DATA.assign(y=curve(DATA.x)), degree=order).fit()
    found = res.get_prediction(POINTS, deriv=order).predicted
    assert_allclose(found, curve.deriv(order)(POINTS), atol=1e-7)


def test_all_that_is_built_on_slopes_has_the_correction():
    treated = DATA.arm == "treated"
    data = DATA.assign(y=DATA.x**3 * treated, d=treated)
    levels, effect = model(data, by="d").fit(), model(data, effect_of="d").fit()
    assert_allclose(
        levels.difference(True, False, POINTS, deriv=1).predicted, 3 * POINTS**2, 0, 1e-8
    )
    assert_allclose(effect.get_prediction(POINTS, deriv=1).predicted, 3 * POINTS**2, atol=1e-8)
    x = DATA.x[DATA.x.between(*effect.bandwidth.window[0])]
    assert_allclose(effect.average_derivative().estimate, np.mean(3 * x**2))


@pytest.mark.parametrize("count", [3, 4, 9])
def test_few_values_have_a_slope_at_each(count):
    data = skewed().assign(x=lambda d: d.index % count, y=lambda d: d.x**2)
    found = model(data).fit().get_prediction(np.arange(count), deriv=1)
    assert_allclose(found.predicted, 2 * np.arange(count), atol=1e-7)
    assert np.isfinite(found.se).all()


def test_a_marginal_effects_interval_leans_away_from_a_rare_outcomes_limit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    y = rng.random(3000) < expit(x - 3.5)
    res = ClusterKernelReg(y, x, np.arange(3000) // 10, family="binomial").fit()
    found = res.get_prediction([-1.5, 1.0], deriv=1)
    below, above = np.abs(found.conf_int() - found.predicted[:, None]).T
    symmetric = found.t_test(np.eye(2)).conf_int()
    assert above[0] > 1.2 * (symmetric[0, 1] - found.predicted[0])
    assert_allclose(below[1] + above[1], np.ptp(symmetric[1]), rtol=0.1)
    many = res.get_prediction(np.r_[-1.5, 1.0, np.linspace(-2, 2, 5001)], deriv=1)
    assert_allclose(many.conf_int()[:2], found.conf_int(), rtol=0.02)


def test_a_slope_between_few_values_says_what_it_assumes():
    rng = np.random.default_rng(0)
    x = rng.integers(8, size=2000)
    res = ClusterKernelReg(x + rng.normal(size=2000), x, np.arange(2000) // 10).fit()
    (note,) = res.get_prediction([3], deriv=1).notes
    assert "few values" in note and not res.get_prediction([3]).notes


@pytest.mark.parametrize("options", [{}, {"family": "poisson", "controls": "w"}, {"separate": 0}])
def test_an_average_from_knots_is_near_the_exact_one(options):
    data = survey(clusters=80, size=15)
    data = data.assign(y=np.exp(data.y / 2), x=data.x.mask(data.index % 9 == 0, 0))
    res = model(data, **options).fit()
    quick, exact = (res.average_derivative(approximate=each) for each in (True, False))
    assert quick.se != exact.se
    assert_allclose(quick.estimate, exact.estimate, atol=exact.se[0] / 20)
    assert_allclose([quick.se, quick.df], [exact.se, exact.df], rtol=0.03)
