"""The notes on uneven regressors, heaps off the curve, and bias that remains."""

import re

import numpy as np
import pytest

from clusternp import ClusterKernelReg, datasets
from clusternp.exceptions import DataWarning
from tests.samples import REGRESSORS, heaped_at_zero, skewed, survey, tolerate_thin_data

pytestmark = tolerate_thin_data
ROBUST = {"bias": "robust", "cov_type": "jackknife"}


def notes_with(text, res):
    return [note for note in res.notes if text in note]


@pytest.mark.parametrize(
    ("shape", "word"),
    [("skewed", "skewed"), ("three values", "tied"), ("mostly zeros", "heaped"), ("clumps", "gap")],
)
def test_one_note_points_an_uneven_regressor_to_the_adaptive_fit(shape, word):
    data = skewed()
    model = ClusterKernelReg(data.y, REGRESSORS[shape](data.x.to_numpy()), data.g)
    (note,) = notes_with("default fit()", model.fit("cr-cv"))
    assert word in note and not notes_with("default fit()", model.fit("adaptive"))


def test_even_regressors_get_none_of_these_notes():
    gapminder, data = datasets.load_gapminder(), survey(clusters=300)
    for model in (
        ClusterKernelReg(gapminder.lifeExp, np.log(gapminder.gdpPercap), gapminder.country),
        ClusterKernelReg(data.y, data.x, data.g),
        ClusterKernelReg(data.y, data.x.round(2), data.g),
    ):
        res = model.fit("cr-cv")
        assert not notes_with("follows the data", res) + notes_with("separate", res)
        assert model.fit(**ROBUST).notes[0].startswith("Bias: corrected")


def tenure(jump):
    """Months in a job, with a mean slope of 0.1; those at 0 are no more common than their next."""
    rng = np.random.default_rng(0)
    x = np.floor(12 * rng.exponential(2, 20_000)) / 12
    return 0.1 * x + jump * (x == 0) + 0.4 * rng.normal(size=len(x)), x, np.arange(len(x)) // 5


@pytest.mark.parametrize("bw", ["cr-cv", "adaptive"])
def test_a_heap_off_the_curve_is_named_and_separating_it_mends_the_slope(bw):
    res = ClusterKernelReg(*tenure(0.4), separate=[]).fit(bw, **ROBUST)
    (note,) = notes_with("separate=[0]", res)
    y, x, _ = tenure(0.4)
    assert f"x = 0 ({np.mean(x == 0):.1%}) have a mean of {y[x == 0].mean():.4g}," in note
    with pytest.warns(DataWarning, match=r"separate=\[0\]"):
        assert res.average_derivative().estimate < 0.03
    apart = ClusterKernelReg(*tenure(0.4), separate=[0]).fit(bw, **ROBUST)
    assert apart.average_derivative().estimate == pytest.approx(0.1, abs=0.01)
    assert not notes_with("separate", apart)
    assert not notes_with("separate", ClusterKernelReg(*tenure(0)).fit(bw, **ROBUST))


def test_an_interior_heap_is_named_beside_those_already_separate():
    y, x, groups = heaped_at_zero(change=lambda x: np.where(np.arange(len(x)) % 9, x, 10.25))
    res = ClusterKernelReg(y + (x == 10.25), x, groups, separate=0).fit("adaptive")
    assert len(notes_with("separate=[0, 10.25]", res)) == 1


def test_a_heap_out_of_reach_is_named():
    (note,) = notes_with("separate=[0]", ClusterKernelReg(*heaped_at_zero()).fit("cr-cv"))
    assert "far from all others" in note


@pytest.mark.parametrize("second", [False, True])
def test_a_visibly_biased_fit_is_not_called_corrected(second):
    data = survey(clusters=150)
    model = ClusterKernelReg(data.y, data[["x", "z"]] if second else data.x, data.g)
    res = model.fit(1.5, **ROBUST)
    assert res.notes[0].startswith("Bias: not removed") and not notes_with("corrected", res)
    assert len(notes_with("default fit()", res)) == (not second)
    assert model.fit([0.3, 2] if second else 0.3, **ROBUST).notes[0].startswith("Bias: corrected")


@pytest.mark.parametrize("by", [None, "arm"])
def test_one_verdict_comes_first_and_one_next_step_last(by):
    data = skewed(clusters=100)
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", by=by).fit(1.0, bias="undersmooth")
    *findings, step = res.notes
    assert "cover too rarely" in findings[0] and not notes_with("matters little", res)
    assert step.startswith("Next step: report the default fit()") and "skewed" in step
    assert not re.search("[Ww]iden|wider|narrower|[Rr]eport|Next step", " ".join(findings))


def test_thin_data_in_the_adaptive_fit_asks_for_a_narrower_range():
    data = skewed(clusters=12, size=4)
    res = ClusterKernelReg(data.y, data.x, data.g).fit("adaptive")
    assert notes_with("Thin data", res) and "bw_window=" in res.notes[-1]


def test_a_heap_at_an_end_is_found_when_only_a_line_can_place_the_others():
    """The shares that took up an incentive, by its size, in Thornton's (2008) experiment."""
    sizes = [623, 57, 153, 81, 63, 203, 37, 40, 488, 82, 42, 43, 428, 48, 67, 221]
    values = [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 1, 1.2, 1.4, 1.5, 2, 2.2, 2.5, 3]
    shares = [0.34, 0.63, 0.65, 0.65, 0.7, 0.71, 0.78, 0.72, 0.77, 0.85, 0.79, 0.95] + [0.87] * 4
    y = np.concatenate([np.arange(n) < n * p for n, p in zip(sizes, shares, strict=True)])
    groups = np.random.default_rng(0).integers(119, size=len(y))
    res = ClusterKernelReg(y, np.repeat(values, sizes), groups).fit("adaptive")
    assert res.separate == (0,)


def test_the_call_to_report_is_one_that_works():
    data = survey()
    surface = ClusterKernelReg.from_formula("y ~ x + z", data, "g")
    assert "report the default fit()" in surface.fit(0.8).notes[-1]
    assert "bw_adjust=" in ClusterKernelReg(data.y, data.x, data.g).fit(0.5).notes[-1]
    two_values = ClusterKernelReg(data.y, data.x > 0, data.g)
    assert not notes_with("default fit()", two_values.fit("cr-cv"))
    assert not notes_with("Next step", ClusterKernelReg(data.y, data.x, data.g).fit("adaptive"))
