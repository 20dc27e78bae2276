"""What a discontinuity's results print, draw and save."""

import copy
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import clusternp
from clusternp import ClusterKernelReg, compare_fits, datasets
from clusternp.exceptions import InputError
from tests.cutoff.designs import Dense, model, scores
from tests.samples import REFERENCE, tolerate_thin_data

DATA = scores()
DESIGNS = {
    "sharp": {},
    "kink": {"deriv": 1, "groups": None},
    "everything": {"treatment": "d", "controls": "z", "absorb": "g", "weights": "w", "donut": 0.01},
    "two-way": {"groups": ["g", "year"], "cutoff": 0.1},
}


def test_the_summary_gives_the_robust_interval_and_then_the_bound():
    res = model(DATA).fit(0.5, curvature=1.234)
    lines = [line.split() for line in str(res.summary()).split("\n")]
    robust = next(k for k, line in enumerate(lines) if line[:1] == ["robust"])
    assert lines[robust + 1][:2] == ["bias", "bound"]
    for line, (_, row) in zip(lines[robust:], res.summary_frame().iterrows(), strict=False):
        assert {f"{row[name]:.3f}" for name in ("estimate", "se")} <= {*line}
    assert "1.234" in str(res) and "First stage" not in str(res)
    assert " | ".join(map(str, res.counts.loc["clusters"])) in str(res)
    assert r"\begin{tabular}" in res.summary().as_latex()


def test_a_fuzzy_summary_gives_the_first_stage():
    res = model(DATA, treatment="d").fit(0.9)
    assert "first stage" in str(res).lower() and f"{res.first_stage.effect:.3f}" in str(res)
    assert not hasattr(model(DATA).fit(), "first_stage")


def test_fits_side_by_side():
    fits = {"sharp": model(DATA).fit(), "fuzzy": model(DATA, treatment="d", absorb="g").fit(0.9)}
    latex = compare_fits(fits).as_latex()
    assert all(f"({fit.se:.3f})" in latex for fit in fits.values())
    assert "First stage" in latex and "g fixed effects" in latex
    curve = ClusterKernelReg.from_formula("y ~ x", DATA, "g").fit(0.3)
    for results, at in ([fits["sharp"], curve], None), (fits, [0.5]):
        with pytest.raises(InputError, match="only with each other"):
            compare_fits(results, at)


@pytest.mark.parametrize("x", [DATA.x, np.floor(10 * DATA.x) / 10])
@pytest.mark.parametrize("bins", [None, 1, 7])
def test_bins_never_straddle_the_cutoff(x, bins):
    res = model(DATA.assign(x=x + 5, y=1.0 * (x >= 0)), cutoff=5).fit()
    at, means = res.plot_fit(bins=bins).axes[0].collections[0].get_offsets().T
    assert_array_equal(means, at >= 5 - 1e-12)
    assert bins != 1 or len(means) == 2


@pytest.mark.parametrize("options", [{}, {"controls": ["z"], "absorb": ["g"]}])
def test_the_figure_draws_the_jump_that_is_reported(options):
    _, left, right, jump = model(DATA, **options).fit(0.6).plot_fit().axes[0].lines
    ends = [line.get_xydata()[0] for line in (left, right)]
    assert_allclose(jump.get_xydata(), ends)
    assert_allclose(np.diff(ends, axis=0), [[0, Dense(DATA, 0.6, 2, **options).jump()]])
    if not options:
        side = DATA[DATA.x.between(0, 0.6)]
        fit = np.polyfit(side.x, side.y, 2, w=np.sqrt(1 - side.x / 0.6))
        assert_allclose(right.get_ydata(), np.polyval(fit, right.get_xdata()))


@tolerate_thin_data
@pytest.mark.parametrize("name", DESIGNS)
def test_every_figure_is_labelled(name):
    res = model(DATA, **DESIGNS[name]).fit()
    fit, sensitivity = res.plot_fit(), res.plot_sensitivity(half_widths=[0.5], curvatures=[1, 2])
    assert [ax.get_ylabel() for ax in fit.axes] == ["y", "d"][: 1 + (name == "everything")]
    assert [ax.get_xlabel() for ax in sensitivity.axes] == ["half-width", "curvature M"]
    figure, ax = plt.subplots()
    assert res.test_density().plot(ax) is figure and ax.get_ylabel() == "density"


@tolerate_thin_data
@pytest.mark.parametrize("name", DESIGNS)
def test_results_are_saved_whole(name, tmp_path):
    res = model(DATA, **DESIGNS[name]).fit(bias="bound", curvature=2)
    res.save(tmp_path / "fit.cnp")
    copies = clusternp.load(tmp_path / "fit.cnp"), pickle.loads(pickle.dumps(res))
    for back in (
        *copies,
        copy.deepcopy(res),
        pickle.loads(pickle.dumps(res.model)).fit(None, "bound", 2),
    ):
        assert str(back) == str(res) and back.summary_frame().equals(res.summary_frame())
        assert back.test_balance("w", DATA).table.equals(res.test_balance("w").table)
        assert back.test_density().pvalue == res.test_density().pvalue


def test_a_file_of_format_6_keeps_its_values():
    res = clusternp.load(REFERENCE / "version6_cutoff.cnp")
    expected = pd.read_csv(REFERENCE / "version6_cutoff.csv", index_col=0)
    assert_allclose(res.summary_frame(), expected, rtol=1e-8)


def test_the_scholarships_have_their_stated_effects():
    data = datasets.load_scholarships(n_schools=2000)
    res = model(data, "school", "grade ~ score", cutoff=60, treatment="boarding").fit()
    for found, truth in (res, 8), (res.reduced_form, 4.8), (res.first_stage, 0.6):
        assert abs(found.effect - truth) < 3 * found.se < 0.15 * truth


@tolerate_thin_data
@pytest.mark.parametrize(("treatment", "arrows"), [(None, set()), ("w", {"v", "^"})])
def test_arrowheads_mark_only_sets_that_leave_the_axes(treatment, arrows):
    figure = model(DATA, treatment=treatment).fit().plot_sensitivity(curvatures=[])
    assert {line.get_marker() for line in figure.axes[0].lines} & {"v", "^"} == arrows
