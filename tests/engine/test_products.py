"""Products in blocks, and joined sparse columns, against NumPy's and SciPy's own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from clusternp.engine import products
from clusternp.engine.global_fits import sparse_columns

RNG = np.random.default_rng(0)


def with_zeros(rows, columns):
    return RNG.normal(size=(rows, columns)) * (RNG.random((rows, columns)) < 0.3)


@pytest.mark.parametrize(
    "shape", [(0, 5, 3), (7, 0, 3), (3001, 90, 40), (3001, 90, 1), (50, 300, 300)]
)
def test_products_of_any_shape(shape, monkeypatch):
    monkeypatch.setattr(products, "_NUMBERS", 50_000)
    left, right = with_zeros(*shape[:2]), RNG.normal(size=shape[1:])
    for matrix in left, sparse.csr_array(left):
        for rows in slice(None), slice(3, 40):
            assert_allclose(products.product(matrix, right, rows), left[rows] @ right, atol=1e-12)
    other = RNG.normal(size=(shape[2], shape[0])).T
    assert_allclose(products.inner_products(left, other), left.T @ other, atol=1e-11)


def test_joined_columns_and_their_cross_products(monkeypatch):
    monkeypatch.setattr(sparse_columns, "_ROWS_AT_ONCE", 10)
    blocks, weight = [with_zeros(203, width) for width in (4, 0, 7)], RNG.random(203)
    joined, dense = sparse_columns.side_by_side([*map(sparse.csr_array, blocks)]), np.hstack(blocks)
    assert np.array_equal(joined.toarray(), dense)
    assert_allclose(
        sparse_columns.weighted_gram(joined, weight), dense.T * weight @ dense, atol=1e-12
    )
