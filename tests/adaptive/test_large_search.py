"""The adaptive search on binned rows, against the exact one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clusternp import ClusterKernelReg
from clusternp.bandwidth import adaptive, binned_adaptive, condensed
from clusternp.bandwidth.bins import Bins
from clusternp.bandwidth.left_out import pilot_errors
from clusternp.bandwidth.profile import Windows, along
from clusternp.exceptions import InputError
from clusternp.kernels import KERNELS
from tests import brute_force
from tests.samples import survey

DATA = survey(clusters=6000)
CHANGES = {
    "plain": {},
    "skewed": {"x": np.exp(DATA.x)},
    "rounded": {"x": DATA.x.round(1)},
    "heaped": {"x": DATA.x.clip(lower=-0.5)},
    "far from zero": {"x": DATA.x + 1e9},
    "a line": {"y": DATA.y - np.sin(2 * DATA.x) + DATA.x},
    "binary": {"y": 1.0 * (DATA.y > 0)},
    "an outlier": {"y": DATA.y.mask(DATA.index == DATA.x.abs().idxmin(), 300)},
    "weights": {"weight": DATA.w},
    "singletons": {"g": DATA.index},
    "eight clusters": {"g": DATA.g % 8},
}


def model_of(data):
    return ClusterKernelReg(data.y, data.x, data.g, weights=data.get("weight"), separate=[])


@pytest.fixture
def binned(monkeypatch):
    """Note, for each search without clusters that tries bins, whether they decided it."""
    decided, search = [], binned_adaptive.search

    def watched(*arguments):
        choice = search(*arguments)
        *_, without_value, _ = arguments
        if not without_value:
            decided.append(choice is not None)
        return choice

    monkeypatch.setattr(binned_adaptive, "search", watched)
    return decided


@pytest.mark.parametrize("name", CHANGES)
def test_the_choice_is_within_a_step_of_the_exact_one(name, binned):
    model = model_of(DATA.assign(**CHANGES[name]))
    quick, exact = (model.fit("adaptive", approximate=a).bandwidth for a in (True, False))
    # Beside this heap the choice hangs on a few rows, and so is left to the exact search.
    assert binned == [name != "heaped"]
    assert abs(4 * np.log2(quick.selected[0] / exact.selected[0])) < 1.001
    assert_allclose(quick.criterion[-21:], exact.criterion[-21:], rtol=3e-3)


@pytest.mark.parametrize(("name", "from_rows"), [("plain", False), ("eight clusters", True)])
def test_the_pilot_leaves_out_clusters_only_if_one_is_large(name, from_rows):
    windows = Windows(model_of(DATA.assign(**CHANGES[name]))._sample, KERNELS["epanechnikov"], 1)
    bins = Bins.of(windows.sample.rows, windows.reach, slice(0, len(DATA)), 128)
    exact = pilot_errors(windows)
    found = binned_adaptive._pilot_errors(windows, bins, lambda: exact)
    assert np.array_equal(found, exact) == from_rows
    assert np.std(found - exact) < 0.002 * np.std(exact)


def test_a_search_that_falls_back_fits_the_exact_pilot_once(binned, monkeypatch):
    calls = []
    monkeypatch.setattr(adaptive, "pilot_errors", lambda w: calls.append(w) or pilot_errors(w))
    monkeypatch.setattr(binned_adaptive, "_FEWEST_BINS", np.inf)
    model_of(DATA.assign(**CHANGES["eight clusters"])).fit("adaptive")
    assert binned == [False]
    assert len(calls) == 1


def test_the_estimate_at_the_choice_is_exact():
    res = model_of(DATA).fit("adaptive", at=[0.3])
    expected = brute_force.fit(DATA.x, DATA.y, 0.3, res.bw_at()[0, 0], degree=2)
    assert_allclose(res.summary_frame()["mean"], expected, rtol=1e-10)


@pytest.mark.parametrize("name", ["plain", "rounded"])
def test_order_labels_and_threads_do_not_matter(name):
    data = DATA.assign(**CHANGES[name])
    one, two = (model_of(data).fit("adaptive", n_jobs=k).bandwidth for k in (1, 2))
    assert_array_equal(one.criterion, two.criterion)
    shuffled = data.sample(frac=1, random_state=0).assign(g=lambda d: -d.g)
    assert_allclose(model_of(shuffled).fit("adaptive").bandwidth.criterion, one.criterion, 1e-10)


def test_small_samples_and_given_candidates_are_searched_exactly(binned):
    model_of(DATA[: condensed.FEWEST_ROWS]).fit("adaptive")
    exact = model_of(DATA).fit("adaptive", approximate=False).bandwidth
    given = model_of(DATA).fit("adaptive", bw_grid=exact.grid).bandwidth
    assert not binned
    assert_array_equal(given.criterion, exact.criterion)


@pytest.mark.parametrize("cause", ["too fine a curve", "too many cells", "a shaky choice"])
def test_the_rows_decide_where_the_bins_cannot(cause, binned, monkeypatch):
    changes = {"too fine a curve": {"y": np.sin(2 * DATA.x)}, "too many cells": {"g": DATA.g % 200}}
    if cause == "a shaky choice":
        monkeypatch.setattr(binned_adaptive, "_SHAKE", 1000)
    model = model_of(DATA.assign(**changes.get(cause, {})))
    quick, exact = (model.fit("adaptive", approximate=a).bandwidth for a in (True, False))
    assert binned == [False] and quick.selected == exact.selected


def test_the_kept_clusters_stand_for_all():
    sizes = np.r_[np.random.default_rng(0).pareto(1, 5000), np.zeros(100)]
    kept, chances = condensed.kept_clusters(sizes, 200)
    assert len(set(kept)) == 200 and chances[kept == sizes.argmax()] == 1
    assert_allclose(np.sum(sizes[kept] / chances), sizes.sum())


def test_the_switch_takes_only_true_or_false():
    with pytest.raises(InputError, match="approximate='no': choose True or False"):
        model_of(DATA).fit("adaptive", approximate="no")


def test_floors_heeded_across_a_span_give_the_same_profile_there():
    windows = Windows(model_of(DATA[:3000])._sample, KERNELS["epanechnikov"], 1)
    span = np.array([-1.5, 2.0])
    at = np.linspace(*span, 500)
    whole, part = (along(windows.profile(0.005, each), at) for each in (None, span))
    assert np.ptp(whole / along(windows.reach, at) ** 0.5) > 0.01
    assert_allclose(part, whole, rtol=1e-12)
