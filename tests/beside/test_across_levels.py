"""Tests that levels are equal, or parallel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.exceptions import InputError
from tests.samples import shared_values, survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey(clusters=80, size=15)
DATA["level"] = DATA.index % 3


def fit(data=DATA, formula="y ~ x", by="level", **options):
    return ClusterKernelReg.from_formula(formula, data, "g", by=by, **options).fit()


def test_a_shift_is_parallel_but_not_equal():
    same, shifted = fit(), fit(DATA.assign(y=DATA.y + (DATA.level == 2)))
    assert same.test_equal(rng=0).pvalue > 0.05 and shifted.test_equal(rng=0).pvalue < 0.001
    assert "level = 2" in shifted.test_equal(rng=0).notes[1]
    first, second = (res.test_parallel(rng=0) for res in (same, shifted))
    assert_allclose([second.statistic, second.pvalue], [first.statistic, first.pvalue])
    assert fit(DATA.assign(y=DATA.y + DATA.x * DATA.level)).test_parallel(rng=0).pvalue < 0.001


def test_two_levels_are_rejected_where_their_band_leaves_zero():
    data = DATA.assign(x=DATA.x.clip(-1.5, 1.5).round(), level=DATA.index % 2)
    model = fit(data.assign(y=data.y + 0.15 * data.level)).model
    res = model.fit(1.0, cov_type="jackknife")
    test, gap = res.test_equal(rng=0, draws=99_999), res.difference(0, 1)
    assert_allclose(test.statistic, np.abs(gap.predicted / gap.se).max())
    band = gap.conf_band(test.pvalue, rng=0, method="multiplier", draws=99_999)
    assert_allclose((np.abs(gap.predicted) / (band[:, 1] - gap.predicted)).max(), 1, atol=0.01)


def test_like_is_compared_with_like():
    found = fit(quantile=[0.25, 0.75]).test_equal(rng=0)
    assert found.null == "the curves by level are equal" and found.statistic < 4
    spreading = fit(DATA.assign(y=DATA.y * np.exp(DATA.x)), by=None, quantile=[0.25, 0.75])
    assert spreading.test_parallel(rng=0).pvalue < 0.01


def test_levels_that_are_clustered_in_different_ways():
    data = shared_values().assign(level=lambda frame: frame.index % 2)
    data["y"] = data.y.where(data.level == 0, np.random.default_rng(0).normal(size=len(data)))
    res = fit(data)
    assert [each.ties for each in res.values()] == ["trend", "means"]
    assert 0 < res.test_equal(rng=0).pvalue <= 1


def test_densities_and_surfaces():
    moved = DATA.assign(x=DATA.x + DATA.level)
    assert ClusterKDE.from_formula("~ x", moved, "g", by="level").fit().test_equal().pvalue < 0.01
    assert fit(DATA.assign(y=DATA.y + 2 * DATA.level), "y ~ x + w").test_equal().pvalue < 0.01


def test_levels_must_overlap():
    with pytest.raises(InputError, match="share too little of 'x'"):
        fit(DATA.assign(x=DATA.x + 20 * DATA.level)).test_equal()
    with pytest.raises(InputError, match="one level"):
        fit(by=None, quantile=[0.5]).test_parallel()
