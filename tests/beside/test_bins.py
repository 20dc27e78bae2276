"""Bins, against their plain definitions and binsreg."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.data.binning import bin_starts
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from tests.samples import reference_sample, reference_values, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA, PEERS = reference_sample("peers"), reference_values("peers")
EDGES = [-9, *PEERS["knots"], 9]
DATA = DATA.assign(bin=pd.cut(DATA.x, EDGES, labels=False), b=1 * (DATA.k > 2))


def fit(formula="y ~ x", data=DATA, **options):
    return ClusterKernelReg.from_formula(formula, data, "g", **options).fit()


def jackknife(estimate, data):
    moves = [estimate(data[data.g != g]) - estimate(data) for g in data.g.unique()]
    return np.sqrt(np.sum(np.square(moves), axis=0) * (len(moves) - 1) / len(moves))


@pytest.mark.parametrize("case, options", [("plain", {}), ("weights", {"weights": "w"})])
def test_they_are_binsregs(case, options):
    found, peer = fit(**options).get_bins(EDGES), PEERS["binsreg"][case]
    assert_allclose(found.predicted, peer["mean"], rtol=1e-9)
    # binsreg has CR1 errors and normal quantiles, which give shorter intervals.
    assert_allclose(np.diff(found.conf_int()).ravel() / peer["length"], 1.1, atol=0.1)


def test_with_controls_they_are_near_binsregs():
    found, peer = fit(controls="z").get_bins(EDGES), PEERS["binsreg"]["controls"]
    assert (np.abs(found.predicted - peer["mean"]) < found.se / 2).all()


def test_a_bin_is_a_mean_with_its_jackknife():
    frame = fit().get_bins(EDGES).summary_frame()
    each = DATA.groupby("bin")
    assert_allclose(
        frame[["x", "bin_min", "bin_max", "n_obs"]], each.x.agg(["mean", "min", "max", "size"])
    )
    assert_allclose(frame.mean_se, [jackknife(lambda rows: rows.y.mean(), own) for _, own in each])


def test_each_deletion_refits_the_controls_and_effects():
    def means(rows):
        # With few values, the first step's spline is a dummy for each.
        fitted = smf.ols("y ~ C(bin) + z + C(g)", rows).fit().params
        part = fitted["z"] * rows.z + rows.g.map(lambda g: fitted.get(f"C(g)[T.{g}]", 0))
        return (rows.y - part + part.mean()).groupby(rows.bin).mean().to_numpy()

    found = fit("y ~ bin", controls="z", absorb="g", separate=[]).get_bins()
    assert_allclose([found.predicted, found.se], [means(DATA), jackknife(means, DATA)])


def test_a_treatments_bin_is_its_effect_at_the_mean():
    found = fit(effect_of="d").get_bins(EDGES)
    for k, own in DATA.groupby("bin"):
        own = own.assign(x=own.x - own.x.mean())

        def effect(rows):
            return np.linalg.lstsq(np.c_[rows.d, rows.x, rows.d * rows.x, rows.d**0], rows.y)[0][0]

        assert_allclose([found.predicted[k], found.se[k]], [effect(own), jackknife(effect, own)])


def test_a_treatment_in_a_bin_of_one_value_is_a_difference_in_means():
    data = DATA.assign(x=DATA.x.clip(lower=-0.4))
    found = fit(data=data, effect_of="d", separate=[]).get_bins([-0.4, -0.39999, 0.5, 9])
    means = data[data.x == -0.4].groupby("d").y.mean()
    assert_allclose(found.predicted[0], means[1] - means[0])
    assert np.isfinite(found.se).all()


def test_other_losses_have_their_own_in_each_bin():
    rates = fit("k ~ x", family="poisson", exposure="w").get_bins(EDGES)
    totals = DATA.groupby("bin")[["k", "w"]].sum()
    assert_allclose(rates.predicted, totals.k / totals.w)
    odds = fit("b ~ x", family="binomial").get_bins(EDGES, relative_to=0, which="ratio")
    usual = smf.logit("b ~ C(bin, Treatment(2))", DATA).fit(disp=0).params[1:]
    assert_allclose(odds.predicted, np.insert(np.exp(usual), 2, 1))
    medians = fit(quantile=0.5).get_bins(EDGES)
    assert (np.abs(medians.predicted - DATA.groupby("bin").y.median()) < medians.se / 2).all()


def test_a_bin_without_events_is_zero():
    res = fit("b ~ x", DATA.assign(b=DATA.b * (DATA.x > -1)), family="binomial")
    with pytest.warns(UndefinedEstimateWarning, match="standard error is NaN at 1 of 6 bins"):
        found = res.get_bins(EDGES)
    assert found.predicted[0] == 0 and np.isfinite(found.se[1:]).all()


def test_cuts_follow_the_weights_and_keep_ties_whole():
    x = np.arange(100.0)
    assert_array_equal(bin_starts(x, np.ones(100), 4), [0, 25, 50, 75])
    assert_array_equal(bin_starts(x, np.where(x < 25, 3.0, 1.0), 2), [0, 25])
    assert_array_equal(bin_starts(x, np.ones(100), 4, [29.5]), [0, 30, 53, 77])
    assert_array_equal(bin_starts(x.clip(min=69), np.ones(100), 4), [0, 70, 80, 90])
    assert_array_equal(bin_starts(np.repeat([0.3, 0.1 + 0.2, 1], 5), np.ones(15), 3), [0, 10])


def test_a_separate_value_is_its_own_bin():
    data = DATA.assign(x=DATA.x.mask(DATA.index % 5 == 0, 0))
    frame = fit(data=data, separate=0).get_bins(4).summary_frame()
    assert len(frame) == 5 and frame.n_obs.sum() == len(data)
    assert (frame.bin_min.to_numpy()[1:] > frame.bin_max.to_numpy()[:-1]).all()
    assert_allclose(frame["mean"][frame.x == 0], data.y[data.x == 0].mean())


def test_the_default_number_grows_with_the_signal():
    noise = np.random.default_rng(0).normal(size=len(DATA))
    counts = [len(fit(data=DATA.assign(y=k * DATA.x + noise)).get_bins().se) for k in (0, 2, 1e3)]
    assert counts[0] == 5 < counts[1] < counts[2] <= 50
    assert_array_equal(fit("y ~ t").get_bins().points[:, 0], np.arange(12))


def test_levels_and_dates_and_pickles():
    data = DATA.assign(day=pd.Timestamp("2020-01-01") + pd.to_timedelta(DATA.x.rank(), "D"))
    found = fit("y ~ day", data, by="d").get_bins(["2020-01-01", "2020-06-30", "2022-01-01"])
    frame = found.summary_frame()
    assert_allclose(frame["mean"], data.groupby(["d", data.day > "2020-06-30"]).y.mean())
    assert frame.index.names[0] == "d" and frame.bin_max.max() == data.day.max()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(found)).summary_frame(), frame)


def test_figures_show_these_bins():
    res = fit(controls="z")
    found, (ax,) = res.get_bins(7), res.plot_bins(bins=7, curve=True, linear=True).axes
    lines = {line.get_label(): line.get_data() for line in ax.lines}
    assert_allclose(lines["binned adjusted outcome"], [found.points[:, 0], found.predicted])
    assert_allclose([bar[:, 1] for bar in ax.collections[0].get_segments()], found.conf_int())
    x, y = lines["local linear, bias-corrected"]
    assert_allclose(y[np.isfinite(y)], res.predict(x[np.isfinite(y)]))
    assert "linear fit" in lines
    few = fit("y ~ t", controls="z")
    dots = next(c for c in few.plot_fit().axes[0].collections if "binned" in c.get_label())
    assert_allclose(dots.get_offsets()[:, 1], few.get_bins().predicted)


@pytest.mark.parametrize(
    "bins, cause",
    [(0, "whole number"), (2.5, "whole number"), ([1, 0], "rising"), ([50, 60], "no row lies")],
)
def test_bad_bins(bins, cause):
    with pytest.raises(InputError, match=cause):
        fit().get_bins(bins)


def test_bins_need_a_regression_on_one_regressor():
    with pytest.raises(InputError, match="as controls="):
        fit("y ~ x + z").get_bins()
    with pytest.raises(InputError, match="is for a regression"):
        ClusterKDE.from_formula("~ x", DATA, "g", by="d").fit().get_bins()


def test_by_default_a_value_with_few_clusters_joins_its_neighbour():
    data = pd.concat([DATA.assign(g=DATA.g + 40 * k) for k in range(3)], ignore_index=True)
    data["t"] = data.t.mask(data.index < 3, 12)
    assert_array_equal(fit("y ~ t", data).get_bins().ranges[-2:], [[10, 10], [11, 12]])
