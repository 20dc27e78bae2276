import numpy as np
import pytest
from numpy.testing import assert_array_equal

from clusternp.engine.rows import sort_order

X = np.random.default_rng(0).normal(size=60_000)
VALUES = {
    "normal": X,
    "nearly equal": 1 + 1e-6 * X,
    "negative and nearly equal": -1e9 + np.argsort(X) * 1e-6,
    "every size": np.sign(X) * 10 ** (12 * np.roll(X, 1)),
    "rounded": X.round(2),
    "one tie": np.r_[X, X[7]],
    "one zero": np.r_[X, 0.0],
    "both zeros": np.r_[X[:5], 0.0, X[5:], -0.0],
    "a column": np.c_[X, X][:, 0],
}


@pytest.mark.parametrize("name", VALUES)
def test_the_packed_sort_equals_argsort(name):
    assert_array_equal(sort_order(VALUES[name]), np.argsort(VALUES[name]))
