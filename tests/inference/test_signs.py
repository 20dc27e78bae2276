"""test_monotone and test_curvature."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from tests.samples import REGRESSORS, panel, skewed, survey, tolerate_thin_data

DATA = survey(clusters=120)
NOISE = DATA.y - np.sin(2 * DATA.x)
TESTS = {"increasing": 1, "decreasing": 1, "concave": 2, "convex": 2}


def run(res, null, **options):
    test = res.test_monotone if TESTS[null] == 1 else res.test_curvature
    return test(null, **{"rng": 0, "draws": 999} | options)


def fit(y, x=DATA.x, window=None, **options):
    return ClusterKernelReg(y, x, DATA.g, **options).fit(1.0, bw_window=window)


@pytest.mark.parametrize("null", TESTS)
def test_the_stretch_has_its_least_squares_derivative_and_jackknife(null):
    order, sign = TESTS[null], 1 if null in ("increasing", "convex") else -1
    y = NOISE - sign * DATA.x**order
    found = run(fit(y, weights=DATA.w), null)
    rows = DATA.assign(y=y)[DATA.x.between(*found.stretch)]

    def derivative(part):
        return order * np.polyfit(part.x, part.y, order, w=np.sqrt(part.w))[0]

    moves = np.array([derivative(rows[rows.g != g]) for g in rows.g.unique()]) - derivative(rows)
    se = np.sqrt(np.sum(moves**2) * (1 - 1 / len(moves)))
    assert_allclose([found.derivative, found.location], [derivative(rows), rows.x.median()])
    assert 2 < sign * (found.bound - found.derivative) / se < 4.5
    assert found.pvalue == 0.001 and sign * found.bound < 0


def test_a_dip_in_a_rising_curve_is_found_and_placed():
    res = fit(NOISE + 0.5 * DATA.x - 1.5 * np.exp(-16 * (DATA.x - 0.5) ** 2))
    found = run(res, "increasing")
    assert found.pvalue < 0.01 and 0 < found.stretch[0] < found.location < found.stretch[1] < 0.6
    assert f"{found.location:.2f}" in str(found) and "95% uniform upper bound" in str(found)
    assert pickle.loads(pickle.dumps(found)) == found


def test_smoothing_bias_cannot_reject_a_true_null():
    step, kink = 50 * (DATA.x > 0), -50 * DATA.x.abs()
    assert run(fit(NOISE + step), "increasing").pvalue > 0.05
    assert run(fit(NOISE + kink), "concave").pvalue > 0.05
    assert run(fit(NOISE + kink), "convex").pvalue < 0.01


def test_only_the_weight_window_is_tested():
    y = NOISE + 3 * DATA.x.abs()
    assert run(fit(y, window=(0, 2)), "increasing").pvalue > 0.5 > run(fit(y), "increasing").pvalue


@pytest.mark.parametrize("null", ["increasing", "concave"])
def test_size_at_the_hardest_null_and_the_bound_agrees_with_the_p_value(null):
    found = []
    for seed in range(150):
        data = survey(seed)
        y = data.y - np.sin(2 * data.x) + (TESTS[null] - 1) * data.x
        found.append(run(ClusterKernelReg(y, data.x, data.g).fit(1.0), null, alpha=0.2, rng=seed))
    rejected = [each.pvalue <= 0.2 for each in found]
    assert rejected == [(each.bound < 0) == (null == "increasing") for each in found]
    # Three standard errors around 0.2.
    assert 0.1 < np.mean(rejected) < 0.3


@pytest.mark.parametrize("groups", ["g", ["g", "t"]])
def test_controls_and_effects_are_allowed_for(groups):
    data = panel(units=40, periods=15)
    data["y"] += -np.sin(data.x) - 0.15 * data.x
    plain, held = (
        ClusterKernelReg.from_formula("y ~ x", data, groups, **options).fit(1.0)
        for options in ({}, {"controls": "z + kind", "absorb": ["g", "t"]})
    )
    assert run(plain, "increasing").pvalue > 0.05 > run(plain, "decreasing").pvalue
    assert run(held, "increasing").pvalue < 0.05 < run(held, "decreasing").pvalue


def test_the_first_step_enters_the_standard_error():
    data = panel(units=30).assign(y=lambda d: d.y - np.sin(d.x) - 3 * d.x)
    data["z"] = data.x + 0.05 * data.z
    held = ClusterKernelReg.from_formula("y ~ x", data, "g", controls="z", absorb="g").fit(1.0)
    as_data = ClusterKernelReg(held.resid + held.predict(), data.x, data.g).fit(1.0)
    honest, naive = (run(res, "increasing").statistic for res in (held, as_data))
    assert 0 < honest < naive / 5


def test_units_and_row_order_make_no_difference():
    x, y = DATA.x.round(1), DATA.y
    order = np.random.default_rng(0).permutation(len(x))
    one = run(fit(y, x), "convex")
    moved = ClusterKernelReg((y + 1e6).iloc[order], (x * 10 + 1e9).iloc[order], DATA.g.iloc[order])
    other = run(moved.fit(10.0), "convex")
    assert_allclose([other.statistic, other.bound * 100], [one.statistic, one.bound], rtol=1e-6)


@tolerate_thin_data
@pytest.mark.parametrize("name", REGRESSORS)
def test_uneven_regressors(name):
    data = skewed()
    x = np.asarray(REGRESSORS[name](data.x), dtype=float)
    y = data.y - np.log(data.x) + 3 * np.searchsorted(np.unique(x), x) / len(np.unique(x))
    res = ClusterKernelReg(y, x, data.g).fit("adaptive")
    assert run(res, "decreasing").pvalue < 0.01 and run(res, "increasing").pvalue > 0.05
    assert 0 < run(res, "concave").pvalue <= 1


def test_exact_fits():
    assert all(run(fit(0 * DATA.x + 1), null).pvalue > 0.5 for null in TESTS)
    line = {null: run(fit(2 * DATA.x), null).pvalue < 0.01 for null in TESTS}
    assert line == {"increasing": False, "decreasing": True, "concave": False, "convex": False}


def test_what_cannot_be_tested():
    with pytest.warns(UndefinedEstimateWarning, match="The test is NaN"):
        found = run(fit(DATA.y, DATA.x > 0), "concave")
    assert np.isnan(found.pvalue) and "nan" in str(found)
    with pytest.raises(InputError, match="needs one regressor.*controls="):
        run(fit(DATA.y, DATA[["x", "z"]]), "increasing")
    with pytest.raises(InputError, match="'increasing', 'decreasing'"):
        fit(DATA.y).test_monotone("concave")
