import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.exceptions import InputError
from clusternp.report.figures import points as plot_points
from tests.samples import survey

DATA = survey(clusters=80)


def fit(formula="y ~ x", data=DATA, bw="cr-cv", **options):
    model = ClusterKDE if formula.startswith("~") else ClusterKernelReg
    return model.from_formula(formula, data, groups="g", **options).fit(bw)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(autouse=True)
def never_shown(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *a, **k: pytest.fail("show() was called"))


def test_the_plot_draws_the_predictions():
    res = fit("y ~ np.arcsinh(x)")
    (ax,) = res.plot_fit(cov_type=["lambda", "iid"], alpha=0.1, band=True, rng=0).axes
    x, y = ax.lines[0].get_data()
    assert_allclose(y, res.predict(x))
    assert_allclose(ax.lines[1].get_ydata(), res.get_prediction(x, "iid").conf_int(0.1)[:, 0])
    assert_allclose(ax.lines[4].get_ydata(), res.get_prediction(x).conf_band(0.1, rng=0)[:, 1])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("arcsinh(x)", "y")
    expected = [
        r"90% pointwise CI$_\lambda$",
        "90% pointwise CI",
        r"90% uniform band (CI$_\lambda$)",
    ]
    assert legend(ax)[1:4] == expected and "data" in legend(ax)
    assert [text.get_parse_math() for text in ax.get_legend().get_texts()[:2]] == [False, True]


def test_the_boundary_is_marked_on_request_and_large_samples_are_binned():
    res = fit(data=survey(clusters=1000), bw=1.5)
    assert not res.plot_fit().axes[0].patches
    assert len(fit(bw=1.2, by="arm").plot_fit(boundary=True).axes[0].patches) == 2
    (ax,) = res.plot_fit(boundary=True).axes
    assert legend(ax)[-2:] == ["binned means", "boundary region"]
    assert len(ax.collections[-1].get_offsets()) == 40 and len(ax.patches) == 2


@pytest.mark.parametrize("method", ["plot_fit", "plot_cv", "plot_variance", "plot_bandwidths"])
@pytest.mark.parametrize(("formula", "panels"), [("y ~ x", 1), ("y ~ x + z", 2)])
def test_plots_use_the_axes_given_and_leave_settings_alone(method, formula, panels):
    figure, axes = plt.subplots(1, panels)
    before = dict(plt.rcParams)
    assert getattr(fit(formula), method)(ax=axes) is figure
    assert plt.get_fignums() == [figure.number] and dict(plt.rcParams) == before
    assert all(ax.lines for ax in figure.axes)
    figure.canvas.draw()


def test_the_users_colours_win():
    with plt.style.context("grayscale"):
        assert fit().plot_fit().axes[0].lines[0].get_color() == "0.00"


def test_the_criterion_plot_marks_the_bandwidths():
    res = fit()
    marks = [line.get_xdata()[0] for line in res.plot_cv().axes[0].lines[1:]]
    assert_allclose(marks, np.ravel([res.bandwidth.selected, res.bandwidth.rule_of_thumb, res.bw]))
    with pytest.raises(InputError, match="no criterion"):
        fit(bw=0.3).plot_cv()


@pytest.mark.parametrize("formula", ["y ~ x + z", "~ x + z"])
def test_contours(formula):
    ax, bar = fit(formula, bw=0.6).plot_fit(kind="contour").axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "z") and bar.get_ylabel() in ("y", "density")


def test_derivatives_densities_and_levels():
    assert fit().plot_fit(deriv=1, band=True, rng=0).axes[0].get_ylabel() == "slope of y"
    assert "histogram" in legend(fit("~ x").plot_fit(band=True, rng=0).axes[0])
    res = fit(by="arm")
    assert legend(res.plot_fit().axes[0])[:2] == ["arm = control", "arm = treated"]
    assert "95% uniform band (jackknife)" in legend(res.plot_difference(*res.levels, rng=0).axes[0])
    assert len(res.plot_cv().axes) == 2


def test_labels_are_literal():
    res = ClusterKernelReg(
        DATA.y.rename(r"$\oops$"), DATA.x, DATA.g, by=DATA.arm.rename("_$a^^$")
    ).fit()
    figure = res.plot_fit()
    figure.canvas.draw()
    assert (
        figure.axes[0].get_ylabel() == r"$\oops$"
        and legend(figure.axes[0])[0] == "_$a^^$ = control"
    )


@pytest.mark.parametrize("option", [{"band": True}, {"deriv": 1}, {"cov_type": "cr1"}, {"at": [0]}])
def test_a_contour_refuses_what_it_would_ignore(option):
    with pytest.raises(InputError, match="estimate alone"):
        fit("y ~ x + z", bw=1).plot_fit(kind="contour", **option)


def test_a_far_outlier_is_left_out_of_the_backdrop():
    data = DATA.assign(x=DATA.x.where(DATA.index > 0, 1e4))
    assert fit(data=data, bw=0.5).plot_fit(data="points").axes[0].get_xlim()[1] < 10


def test_a_costly_line_gets_fewer_points_only_if_it_is_smooth(monkeypatch):
    def sizes():
        return [len(fit(bw=bw).plot_fit().axes[0].lines[0].get_xdata()) for bw in (0.035, 0.1, 3)]

    assert sizes() == [200] * 3
    monkeypatch.setattr(plot_points, "_MOST_VISITS", 100)
    span = np.ptp(fit(bw=1).bandwidth.window)
    assert sizes() == [200, int(4 * span / (0.1 * np.sqrt(5))), 50]


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")
def test_a_corner_without_rows_does_not_set_the_scale():
    # One regressor cannot exceed the other, as tenure cannot exceed experience.
    rng = np.random.default_rng(0)
    z = rng.gamma(2, 3, 5000)
    x = z * rng.beta(0.6, 1, 5000)
    data = {"y": np.log1p(z) - 5 + rng.normal(size=5000), "x": x, "z": z, "g": np.arange(5000) // 5}
    res = fit("y ~ x + z", data, bw=None)
    _, bar = res.plot_fit(kind="contour").axes
    for axis in (bar, *res.plot_fit().axes):
        assert np.min(data["y"]) < min(axis.get_ylim()) and max(axis.get_ylim()) < np.max(data["y"])
