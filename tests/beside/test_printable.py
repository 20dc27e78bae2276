"""Tables and figures as they come."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg, ClusterRD, compare_fits
from tests.samples import reference_sample, skewed, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = reference_sample("peers")


def fit(formula="y ~ x", data=DATA, **options):
    return ClusterKernelReg.from_formula(formula, data, "g", **options).fit()


def shaded(figure):
    band = next(c for c in figure.axes[0].collections if "pointwise" in c.get_label())
    x, y = band.get_paths()[0].vertices.T
    places = np.unique(x)
    return band.get_label(), places, np.array([[f(y[x == k]) for f in (min, max)] for k in places])


@pytest.mark.parametrize("scale", [1e-5, 1e-2, 1, 1e4])
def test_a_comparison_is_short_and_shows_every_error(scale):
    data = DATA.assign(y=scale * DATA.y, z=1e3 * DATA.z)
    curves = compare_fits([fit(data=data), fit(data=data[1:], controls="z + w")])
    jump = compare_fits([ClusterRD.from_formula("y ~ x", data, "g").fit()])
    for table, count in (curves, 18), (jump, 1):
        errors = re.findall(r"\(([\d.e+-]{2,})\)", str(table))
        assert len(errors) == count
        assert all(len(re.sub(r"e.*|\.", "", each).lstrip("0")) >= 2 for each in errors)


def test_frames_have_their_points_and_a_plain_header():
    res = fit(by="d")
    for found in res[0].get_prediction([-1, 1], relative_to=0), res.difference(1, 0, [-1, 1]):
        frame = found.summary_frame()
        assert frame.x.tolist() == [-1, 1] and str(frame).split()[0] == "x"
        assert "mean_se" in repr(found)


def test_with_effects_the_figure_shows_how_well_the_shape_is_known():
    res = fit(absorb="g", controls="z")
    label, x, limits = shaded(res.plot_fit())
    assert label.endswith("relative to the median")
    relative = res.get_prediction(x, relative_to="median")
    assert_allclose(
        limits - res.predict(x)[:, None],
        relative.conf_int() - relative.predicted[:, None],
        atol=1e-9,
    )
    label, x, limits = shaded(res.plot_fit(level=True))
    assert label.endswith("jackknife")
    assert_allclose(limits, res.get_prediction(x).conf_int())
    within = DATA.assign(y=DATA.y - DATA.groupby("g").y.transform("mean"))
    assert shaded(fit(data=within, absorb="t").plot_fit())[0].endswith("jackknife")


def test_only_bands_are_dashed():
    (ax,) = fit(by="d").plot_fit(band=True, rng=0).axes
    curves = [line for line in ax.lines if line.get_label().startswith("d = ")]
    assert [line.get_linestyle() for line in curves] == ["-", "-"]
    assert curves[0].get_marker() != curves[1].get_marker()


def test_the_header_gives_the_bandwidth_that_rows_get():
    res = fit("I(t % 2 + y / 9) ~ t")
    shown = float(re.search(r"Median bandwidth +([\d.]+)", str(res.summary()))[1])
    assert_allclose(shown, np.median(res.bw_at(DATA)), rtol=1e-3)


def test_thin_data_have_a_range():
    data = skewed()
    x = np.sort(data.x)[-4:]
    res = ClusterKernelReg.from_formula("y ~ x", data, "g").fit(np.ptp(x) / 2, bias="ignore")
    notes = " ".join(res.get_prediction([data.x.median(), *x[1:]], "jackknife").notes)
    assert re.search(rf"Thin data: at \d of 4 points \(x = [\d.]+ to {x[-1]:.4g}\)", notes)


def test_few_values_are_the_only_rows():
    assert fit("y ~ t").summary_frame().t.tolist() == list(range(12))
    assert fit("y ~ t", by="d").difference(1, 0).points.ravel().tolist() == list(range(12))
    assert (fit("y ~ t + x").summary_frame().t % 1 == 0).all()


def test_quantiles_share_one_header_and_stay_above_zero():
    res = fit("np.exp(2 * y) ~ x", quantile=[0.1, 0.5])
    assert str(res.summary()).count("Rows dropped") == 1
    assert res.conf_int().lower.min() == 0


def test_the_arms_histograms_reach_the_last_value():
    (ax,) = fit("y ~ I(t % 5)", effect_of="d").plot_fit().axes
    assert ax.patches[0].get_data().edges[-1] == 4.5
