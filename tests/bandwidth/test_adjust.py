"""``bw_adjust=``, and the table and figure of a fit at several multiples of its window."""

import pickle

import numpy as np
import pandas as pd
import pytest

import clusternp
from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD, compare_fits
from clusternp.exceptions import BandwidthWarning, InputError, UndefinedEstimateWarning
from tests.samples import panel, survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA, AT = survey(), [-1.0, 0.0, 0.5]
STEPS = DATA.assign(x=(2 * DATA.x).round(), y=DATA.y + 3 * ((2 * DATA.x).round() % 2))


def regression(formula="y ~ x", data=DATA, **options):
    return ClusterKernelReg.from_formula(formula, data, groups="g", **options)


def density(data=DATA):
    return ClusterKDE.from_formula("~ x", data, groups="g")


FITS = {
    **{bw: (regression, bw) for bw in ("cr-cv", "cv", "cr-rot", "rot", "adaptive", 0.3)},
    **{f"density {bw}": (density, bw) for bw in ("cr-cv", "cv", "reference", "adaptive", 0.3)},
    "whole numbers": (lambda: regression(data=DATA.assign(x=(2 * DATA.x).round())), "cr-cv"),
    "rounded density": (lambda: density(DATA.assign(x=DATA.x.round(1))), "cr-cv"),
    "at its floor": (lambda: regression(data=STEPS), "adaptive"),
    "effect": (lambda: regression(effect_of="arm", reference="control"), None),
    "family": (lambda: regression("I(y > 0) ~ x", family="binomial"), None),
    "fixed effects": (lambda: regression(data=panel(), absorb="g", controls="z"), None),
}


@pytest.mark.parametrize("name", FITS)
def test_the_window_is_multiplied_and_all_else_is_kept(name):
    build, bw = FITS[name]
    model = build()
    plain, wide = model.fit(bw), model.fit(bw, bw_adjust=1.5)
    assert wide.bw == pytest.approx(1.5 * plain.bw)
    assert wide.bw_at() == pytest.approx(1.5 * plain.bw_at())
    assert (wide.bias, wide.cov_type, wide.bw_adjust) == (plain.bias, plain.cov_type, 1.5)
    assert wide.bandwidth.selected == plain.bandwidth.selected
    assert "bw_adjust" in str(wide.summary()) and "bw_adjust " not in str(plain.summary())
    table = plain.sensitivity([1.5, 1], at=AT)
    for factor, res in ((1, plain), (1.5, wide)):
        expected = res.get_prediction(AT).summary_frame()
        pd.testing.assert_frame_equal(table.loc[factor, expected.columns], expected)
        np.testing.assert_array_equal(table.loc[factor, "bw"], res.bw_at(AT)[:, 0])


def test_auxiliary_bandwidths_follow_a_factor_but_not_the_plot_of_undersmoothing():
    model = regression(data=DATA.assign(x=DATA.x.round(1)))
    # At this bw_density the regressor counts as discrete, so the others default to the fit's own.
    res = model.fit(0.6, bw_density=0.02)
    wide = model.fit(0.6, bw_density=0.02, bw_adjust=1.5).get_prediction(AT)
    assert res.sensitivity([1.5], at=AT).mean_se.to_numpy() == pytest.approx(wide.se)
    same = {"bw_density": 0.02, "bw_variance": 0.6, "bw_pair": 0.6}
    narrow = model.fit(0.6, bias="undersmooth", **same)
    x, edge = res.plot_bandwidths().axes[0].collections[1].get_paths()[0].vertices[100]
    assert edge == pytest.approx(narrow.get_prediction(x).conf_int()[0, 0])


def test_an_adjusted_fit_is_the_fit_at_that_bandwidth():
    model = regression()
    narrow = model.fit("cr-cv", bw_adjust=0.8)
    pd.testing.assert_frame_equal(narrow.summary_frame(), model.fit(narrow.bw).summary_frame())
    wide = model.fit("adaptive", bw_adjust=1.4)
    for x in AT:
        constant = model.fit(wide.bw_at(x)[0], bias="robust", cov_type="jackknife")
        assert wide.get_prediction(x).conf_int() == pytest.approx(
            constant.get_prediction(x).conf_int()
        )


def test_a_narrow_window_still_reaches_across_tied_values():
    res = regression(data=DATA.assign(x=DATA.x.round())).fit("cr-cv", bw_adjust=0.05)
    assert np.isfinite(res.predict([0.5])).all()
    assert any("was raised" in note for note in res.notes)


@pytest.mark.parametrize("build", [regression, density])
def test_only_a_wide_factor_warns(build, tmp_path):
    assert not any("bw_adjust=" in n for n in build().fit("adaptive", bw_adjust=1.5).notes)
    build().fit(0.3, bw_adjust=3)
    with pytest.warns(BandwidthWarning, match="bw_adjust=2 .* may miss") as caught:
        res = build().fit("adaptive", bw_adjust=2)
    assert res.notes.count(str(caught[0].message)) == 1
    res.save(tmp_path / "fit")
    for copy in (clusternp.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        assert str(copy.summary()) == str(res.summary())
        pd.testing.assert_frame_equal(copy.sensitivity(), res.sensitivity())


@pytest.mark.filterwarnings("ignore:bw_adjust=")
def test_the_verdict_does_not_claim_undersmoothing_that_was_undone():
    assert (
        "bw_adjust=2 undoes the undersmoothing" in regression().fit("cr-cv", bw_adjust=2).notes[0]
    )


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, True, "1.5", None, [1, 2], 1e4])
def test_a_bad_factor_is_refused(value):
    for model in (regression(), density(), ClusterRD(DATA.y, DATA.x)):
        with pytest.raises(InputError, match="bw_adjust="):
            model.fit(bw_adjust=value)


def test_a_cutoffs_windows_are_multiplied(tmp_path):
    model = ClusterRD(DATA.y, DATA.x, DATA.g)
    with pytest.warns(BandwidthWarning, match="bw_adjust=2"):
        wide = model.fit(bw_adjust=2)
    widths = [res.summary_frame()["half_width"].to_numpy() for res in (model.fit(), wide)]
    assert widths[1] == pytest.approx(2 * widths[0])
    assert wide.conf_int() == model.fit(wide.half_width).conf_int()
    assert model.fit(bias="bound", bw_adjust=2).half_width == widths[1][1]
    wide.save(tmp_path / "fit")
    assert "bw_adjust" in str(clusternp.load(tmp_path / "fit").summary())


def test_the_printed_table_holds_the_frames_numbers():
    res = regression().fit("adaptive")
    frame = res.sensitivity(deriv=1)
    text = str(res.summary_sensitivity(deriv=1, float_format="%.4f"))
    assert frame.index.unique("factor").tolist() == [0.5, 1, 2] and len(frame) == 24
    assert all(f"{r.mean:.4f}" in text and f"({r.mean_se:.4f})" in text for r in frame.itertuples())
    assert "window × 0.5" in text and "Slopes" in text and "more biased" in text
    assert "window × 2" in res.summary_sensitivity().as_latex()
    assert "bw_adjust" in str(compare_fits([res, regression().fit("adaptive", bw_adjust=0.8)], AT))


def test_the_figure_draws_each_refit():
    res = regression().fit("adaptive")
    (ax,) = res.plot_sensitivity().axes
    lines = {line.get_label(): line for line in ax.lines}
    for label, factor in {"window × 0.5": 0.5, "as fitted": 1, "window × 2": 2}.items():
        x, y = lines[label].get_data()
        expected = res.sensitivity(factor, at=x)["mean"].to_numpy()
        assert y[~np.isnan(y)] == pytest.approx(expected[~np.isnan(y)])


def test_each_level_is_refitted():
    res = regression(by="arm").fit("adaptive")
    pd.testing.assert_frame_equal(res.sensitivity().loc["treated"], res["treated"].sensitivity())
    assert [ax.get_title() for ax in res.plot_sensitivity().axes] == [
        "arm = control",
        "arm = treated",
    ]
    assert "arm = treated" in str(res.summary_sensitivity())


def test_refits_that_are_undefined_give_one_warning():
    with pytest.warns(UndefinedEstimateWarning, match="window × 0.01") as caught:
        table = regression().fit(0.3).sensitivity([0.01, 0.02, 1])
    assert len(caught) == 1 and table.loc[0.01, "mean"].isna().any()
    with pytest.raises(InputError, match="factors is empty"):
        regression().fit(0.3).sensitivity([])


def test_a_window_that_cannot_narrow_is_not_passed_off_as_narrower():
    model = regression(data=DATA.assign(x=DATA.x.round()))
    res, narrow = model.fit("adaptive"), model.fit("adaptive", bw_adjust=0.1)
    x = np.linspace(*res.bandwidth.window[0], 50)
    held = f"{np.median(narrow.bw_at(x) / res.bw_at(x)):.2f}"
    assert f"bw_adjust=0.1: The window is typically {held} times" in " ".join(narrow.notes)
    assert f"0.1: The window is typically {held}" in str(res.summary_sensitivity([0.1, 1]))
    legend = res.plot_sensitivity(factors=[0.1, 1]).axes[0].legend_
    assert legend.texts[1].get_text() == f"window × 0.1, held at × {held}"
