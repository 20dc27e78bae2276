"""Tests, summaries, figures and files of a treatment's effect."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import clusternp
from clusternp.engine import smooth
from clusternp.exceptions import InputError, LoadError
from clusternp.results.saveable import fitted_value
from clusternp.storage import archive
from clusternp.storage.state import to_state
from tests.effects.trials import POINTS, model, trial
from tests.samples import REFERENCE

pytestmark = pytest.mark.filterwarnings("ignore::clusternp.exceptions.UnreliableIntervalWarning")
DATA = trial(40)
DRAWS = {"rng": 0, "draws": 499}


def with_effect(effect, noise, **options):
    """The baseline is far from linear, and take-up rises with x."""
    d = DATA.w < 0.9 + 0.7 * DATA.x
    y = 3 * DATA.x**2 + effect(DATA.x) * d + noise * (DATA.z - DATA.x)
    return model(DATA.assign(d=d, y=y), **options).fit()


def verdicts(res):
    tests = res.test_flat, res.test_linear, res.test_monotone, res.test_curvature
    return [test(**DRAWS).pvalue < 0.01 for test in tests]


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize(
    ("effect", "expected"),
    [
        (lambda x: 1, [False, False, False, False]),
        (lambda x: x, [True, False, False, False]),
        (lambda x: -x, [True, False, True, False]),
        (lambda x: 8 * (x - 0.5) ** 2, [True, True, True, True]),
    ],
)
def test_shape_tests_are_of_the_effect_whatever_the_baseline(effect, expected, noise):
    assert verdicts(with_effect(effect, noise)) == expected


def test_a_violation_is_located_and_measured():
    found = with_effect(lambda x: -2 * x, 0.01).test_monotone(**DRAWS)
    assert found.null == "the effect is increasing"
    assert found.derivative == pytest.approx(-2, abs=0.1)
    curved = with_effect(lambda x: 3 * x**2, 0.001).test_curvature(**DRAWS)
    assert curved.derivative == pytest.approx(6, abs=0.1)


def test_an_absorbed_level_is_refused_everywhere():
    res = model(DATA, "whole", absorb="g").fit()
    levels = model(DATA, "whole", absorb="g", by="level").fit()
    for call in (
        res.predict,
        res.get_prediction,
        res.conf_int,
        res.summary_frame,
        res.average_effect,
        res.baseline.predict,
        res.baseline.average_effect,
        lambda: clusternp.compare_fits([res], POINTS),
        levels.predict,
        levels.average_effect,
        lambda: levels.difference(0, 1),
        lambda: levels.plot_difference(0, 1),
    ):
        with pytest.raises(InputError, match="absorb the level.*relative_to=0.5"):
            call()


def test_an_absorbed_level_leaves_differences_slopes_and_tests():
    res = model(DATA, "whole", absorb="g").fit()
    shifted = model(DATA.assign(y=DATA.y + 100 * DATA.whole), "whole", absorb="g").fit()
    assert str(res.summary()) == str(shifted.summary())
    assert "Relative to" in str(res.summary())
    (anchor,) = fitted_value(res).anchor.values
    for read in (
        lambda fit: fit.test_difference(0.2, 0.8).summary_frame(),
        lambda fit: fit.get_prediction(deriv=1).conf_int(),
        lambda fit: fit.test_flat(**DRAWS).statistic,
        lambda fit: fit.resid,
    ):
        assert_allclose(read(res), read(shifted), atol=1e-8)
    (ax,) = res.plot_fit().axes
    x, y = ax.lines[0].get_data()
    assert "relative to" in ax.get_ylabel()
    assert_allclose(y, res.get_prediction(x, relative_to=anchor).predicted)


def test_the_summary_says_what_the_curve_is():
    res = model(DATA, "arm", reference="c").fit()
    text = str(res["a"].summary())
    assert "effect of arm = a against c on y" in text
    assert f"arm = c: {(DATA.arm == 'c').sum()} rows" in text
    assert "y at arm = c" in res["a"].baseline.summary().as_latex()
    assert res["a"].get_prediction().summary_frame().attrs["quantity"].startswith("effect of arm")
    assert "effect of arm = b against c" in str(clusternp.compare_fits(res, POINTS))
    assert_allclose(res.average_effect().se[1], res["b"].average_effect().se)
    assert not any("leaves that range" in n for n in model(DATA.assign(y=DATA.level)).fit().notes)
    assert any("No row has dose near 0" in n for n in model(DATA, "dose").fit().baseline.notes)


@pytest.mark.parametrize(
    "name",
    ["conditional_variance", "variance_decomposition", "bias_estimate", "compare_bandwidths"],
)
def test_the_papers_diagnostics_are_refused(name):
    with pytest.raises(InputError, match="effect_of="):
        getattr(model(DATA).fit(), name)()


def test_fitted_values_by_level_are_of_the_outcome():
    data = DATA.assign(y=DATA.x + DATA.d * (1 + DATA.level))
    assert_allclose(model(data, by="level").fit().fittedvalues, data.y, atol=1e-9)
    with pytest.raises(InputError, match="its own baseline"):
        _ = model(data, "arm").fit().fittedvalues


def test_the_plot_has_a_zero_line_both_arms_and_the_usual_interaction():
    res = model(DATA, controls="z", absorb="g", weights="w").fit()
    (ax,) = res.plot_fit(linear=True).axes
    drawn = {each.get_label(): each for each in [*ax.lines, *ax.patches]}
    usual = smf.wls("y ~ x * d + z + C(g)", DATA, weights=DATA.w).fit().params
    x, y = drawn["linear interaction"].get_data()
    assert_allclose(y, usual["d"] + usual["x:d"] * x)
    assert any(list(line.get_ydata()) == [0, 0] for line in ax.lines)
    heights, edges, _ = drawn["rows with d = 1"].get_data()
    own = DATA[DATA.d == 1]
    counts = np.histogram(own.x, edges, weights=own.w)[0]
    assert_allclose(heights / heights.sum(), counts / counts.sum())
    foot = ax.transData.inverted().transform(ax.transAxes.transform((0, heights.max())))[1]
    assert foot < min(0, res.conf_int().lower.min())
    assert not res.plot_fit(data="none").axes[0].patches


def test_thin_stretches_are_hatched_and_several_arms_share_a_reference():
    data = DATA.assign(arm=DATA.arm.where((DATA.x < 0.7) | (DATA.arm != "b"), "a"))
    (ax,) = model(data, "arm").fit().plot_fit().axes
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert {"b against a", "c against a", "thin: an arm is nearly absent"} <= set(labels)
    assert [patch.get_label()[-1] for patch in ax.patches] == ["a", "b", "c"]


def test_plots_refuse_what_does_not_apply():
    with pytest.raises(InputError, match="no row shows an effect"):
        model(DATA).fit().plot_fit(data="points")


@pytest.mark.parametrize(
    "fit",
    [
        lambda: model(DATA, "dose", weights="w").fit(),
        lambda: model(DATA, "dose", controls="z").fit().baseline,
        lambda: model(DATA, "whole", absorb="g").fit(),
        lambda: model(DATA, "arm", reference="b", controls="z").fit(),
        lambda: model(DATA, "arm", absorb="g").fit()["c"],
        lambda: model(DATA, by="level", groups=["g", "year"]).fit(),
    ],
)
def test_files_and_pickles_keep_the_fit(fit, tmp_path):
    res = fit()
    res.save(tmp_path / "fit.cnp")
    for again in clusternp.load(tmp_path / "fit.cnp"), pickle.loads(pickle.dumps(res)):
        assert type(again) is type(res)
        assert str(again.summary()) == str(res.summary())


def test_the_model_of_a_saved_baseline_fits_the_effect():
    res = model(DATA).fit()
    again = pickle.loads(pickle.dumps(res.baseline))
    assert_allclose(pickle.loads(pickle.dumps(again.model)).fit().predict(), res.predict())


@pytest.mark.parametrize(
    "damage",
    [
        {"column": np.zeros(3)},
        {"column": 2.0 * DATA.d.to_numpy()},
        {"scale": 0.0},
        {"labels": ("a",)},
    ],
)
def test_a_damaged_treatment_is_refused(damage):
    fitted = fitted_value(model(DATA).fit())
    sample = replace(fitted.sample, treatment=replace(fitted.sample.treatment, **damage))
    with pytest.raises(LoadError, match="treatment|arms"):
        clusternp.load(archive.to_bytes(to_state(replace(fitted, sample=sample))))


def test_errors_at_very_many_points_are_interpolated_closely():
    res, x = model(DATA).fit(), np.linspace(0.01, 0.99, 5100)
    many, few = res.get_prediction(x), res.get_prediction(x[::100])
    assert_allclose(many.predicted[::100], few.predicted, atol=1e-9)
    assert_allclose(many.se[::100], few.se, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")
@pytest.mark.parametrize("bw", [None, 0.3])
def test_few_points_visit_their_windows_where_an_arm_is_absent(bw, monkeypatch):
    rng, n = np.random.default_rng(0), 20_000
    x = rng.normal(size=n)
    d = rng.integers(2, size=n) * (x < 0)
    y = np.sin(2 * x) + d * np.cos(x) + rng.normal(size=n)
    res = clusternp.ClusterKernelReg(y, x, np.arange(n) // 20, effect_of=d).fit(bw)
    exact, visited, visit = res.get_prediction(x[::50]), [0], smooth.neighbour_moments
    monkeypatch.setattr(
        smooth, "neighbour_moments", lambda *given: visited.append(len(given[1])) or visit(*given)
    )
    found, left_out = res.predict(x)[::50], res.resid_leave_cluster_out
    res.average_derivative()
    assert sum(visited) < n / 20
    assert (np.isnan(found) == np.isnan(exact.predicted)).all()
    assert np.nanmax(np.abs(found - exact.predicted) / exact.se) < 1e-4
    monkeypatch.setattr(smooth, "_MOST_VISITED", n)
    by_visits = res.model.fit(res.bandwidth).resid_leave_cluster_out
    assert_allclose(left_out, by_visits, atol=1e-3)


def test_a_file_of_format_6_keeps_its_values():
    res = clusternp.load(REFERENCE / "version6_arms.cnp")
    expected = pd.read_csv(REFERENCE / "version6_arms.csv", index_col=[0, 1])
    assert_allclose(res.summary_frame()[["mean", "mean_se"]], expected, rtol=1e-8)
