"""The window of a fit with a treatment, and the stretches that are marked as thin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp.bandwidth.bins import Bins
from clusternp.engine.rows import Rows
from clusternp.exceptions import UndefinedEstimateWarning, UnreliableIntervalWarning
from clusternp.results.saveable import fitted_value
from tests.effects.trials import model, trial

GRID = np.linspace(0.03, 0.97, 48)


def scarce(res):
    return fitted_value(res).overlap.scarce(GRID[:, None])


def test_every_window_holds_ten_clusters_of_each_arm():
    data = trial(40)
    data["d"] *= (data.x < 0.6) | (data.index % 9 == 0)
    res = model(data.assign(y=np.sin(30 * data.x) + 0.01 * data.y)).fit()
    for x, (bw,) in zip(GRID, res.bw_at(GRID), strict=True):
        assert data[(data.x - x).abs() < 5**0.5 * bw].groupby("d").g.nunique().min() >= 10


@pytest.mark.parametrize("treatment", ["d", "dose"])
def test_a_range_without_variation_in_the_treatment_is_thin(treatment):
    data = trial(60)
    data.loc[data.x > 0.7, treatment] = 0
    res = model(data, treatment).fit()
    assert scarce(res)[GRID > 0.8].all()
    assert not scarce(res)[GRID < 0.65].any()
    assert any("one arm is nearly absent" in note for note in res.notes)
    with pytest.warns(UnreliableIntervalWarning, match=r"at 1 of 2 points \(x = 0.9\), one arm"):
        res.get_prediction([0.3, 0.9])
    with pytest.warns(UnreliableIntervalWarning, match="of the rows in the average"):
        res.average_effect()
    assert model(data, treatment).fit(bw_window=(0, 0.6)).average_effect().se > 0


def test_the_window_does_not_widen_to_hide_an_absent_arm():
    data = trial(60)
    data = data.assign(d=data.d * (data.x < 0.7), y=np.sin(9 * data.x) + 0.1 * data.z)
    with pytest.warns(UnreliableIntervalWarning):
        ((low, high),) = model(data).fit().get_prediction([0.95]).conf_int()
    assert low < 0 < high


@pytest.mark.parametrize("treatment", ["d", "whole", "dose"])
def test_balanced_designs_are_not_thin(treatment):
    assert not scarce(model(trial(), treatment).fit()).any()


def test_clusters_are_counted_in_each_arm():
    data = trial(40)
    with pytest.warns(UnreliableIntervalWarning, match="Only 5 clusters of 'g' have g = True"):
        model(data, data.g < 5).fit().get_prediction([0.5])
    with pytest.warns(UnreliableIntervalWarning, match="fewer than 10 clusters of one arm"):
        model(data, data.g < 11).fit(0.02).get_prediction([0.5])


def test_unit_effects_do_not_lead_the_search_to_trace_the_first_step():
    widths = []
    for seed in range(5):
        data = trial(80, 8, seed).assign(x=lambda rows: rows.fixed_x, d=lambda rows: rows.year > 5)
        res = model(data.assign(y=data.w), absorb="g").fit()
        widths.append(res.bw[0] / res.bandwidth.grid.max())
    assert np.median(widths) == 1


@pytest.mark.parametrize("treatment", ["d", "dose"])
def test_cells_keep_the_moments_of_the_treatment(treatment):
    rows = fitted_value(model(trial(), treatment).fit(0.3)).sample.rows
    cells, home, errors = Bins(rows, np.arange(0, 360, 30)).cells(np.array([2, 5]), rows.y**2)

    def moments(each: Rows, bins, errors):
        (d,), y = each.further.T, each.y
        terms = d**0, d, d * d, y, d * y, errors, d * errors
        return [np.bincount(bins, each.weight * term) for term in terms]

    expected = moments(rows, np.arange(360) // 30, rows.y**2)
    assert_allclose(moments(cells, home, errors), expected, atol=1e-12)


def test_a_large_search_ends_beside_the_exact_one():
    data = trial(3000, 20)
    built = model(data.assign(y=data.y + np.sin(8 * data.x) * data.dose), "dose")
    binned, exact = built.fit(), built.fit(approximate=False)
    assert not np.array_equal(binned.bandwidth.criterion, exact.bandwidth.criterion)
    assert abs(np.log2(binned.bw / exact.bw)) <= 0.25 + 1e-9


def test_one_unit_that_is_always_treated_does_not_hide_the_effect():
    data = trial(20, 100)
    data = data.assign(x=data.fixed_x, d=(data.year > 30 + data.g) | (data.g == 7))
    res = model(data.assign(y=data.g + data.d * data.x), absorb="g").fit()
    assert any("100 rows lie in levels" in note for note in res.notes)
    assert_allclose(res.predict(res.grid), res.grid[:, 0], atol=0.01)


def test_a_separate_value_with_one_arm_has_no_effect():
    data = trial()
    data.loc[data.x < 0.2, ["x", "d"]] = 0
    with pytest.warns(UndefinedEstimateWarning, match="where an arm has no rows"):
        assert np.isnan(model(data, separate=[0]).fit().get_prediction([0]).predicted)
