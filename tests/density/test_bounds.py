"""bounds=, separate=, bias="robust" and the adaptive density."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import clusternp
from clusternp import ClusterKDE
from clusternp.exceptions import InputError, UnreliableIntervalWarning
from tests import brute_force
from tests.samples import REFERENCE, REGRESSORS, skewed, survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey(clusters=100).assign(u=lambda d: stats.norm.cdf(d.x / 1.25**0.5))
DATA["heaped"] = DATA.u.where(DATA.w > 0.8, 0)
DATA["t"] = np.arange(len(DATA)) % 15
DATA["cell"] = DATA.g * 15 + DATA.t


def model(formula="~ u", groups="g", **options):
    return ClusterKDE.from_formula(formula, DATA, groups, **options)


@pytest.mark.parametrize(("bw", "bias"), [(0.1, None), (0.1, "robust"), ("adaptive", None)])
def test_estimates_shares_and_covariance_equal_brute_force(bw, bias):
    res = model("~ heaped", weights="w", bounds=(0, 1), separate=[0]).fit(bw, bias=bias)
    x, w, g = (DATA[name].to_numpy() for name in ("heaped", "w", "g"))
    points, degree = np.array([0.01, 0, 0.5, 1]), 2 if res.bias == "robust" else 1
    rows = [
        brute_force.density_weights(x, [p], h, "epanechnikov", [(0, 1)], degree) * (x != 0)
        for p, h in zip(points, res.bw_at(points), strict=True)
    ]
    rows[1] = x == 0
    mass = np.array([np.bincount(g, w * row) for row in rows]) / w.sum()
    scores = mass - mass.sum(axis=1, keepdims=True) * np.bincount(g, w) / w.sum()
    found = res.get_prediction(points)
    assert_allclose([found.predicted, res.predict(points)], [mass.sum(axis=1)] * 2, rtol=1e-8)
    assert_allclose(found.cov(), 100 / 99 * scores @ scores.T, rtol=1e-8)
    assert_allclose(found.se**2, np.diag(found.cov()))
    many = np.linspace(0, 1, 301)
    assert_allclose(res.predict(many), res.get_prediction(many).predicted, rtol=1e-8)
    assert found.summary_frame().attrs["quantity"] == "a share at heaped = 0"
    band, interval = found.conf_band(rng=0), found.conf_int()
    assert (band[:, 0] < interval[:, 0]).all() and (band[:, 1] > interval[:, 1]).all()


@pytest.mark.parametrize("method", ["cr-cv", "cv"])
def test_the_bounded_criterion_equals_brute_force(method):
    data = DATA[DATA.g < 12]
    x, w = data.u.to_numpy(), data.w.to_numpy()
    groups = data.g.to_numpy() if method == "cr-cv" else np.arange(len(x))

    def estimate(point, kept):
        each = brute_force.density_weights(x, [point], 0.15, "epanechnikov", [(0, 1)], 1)
        return np.average(each, weights=w * kept)

    grid = np.linspace(0, 1, 401)
    square = integrate.simpson([estimate(p, True) ** 2 for p in grid], x=grid)
    left_out = np.average(
        [estimate(p, groups != g) for p, g in zip(x, groups, strict=True)], weights=w
    )
    res = ClusterKDE(x, data.g, weights=w, bounds=(0, 1)).fit(method, bw_grid=[0.15])
    assert_allclose(res.bandwidth.criterion, square - 2 * left_out, rtol=3e-4)


@pytest.mark.parametrize("bw", ["cr-cv", "adaptive"])
def test_a_uniform_density_is_right_at_its_edges_and_zero_beyond(bw):
    res = model(bounds=(0, 1)).fit(bw)
    assert res.grid[[0, -1], 0].tolist() == [0, 1] and "Bounds" in str(res.summary())
    limits = res.get_prediction([0, 1, -0.01, 2]).conf_int(0.001)
    assert (limits[:2, 0] < 1).all() and (limits[:2, 1] > 1).all() and not limits[2:].any()
    assert len(res.notes) <= 2 and not any("edge" in note for note in res.notes)
    assert not res.get_prediction([-1, 0.5]).conf_band(rng=0)[0].any()


def test_in_the_papers_fit_a_hard_edge_gets_a_note_and_a_warning():
    res = model().fit("cr-cv")
    assert sum("bounds=(0, 1)" in note for note in res.notes) == 1
    assert "matters little" not in res.notes[0] and "bounds=" in res.notes[-1]
    with pytest.warns(UnreliableIntervalWarning, match=r"1 of 2 points.*bounds=\(0, 1\)"):
        res.get_prediction([0, 0.5])
    assert not res.get_prediction([0.5]).notes
    assert "bounds=(0, 1)" in " ".join(model(bounds=(0, None)).fit().notes)
    assert "bounds=[(None, None), (0, 1)]" in " ".join(model("~ x + u").fit(0.3).notes)


def test_thin_tails_get_no_such_note():
    fits = [ClusterKDE(*survey(seed)[["x", "g"]].T.to_numpy()).fit(0.3) for seed in range(40)]
    assert sum(any("pile up" in note for note in res.notes) for res in fits) <= 2


def test_a_bound_far_from_the_rows_changes_no_estimate():
    plain, bounded = (model("~ x", bounds=bounds).fit(0.3) for bounds in (None, (-50, None)))
    assert_allclose(bounded.grid, plain.grid)
    assert_allclose(bounded.summary_frame().iloc[:, :3], plain.summary_frame().iloc[:, :3])


def test_bounds_for_several_variables():
    res = model("~ u + x", bounds={"u": (0, 1)}).fit([0.15, 0.4])
    assert res.model.bounds.tolist() == [[0, 1], [-np.inf, np.inf]]
    plain = model("~ u + x").fit([0.15, 0.4])
    assert res.predict([[0, -2.0]]) > 2 * plain.predict([[0, -2.0]])
    assert_allclose(res.predict([[0.5, 0]]), plain.predict([[0.5, 0]]))


def test_the_curve_and_the_shares_add_up_to_one():
    res = model("~ heaped", bounds=(0, 1), separate=0).fit("adaptive")
    grid = np.linspace(1e-6, 1, 500)
    share = np.mean(DATA.heaped == 0)
    assert integrate.simpson(res.predict(grid), x=grid) + share == pytest.approx(1, abs=0.02)
    assert res.grid.min() > 0 and res.summary().tables[2].data[0][3] == "share"
    assert "separate=[0]" in " ".join(model("~ heaped", bounds=(0, 1)).fit("cr-cv").notes)


def test_levels_and_two_ways():
    options = {"bounds": (0, 1), "separate": 0}
    arms = model("~ heaped", by="arm", **options).fit("adaptive")
    shares = (DATA.heaped == 0).groupby(DATA.arm).mean()
    assert_allclose(arms.difference("treated", "control", [0]).predicted, np.diff(shares))
    both, *ways = (
        model("~ heaped", groups, **options).fit(0.1).get_prediction([0, 0.02, 1]).se ** 2
        for groups in (["g", "t"], "g", "t", "cell")
    )
    assert_allclose(both, np.max([ways[0] + ways[1] - ways[2], *ways[:2]], axis=0))


@pytest.mark.parametrize("name", REGRESSORS)
def test_the_adaptive_density_has_an_interval_everywhere(name):
    data = skewed()
    res = ClusterKDE(REGRESSORS[name](data.x.to_numpy()), data.g).fit("adaptive")
    frame = res.summary_frame()
    assert frame.notna().all().all() and (frame["mean"] >= 0).all()
    assert (frame.mean_ci_lower <= frame["mean"]).all() and res.plot_fit() and res.plot_cv()


def test_the_adaptive_density_follows_a_long_tail_and_two_modes():
    data = skewed(clusters=200)
    plain, res = (
        ClusterKDE(data.x, data.g, bounds=(0, None)).fit(bw) for bw in ("cr-cv", "adaptive")
    )
    truth = stats.lognorm.pdf(res.grid[:, 0], 1.25**0.5)
    errors = [np.abs(each.predict(res.grid) / truth - 1).mean() for each in (plain, res)]
    assert errors[1] < errors[0] / 2 and "default fit()" in plain.notes[-1]
    modes = ClusterKDE(np.log(data.x) / 5 + 3 * (data.w > 1.6), data.g).fit("adaptive")
    assert_allclose(modes.predict([0, 3]), 0.5 * stats.norm.pdf(0, 0, 0.2236), rtol=0.15)


def test_units_and_row_order_make_no_difference():
    one = model(bounds=(0, 1)).fit("adaptive").summary_frame()
    data = DATA.sample(frac=1, random_state=0)
    other = ClusterKDE(data.u * 1e4 + 1e9, data.g, bounds=(1e9, 1e9 + 1e4)).fit("adaptive")
    assert_allclose(other.summary_frame().iloc[:, 1:5] * 1e4, one.iloc[:, 1:5], rtol=1e-6)


def test_saved_and_pickled_whole(tmp_path):
    x = DATA.heaped.round(1) * 10
    res = ClusterKDE(x, DATA.g, by=DATA.arm, bounds=(-0.5, 10.5), separate=0).fit("adaptive")
    res.save(tmp_path / "density.cnp")
    refitted = pickle.loads(pickle.dumps(res.model)).fit("adaptive")
    old = clusternp.load(REFERENCE / "version5_density.cnp")
    for back in (clusternp.load(tmp_path / "density.cnp"), refitted):
        assert str(back.summary()) == str(res.summary()) and back.model.separate == (0,)
    expected = np.loadtxt(REFERENCE / "version5_expected.csv", delimiter=",")
    found = old["treated"].get_prediction([0, 1, 5.5, 10.5])
    assert_allclose(np.c_[found.predicted, found.conf_int()], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ((0.2, 1), r"\d+ rows lie outside"),
        ((1, 0), "low < high"),
        ((0, np.nan), "low < high"),
        (0, r"give \(low, high\)"),
        ("01", r"give \(low, high\)"),
        ((0, 1, 2), r"give \(low, high\)"),
        ({"v": (0, 1)}, "not a regressor"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(InputError, match=message):
        model(bounds=bounds)


def test_bounds_that_are_accepted():
    assert model(bounds=(None, None)).bounds is None
    for bounds in ([0, np.inf], [(0, None)], np.array([0, np.inf]), {"u": (0, None)}):
        assert model(bounds=bounds).bounds.tolist() == [[0, np.inf]]
    assert (
        ClusterKDE(np.float32(DATA.u.clip(upper=0.1)), DATA.g, bounds=(0, 0.1)).bounds[0, 1] > 0.1
    )
    assert ClusterKDE(DATA.u.where(DATA.w > 1, -9), DATA.g, bounds=(0, 1), separate=-9).fit()
    with pytest.raises(InputError, match="needs one variable"):
        model("~ u + x").fit("adaptive")
