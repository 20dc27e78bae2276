"""Lists of quantiles."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp import QuantileResults, compare_fits
from clusternp.exceptions import InputError, LoadError
from clusternp.storage import archive
from tests.quantiles.dense import draw, model

pytestmark = pytest.mark.filterwarnings("ignore::clusternp.exceptions.UnreliableIntervalWarning")
DATA, CLOSE, POINTS = draw("small"), [0.3, 0.31, 0.32], np.linspace(0.03, 0.97, 60)
DATA = DATA.assign(d=DATA.index % 2, z=np.cos(DATA.index * 1.7), y=DATA.y + np.sin(9 * DATA.x))


@pytest.fixture(scope="module")
def fan():
    return model(DATA, quantile=CLOSE).fit()


def test_the_curves_are_the_single_ones_sorted(fan):
    alone = np.array([model(DATA, quantile=q).fit().predict(POINTS) for q in CLOSE]).T
    assert (np.diff(alone) < 0).any()
    assert_allclose(fan.predict(POINTS), np.sort(alone), atol=1e-9)
    assert_allclose(fan[0.31].get_prediction(POINTS).predicted, np.sort(alone)[:, 1], atol=1e-9)
    assert_allclose(
        fan[0.31].get_prediction(POINTS).conf_int().mean(axis=1), np.sort(alone)[:, 1], atol=1e-9
    )
    for table in fan.predict(), fan.fittedvalues, fan.summary_frame()["mean"].unstack(0):
        assert list(table) == CLOSE and (np.diff(table) >= 0).all()
    assert (fan.difference(0.32, 0.31, POINTS).predicted >= 0).all()


def test_a_list_is_sorted_and_read_as_typed():
    res = model(DATA, quantile=np.array([0.9, 0.1 * 3, 0.9], dtype=np.float32)).fit()
    assert isinstance(res, QuantileResults) and res.levels == res.model.quantile == [0.3, 0.9]
    assert res[0.3].model.quantile == 0.3
    assert isinstance(model(DATA, quantile=[0.5]).fit(), QuantileResults)
    with pytest.raises(KeyError, match="0.5 is not a level of quantile"):
        res[0.5]


def test_the_spread_comes_from_the_same_deletions():
    res = model(draw("growth"), quantile=[0.6, 0.7]).fit()
    low, high = (res[q].get_prediction(POINTS) for q in res)
    spread = res.difference(0.7, 0.6, POINTS)
    assert_allclose(spread.predicted, high.predicted - low.predicted)
    assert (spread.se >= np.abs(high.se - low.se)).all()
    assert np.median(spread.se / np.hypot(high.se, low.se)) < 0.6
    assert (np.diff(spread.conf_band(rng=0)) > np.diff(spread.conf_int())).all()


def test_a_constant_spread():
    varying, constant = (
        model(draw(name), quantile=[0.1, 0.9]).fit() for name in ("spread", "sine")
    )
    assert varying.difference(0.9, 0.1).test_flat(rng=0).pvalue < 0.01
    assert constant.difference(0.9, 0.1).test_flat(rng=0).pvalue > 0.01
    with pytest.raises(InputError, match="two or more different points"):
        constant.difference(0.9, 0.1, [0.5]).test_flat()
    with pytest.raises(InputError, match="pickled holds no rows"):
        pickle.loads(pickle.dumps(constant.difference(0.9, 0.1))).test_flat()


@pytest.mark.parametrize("kind", ["regression", "density"])
def test_any_difference_can_be_tested(kind):
    data = draw().assign(d=lambda rows: rows.index % 2)
    build = (
        model
        if kind == "regression"
        else lambda rows, **o: clusternp.ClusterKDE(rows.x, rows.g, by=rows.d)
    )
    same = build(data, by="d").fit().difference(1, 0)
    other = build(data.assign(x=data.x ** (1 - 0.4 * data.d)), by="d").fit().difference(1, 0)
    assert other.test_flat(rng=0).pvalue < 0.01 < same.test_flat(rng=0).pvalue


def test_each_quantile_has_its_own_coefficients():
    data = DATA.assign(y=DATA.y + (DATA.z + 1) * 4 * DATA.u)
    res = model(data, quantile=[0.2, 0.8], controls="z").fit()
    alone = model(data, quantile=0.8, controls="z").fit()
    assert (
        res.params[0.8, "z"] == pytest.approx(alone.params.z)
        and res.params[0.2, "z"] < alone.params.z - 1
    )
    assert res.bse[0.8, "z"] == pytest.approx(alone.bse.z) == np.sqrt(res.cov_params().z[0.8, "z"])
    assert "Controls at quantile = 0.2" in str(res.summary())


def test_levels_and_effects():
    levels = model(DATA, quantile=[0.25, 0.75], by="d").fit()
    assert levels.levels == [(0, 0.25), (0, 0.75), (1, 0.25), (1, 0.75)]
    assert_allclose(levels.predict()[0.75][DATA.d == 1], levels[1, 0.75].predict())
    assert [axes.get_title() for axes in levels.plot_fit().axes] == ["d = 0", "d = 1"]
    effects = model(DATA, quantile=CLOSE, effect_of="d").fit()
    assert_allclose(
        effects[0.31].predict(POINTS),
        model(DATA, quantile=0.31, effect_of="d").fit().predict(POINTS),
    )
    assert (np.diff([effects[q].baseline.predict(POINTS) for q in CLOSE], axis=0) >= 0).all()
    assert len(effects.average_effect().names) == 3


@pytest.mark.parametrize("options", [{}, {"by": "d"}])
def test_the_windows_can_be_repeated(options):
    own = model(DATA, quantile=[0.25, 0.75], **options)
    res = own.fit()
    assert_allclose(own.fit(res.bandwidth).conf_int(), res.conf_int(), rtol=1e-6)
    assert len(res.sensitivity([1, 2], at=[0.5])) == 2 * len(res)


def test_the_fan_names_its_curves_without_overlap(fan):
    axes = fan.plot_fit().axes[0]
    assert [text.get_text() for text in axes.texts] == ["30%", "31%", "32%"]
    axes.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in axes.texts]
    assert (np.diff([box.y0 for box in boxes]) > 0.8 * boxes[0].height).all()
    assert max(box.x1 for box in boxes) < axes.bbox.x1 and axes.get_ylabel() == "y"
    assert not fan.plot_fit(deriv=1).axes[0].texts
    assert fan.plot_difference(0.32, 0.3).axes[0].get_ylabel() == "difference in y"
    assert "quantile = 0.31" in str(compare_fits(fan, at=[0.5]))


def test_files_keep_the_order(fan, tmp_path):
    for res in fan, fan[0.3], pickle.loads(pickle.dumps(fan.model)).fit():
        res.save(tmp_path / "fit.cnp")
        back = clusternp.load(tmp_path / "fit.cnp")
        assert type(back) is type(res) and back.model.quantile == res.model.quantile
        assert_allclose(back.predict(POINTS), res.predict(POINTS), rtol=0, atol=0)
    assert str(pickle.loads(pickle.dumps(fan)).summary()) == str(fan.summary())


def test_a_damaged_file_is_refused(fan):
    def damaged(change):
        state = fan.__getstate__()
        change(state, state["parts"][0])
        return archive.to_bytes(state)

    for change in (
        lambda state, _: state["parts"].reverse(),
        lambda state, _: state.update(member=3),
        lambda _, part: part["sample"]["family"].update(level=1.5),
        lambda _, part: part["sample"].update(y=part["sample"]["y"] + 1),
        lambda _, part: part["fits"][0]["options"].update(pilot=-np.ones((len(DATA), 3))),
    ):
        with pytest.raises(LoadError, match="cannot be right"):
            clusternp.load(damaged(change))
