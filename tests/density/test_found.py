"""The default density finds its own bounds and heaps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from clusternp import ClusterKDE
from clusternp.exceptions import UndefinedEstimateWarning

N, GROUPS = 4000, np.arange(4000) // 20


def fit(x, *bw, **options):
    return ClusterKDE(x, GROUPS, **options).fit(*bw)


def draws():
    return np.random.default_rng(0)


def test_an_exponential_is_one_at_zero_unless_bounds_are_forbidden():
    x = draws().exponential(size=N)
    res = fit(x)
    at = res.get_prediction([0.0])
    assert abs(at.predicted - 1) < 2 * at.se < 0.2
    assert res.bounds.tolist() == [[0, np.inf]] and res.model.bounds is None
    assert any("end abruptly at x = 0" in n and "bounds=(None, None)" in n for n in res.notes)
    for same in fit(x, bounds=(0, None)), pickle.loads(pickle.dumps(res)), fit(x, res.bandwidth):
        assert_allclose(same.conf_int(), res.conf_int())
    forbidden = pickle.loads(pickle.dumps(fit(x, bounds=(None, None)))).model.fit()
    for other in forbidden, fit(x, "cr-cv"), fit(x, 0.1):
        assert other.bounds is None and other.predict([0.0]) < 0.6


def test_beyond_a_found_bound_the_density_is_zero_but_not_certain():
    with pytest.warns(UndefinedEstimateWarning):
        at = fit(draws().exponential(size=N)).get_prediction([-0.01])
    assert at.predicted == 0 and np.isnan(at.se)


def test_a_heap_at_the_top_score_leaves_no_trough():
    res, points = fit(draws().normal(85, 12, N).clip(max=100)), np.array([90, 95, 98, 99.9])
    at = res.get_prediction(points)
    assert res.separate == (100,) and res.bounds.tolist() == [[-np.inf, 100]]
    assert (np.abs(at.predicted - norm.pdf(points, 85, 12)) < 2.5 * at.se).all()
    assert_allclose(res.predict([100.0]), norm.sf(100, 85, 12), rtol=0.1)
    assert fit(res.model.exog, separate=[]).separate == ()


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda rng: rng.uniform(20, 70, N), [20, 70]),
        (lambda rng: -rng.lognormal(size=N), [-np.inf, 0]),
        (lambda rng: rng.integers(1, 41, N), [0.5, 40.5]),
        (lambda rng: rng.uniform(0, 40, N).round(), [0, 40]),
    ],
)
def test_the_bound_is_the_number_that_the_rows_point_to(make, expected):
    assert fit(make(draws())).bounds.tolist() == [expected]


def test_an_edge_that_is_no_round_number_is_found_to_a_few_spacings():
    assert_allclose(fit(draws().uniform(np.e, np.pi, N)).bounds, [[np.e, np.pi]], atol=5e-4)


def test_dates_end_half_a_day_beyond_the_first_and_the_last():
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(draws().integers(100, size=N), "D")
    assert list(fit(days).bounds[0]) == list(
        pd.to_datetime(["2019-12-31 12:00", "2020-04-09 12:00"])
    )


def test_thin_tails_get_no_bound():
    rng = draws()
    two_modes = np.where(rng.random(N) < 0.6, rng.normal(-1, 0.6, N), rng.normal(1.2, 0.35, N))
    for x in rng.normal(size=N), rng.normal(size=N).round(1), two_modes:
        res = fit(x)
        assert res.bounds is None and res.separate == () and len(res.notes) == 1
