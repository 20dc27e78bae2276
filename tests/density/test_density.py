import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE
from clusternp.engine import smooth
from clusternp.exceptions import UndefinedEstimateWarning
from tests import brute_force
from tests.samples import reference_sample, reference_values, survey, tolerate_thin_data

pytestmark = tolerate_thin_data


@pytest.mark.parametrize("case", reference_values("worked")["cases"])
def test_worked_values(case):
    model = ClusterKDE.from_formula(
        case["formula"][1:], reference_sample("worked"), groups="village"
    )
    res = model.fit("reference", bias="ignore")
    assert_allclose(res.bw, case["bw_density"], rtol=1e-8)
    for point in case["points"]:
        assert_allclose(res.predict([point["at"]]), point["density"], rtol=1e-8)


@pytest.mark.parametrize("kernel", brute_force.KERNEL_NAMES)
@pytest.mark.parametrize("names", ["x", "xz"])
def test_estimate_and_covariance_equal_brute_force(kernel, names):
    data = survey()
    x, g, w = data[list(names)].to_numpy(), data.g.to_numpy(), data.w.to_numpy()
    res, points = (
        ClusterKDE(x, g, weights=w, kernel=kernel).fit(0.3),
        np.quantile(x, [0.3, 0.6], axis=0),
    )
    mass = (
        np.array([np.bincount(g, brute_force.weights_at(x, p, 0.3, kernel, w)) for p in points])
        / w.sum()
    )
    scores = mass - mass.sum(axis=1, keepdims=True) * np.bincount(g, w) / w.sum()
    prediction = res.get_prediction(points)
    assert_allclose(prediction.predicted, mass.sum(axis=1), rtol=1e-8)
    assert_allclose(prediction.cov(), 40 / 39 * scores @ scores.T, rtol=1e-8)
    assert_allclose(
        [prediction.se**2, prediction.t_test(np.eye(2)).se ** 2], [np.diag(prediction.cov())] * 2
    )
    everywhere = [brute_force.weights_at(x, p, 0.3, kernel, w).sum() / w.sum() for p in x]
    assert_allclose(res.fittedvalues, everywhere, rtol=1e-8)


@pytest.mark.parametrize("kernel", brute_force.KERNEL_NAMES)
@pytest.mark.parametrize(("names", "on_plane"), [("x", False), ("xz", False), ("xz", True)])
@pytest.mark.parametrize("method", ["cv", "cr-cv"])
def test_criterion_equals_brute_force(kernel, names, on_plane, method, monkeypatch):
    monkeypatch.setattr(smooth, "_plane_pays", lambda *_: on_plane)
    data = survey(clusters=6)
    x, w = data[list(names)].to_numpy().round(1), data.w.to_numpy()
    groups = data.g.to_numpy() if method == "cr-cv" else np.arange(len(w))
    res = ClusterKDE(x, data.g, weights=w, kernel=kernel).fit(method, bw_grid=[[0.43] * len(names)])
    assert_allclose(
        res.bandwidth.criterion, brute_force.density_cv(x, groups, 0.43, kernel, w), rtol=1e-8
    )


def test_leaving_out_clusters_ignores_repeated_measurements():
    rng = np.random.default_rng(0)
    groups = np.arange(2000) // 10
    model = ClusterKDE(rng.normal(size=200)[groups] + rng.normal(0, 0.005, 2000), groups)
    assert model.fit("cv").bandwidth.selected < 0.02 < 0.15 < model.fit("cr-cv").bandwidth.selected


def test_intervals_stop_at_zero_and_bands_are_wider():
    data = survey()
    res = ClusterKDE(data.x, data.g).fit(0.3)
    prediction = res.get_prediction(np.linspace(-2.8, 2.8, 30))
    for method in ("bootstrap", "multiplier"):
        band, interval = prediction.conf_band(rng=0, method=method), prediction.conf_int()
        assert band.min() == 0 and (band[:, 1] > interval[:, 1]).all()
        assert 1.2 < np.ptp(band[15]) / np.ptp(interval[15]) < 2
    with pytest.warns(UndefinedEstimateWarning):
        outside = res.get_prediction([50, np.nan])
    assert_allclose([outside.predicted, outside.se], [[0, np.nan], [np.nan, np.nan]])
