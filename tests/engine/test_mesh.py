"""Meshes, against the functions that they must interpolate exactly."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clusternp.engine.mesh import Mesh, even_knots


def mesh_of(x, spacing=0.3):
    return Mesh.between(x, even_knots(x, np.full(x.shape[1], spacing)))


@pytest.mark.parametrize("d", [1, 2, 3])
def test_a_product_of_lines_is_interpolated_exactly(d):
    x = np.random.default_rng(0).normal(size=(20_000, d))
    mesh = mesh_of(x)
    assert len(mesh.points) < len(x) / 2
    assert (np.diff(mesh.points[:, 0]) >= 0).all()
    assert (mesh.shares.data > 0).all()
    assert_allclose(mesh.shares @ (1 + mesh.points).prod(axis=1), (1 + x).prod(axis=1), atol=1e-12)
    rows, points = mesh.shares.nonzero()
    assert np.abs(x[rows] - mesh.points[points]).max() < 0.5


def test_no_point_lies_between_a_regressors_few_values_or_beside_a_lone_row():
    rng = np.random.default_rng(0)
    x = np.c_[rng.normal(size=(5000, 2)), rng.integers(3, size=5000)]
    x[0, :2] = 2.5, -2.5
    mesh = mesh_of(x)
    assert_array_equal(np.unique(mesh.points[:, 2]), [0, 1, 2])
    assert not mesh.interpolates[0]
    assert_array_equal(mesh.points[mesh.shares.indices[0]], x[0])


@pytest.mark.parametrize("d", [3, 6])
def test_rows_that_share_no_boxes_stand_for_themselves(d):
    x = np.random.default_rng(0).normal(size=(300, d))
    mesh = mesh_of(x, 0.2)
    assert_array_equal(mesh.shares @ mesh.points, x)
    assert len(mesh.points) == len(x)
