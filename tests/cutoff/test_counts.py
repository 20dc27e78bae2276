"""The density test on running variables that are discrete, dated or the clusters' own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterRD

WHOLE = np.arange(10, 51)


def density_test(values, counts, half_width=None, **options):
    x, rng = pd.Series(values).repeat(counts).reset_index(drop=True), np.random.default_rng(0)
    model = ClusterRD(rng.normal(size=len(x)), x, rng.integers(200, size=len(x)), **options)
    return model.fit().test_density(half_width)


@pytest.mark.parametrize(
    ("options", "pile", "sign"),
    [
        ({"cutoff": 30}, 30, 1),
        ({"cutoff": 30.0001}, 30, -1),
        ({"cutoff": 29.9999}, 30, 1),
        ({"cutoff": 30, "treated": "<="}, 30, -1),
        ({"cutoff": 30, "treated": ">"}, 30, -1),
        ({"cutoff": 30}, 30 - 0.000005, -1),
    ],
)
def test_a_pile_is_on_the_side_where_the_fit_has_it(options, pile, sign):
    at = WHOLE == 30
    test = density_test(np.where(at, pile, WHOLE), np.where(at, 500, 200), **options)
    assert np.sign(test.estimate) == sign and test.pvalue < 1e-6
    assert_allclose(min(test.left, test.right), 200 / 8500, rtol=1e-4)
    heights, edges, _ = test.plot().axes[0].patches[0].get_data()
    assert (edges[heights.argmax()] < 30 - 0.5 * sign - 1e-3) == (sign < 0)


DAYS = pd.date_range("2021-01-04", "2021-06-27", tz="Europe/Berlin")
HOURS = pd.date_range("2021-02-01", "2021-05-30 23:00", freq="h", tz="Europe/Berlin")
WORKING = DAYS[DAYS.day_of_week < 5]


@pytest.mark.parametrize(
    ("values", "counts", "cutoff"),
    [
        (np.r_[-20:0, 1:21], 200, 0),
        (np.r_[-20:0, 1:21], 4, 0),
        (np.r_[-20:0, 1:21], 200, 1),
        (np.r_[-20:-3, -2:2, 4:21], 200, 0),
        (np.r_[0.1 * WHOLE, WHOLE / 10], 100, 3),
        (pd.date_range("2015", periods=60, freq="MS"), 200, "2017-03-01"),
        (pd.date_range("2015", periods=60, freq="ME"), 200, "2017-03-01"),
        (pd.period_range("2010", periods=40, freq="Q"), 200, "2015-01-01"),
        (DAYS, 50, "2021-03-29"),
        (WORKING, 50, "2021-03-29"),
        (WORKING, 2, "2021-03-29"),
        (WORKING.delete([58, 59]), 50, "2021-03-29"),
        (DAYS, np.where(DAYS.day_of_week < 5, 100, 40), "2021-03-29"),
        (HOURS[(HOURS.day_of_week < 5) & HOURS.hour.isin(range(9, 17))], 10, "2021-03-29"),
        (HOURS[HOURS.hour.isin(range(9, 17))], 10, "2021-03-29 12:00"),
    ],
)
def test_even_counts_do_not_jump(values, counts, cutoff):
    test = density_test(values, counts, cutoff=cutoff)
    assert_allclose(test.left, test.right, rtol=1e-6)


def test_counts_that_are_smooth_on_another_scale_do_not_jump():
    assert density_test(np.log(WHOLE), 1000, cutoff=np.log(30)).pvalue > 0.9


def test_a_real_jump_shows_among_working_days():
    counts = np.where(WORKING < "2021-03-29", 200, 260)
    test = density_test(WORKING, counts, cutoff="2021-03-29")
    assert_allclose(test.right / test.left, 1.3)
    assert test.pvalue < 0.001 and "taken to be impossible" in " ".join(test.notes)


def test_a_value_that_is_empty_by_chance_counts_as_zero():
    values = np.arange(-30, 30)
    test = density_test(values, np.where(values == 2, 0, 2), 12)
    u = (values[30:] + 0.5) / 12
    fit = np.polyfit(u, np.where(values[30:] == 2, 0, 2), 2, w=np.sqrt((1 - u).clip(0)))
    assert_allclose([test.left, test.right], np.array([2, fit[-1]]) / 118)


def test_a_heap_like_those_at_other_round_numbers_is_no_sorting():
    counts = np.where(WHOLE % 5, 300, 600)
    test = density_test(WHOLE, counts, cutoff=30)
    assert test.pvalue > 0.1 and "more than sampling explains" in " ".join(test.notes)
    assert density_test(WHOLE, counts + 2000 * (WHOLE == 30), cutoff=30).pvalue < 0.001


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("groups", ["village", ["year", "village"], "district"])
def test_a_value_that_rows_repeat_counts_once(groups, rounded):
    x = np.random.default_rng(0).normal(size=400)
    villages = pd.DataFrame({"x": x.round(1) if rounded else x, "village": np.arange(400)})
    villages = villages.assign(district=villages.village // (1 if rounded else 5))
    rows = villages.loc[villages.index.repeat(np.where(villages.x >= 0, 12, 4))]
    rows = rows.assign(year=np.arange(len(rows)) % 12, y=np.sin(np.arange(len(rows))))
    test = ClusterRD.from_formula("y ~ x", rows, groups).fit().test_density()
    way = "district" if groups == "district" else "village"
    once = ClusterRD.from_formula("np.sin(village) ~ x", villages, way).fit().test_density()
    assert_allclose([test.left, test.right, test.se], [once.left, once.right, once.se])
    assert "the test counts the" in " ".join(test.notes)


def test_lumps_in_a_continuous_variable_widen_the_error():
    x = np.random.default_rng(0).normal(size=3000)
    counts = np.where(np.arange(3000) % 10, 1, 12)
    rows, lumps = density_test(x, counts, 1.0), pd.DataFrame({"x": x, "w": counts})
    once = ClusterRD.from_formula("np.sin(99 * x) ~ x", lumps, weights="w").fit().test_density(1.0)
    assert_allclose(rows.se, once.se, rtol=0.25)


@pytest.mark.parametrize("groups", ["x", ["g", "x"], "array"])
def test_clustering_by_the_running_variable_does_not_hide_a_pile(groups):
    x = np.repeat(WHOLE, np.where(WHOLE == 30, 500, 200))
    data = pd.DataFrame({"x": x, "y": np.sin(np.arange(len(x))), "g": np.arange(len(x)) % 97})
    model = ClusterRD.from_formula("y ~ x", data, x if groups == "array" else groups, cutoff=30)
    test = model.fit().test_density()
    assert_allclose(test.left, 200 / 8500)
    assert test.pvalue < 1e-6


def test_units_that_are_not_named_as_clusters_still_count_once():
    x = np.random.default_rng(0).normal(size=600)
    once, rows = (density_test(x, count, 1.0) for count in (1, 8))
    assert_allclose(rows.se, once.se, rtol=0.2)
