"""Estimates, deletions and degrees of freedom against statsmodels and dense Newton steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from clusternp import ClusterKernelReg
from clusternp.exceptions import UndefinedEstimateWarning
from tests import brute_force
from tests.links.glms import FAMILIES, TwoSteps, dummies, glm, local_glm, model_of, outcomes
from tests.samples import tolerate_thin_data

pytestmark = tolerate_thin_data
DATA, POINTS = outcomes(), np.array([-1.3, 0.1, 1.2])
both_families = pytest.mark.parametrize("family", FAMILIES)


@pytest.mark.parametrize(
    ("family", "outcome", "options"),
    [
        ("binomial", "took", {}),
        ("binomial", "share", {"weights": "w", "offset": "shift"}),
        ("binomial", "took", {"kernel": "uniform", "degree": 0}),
        ("poisson", "visits", {"exposure": "size", "offset": "shift", "weights": "w"}),
        ("poisson", "share", {"kernel": "gaussian"}),
    ],
)
def test_each_point_is_a_glm_on_kernel_weights(family, outcome, options):
    model = ClusterKernelReg.from_formula(f"{outcome} ~ x", DATA, "g", family=family, **options)
    res = model.fit()
    offset = DATA["shift"] * ("offset" in options) + np.log(DATA["size"]) * ("exposure" in options)
    weights = DATA.w.to_numpy() if "weights" in options else 1.0
    setting = model.degree + 1, model.kernel, weights, offset
    index = [
        local_glm(family, DATA.x, DATA[outcome], point, bw, *setting)[0]
        for point, bw in zip(POINTS, res.bw_at(POINTS), strict=True)
    ]
    assert_allclose(res.get_prediction(POINTS, which="linear").predicted, index, atol=1e-9)
    assert_allclose(res.predict(POINTS), FAMILIES[family].fitted(np.array(index)), rtol=1e-9)


@both_families
def test_the_jackknife_its_degrees_of_freedom_and_the_transformed_interval(family):
    res = model_of(family, weights="w").fit(0.6, bias="robust")
    steps = TwoSteps(family, DATA, weights="w")
    fits, moves, _ = steps.scores(POINTS, 0.6)
    d, df = moves[..., 0], []
    for point, fit, own in zip(POINTS, fits, d, strict=True):
        variance = steps.variance(steps.mean(np.polyval(fit[::-1], steps.x - point)))
        loadings = brute_force.smoother(steps.x, point, 0.6, 2, weights=steps.weights * variance)[0]
        sizes = np.bincount(DATA.g, loadings**2 / variance)
        even = min(np.count_nonzero(sizes) - 1, sizes.sum() ** 2 / np.sum(sizes**2))
        df.append(min(even, 2 * np.sum(own**2) ** 2 / np.sum(own**4)))
    linear, mean = (res.get_prediction(POINTS, which=which) for which in ("linear", "mean"))
    assert_allclose(linear.cov(), d @ d.T, rtol=1e-7, atol=1e-12)
    assert_allclose([linear.df, mean.df], [df, df], rtol=1e-6)
    limits = fits[:, :1] + (stats.t.ppf(0.975, df) * linear.se)[:, None] * [-1, 1]
    assert_allclose(mean.conf_int(), steps.mean(limits), rtol=1e-6)
    assert_allclose(mean.se, linear.se * steps.variance(mean.predicted))
    assert_allclose(mean.conf_band(rng=0), steps.mean(linear.conf_band(rng=0)))


@both_families
def test_one_newton_step_is_close_to_a_refit(family):
    res, y = model_of(family).fit(0.8, bias="robust"), TwoSteps(family, DATA).y
    full = local_glm(family, DATA.x, y, 0.1, 0.8)[0]
    refits = [
        local_glm(family, DATA.x[DATA.g != g], y[DATA.g != g], 0.1, 0.8)[0] for g in range(40)
    ]
    se = np.sqrt(np.sum((refits - full) ** 2) * 39 / 40)
    assert_allclose(res.get_prediction([0.1], which="linear").se, se, rtol=0.05)


@both_families
@pytest.mark.parametrize("deriv", [1, 2])
def test_marginal_effects_follow_the_delta_method(family, deriv):
    res = model_of(family, degree=2).fit(0.8)
    fits, moves, _ = TwoSteps(family, DATA).scores(POINTS, 0.8)

    def effect(c):
        # The mean of a complex index gives an exact gradient by a tiny imaginary step.
        mean = np.exp(c[0]) if family == "poisson" else 1 / (1 + np.exp(-c[0]))
        slope, bend = (
            (mean, mean) if family == "poisson" else (v := mean - mean**2, v - 2 * v * mean)
        )
        return slope * c[1] if deriv == 1 else bend * c[1] ** 2 + 2 * slope * c[2]

    gradients = np.array([[effect(c + 1e-20j * e).imag * 1e20 for e in np.eye(3)] for c in fits])
    found, linear = (res.get_prediction(POINTS, deriv=deriv, which=w) for w in ("mean", "linear"))
    assert_allclose(found.predicted, [effect(c) for c in fits], rtol=1e-8)
    assert_allclose(
        found.se, np.linalg.norm(np.einsum("pgk,pk->pg", moves, gradients), axis=1), 1e-7
    )
    assert_allclose(linear.predicted, deriv * fits[:, deriv], rtol=1e-8)


CASES = {
    "logit": ("binomial", {"controls": "z + kind", "weights": "w"}, ["kind"]),
    "logit, periods": ("binomial", {"controls": "z", "absorb": "t", "offset": "shift"}, ["t"]),
    "logit, two ways": ("binomial", {"groups": ["g", "kind"]}, None),
    "counts": ("poisson", {"controls": "z + kind", "exposure": "size"}, ["kind"]),
    "units": ("poisson", {"controls": "z", "absorb": "g", "weights": "w"}, ["g"]),
    "units as dummies": ("poisson", {"controls": "z + C(g)"}, ["g"]),
    "units and periods, two ways": (
        "poisson",
        {"controls": "z", "absorb": "g + t", "exposure": "size", "groups": ["g", "arm"]},
        ["g", "t"],
    ),
}


@pytest.mark.filterwarnings("ignore:The standard error is NaN for C")
@pytest.mark.filterwarnings("ignore:The estimate is NaN at 1 of 539")
@pytest.mark.parametrize("case", CASES)
def test_both_steps_and_their_deletions(case):
    family, options, effects = CASES[case]
    data = DATA
    if "t" in options.get("absorb", "") and family == "binomial":
        data = DATA.assign(t=DATA.t // 2)
    res = model_of(family, data, **options).fit(1.0, bias="robust")
    offset = data["shift"] * ("offset" in options) + np.log(data["size"]) * ("exposure" in options)
    linear = None if effects is None else np.column_stack([data.z, dummies(data, *effects)])
    steps = TwoSteps(family, data, linear, options.get("weights"), offset, "g" in (effects or []))
    index, se, beta_se = steps.jackknife(POINTS, 1.0, options.get("groups", ["g"]))
    found = res.get_prediction(POINTS, which="linear")
    assert_allclose(found.predicted, index, atol=1e-8)
    assert_allclose(found.se, se, rtol=1e-6)
    if linear is not None:
        assert_allclose(res.params["z"], steps.theta[0], rtol=1e-9)
        assert_allclose(res.bse["z"], beta_se[0], rtol=1e-6)
        own = steps.offset + steps.first_step(True)[1]
        assert_allclose(res.fittedvalues, steps.mean(res.predict(which="linear") + own), rtol=1e-8)
        assert_allclose(res.resid, steps.y - res.fittedvalues, atol=1e-10)


def test_several_large_effects_give_the_glms_coefficients(monkeypatch):
    monkeypatch.setattr("clusternp.first_step.effects._MOST_BESIDE_NESTED", 0)
    monkeypatch.setattr("clusternp.first_step.effects._MOST_BESIDE_CUT", 0)
    res = model_of("poisson", controls="z", absorb="g + t").fit(0.7, bias="robust")
    steps = TwoSteps("poisson", DATA, np.c_[DATA.z, dummies(DATA, "g", "t")], matches_total=True)
    index, se, beta_se = steps.jackknife(POINTS, 0.7)
    found = res.get_prediction(POINTS, which="linear")
    assert any("jackknife is approximate" in note for note in res.notes)
    assert_allclose([*found.predicted, *res.params], [*index, steps.theta[0]], atol=1e-8)
    assert_allclose([*found.se, *res.bse], [*se, beta_se[0]], rtol=0.1)


def test_an_undefined_point_does_not_spoil_the_others_under_several_effects(monkeypatch):
    monkeypatch.setattr("clusternp.first_step.effects._MOST_BESIDE_NESTED", 0)
    monkeypatch.setattr("clusternp.first_step.effects._MOST_BESIDE_CUT", 0)
    monkeypatch.setattr("clusternp.first_step.solver.Equations._factor_is_cheap", False)
    res = model_of("poisson", absorb="g + t").fit(0.3, bias="robust")
    with pytest.warns(UndefinedEstimateWarning, match="1 of 3 points"):
        found = res.get_prediction([DATA.x.min(), 0.1, 1.2])
    assert_allclose(found.se[1:], res.get_prediction([0.1, 1.2]).se, rtol=1e-5)
    assert "_factor" not in vars(res._fitted.first_step.solved_design.swept._equations)


def test_with_effects_the_curve_predicts_the_total():
    data = DATA.assign(x=DATA.x.round().clip(-2, 2))
    res = model_of("poisson", data, absorb="g", exposure="size", degree=0).fit(0.2)
    assert_allclose(np.exp(res.predict(which="linear")) @ data["size"], data.visits.sum())


def test_a_value_without_events_leaves_the_coefficients_at_their_limit():
    data = DATA.assign(x=(2 * DATA.x).round().clip(-3, 3))
    data.loc[data.x == -3, "took"] = 0.0
    rest = data[data.x > -3]
    columns = np.c_[rest.z, np.ones(len(rest)), dummies(rest, "x")]
    res = model_of("binomial", data, controls="z").fit()
    assert res.nobs == len(data)
    assert_allclose(res.params, glm("binomial", rest.took.to_numpy(), columns, None, None)[0], 1e-5)


def test_a_rare_outcome_gets_fewer_knots_and_no_separation():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 4000))
    y = rng.random(4000) < 1 / (1 + np.exp(4.5 - 1.2 * x - 0.5 * z))
    res = ClusterKernelReg(y, x, np.arange(4000) // 20, family="binomial", controls=z).fit()
    line = glm("binomial", 1.0 * y, np.c_[z, x, np.ones(4000)], None, None)[0]
    assert res.nobs == 4000 and abs(res.params.iloc[0] - line) < 0.3 * res.bse.iloc[0]
