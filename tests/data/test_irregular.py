"""What counts as skew, a heap or a gap, and what must not."""

import numpy as np
import pytest

from clusternp import ClusterKDE

RNG = np.random.default_rng(0)
Z, U = RNG.normal(size=3000), RNG.random(3000)


@pytest.mark.parametrize(
    ("x", "skewed", "heaps", "stranded", "gaps"),
    [
        (Z, False, [], [], 0),
        (Z.round(1), False, [], [], 0),
        ((5 * U).round(), False, [], [], 0),
        (np.repeat(Z[:100], 30), False, [], [], 0),
        (np.r_[np.zeros(100), Z[100:]], False, [], [], 0),
        (np.where(np.abs(U - 0.5) < 0.004, 0.5, U), False, [], [], 0),
        (RNG.exponential(size=3000) ** 1.2, True, [], [], 0),
        (np.where(U < 0.1, 0, Z), False, [0], [], 0),
        (np.where(U < 0.1, 99, Z), True, [99], [99], 1),
        (np.where(U < 0.1, 0, 20 + (10 * U).round()), True, [], [0], 1),
        (np.where(U < 0.5, U, U + 1), False, [], [], 1),
    ],
    ids=[
        "normal",
        "rounded",
        "lattice",
        "cluster-level",
        "one large cluster",
        "a small tie",
        "long tail",
        "heap",
        "missing code",
        "far from a lattice",
        "two halves",
    ],
)
def test_patterns(x, skewed, heaps, stranded, gaps):
    (pattern,) = ClusterKDE(x, np.arange(3000) // 100)._sample.patterns
    # An outlier has a gap before it too, but outside what is reported.
    central = np.ptp(pattern.gaps.clip(*np.quantile(x, [0.025, 0.975])), axis=1) > 0
    found = pattern.skewed, pattern.heaps.tolist(), pattern.stranded().tolist(), central.sum()
    assert found == (skewed, heaps, stranded, gaps)
