"""Heaps, rounding and outliers leave a density's bandwidth about where it was."""

import numpy as np
import pytest
from scipy import stats

from clusternp import ClusterKDE
from tests.samples import field_data, survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey(clusters=300)
CHANCE = np.random.default_rng(1).random(len(DATA))
# Two modes, so that falling back on the reference rule would show.
X = (DATA.x / 2 + 3 * (DATA.w > 1.6)).to_numpy()
FAULTS = {
    "a small heap": np.where(CHANCE < 0.02, 0.5, X),
    "a large heap": np.where(CHANCE < 0.4, 0.5, X),
    "a far heap": np.where(CHANCE < 0.05, 9999, X),
    "an outlier": np.r_[1e6, X[1:]],
    "outliers": np.where(CHANCE < 0.01, 1e5 * CHANCE * DATA.x, X),
    "rounded": (X * 20).round() / 20,
    "partly rounded": np.where(CHANCE < 0.3, (X * 2).round() / 2, X),
}


@pytest.mark.parametrize("bw", ["cr-cv", "reference", "adaptive"])
@pytest.mark.parametrize("fault", FAULTS)
def test_the_bandwidth_is_not_thrown(fault, bw):
    clean, found = (ClusterKDE(x, DATA.g).fit(bw).bandwidth.selected for x in (X, FAULTS[fault]))
    assert 2 / 3 < found / clean < 3 / 2


@pytest.mark.parametrize("bw", ["cr-cv", "adaptive"])
def test_whole_numbers_leave_no_ripples(bw):
    x = np.random.default_rng(0).normal(40, 6, 200_000).round()
    res, points = ClusterKDE(x, np.arange(len(x)) // 10).fit(bw), np.linspace(36, 44, 81)
    assert np.abs(res.predict(points) / stats.norm.pdf(points, 40, 6) - 1).max() < 0.03


def test_counts_on_a_bound():
    x, groups = np.arange(6000) % 30, np.arange(6000) // 7
    assert "move the bound out by 0.5" in " ".join(
        ClusterKDE(x, groups, bounds=(0, 29)).fit("cr-cv").notes
    )
    res = ClusterKDE(x, groups, bounds=(-0.5, 29.5)).fit("cr-cv")
    assert res.predict([0, 7.3, 29]) == pytest.approx(1 / 30)


def test_preferred_digits_fall_back_on_the_reference_rule():
    rng = np.random.default_rng(0)
    x = rng.normal(40, 20, 30_000).round()
    x += (x % 2) * (rng.random(len(x)) < 0.2) + (x % 7 == 3) * (rng.random(len(x)) < 0.6)
    res = ClusterKDE(x, np.arange(len(x)) // 10).fit("cr-cv")
    assert "tied values" in " ".join(res.notes)
    assert res.bandwidth.selected == res.bandwidth.rule_of_thumb


@pytest.mark.parametrize("bw", ["cr-cv", "adaptive"])
def test_ranks_within_groups_do_not_look_like_structure(bw):
    sizes = np.random.default_rng(0).integers(30, 60, 120)
    x = np.concatenate([np.arange(1, size + 1) / size for size in sizes])
    res = ClusterKDE(x, np.repeat(np.arange(120), sizes), bounds=(0, 1.01)).fit(bw)
    assert np.abs(res.predict(np.linspace(0.1, 0.9, 200)) - 1).max() < 0.06


@pytest.mark.parametrize("bw", ["cr-cv", "adaptive"])
@pytest.mark.parametrize(("column", "least"), [("totalscore", 0.5), ("percentile", 2)])
def test_real_test_scores(bw, column, least):
    data = field_data("ddk2011")
    res = ClusterKDE(data[column], data.schoolid, bounds=(None, None)).fit(bw)
    assert res.bandwidth.selected > least and "passed over" in res.bandwidth.notes[0]


def incomes(bracketed):
    """Thirty years of incomes on twenty values each: that year's brackets, or values at random."""
    rng = np.random.default_rng(0)
    year, deflator = np.repeat(np.arange(30), 600), rng.normal(0, 0.04, 30)
    if bracketed:
        return (rng.normal(size=len(year)) / 0.3).round() * 0.3 + deflator[year], year
    return rng.normal(size=(30, 20))[year, rng.integers(20, size=len(year))], year


@pytest.mark.parametrize("bw", ["adaptive", "cr-cv"])
def test_a_density_smooths_across_brackets_that_differ_by_cluster(bw):
    res = ClusterKDE(*incomes(bracketed=True)).fit(bw)
    assert "tied values" in " ".join(res.notes)
    points = np.linspace(-2, 2, 200)
    assert np.abs(res.predict(points) - np.exp(-(points**2) / 2) / np.sqrt(2 * np.pi)).max() < 0.04


def test_tied_values_at_random_places_are_not_brackets():
    assert ClusterKDE(*incomes(bracketed=False))._sample.patterns[0].bracket_width == 0
