import numpy as np
import pytest
from numpy.testing import assert_array_equal

from clusternp.engine.clusters.counts import window_counts
from clusternp.engine.rows import Rows
from clusternp.kernels import KERNELS
from tests import brute_force


@pytest.mark.parametrize("name", brute_force.SHAPES)
def test_counts_equal_brute_force_where_windows_jump_and_retreat(name):
    rng = np.random.default_rng(0)
    x, cluster = np.sort(rng.lognormal(0, 1, 300).round(1)), rng.integers(40, size=300)
    rows = Rows(x[:, None], x, np.ones(300), cluster.astype(np.int32), 40)
    points, bw = np.sort(rng.uniform(-2, 20, (200, 1)), axis=0), rng.lognormal(-1, 1.5, (200, 1))
    near = [brute_force.weights_at(x, *each, name) > 0 for each in zip(points, bw, strict=True)]
    expected = [(each.sum(), len(set(cluster[each]))) for each in near]
    assert_array_equal(window_counts([(rows, bw)], points, KERNELS[name]).T, expected)
