"""Numbering the pairs of a tied value and a cluster."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from clusternp.engine.clusters.cell_loops import tied_cells


@pytest.mark.parametrize("clusters", [1, 4, 500])
def test_cells_are_the_pairs_in_the_order_that_they_appear(clusters):
    rng = np.random.default_rng(clusters)
    counts = rng.geometric(0.2, size=60)
    value = np.repeat(np.arange(60), counts)
    cluster = rng.integers(clusters, size=len(value))
    assert_array_equal(tied_cells(counts, cluster), pd.factorize(value * clusters + cluster)[0])
