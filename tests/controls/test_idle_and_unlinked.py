"""Rows that the effects fit exactly do not steer the curve, and unlinked ranges are refused."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from tests.controls.refits import Refits
from tests.samples import tolerate_thin_data

POINTS = np.linspace(-1.5, 1.5, 7)


def movers_and_others(count=2000, size=1, movement=0.0, seed=0):
    """Sixty units of four rows, and `count` of `size` rows in which x has that `movement`."""
    rng = np.random.default_rng(seed)
    g = np.r_[np.repeat(np.arange(60), 4), 60 + np.repeat(np.arange(count), size)]
    others = np.repeat(rng.normal(size=count), size) + movement * rng.normal(size=count * size)
    x, z = np.r_[rng.normal(size=240), others], rng.normal(size=len(g))
    y = np.sin(x) + rng.normal(size=60 + count)[g] + 0.5 * rng.normal(size=len(g))
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": g, "arm": rng.integers(2, size=len(g))})


def model(data, **options):
    return ClusterKernelReg.from_formula("y ~ x", data, "g", **({"absorb": "g"} | options))


def text(res):
    return " ".join(str(res.summary()).split())


@tolerate_thin_data
@pytest.mark.parametrize(
    ("others", "options"),
    [
        ((2000, 1), {}),
        ((2000, 1), {"controls": "z"}),
        ((500, 4), {}),
        ((500, 4, 0.001), {}),
        ((300, 1), {"absorb": None, "controls": "C(g)"}),
    ],
)
def test_the_window_and_the_shape_are_those_of_the_movers_alone(others, options):
    data = movers_and_others(*others)
    res, alone = (model(rows, **options).fit() for rows in (data, data[:240]))
    assert res.nobs == len(data) == res.fittedvalues.notna().sum()
    assert_allclose(res.bw_at(POINTS), alone.bw_at(POINTS), rtol=1e-6)
    found, expected = (each.get_prediction(POINTS, relative_to=0) for each in (res, alone))
    assert_allclose(found.predicted, expected.predicted, atol=1e-3)
    # Only the jackknife's factor (G - 1) / G differs.
    assert_allclose(found.se, expected.se, rtol=0.01)
    assert f"{len(data) - 240} rows lie in levels" in text(res)


@tolerate_thin_data
def test_the_level_and_its_error_count_every_row(tmp_path):
    data = movers_and_others(80).eval("y = y + 3 * (g >= 60)")
    data.loc[240:, "x"] /= 2
    movers = np.arange(len(data)) < 240
    refits = Refits(data, np.empty((len(data), 0)), ["g"], shaping=movers)
    estimate, se = refits.jackknife(
        lambda beta, y, weights: refits.curve(y, weights * movers, POINTS, 0.6, degree=2), ["g"]
    )
    res = model(data).fit(0.6, bias="robust")
    res.save(tmp_path / "fit.cnp")
    for each in (res, clusternp.load(tmp_path / "fit.cnp")):
        assert_allclose(each.get_prediction(POINTS).predicted, estimate, atol=1e-8)
        assert_allclose(each.get_prediction(POINTS).se, se, rtol=1e-7)


@tolerate_thin_data
def test_idle_rows_in_levels_of_by_and_beside_a_separate_value():
    data = movers_and_others(500).assign(x=lambda d: d.x.mask(d.z > 1.2, 0))
    options = {"by": "arm", "separate": [0]}
    res, alone = (model(rows, **options).fit() for rows in (data, data[:240]))
    found, expected = (each.difference(0, 1, POINTS) for each in (res, alone))
    assert_allclose(found.predicted[POINTS != 0], expected.predicted[POINTS != 0], atol=1e-8)
    assert res[0].resid.notna().all()


def test_idle_rows_beyond_the_curve_leave_its_level_unknown():
    data = movers_and_others(500)
    assert "its level is not known" not in text(model(data).fit())
    assert "its level is not known" in text(model(data.eval("x = x + 3 * (g >= 60)")).fit())


def test_a_panel_of_two_periods_has_no_idle_rows():
    data = movers_and_others(1000, 2, movement=1.0)[240:]
    assert model(data)._sample.idle is None


def ranges(starts, size=5, seed=0):
    """Each unit has its rows within one of its start, and the curve jumps by 2 at one."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(len(starts)), size)
    x = np.repeat(starts, size) + rng.random(len(g))
    y = x / 2 + 2 * (x > 1) + rng.normal(size=len(starts))[g] + 0.3 * rng.normal(size=len(g))
    columns = {"t": np.arange(len(g)) % size, "arm": rng.integers(2, size=len(g))}
    return pd.DataFrame(
        {"y": y, "x": x, "g": g, "w": np.exp(3 * rng.normal(size=len(g))), **columns}
    )


HALVES = ranges(np.repeat([0, 1], [55, 45]))


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (HALVES, {}),
        (HALVES, {"absorb": ["g", "t"], "weights": "w"}),
        (HALVES, {"by": "arm"}),
        (HALVES, {"absorb": None, "controls": "C(g)"}),
        (HALVES.assign(x=lambda d: d.x + 2 * ((d.x < 1) & (d.t > 2))), {}),
        (pd.concat([HALVES, ranges(np.full(30, 0.5), 1).eval("g = g + 100")]), {}),
        (ranges(np.repeat([0, 1], [990, 10])), {}),
    ],
)
def test_a_range_that_no_level_links_is_refused(data, options):
    with pytest.raises(InputError, match=r"for x from 1\.0\d* to 1\.9\d* .*no level links"):
        model(data.reset_index(), **options)


def test_a_range_that_is_unlinked_in_one_level_of_by_is_refused():
    data = HALVES.assign(x=lambda d: d.x.mask(d.arm == 1, d.x % 1))
    data = data[(data.g < 55) | (data.arm == 0)]
    data = pd.concat([data, ranges(np.full(30, 0.5)).assign(arm=1, g=lambda d: d.g + 100)])
    with pytest.raises(InputError, match="no level links"):
        model(data.reset_index(), by="arm")


def test_a_few_linking_units_identify_the_jump():
    res = model(ranges(np.repeat([0, 1, 0.5], [50, 50, 30]))).fit()
    assert res.predict([1.5])[0] - res.predict([0.5])[0] == pytest.approx(2.5, abs=0.5)


@tolerate_thin_data
def test_single_units_with_ranges_of_their_own_give_no_height():
    res = model(ranges(np.r_[np.zeros(40), 1, 2])).fit(0.3)
    with pytest.warns(UndefinedEstimateWarning, match="no level of the effects links"):
        assert np.isnan(res.predict([0.5, 1.5])).tolist() == [False, True]
