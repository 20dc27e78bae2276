"""Every fast path of the engine against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clusternp.engine import smooth
from clusternp.engine.basis import monomials
from clusternp.engine.global_fits.quartic import Quartic
from clusternp.engine.moments import gauss, plane, windows
from clusternp.engine.moments.neighbours import exp_to_13_digits
from clusternp.kernels import KERNELS
from tests import brute_force
from tests.engine.awkward import awkward_rows

SHAPES = ["plain", "ties", "gaps", "dominant", "mass point", "outlier", "cluster-level"]


def assert_matches_brute_force(rows, name, bw, degree, leave, deriv=0, every=1):
    bw = np.full(rows.dimension, bw) if np.isscalar(bw) else bw
    owner = rows.cluster if leave else None
    fits = smooth.local_fit(rows, rows.x, KERNELS[name], bw, degree, owner, deriv)
    each = np.broadcast_to(bw, rows.x.shape)
    for i in range(0, len(rows), every):
        bw = each[i]
        weights = rows.weight * (rows.cluster != rows.cluster[i] if leave else 1)
        if name == "gaussian":
            weights = weights * (np.linalg.norm((rows.x - rows.x[i]) / bw, axis=1) < 26)
        loading, condition = brute_force.smoother(
            rows.x, rows.x[i], bw, degree, name, weights, deriv
        )
        if np.isinf(condition):
            assert np.isnan(fits[i])
        elif condition < 1e3:
            size = np.abs(loading).sum()
            assert fits[i] == pytest.approx(loading @ rows.y, abs=1e-8 * max(size, 1))


@settings(max_examples=60)
@given(
    shape=st.sampled_from(SHAPES),
    name=st.sampled_from(brute_force.KERNEL_NAMES),
    degree=st.integers(0, 1),
    bw=st.sampled_from([0.02, 0.11, 0.4, 3.0, 1e5]),
    leave=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_sweep_equals_brute_force(shape, name, degree, bw, leave, seed):
    assert_matches_brute_force(awkward_rows(shape, 90, 1, seed), name, bw, degree, leave)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("name", "degree", "deriv"),
    [("epanechnikov", 2, 1), ("epanechnikov", 3, 2), ("biweight", 4, 0), ("gaussian", 2, 0)],
)
def test_high_degrees_and_derivatives(shape, name, degree, deriv):
    assert_matches_brute_force(awkward_rows(shape, 300, 1, 1), name, 0.37, degree, True, deriv, 3)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", ["epanechnikov", "gaussian"])
def test_sweep_in_several_chunks(shape, name):
    assert_matches_brute_force(awkward_rows(shape, 20_000, 1, 2), name, 0.05, 1, True, every=499)


def varying(rows, bw, frequency):
    """Bandwidths over a sevenfold range; at a high frequency the window's edges turn back."""
    return bw * np.exp(np.sin(frequency * rows.x))


@settings(max_examples=80)
@given(
    shape=st.sampled_from(SHAPES),
    name=st.sampled_from(brute_force.KERNEL_NAMES),
    degree=st.integers(0, 1),
    bw=st.sampled_from([0.02, 0.11, 0.4, 3.0]),
    frequency=st.sampled_from([0.05, 1, 4, 1000]),
    leave=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_a_bandwidth_per_point(shape, name, degree, bw, frequency, leave, seed):
    rows = awkward_rows(shape, 150, 1, seed)
    assert_matches_brute_force(rows, name, varying(rows, bw, frequency), degree, leave)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("name", "degree", "deriv"),
    [("epanechnikov", 1, 0), ("epanechnikov", 3, 2), ("biweight", 4, 0), ("gaussian", 2, 1)],
)
def test_a_bandwidth_per_point_in_several_chunks(shape, name, degree, deriv):
    rows = awkward_rows(shape, 9000, 1, 6)
    assert_matches_brute_force(rows, name, varying(rows, 0.3, 3), degree, True, deriv, 449)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("name", "d"),
    [*((name, 2) for name in brute_force.KERNEL_NAMES), ("epanechnikov", 3), ("gaussian", 3)],
)
def test_neighbours_equal_brute_force(shape, name, d):
    rows = awkward_rows(shape, 150, d, 3)
    assert_matches_brute_force(rows, name, 0.53, 1, True, every=4)
    assert_matches_brute_force(rows, name, 0.53, 2, False, every=9)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("name", "degree"),
    [
        ("epanechnikov", 0),
        ("epanechnikov", 1),
        ("epanechnikov", 3),
        ("biweight", 2),
        ("triangular", 1),
        ("uniform", 1),
        ("gaussian", 0),
        ("gaussian", 1),
        ("gaussian", 2),
    ],
)
def test_plane_equals_brute_force(shape, name, degree, monkeypatch):
    monkeypatch.setattr(smooth, "_plane_pays", lambda *arguments: True)
    rows = awkward_rows(shape, 1500, 2, 4)
    for bw in (0.21, 2.0):
        assert_matches_brute_force(rows, name, bw, degree, True, every=37)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("name", "d", "bw"),
    [
        ("epanechnikov", 2, 0.15),
        ("epanechnikov", 2, 0.01),
        ("gaussian", 2, 0.05),
        ("epanechnikov", 3, 0.3),
    ],
)
def test_several_regressors_in_many_bands_and_chunks(shape, name, d, bw, monkeypatch):
    monkeypatch.setattr(windows, "_BOX_COST", 1)
    for module in plane, gauss:
        monkeypatch.setattr(module, "_CHUNK", 700)
    assert_matches_brute_force(awkward_rows(shape, 6000, d, 7), name, bw, 1, True, every=173)


def test_the_gaussian_grid_keeps_its_digits_in_a_remote_clump(monkeypatch):
    rows, kernel, bw = awkward_rows("plain", 900, 2, 9), KERNELS["gaussian"], np.array([0.3, 0.3])
    rows.x[::3, 1] += 1e10
    found = []
    for on_grid in True, False:
        monkeypatch.setattr(smooth, "_plane_pays", lambda *arguments, on_grid=on_grid: on_grid)
        found.append(smooth.local_fit(rows, rows.x, kernel, bw, 0))
    np.testing.assert_allclose(*found, atol=1e-9)


@pytest.mark.parametrize("shape", SHAPES)
def test_gaussian_totals_keep_their_digits_far_from_all_rows(shape, monkeypatch):
    monkeypatch.setattr(smooth, "_plane_pays", lambda *arguments: True)
    rows, bw = awkward_rows(shape, 500, 2, 8), np.array([0.3, 0.2])
    points = np.column_stack([np.linspace(-7, 7, 141), np.linspace(1, -3, 141)])
    distances = np.linalg.norm((points[:, None] - rows.x) / bw, axis=2)
    expected = (np.exp(-(distances**2) / 2) * (distances < 26)) @ rows.weight
    found = smooth.kernel_total(rows, points, KERNELS["gaussian"], bw)
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@pytest.mark.parametrize("leave", [False, True])
@pytest.mark.parametrize("shape", ["plain", "ties", "gaps", "cluster-level"])
def test_quartic_equals_brute_force(monkeypatch, shape, leave):
    monkeypatch.setattr("clusternp.engine.global_fits.quartic._CHUNK", 150)
    rows = awkward_rows(shape, 400, 2, 5)
    rows.x[:, 1] = rows.x[:, 1].round().clip(-1, 1) if shape == "ties" else rows.x[:, 1]
    quartic = Quartic(rows, rows.x.std(axis=0, ddof=1))
    ours = quartic.left_out() if leave else quartic.full()
    expected = brute_force.pilot(rows.x, rows.y, rows.cluster if leave else None, rows.weight)
    np.testing.assert_allclose([ours.residual, ours.curvature], expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("name", brute_force.KERNEL_NAMES)
def test_kernel_constants(name):
    kernel, v = KERNELS[name], np.linspace(-12, 12, 2_400_001)
    values = kernel.height * kernel.shape(v)
    np.testing.assert_allclose(values, brute_force.kernel(name, v), atol=1e-12)
    integrals = np.array([values, values * v**2, values**2]).sum(axis=1) * 1e-5
    np.testing.assert_allclose(integrals, [1, 1, kernel.roughness], rtol=2e-5)


def test_the_scans_own_exponential_has_twelve_digits():
    z = -np.geomspace(1e-9, 340, 500)
    np.testing.assert_allclose([exp_to_13_digits(each) for each in z], np.exp(z), rtol=1e-12)


@pytest.mark.parametrize("name", brute_force.KERNEL_NAMES)
@pytest.mark.parametrize("shape", ["ties", "mass point", "cluster-level"])
def test_a_kernel_without_ties_leaves_out_the_value_too(name, shape):
    rows, bw = awkward_rows(shape, 120, 1, 0), np.full((120, 1), 0.5)
    kernel, basis = KERNELS[name].without_ties(), monomials(1, 1)
    swept = smooth.local_fit(rows, rows.x, kernel, bw, 1, rows.cluster)
    direct = smooth._fit_directly(rows, rows.x, rows.cluster, kernel, bw, basis)[:, 0]
    others = (rows.lead != rows.x) & (rows.cluster != rows.cluster[:, None])
    expected = [
        brute_force.fit(rows.x, rows.y, x, 0.5, name=kernel.name, weights=rows.weight * kept)
        for x, kept in zip(rows.x, others, strict=True)
    ]
    assert np.isfinite(expected).mean() > 0.5
    np.testing.assert_allclose([swept, direct], [expected] * 2, atol=1e-6)
