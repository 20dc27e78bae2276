"""The smoothed check loss, and outcomes with ties."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from clusternp.losses.quantile import Quantile
from clusternp.losses.ties import TiedOutcome
from tests.quantiles import dense

RNG = np.random.default_rng(0)
NORMAL = RNG.normal(size=20_000)
OUTCOMES = {
    "no ties": NORMAL,
    "counts": RNG.poisson(2, 5000) * 1.0,
    "a heap at zero": np.exp(NORMAL) * (NORMAL > -0.3),
    "a top code": NORMAL.clip(max=1),
    "a heap inside": np.where(RNG.random(20_000) < 0.4, 0, NORMAL),
    "hours": np.where(RNG.random(20_000) < 0.5, 40, (38 + 10 * NORMAL).round()),
    "two values": 1.0 * (NORMAL > 1),
}


@pytest.mark.parametrize("cell", [0, 0.1, 2.0])
def test_the_derivatives_are_averages_over_the_kernel_and_the_cell(cell):
    loss, y = Quantile(0.8, TiedOutcome.of(NORMAL)), np.r_[np.linspace(-3, 3, 61), 1e15, -1e15]
    shape = loss.shape(np.full(len(y), 0.7), np.full(len(y), cell))
    offsets = cell * (np.arange(2000) + 0.5 - 1000) / 1000
    wanted = np.mean(dense.smoothed(y[:, None] + offsets, 0.7, 0.8), axis=2)
    scores, curvature = loss.derivatives(y, 0.0, shape.T)
    assert_allclose(scores, wanted[0], atol=1e-6)
    assert_allclose(curvature, wanted[1], atol=2e-4)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.9])
def test_the_sparsity_of_a_normal(level):
    values = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    found = Quantile(level, TiedOutcome.of(values)).sparsity(values, np.ones(len(values)))
    assert found == pytest.approx(1 / stats.norm.pdf(stats.norm.ppf(level)), rel=0.01)


@pytest.mark.parametrize("name", OUTCOMES)
def test_spreading_can_be_undone_from_anywhere_in_a_cell(name):
    y = OUTCOMES[name]
    ties = TiedOutcome.of(y)
    spread = ties.spread(y) + ties.cells(y) * np.random.default_rng(1).uniform(-0.99, 0.99, len(y))
    assert_allclose(ties.occurring(ties.restored(spread), False), y, atol=1e-9)
    assert (np.diff(y[np.argsort(spread)]) >= 0).all()


@pytest.mark.parametrize("name", ["a heap at zero", "a top code", "a heap inside", "hours"])
def test_a_heap_is_no_more_crowded_than_its_neighbours(name):
    y = OUTCOMES[name]
    ties = TiedOutcome.of(y)
    spread = ties.spread(y) + ties.cells(y) * np.random.default_rng(1).uniform(-1, 1, len(y))
    gaps = np.diff(np.quantile(spread, np.linspace(0, 1, 21)))
    assert np.count_nonzero(ties.room) == 1 and gaps.min() > np.median(gaps) / 2
    heap = ties.spread(ties.values[ties.room > 0])
    assert (
        ties.slope(heap) < 0.1
        and ties.slope(np.quantile(spread, [0.88 if y.min() == 0 else 0.05])) == 1
    )
