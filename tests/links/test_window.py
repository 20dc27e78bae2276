"""The window of a fit with a link."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from clusternp import ClusterKernelReg
from clusternp.bandwidth import condensed
from clusternp.bandwidth.working import working_sample
from tests.links.glms import local_glm, model_of, outcomes
from tests.samples import shared_values, tolerate_thin_data

pytestmark = tolerate_thin_data


def test_the_working_outcome_is_one_newton_step_from_the_pilot():
    data = outcomes()
    working = working_sample(model_of("poisson", exposure="size", weights="w")._sample)
    middle = data.x.argsort().iloc[(len(data) - 1) // 2]
    setting = {"weights": data.w.to_numpy(), "offset": np.log(data["size"])}
    spread = np.sqrt(np.cov(data.x, aweights=data.w, ddof=0) * len(data) / (len(data) - 1))
    index = local_glm(
        "poisson", data.x, data.visits, data.x[middle], 1.5 * spread / 5**0.5, **setting
    )[0]
    mean = np.exp(index) * data["size"][middle]
    assert_allclose(working.weights[middle], mean * data.w[middle])
    assert_allclose(working.y[middle], index + data.visits[middle] / mean - 1)


@pytest.mark.parametrize(("family", "shift"), [("binomial", 0), ("poisson", -3)])
def test_every_window_holds_twenty_clusters_of_each_outcome(family, shift):
    rng, g = np.random.default_rng(0), np.arange(3000) // 20
    x = rng.uniform(-1, 1, 3000)
    y = rng.random(3000) < expit(6 * x + shift)
    res = ClusterKernelReg(y, x, g, family=family).fit(bw_grid=[0.02])
    for point, bw in zip(res.grid[:, 0], res.bw_at()[:, 0], strict=True):
        near = np.abs(x - point) < 5**0.5 * bw / 1.0999
        assert len(set(g[near & y])) >= 20
        assert family == "poisson" or len(set(g[near & ~y])) >= 20
    assert res.bw_at().min() < 0.03 and np.isfinite(res.conf_int().to_numpy()).all()


def test_a_peak_gets_a_narrow_window_from_bins_as_from_rows(monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.random(20_000)
    y = rng.random(20_000) < expit(2.5 * np.exp(-150 * (x - 0.4) ** 2) - 2.5)
    model = ClusterKernelReg(y, x, np.arange(20_000) // 5, family="binomial")
    exact = model.fit()
    monkeypatch.setattr(condensed, "FEWEST_ROWS", 1000)
    binned = model.fit()
    assert not np.array_equal(binned.bandwidth.criterion, exact.bandwidth.criterion)
    assert_allclose(binned.bw, exact.bw, rtol=0.2)
    assert exact.bw[0] < 0.03 and abs(exact.predict([0.4])[0] - 0.5) < 0.05


def test_the_log_link_has_a_narrower_widest_window():
    logit, log = (model_of(name).fit().bandwidth.grid.max() for name in ("binomial", "poisson"))
    assert_allclose(logit / log, 2**0.5)


@pytest.mark.parametrize("options", [{}, {"controls": "z"}])
def test_values_with_effects_of_their_own_give_the_trend(options):
    data = shared_values()
    data["visits"] = np.random.default_rng(0).poisson(np.exp(1 + data.y))
    res, means = (model_of("poisson", data, **options).fit(ties=ties) for ties in ("auto", "means"))
    assert res.ties == "trend" and res.bw[0] > 2 * means.bw[0]
    assert "two-way" in str(res.summary())


def test_a_constant_bandwidth_by_cross_validation_follows_the_curve():
    x = np.random.default_rng(0).uniform(-2, 2, 2000)
    y = np.random.default_rng(1).poisson(np.exp(2 + np.sin(2 * x)))
    res = ClusterKernelReg(y, x, np.arange(2000) // 10, family="poisson").fit("cr-cv")
    assert_allclose(
        res.predict(res.grid, which="linear"), 2 + np.sin(2 * res.grid[:, 0]), atol=0.25
    )
