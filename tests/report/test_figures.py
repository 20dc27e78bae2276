"""What makes a figure fit to print: its backdrop, limits, legend and labels."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import LineCollection
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.exceptions import InputError
from clusternp.report.numbers import readable
from tests.samples import skewed, survey

DATA, SKEWED = survey(clusters=80), skewed(clusters=80)


def fit(formula="y ~ x", data=DATA, bw="adaptive", **options):
    model = ClusterKDE if formula.startswith("~") else ClusterKernelReg
    return model.from_formula(formula, data, groups="g", **options).fit(bw)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("formula", "backdrop"),
    [("y ~ x", "data"), ("I(y + 9 * w) ~ x", "binned means"), ("y ~ x.round()", "binned means")],
)
def test_the_curve_fills_the_axes(formula, backdrop):
    (ax,) = fit(formula).plot_fit().axes
    x, y = ax.lines[0].get_data()
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert legend(ax)[-1] == backdrop
    assert np.ptp(x) > 0.9 * np.ptp(ax.get_xlim()) and np.ptp(band) > 0.45 * np.ptp(ax.get_ylim())


def test_bins_are_the_means_at_each_of_a_few_values():
    data = DATA.assign(x=DATA.x.round().clip(-2, 2))
    shown = fit(data=data).plot_fit().axes[0].collections[-1].get_offsets()
    assert_allclose(shown, data.groupby("x", as_index=False).y.mean())


@pytest.mark.parametrize("band", [False, True])
def test_a_stretch_on_one_cluster_is_hatched_and_does_not_set_the_axis(band):
    data = survey(clusters=12, size=20)
    data["x"] = np.where(data.g == 0, 4 + 3 * data.w, data.x)
    res = fit(data=data)
    (ax,) = res.plot_fit(band=band, rng=0).axes
    (hatched,) = [each for each in ax.collections if each.get_hatch()]
    corners = np.vstack([path.vertices for path in hatched.get_paths()])
    assert np.ptp(corners[:, 1]) > 10 * np.ptp(ax.get_ylim()) and np.ptp(ax.get_ylim()) < 10
    (solid,) = [line for line in ax.lines if line.get_label().startswith("local linear")]
    x, y = solid.get_data()
    assert np.isnan(y[x > 5]).all() and np.isfinite(y[np.abs(x) < 1]).all()
    assert "a few clusters dominate" in legend(ax)


@pytest.mark.parametrize("layout", ["own", None, "constrained", "tight"])
@pytest.mark.parametrize("method", ["plot_fit", "plot_cv"])
def test_the_legend_is_clear_of_the_axes_and_inside_the_figure(layout, method):
    ax = None if layout == "own" else plt.subplots(layout=layout)[1]
    figure = getattr(fit(bw="cr-cv"), method)(ax)
    figure.canvas.draw()
    box, label = (
        each.get_window_extent() for each in (figure.axes[0].legend_, figure.axes[0].xaxis.label)
    )
    assert 0 <= box.y0 < box.y1 <= label.y0 and 0 <= box.x0 < box.x1 <= figure.bbox.x1
    assert pickle.loads(pickle.dumps(figure)).axes


def test_several_fits_share_one_axes():
    _, ax = plt.subplots()
    ax.plot([0, 1], [-9, -9], label="mine")
    fit().plot_fit(ax, label=r"$\beta$", data="none", legend=False)
    assert ax.get_legend() is None
    fit("I(y + 10) ~ x").plot_fit(ax, label="high", data="none")
    place = ax.get_position().bounds
    fit("I(y + 5) ~ x").plot_fit(ax, label="mid", color="k", data="none", xlabel="$x$", ylabel="Y")
    assert legend(ax)[:5] == [r"$\beta$", "high", "mid", "mine", "95% pointwise jackknife"]
    curves = [line for line in ax.lines if line.get_label() in legend(ax)[:3]]
    assert [to_hex(line.get_color()) for line in curves] == ["#0072b2", "#d55e00", "#000000"]
    assert ax.get_ylim()[0] < -9 and ax.get_ylim()[1] > 11 and ax.xaxis.label.get_parse_math()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("$x$", "Y")
    assert_allclose(ax.get_position().bounds, place, atol=0.05)


def test_the_users_limits_and_location_win():
    _, ax = plt.subplots()
    ax.set_ylim(-20, 20)
    figure = fit().plot_fit(ax, legend="upper left")
    figure.canvas.draw()
    assert ax.get_ylim() == (-20, 20) and ax.bbox.contains(*ax.legend_.get_window_extent().p0)


def test_levels_and_panels_take_lists():
    (ax,) = fit(by="arm").plot_fit(label=["A", "B"], color=["red", (0, 0, 1)]).axes
    assert legend(ax)[:2] == ["A", "B"] and ax.lines[0].get_color() == "red"
    axes = fit("y ~ x + z", bw=1).plot_fit(xlabel=["X", "Z"], ylabel="Y").axes
    assert [(ax.get_xlabel(), ax.get_ylabel()) for ax in axes] == [("X", "Y"), ("Z", "Y")]


@pytest.mark.parametrize(
    "option",
    [
        {"label": "A"},
        {"label": ["A"]},
        {"color": "reddish"},
        {"legend": "top"},
        {"xlabel": ["a", "b"]},
    ],
)
def test_a_bad_option_is_named_and_draws_nothing(option):
    with pytest.raises(InputError, match=f"{[*option][0]}="):
        fit(by="arm", bw=0.5).plot_fit(**option)
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    ("term", "text"),
    [
        ("np.log(price / cpi)", "log(price / cpi)"),
        ("I(1e4 * (a + b))", "1e4 * (a + b)"),
        ("I(a) / I(b)", "I(a) / I(b)"),
        ('np.log(Q("my name"))', "log(my name)"),
        ("gnp.diff()", "gnp.diff()"),
    ],
)
def test_terms_are_written_for_a_reader(term, text):
    assert readable(term) == text


@pytest.mark.parametrize("term", ["np.log(x)", "np.log10(x)", "I(np.log1p(x))"])
def test_a_log_regressor_in_its_original_units(term):
    res = fit(f"y ~ {term}", SKEWED)
    (ax,) = res.plot_fit(units="original").axes
    x, y = ax.lines[0].get_data()
    assert_allclose(y, res.predict({"x": x}))
    assert ax.get_xlabel() == "x (log scale)" and ax.get_xscale() != "linear"
    ax.figure.canvas.draw()
    assert "1" in [label.get_text() for label in ax.get_xticklabels()]
    (ax,) = res.plot_fit(units="original", deriv=1).axes
    slopes = res.get_prediction({"x": x}, deriv=1, units="original").predicted
    assert_allclose(ax.lines[0].get_ydata(), slopes)
    assert ax.get_ylabel() == "slope of y in x"
    (ax,) = res.plot_fit(units="original", relative_to={"x": 2}).axes
    assert ax.get_ylabel().endswith("relative to x = 2")


def test_a_density_shows_a_share_in_its_legend_and_whole_steps_in_its_histogram():
    data = DATA.assign(x=(10 * SKEWED.x).round().where(DATA.w > 1, 0))
    (ax,) = fit("~ x", data, separate=0, bounds=(0, None)).plot_fit().axes
    assert any(text.startswith(f"x = 0: {np.mean(data.x == 0):.1%} [") for text in legend(ax))
    heights, edges, _ = ax.patches[0].get_data()
    inside = data.x.between(edges[0], edges[-1]) & (data.x != 0)
    assert (edges % 1 == 0.5).all() and heights @ np.diff(edges) == pytest.approx(inside.mean())
    assert ax.get_ylim()[0] == 0 and ax.get_ylim()[1] < 0.1


FEW = DATA.assign(x=np.exp(DATA.x.round()))


@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x", {}), ("y ~ x", {"effect_of": "arm", "reference": "control"}), ("y ~ x + z", {})],
)
def test_few_values_get_their_estimates_and_intervals_joined_by_straight_lines(formula, options):
    res = fit(formula, FEW, "cr-cv" if "z" in formula else "adaptive", **options)
    ax = res.plot_fit(data="none").axes[0]
    x, y = ax.lines[0].get_data()
    low, high = res.bandwidth.window[0]
    assert x.tolist() == sorted(set(FEW.x[FEW.x.between(low, high)]))
    expected = res.get_prediction({"x": x, "z": FEW.z.median()})
    (bars,) = [each for each in ax.collections if isinstance(each, LineCollection)]
    assert ax.lines[0].get_marker() == "o"
    assert_allclose(y, expected.predicted)
    assert_allclose(np.array(bars.get_segments())[..., 1], expected.conf_int())


def test_points_that_the_user_gives_and_densities_stay_a_line():
    line = fit(data=FEW).plot_fit(at=np.linspace(0.5, 2, 20)).axes[0].lines[0]
    assert (len(line.get_xdata()), line.get_marker()) == (20, "None")
    assert (
        len(fit("~ x", DATA.assign(x=(4 * DATA.x).round())).plot_fit().axes[0].lines[0].get_xdata())
        > 100
    )


def test_a_difference_of_levels_is_drawn_at_their_few_values():
    line = fit(data=FEW, by="arm").plot_difference("treated", "control", rng=0).axes[0].lines[0]
    assert set(line.get_xdata()) <= set(FEW.x) and line.get_marker() == "o"


def test_of_two_outlines_that_coincide_the_lower_one_still_shows():
    (ax,) = fit(bw="cr-cv").plot_fit(cov_type=["lambda", "cr", "iid"]).axes
    lower, upper = (line for line in ax.lines if "pointwise" in line.get_label())
    assert lower.get_linewidth() > 2 * upper.get_linewidth() and upper.is_dashed()


def nested_grid():
    figure = plt.figure(figsize=(10, 8))
    return np.array([row.subgridspec(1, 2).subplots() for row in figure.add_gridspec(2, 1)])


GRIDS = {
    "default size": lambda: plt.subplots(2, 2)[1],
    "large": lambda: plt.subplots(3, 2, figsize=(11, 11))[1],
    "too small for a legend below": lambda: plt.subplots(4, 2)[1],
    "constrained": lambda: plt.subplots(2, 2, figsize=(10, 8), layout="constrained")[1],
    "nested": nested_grid,
}


@pytest.mark.parametrize("name", GRIDS)
def test_in_a_grid_no_legend_meets_the_title_beneath(name):
    axes, res = GRIDS[name](), fit()
    for ax in axes.flat:
        res.plot_fit(ax)
    for ax in axes.flat:
        ax.set_title("A title that is set afterwards")
    axes[0, 0].figure.canvas.draw()
    for upper, lower in zip(axes[:-1].flat, axes[1:].flat, strict=True):
        assert upper.legend_.get_window_extent().y0 >= lower.title.get_window_extent().y1
    assert all(ax.legend_.get_window_extent().y0 >= 0 for ax in axes[-1])


LONG = DATA.assign(x=np.exp(1.5 * DATA.x))
ZEROS = LONG.assign(x=np.where(LONG.w < 0.6, 0, LONG.x))


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")
@pytest.mark.parametrize("data", [LONG, ZEROS, ZEROS.assign(x=(9 * ZEROS.x).round())])
@pytest.mark.parametrize(
    ("formula", "options"),
    [("y ~ x", {}), ("~ x", {}), ("y ~ x", {"effect_of": "arm", "reference": "control"})],
)
def test_a_log_axis_is_suggested_and_spreads_the_rows_of_the_same_fit(data, formula, options):
    res = fit(formula, data, **options)
    assert 'plot_fit(xscale="log")' in " ".join(res.notes)
    figure = pickle.loads(pickle.dumps(res.plot_fit(xscale="log")))
    figure.canvas.draw()
    (ax,) = figure.axes
    x, y = ax.lines[0].get_data()
    across = (ax.transScale + ax.transLimits).transform(np.c_[x, np.zeros(len(x))])[:, 0]
    assert_allclose(y[~np.isnan(y)], res.predict(x[~np.isnan(y)]), atol=1e-9)
    assert across.min() >= 0 and across.max() <= 1 and np.diff(across).max() < 0.02
    assert 0.3 < np.interp(data.x.median(), x, across) < 0.7
    assert ax.get_xlabel() == "x (log scale)"


def test_a_log_axis_is_neither_suggested_nor_drawn_where_it_cannot_help():
    for res in (fit(), fit("y ~ np.log(x)", LONG), fit("y ~ I(x + 100)", LONG)):
        assert "xscale" not in " ".join(res.notes)
    with pytest.raises(InputError, match="xscale='log' cannot show x = -"):
        fit().plot_fit(xscale="log")
    levels = fit(data=LONG, by="arm")
    for figure in (
        levels.plot_fit(xscale="log", data="points"),
        levels.plot_difference("treated", "control", xscale="log", rng=0),
        levels.plot_sensitivity(xscale="log"),
        fit("y ~ np.log(x)", LONG).plot_fit(xscale="log", units="original"),
    ):
        assert figure.axes[0].get_xscale() == "log"


def test_whole_values_get_whole_ticks_and_a_probability_is_named():
    data = DATA.assign(x=(4 * DATA.x).round().clip(-10, 10), y=DATA.y > 0)
    (ax,) = fit(data=data, family="binomial").plot_fit().axes
    assert not (ax.get_xticks() % 1).any() and ax.get_ylabel() == "probability of y"
