"""Average risks and marginal effects with controls, and the logit's bias from many effects."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

from clusternp import ClusterKernelReg
from tests.links.glms import FAMILIES, OUTCOMES, TwoSteps, dummies, model_of, outcomes
from tests.samples import tolerate_thin_data

pytestmark = tolerate_thin_data
DATA, POINTS = outcomes(), np.array([-1.3, 0.1, 1.2])
EVERYWHERE = {"bw": 1e4, "bw_window": (-np.inf, np.inf)}


@pytest.mark.parametrize(("family", "peer"), [("binomial", smf.logit), ("poisson", smf.poisson)])
def test_a_wide_window_gives_statsmodels_margins(family, peer):
    # With two values of x the first step is the peer's model exactly, and with many nearly so.
    for data, share_of_se in (DATA.assign(x=1.0 * (DATA.x > 0)), 1e-5), (DATA, 0.25):
        theirs = peer(f"{OUTCOMES[family]} ~ x + z + kind", data).fit(
            disp=0, cov_type="cluster", cov_kwds={"groups": data.g}
        )
        effect = theirs.get_margeff().summary_frame().loc["x"]
        res = model_of(family, data, controls="z + kind").fit(**EVERYWHERE)
        found, at = res.average_derivative(), res.get_prediction([0.0, 1.0])
        assert abs(found.estimate[0] - effect["dy/dx"]) < share_of_se * effect["Std. Err."]
        risks = [theirs.predict(data.assign(x=x)).mean() for x in (0, 1)]
        assert (np.abs(at.predicted - risks) < share_of_se * at.se).all()


@pytest.mark.parametrize(
    ("family", "options", "effects"),
    [
        ("binomial", {"controls": "z + kind", "weights": "w"}, ["kind"]),
        ("binomial", {"controls": "z", "absorb": "kind"}, ["kind"]),
        ("poisson", {"controls": "z", "absorb": "g"}, ["g"]),
        ("poisson", {"controls": "z", "absorb": "t", "weights": "w"}, ["t"]),
    ],
)
def test_each_deletion_moves_the_index_the_parts_and_the_rows(family, options, effects):
    res = model_of(family, degree=2, **options).fit(1.0)
    linear = np.column_stack([DATA.z, dummies(DATA, *effects)])
    steps = TwoSteps(family, DATA, linear, options.get("weights"), 0.0, family == "poisson")
    fits, moves, _ = steps.scores(POINTS, 1.0)
    part, factor, mean = steps.first_step(True)[1], np.sqrt(39 / 40), FAMILIES[family].fitted

    def margins(coefficients, part, weights):
        """The mean and its slope at each point."""
        each = mean(coefficients[:, :1] + part)
        slopes = FAMILIES[family].variance(each) * coefficients[:, 1:2]
        return np.average([each, slopes], axis=2, weights=weights)

    full, deleted = margins(fits, part, steps.weights), []
    for g in range(40):
        kept, nudge = (DATA.g != g).to_numpy(), 1e-6
        left = margins(fits, part, steps.weights * kept)
        moved = nudge * (steps.first_step(kept)[1] - part)
        by_parts = margins(fits, part + moved, steps.weights * kept) - left
        by_index = margins(fits + nudge * moves[:, g] / factor, part, steps.weights) - full
        deleted.append(left - full + (by_parts + by_index) / nudge)
    for deriv in (0, 1):
        found = res.get_prediction(POINTS, deriv=deriv)
        assert_allclose(found.predicted, full[deriv], rtol=1e-6)
        assert_allclose(found.se, factor * np.linalg.norm(deleted, axis=0)[deriv], rtol=1e-4)
    assert_allclose(res.predict(np.r_[POINTS, np.zeros(6000)])[:3], full[0], rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_average_marginal_effects_error_is_that_of_refits(family):
    data = outcomes(units=60).assign(x=lambda d: d.x.round().clip(-2, 2))

    def found(rows):
        return model_of(family, rows, controls="z").fit(**EVERYWHERE).average_derivative()

    full = found(data)
    moves = [found(data[data.g != g]).estimate - full.estimate for g in range(60)]
    assert_allclose(full.se, np.linalg.norm(moves) * np.sqrt(59 / 60), rtol=0.05)


def test_a_rare_outcome_with_a_strong_control_has_its_average_risk():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 20_000))
    x[:2000] = 0
    y = rng.random(20_000) < expit(0.5 * x + 2 * z - 4.5)
    options = {"family": "binomial", "controls": z, "separate": [0], "by": np.arange(20_000) % 2}
    res = ClusterKernelReg(y, x, np.arange(20_000) // 20, **options).fit()
    found = pickle.loads(pickle.dumps(res))[0].get_prediction([-1.0, 0.0, 1.0])
    truth = [expit(0.5 * point + 2 * z - 4.5).mean() for point in (-1, 0, 1)]
    assert (np.abs(found.predicted - truth) < 3 * found.se).all()
    assert (found.se < 0.25 * np.array(truth)).all()
    assert_allclose(res.fittedvalues.mean(), y.mean(), rtol=0.01)


def test_many_effects_do_not_inflate_a_logit():
    rng, g = np.random.default_rng(0), np.arange(90_000) // 30
    x, z = rng.integers(-1, 2, len(g)), rng.normal(size=len(g))
    part = z + rng.normal(0, 0.5, 3000)[g]
    data = pd.DataFrame({"y": rng.random(len(g)) < expit(x + part), "x": x, "z": z, "g": g})
    model = ClusterKernelReg.from_formula(
        "y ~ x", data, "g", family="binomial", controls="z", absorb="g"
    )
    res = model.fit()
    odds, risks = res.test_difference(1, -1, which="linear"), res.test_difference(1, -1)
    # Without the correction, the first two are about four standard errors too large.
    assert abs(res.params["z"] - 1) < 2.5 * res.bse["z"] < 0.03
    assert abs(odds.estimate - 2) < 2.5 * odds.se < 0.07
    assert abs(risks.estimate - np.mean(expit(part + 1) - expit(part - 1))) < 2.5 * risks.se
    assert any("That bias has been subtracted" in note for note in res.notes)


@pytest.mark.parametrize("controls", [None, "z"])
@pytest.mark.parametrize("seed", range(3))
def test_a_saturated_tail_has_no_slope(seed, controls):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, 1500))
    p = expit(6 * x - 2)
    data = pd.DataFrame({"x": x, "z": z, "y": rng.random(1500) < p, "g": np.arange(1500) // 15})
    model = ClusterKernelReg.from_formula("y ~ x", data, "g", family="binomial", controls=controls)
    found = model.fit().average_derivative()
    truth = np.mean((6 * p * (1 - p))[np.abs(x - np.median(x)) < 1.96])
    assert abs(found.estimate - truth) < 3 * found.se < 0.08
