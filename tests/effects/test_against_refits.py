"""Effects and baselines against weighted regressions, refitted without each cluster."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from clusternp.exceptions import InputError
from tests import brute_force
from tests.controls.refits import Refits
from tests.effects.trials import POINTS, model, trial
from tests.samples import bw_of

pytestmark = pytest.mark.filterwarnings("ignore::clusternp.exceptions.UnreliableIntervalWarning")
EFFECT, BASELINE = (0, 1), (1, 0)


def agree(found, estimate, se):
    assert_allclose(found.predicted, estimate, atol=1e-8)
    assert_allclose(found.se, se, atol=1e-8)


@pytest.mark.parametrize("treatment", ["d", "whole", "dose"])
@pytest.mark.parametrize(("mix", "deriv"), [(EFFECT, 0), (EFFECT, 1), (BASELINE, 0)])
def test_estimates_and_deletions(treatment, mix, deriv):
    data = trial()
    res = model(data, treatment, weights="w").fit()
    res = res if mix == EFFECT else res.baseline
    options = {"degree": 2 + deriv, "deriv": deriv, "weights": data.w.to_numpy(), "mix": mix}
    options["d"], each = data[treatment], list(zip(POINTS, bw_of(res, POINTS, deriv), strict=True))
    estimate = [brute_force.fit(data.x, data.y, *at, **options) for at in each]
    moves = [
        brute_force.jackknife_differences(data.x, data.y, data.g.values, *at, **options)
        for at in each
    ]
    found = res.get_prediction(POINTS, deriv=deriv)
    agree(found, estimate, np.linalg.norm(moves, axis=1))
    assert_allclose(found.cov(), np.inner(moves, moves), atol=1e-8)
    if not deriv:
        assert_allclose(res.predict(POINTS), estimate, atol=1e-8)


def two_steps(data, res, d, mix=EFFECT, rows=True, relative=False, ways=("g",), **options):
    refits = Refits(data, data[["z"]], **{"treatment": [d]} | options)

    def estimator(beta, y, weights):
        bw = res.bw_at(POINTS)[:, 0]
        found = refits.curve(y, weights * rows, POINTS, bw, degree=2, d=d, mix=mix)
        return found - relative * found[1]

    return refits.jackknife(estimator, ways)


@pytest.mark.parametrize(
    ("treatment", "absorb", "ways"),
    [("d", [], ["g"]), ("dose", ["g", "year"], ["g"]), ("whole", ["year"], ["g"])],
)
def test_controls_and_effects(treatment, absorb, ways):
    data = trial(20)
    res = model(data, treatment, ways, controls="z", absorb=absorb, weights="w").fit()
    for curve, mix in (res, EFFECT), (res.baseline, BASELINE):
        expected = two_steps(data, res, data[treatment], mix, absorb=absorb, weights="w")
        agree(curve.get_prediction(POINTS), *expected)
    refits = Refits(data, data[["z"]], absorb, "w", treatment=[data[treatment]])
    assert_allclose([res.params, res.bse], refits.jackknife(lambda beta, *_: beta, ways), atol=1e-8)


def test_two_way_clusters():
    data, ways = trial(14), ["g", "year"]
    res = model(data, groups=ways, controls="z").fit()
    agree(res.get_prediction(POINTS), *two_steps(data, res, data.d, ways=ways))


@pytest.mark.parametrize("mix", [EFFECT, BASELINE])
def test_cluster_effects_in_a_cluster_randomised_trial_leave_differences(mix):
    data = trial(20)
    res = model(data, "whole", controls="z", absorb="g").fit()
    expected = two_steps(data, res, data.whole, mix, relative=True, absorb=["g"])
    curve = res if mix == EFFECT else res.baseline
    agree(curve.get_prediction(POINTS, relative_to=POINTS[1]), *expected)


def test_unit_effects_may_absorb_the_baseline():
    data = trial(60, 6).assign(x=lambda data: data.fixed_x, d=lambda data: data.year % 2)
    res = model(data, controls="z", absorb="g").fit()
    refits = Refits(data, data[["z"]], ["g"], treatment=[data.d])
    # The spline alone lies in the span of the unit effects, which take it.
    spline = refits.linear.shape[1] + np.arange(
        (refits.columns.shape[1] - refits.linear.shape[1]) // 2
    )
    refits.columns[:, spline] = 0

    def estimator(beta, y, weights):
        bw = res.bw_at(POINTS)[:, 0]
        return refits.curve(y, weights, POINTS, bw, degree=2, d=data.d, mix=EFFECT)

    agree(res.get_prediction(POINTS), *refits.jackknife(estimator, ["g"]))
    with pytest.raises(InputError, match="absorb the baseline"):
        _ = res.baseline


def test_several_arms_share_the_first_step():
    data = trial(20, 20)
    res = model(data, "arm", reference="b", controls="z", absorb="g").fit()
    assert res.levels == ["a", "c"]
    dummies = [data.arm == arm for arm in res.levels]
    for arm, d in zip(res.levels, dummies, strict=True):
        rows = data.arm.isin([arm, "b"]).to_numpy()
        expected = two_steps(data, res[arm], d, rows=rows, absorb=["g"], treatment=dummies)
        agree(res[arm].get_prediction(POINTS), *expected)


def test_levels_of_by_each_have_both_splines():
    data = trial(20, 24)
    res = model(data, by="level", controls="z").fit()
    rows = (data.level == 1).to_numpy()
    expected = two_steps(data, res[1], data.d, rows=rows, curves=data.level)
    agree(res[1].get_prediction(POINTS), *expected)


@pytest.mark.parametrize("treatment", ["d", "dose"])
def test_the_criterion_is_of_the_outcome_without_the_cluster(treatment):
    data = trial(12)
    res = model(data, treatment).fit("cr-cv", bw_grid=[0.2], bw_window=(0, 1), bias="ignore")
    x, d = data.x.to_numpy(), data[treatment].to_numpy()
    errors = data.y - [
        brute_force.fit(x, data.y, x[i], 0.2, weights=data.g.to_numpy() != g, d=d, mix=(1, d[i]))
        for i, g in enumerate(data.g)
    ]
    assert_allclose(res.resid_leave_cluster_out, errors, atol=1e-8)
    assert_allclose(res.bandwidth.criterion, np.mean(errors**2), atol=1e-8)
    assert_allclose(res.fittedvalues, res.baseline.predict() + d * res.predict(), atol=1e-8)


def test_a_separate_value_has_the_difference_of_its_own_means():
    data = trial()
    data.loc[data.x < 0.2, "x"] = 0.0
    res, own = model(data, separate=[0]).fit(), data[data.x == 0]
    gap = lambda rows: rows.y[rows.d == 1].mean() - rows.y[rows.d == 0].mean()  # noqa: E731
    moves = np.array([gap(own[own.g != g]) - gap(own) for g in own.g.unique()])
    agree(res.get_prediction([0]), gap(own), np.sqrt(np.sum(moves**2) * (1 - 1 / len(moves))))
    assert_allclose(res.fittedvalues[own.index], own.groupby("d").y.transform("mean"))
    low, high = res.bandwidth.window[0]
    counted = data.x.between(low, high) | (data.x == 0)
    assert_allclose(res.average_effect().estimate, res.predict()[counted].mean())


def test_the_average_effect_adds_its_rows_spread_to_the_deletions():
    data = trial(12, 10)
    res = model(data, weights="w").fit(1.0, bias="robust")
    rows = data[data.x.between(*res.bandwidth.window[0])]
    options = {"degree": 2, "weights": data.w.to_numpy(), "d": data.d, "mix": EFFECT}
    share = rows.w / rows.w.sum()
    effects = np.array([brute_force.fit(data.x, data.y, x, 1.0, **options) for x in rows.x])
    moves = [
        brute_force.jackknife_differences(data.x, data.y, data.g.values, x, 1.0, **options)
        for x in rows.x
    ]
    scores = share.to_numpy() @ moves + np.bincount(rows.g, share * (effects - share @ effects))
    found = res.average_effect()
    assert_allclose([found.estimate, found.se], [[share @ effects], [np.linalg.norm(scores)]])


def test_the_cluster_sandwich_is_that_of_statsmodels():
    data = trial()
    res = model(data, "dose").fit(0.2, bias="robust")
    data = data.assign(u=data.x - 0.5, k=brute_force.weights_at(data.x, 0.5, 0.2)).query("k > 0")
    local = smf.wls("y ~ (u + I(u**2)) * dose", data, weights=data.k)
    local = local.fit(cov_type="cluster", cov_kwds={"groups": data.g})
    agree(res.get_prediction([0.5], cov_type="cr1"), local.params["dose"], local.bse["dose"])
