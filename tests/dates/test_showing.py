"""Tables, notes and axes show dates, and distances and slopes name their unit."""

import re

import matplotlib.dates
import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD, compare_fits
from tests.dates.samples import dated

pytestmark = pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")
DAILY = dated()
HEAPED = DAILY.assign(
    when=DAILY.when.mask(DAILY.w < 0.6, "2019-01-01"), y=DAILY.y + 3 * (DAILY.w < 0.6)
)
AT = ["2019-06-01", "2020-02-29"]
# The data lie between 17,897 and 18,797 days after 1970.
DAYS = re.compile(r"(?<![\d.])1[78]\d{3}\b|1\.[78]\d*e\+04")


def fit(formula="y ~ when", data=DAILY, bw="adaptive", **options):
    model = ClusterKDE if formula.startswith("~") else ClusterKernelReg
    return model.from_formula(formula, data, groups="g", **options).fit(bw)


def cutoff(**options):
    return ClusterRD.from_formula("y ~ when", DAILY, "g", cutoff="2020-03-26", **options).fit()


def words(figure):
    figure.canvas.draw()
    return "\n".join(text.get_text() for text in figure.findobj(Text) if text.get_visible())


TREATED = DAILY.assign(d=DAILY.g % 2)
REPORTS = {
    "summary": (lambda: fit().summary(), r"Median bandwidth +[\d.]+ days.*\n2019-\d\d-\d\d "),
    "plain summary": (lambda: fit(bw="cr-cv").summary(), r"Bandwidth used +[\d.]+ days"),
    "search": (lambda: fit().bandwidth.summary(), r"\[2019-\d\d-\d\d, 2021-"),
    "selectors": (lambda: fit().compare_bandwidths().attrs, "in days"),
    "frame": (lambda: fit().summary_frame(), "2019-"),
    "heap": (lambda: fit(data=HEAPED).summary(), "heaped at when = '2019-01-01'"),
    "kept heap": (lambda: fit(data=HEAPED, separate=[]).summary(), r"separate=\['2019-01-01'\]"),
    "separate": (lambda: fit(data=HEAPED, separate="2019-01-01").summary(), r"\n2019-01-01 +\d+ "),
    "slope": (lambda: fit().get_prediction(AT, deriv=1), "slope in when, per day"),
    "relative": (lambda: fit().get_prediction(relative_to="median"), "relative to when = 2020-"),
    "average": (lambda: fit().average_derivative(units="years"), "slope in when, per year"),
    "difference": (lambda: fit().test_difference(*AT), r"m\(2019-06-01\) - m\(2020-02-29\)"),
    "shape": (lambda: fit().test_curvature(rng=0), r"per day².*\n20\d\d-\d\d-\d\d to 20"),
    "comparison": (lambda: compare_fits([fit()], AT, deriv=1), "when = 2019-06-01.*per day"),
    "sensitivity": (lambda: fit().summary_sensitivity(), r"when = 2019-.* days"),
    "levels": (lambda: fit(by="arm").summary(), "2019-"),
    "effect": (lambda: fit(data=TREATED, effect_of="d", absorb="g").summary(), "from when = 2020-"),
    "family": (lambda: fit("I(y > 0) ~ when", family="binomial").summary(), "2019-"),
    "density": (lambda: fit("~ when").summary(), "density per day.*abruptly at when = 20"),
    "cutoff": (lambda: cutoff(donut=2).summary(), r"Cutoff +2020-03-26.*within [\d.]+ days"),
    "kink": (lambda: cutoff(deriv=1).summary(), "change in slope per day"),
    "placebos": (lambda: cutoff().placebo_cutoffs(), r"\n *2019-\d\d-\d\d .* days"),
    "sorting": (lambda: cutoff().test_density(), " days"),
    "plot": (lambda: words(fit().plot_fit(relative_to=AT[0])), "relative to when = 2019-06-01"),
    "plot of a slope": (lambda: words(fit().plot_fit(deriv=1, units="weeks")), "per week"),
    "plot of the window": (lambda: words(fit().plot_window()), r"2020.*window \(days\)"),
    "plot of the search": (lambda: words(fit().plot_cv()), r"for when \(days\)"),
    "plot of the variance": (lambda: words(fit(bw=60).plot_variance()), "2020"),
    "plot of a density": (lambda: words(fit("~ when").plot_fit()), "2020.*density per day"),
    "slices": (lambda: words(fit("y ~ z + when", bw=[1, 90]).plot_fit()), "at when = 2020-"),
    "contour": (lambda: words(fit("y ~ z + when", bw=[1, 90]).plot_fit(kind="contour")), "2020"),
    "plot of a cutoff": (lambda: words(cutoff().plot_fit()), "2020"),
    "plot of sorting": (lambda: words(cutoff().test_density().plot()), "2020"),
}


@pytest.mark.parametrize("name", REPORTS)
def test_reports_show_dates_and_units_and_never_a_count_of_days(name):
    report, expected = REPORTS[name]
    text = str(report())
    assert re.search(expected, text, re.DOTALL), text
    assert not DAYS.search(text), text


@pytest.mark.parametrize(
    ("step", "count", "zone", "resolution"),
    [
        ("D", 900, None, "D"),
        ("s", 10**5, None, "min"),
        ("h", 10**4, "Europe/Paris", "D"),
        ("MS", 14, None, "D"),
    ],
)
def test_the_grid_has_round_dates_that_can_be_given_back(step, count, zone, resolution, tmp_path):
    data = dated(step, count, zone)
    res = fit(data=data)
    when = res.summary_frame()["when"]
    assert when.is_unique and (when == when.dt.floor(resolution)).all()
    assert len(when) == 50 or set(when) == set(data.when)
    assert_allclose(res.predict(res.grid), res.summary_frame()["mean"], atol=1e-9)
    res.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(
        clusternp.load(tmp_path / "fit").summary_frame(), res.summary_frame()
    )


def test_a_slope_per_year_is_that_of_a_fit_in_years():
    model = ClusterKernelReg.from_formula("y ~ I(days / 365.2425)", DAILY, "g", degree=2)
    res, expected = fit(degree=2, bw=0.3 * 365.2425), model.fit(0.3)
    for deriv in (1, 2):
        found = res.get_prediction(AT, deriv=deriv, units="years", cov_type="jackknife")
        other = expected.get_prediction({"days": [18048, 18321]}, "jackknife", deriv)
        assert_allclose(found.conf_band(rng=0), other.conf_band(rng=0), rtol=1e-6)
    found, other = res.average_derivative(units="years"), expected.average_derivative()
    assert_allclose(found.conf_int(), other.conf_int(), rtol=1e-6)


def test_the_axis_takes_the_users_own_dates():
    res = fit(data=dated("h", 200, "Asia/Tokyo"))
    (ax,) = res.plot_fit(at=["2019-01-03", "2019-01-06 09:00"]).axes
    moment = pd.Timestamp("2019-01-06 09:00", tz="Asia/Tokyo")
    assert ax.lines[0].get_xdata()[-1] == matplotlib.dates.date2num(moment)
    assert ax.axvline(moment).get_xydata()[0, 0] == ax.lines[0].get_xdata()[-1]
    assert ax.get_xlabel() == "when (Asia/Tokyo)"


def test_the_bounds_that_a_note_suggests_are_accepted_and_settle_it():
    (option,) = re.findall(r"bounds=(\(.*?\))", " ".join(fit("~ when", bw="cr-cv").notes))
    res = fit("~ when", bounds=eval(option))
    assert "pile up" not in " ".join(res.notes)
    assert np.abs(900 * res.summary_frame()["mean"] - 1).median() < 0.2


@pytest.mark.filterwarnings("ignore:.*Period.*(BDay|B):")
@pytest.mark.parametrize("twin", [False, True])
@pytest.mark.parametrize("frequency", ["MS", "ME", "QE", "W", "B", "D", "h"])
def test_a_fit_overlays_a_series_that_pandas_drew(frequency, twin):
    data = dated(frequency, 60)
    series = data.groupby("when").y.mean().asfreq(frequency)
    ax = series.plot(ax=matplotlib.figure.Figure().subplots())
    first, last = ax.get_xlim()
    formatter, own = ax.xaxis.get_major_formatter(), ax.twinx() if twin else ax
    res = ClusterKernelReg.from_formula("y ~ when", data, "g").fit(at=series.index[5:55])
    res.plot_fit(ax=own)
    ClusterRD.from_formula("y ~ when", data, "g", cutoff=series.index[30]).fit().plot_fit(ax=own)
    drawn = [np.asarray(line.get_xdata(), dtype=float) for line in own.lines[not twin :]]
    assert first <= min(map(min, drawn)) and max(map(max, drawn)) <= last
    assert_allclose(drawn[-1], first + 30)
    assert ax.xaxis.get_major_formatter() is formatter
