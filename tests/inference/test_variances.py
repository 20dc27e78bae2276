import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError, UnreliableIntervalWarning
from clusternp.simulation import paper_design
from tests import brute_force
from tests.samples import survey, tolerate_thin_data

DATA = survey()
X, Y, G, W = (DATA[name].to_numpy() for name in "xygw")


@tolerate_thin_data
def test_a_case_small_enough_to_do_by_hand():
    # The mean is 3; without each cluster it is 4, 3.5 and 1.5; the residual sums are -4, -2 and 6.
    model = ClusterKernelReg(
        [0, 2, 1, 3, 5, 7], range(6), list("aabbcc"), degree=0, kernel="uniform"
    )
    res = model.fit(10)
    assert res.get_prediction([2], "cr3").se ** 2 == pytest.approx(2 / 3 * (1 + 0.25 + 2.25))
    assert res.get_prediction([2], "cr1").se ** 2 == pytest.approx(3 / 2 * (16 + 4 + 36) / 36)
    assert res.get_prediction([2], "cr1").df == pytest.approx(2)


@pytest.mark.parametrize("kernel", ["epanechnikov", "gaussian"])
@pytest.mark.parametrize(
    ("names", "degree", "deriv"), [("x", 0, 0), ("x", 3, 2), ("xz", 1, 0), ("zx", 2, 1)]
)
def test_the_jackknife_equals_deleting_each_cluster(kernel, names, degree, deriv):
    x, bw = DATA[list(names)].to_numpy(), np.array([{"x": 0.6, "z": 0.9}[name] for name in names])
    points, wrt = np.quantile(x, [0.3, 0.5, 0.8], axis=0), names.index("x")
    res = ClusterKernelReg(Y, x, G, weights=W, degree=degree, kernel=kernel).fit(bw)
    prediction = res.get_prediction(points, "jackknife", deriv, wrt=wrt)
    options = {"degree": degree, "name": kernel, "deriv": deriv, "wrt": wrt, "weights": W}
    changes = np.array(
        [brute_force.jackknife_differences(x, Y, G, p, bw, **options) for p in points]
    )
    assert_allclose(prediction.predicted, [brute_force.fit(x, Y, p, bw, **options) for p in points])
    assert_allclose(prediction.se, np.linalg.norm(changes, axis=1), rtol=1e-8)
    assert_allclose(prediction.cov(), changes @ changes.T, rtol=1e-8)


@pytest.mark.parametrize("cov_type", ["cr1", "cr2"])
def test_weighted_sandwiches_with_two_regressors(cov_type):
    x, bw, point = DATA[["x", "z"]].to_numpy(), np.array([0.5, 1.0]), [0.2, 2.0]
    res = ClusterKernelReg(Y, x, G, weights=W).fit(bw, cov_type=cov_type)
    expected = brute_force.sandwich_se(x, Y, G, point, bw, cov_type, weights=W)
    assert_allclose(res.get_prediction(point).se, expected, rtol=1e-8)


@pytest.mark.parametrize(("bias", "deriv"), [("ignore", 0), ("robust", 0), ("ignore", 1)])
def test_the_papers_intervals_with_weights(bias, deriv):
    degree = 1 + (bias == "robust")
    res = ClusterKernelReg(Y, X, G, weights=W).fit(0.5, bias=bias, bw_variance=0.3)
    loading = brute_force.smoother(X, 0.1, 0.5, degree, weights=W, deriv=deriv)[0]
    near = brute_force.weights_at(X, 0.1, 0.3, weights=W)
    expected = {}
    for name, groups in (("iid", None), ("cr", G)):
        errors = brute_force.residuals(X, Y, 0.5, groups, W, degree=degree)[near > 0]
        expected[name] = loading @ loading * np.average(errors**2, weights=near[near > 0])
    shared = brute_force.pair_sum(W * brute_force.pilot(X, Y, G, W)[0], G) / brute_force.pair_sum(
        W, G
    )
    expected["lambda"] = expected["cr"] + brute_force.pair_sum(loading, G) * shared
    for name, variance in expected.items():
        assert_allclose(res.get_prediction([0.1], name, deriv).se ** 2, variance, rtol=1e-8)


def test_the_public_pieces_add_up_to_the_standard_error():
    res = ClusterKernelReg(Y, X, G).fit(0.3, cov_term="kernel", at=[-0.3, 0.4])
    scale, density = len(Y) * 0.3, res.density()
    individual = 3 / 5**1.5 * res.conditional_variance(leave_cluster_out=True) / density / scale
    cluster = res.lambda_ * res.joint_density() * res.conditional_covariance() / density**2 / scale
    parts = res.variance_decomposition()
    assert_allclose([parts.individual, parts.cluster], [individual, cluster])
    assert_allclose(parts.total, res.get_prediction().se ** 2)
    assert_allclose(parts.cluster_share, cluster / (individual + cluster))
    assert (res.conditional_variance() < res.conditional_variance(leave_cluster_out=True)).all()
    pairs = brute_force.pair_sum(brute_force.pilot(X, Y, G)[0], G) / brute_force.pair_sum(
        1 + 0 * Y, G
    )
    assert_allclose(res.conditional_covariance(constant=True), pairs)


def test_a_negative_variance_falls_back_to_cr():
    # Errors cancel inside each cluster, and the noisy rows are far from the point.
    rng = np.random.default_rng(0)
    x = np.repeat(rng.uniform(0, 1, 300), 2) + rng.normal(0, 0.001, 600)
    y = np.tile([1, -1], 300) * np.where(x > 0.7, 5, 0.1)
    res = ClusterKernelReg(y, x, np.arange(600) // 2).fit(0.05, form="exact")
    with pytest.warns(UnreliableIntervalWarning, match="negative within-cluster covariance"):
        assert res.get_prediction([0.3]).se == res.get_prediction([0.3], "cr").se


def test_one_large_cluster_does_not_break_the_normal_term():
    data = DATA.copy()
    data.loc[data.g < 6, ["x", "g"]] = np.c_[data.x[data.g < 6] / 10 + 1.5, 0 * G[G < 6]]
    res = ClusterKernelReg(data.y, data.x, data.g).fit(0.3, form="asymptotic")
    assert np.isfinite(res.get_prediction([0, 1]).se).all()


def test_a_discrete_regressor_takes_the_exact_form():
    rng = np.random.default_rng(0)
    x, y = rng.integers(0, 5, 200_000), rng.normal(size=200_000)
    model, truth = ClusterKernelReg(y, x, np.arange(len(y)) // 10), np.sqrt(0.36 / 40_000)
    se = {
        form: model.fit(0.8, form=form).get_prediction([2]).se[0] for form in ("auto", "asymptotic")
    }
    assert se["auto"] == pytest.approx(truth, rel=0.02)
    assert se["asymptotic"] < 0.7 * truth


@pytest.mark.parametrize("options", [{"degree": 2}, {"weights": W}])
def test_the_asymptotic_form_is_refused_where_it_is_wrong(options):
    with pytest.raises(InputError, match="form='auto'"):
        ClusterKernelReg(Y, X, G, **options).fit(0.5, form="asymptotic")


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("setup", [1, 2])
def test_estimated_and_true_leading_bias_match_a_noiseless_fit(degree, setup):
    from scipy.special import ndtri

    design, x = paper_design(setup), ndtri((np.arange(200_000) + 0.5) / 200_000)
    res = ClusterKernelReg(design.mean(x), x, np.arange(len(x)) % 999, degree=degree).fit(
        0.01, at=[0.1, 0.8]
    )
    actual = res.predict(res.grid) - design.mean(res.grid[:, 0])
    assert_allclose(res.bias_estimate().bias, actual, rtol=0.05)
    assert_allclose(0.01**2 * design.leading_bias(res.grid[:, 0], degree), actual, rtol=0.05)
