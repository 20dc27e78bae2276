"""What fixed effects absorb of a treatment's effect, and of its baseline."""

import numpy as np
import pytest
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp.first_step.step import FirstStep

UNIT = np.repeat(np.arange(60, dtype=np.int32), 8)
RANDOM = np.random.default_rng(0).random((3, len(UNIT)))
MOVING, FIXED = RANDOM[0], RANDOM[1][UNIT]
SWITCHING, WHOLE = 1.0 * (RANDOM[2] < 0.5), 1.0 * (UNIT % 2)


def absorbed(x, *arms):
    units, n = (Grouping("unit", UNIT, 60),), len(x)
    rows = RANDOM[2], x[:, None], np.ones(n), np.zeros(n, dtype=np.int32)
    step = FirstStep(*rows, units, sparse.csr_array((n, 0)), (), units, treatment=np.c_[*arms])
    return step.absorbed


@pytest.mark.parametrize(
    ("x", "d", "expected"),
    [
        (MOVING, SWITCHING, (False, False, False)),
        (MOVING, WHOLE, (False, False, True)),
        (FIXED, SWITCHING, (False, True, False)),
        (FIXED, WHOLE, (True, True, True)),
    ],
)
def test_unit_effects_absorb_what_is_constant_in_units(x, d, expected):
    found = absorbed(x, d)
    assert (found.effect_shape, found.baseline_shape, found.level_rows.any()) == expected


def test_only_the_arms_that_take_part_lose_their_level():
    other = SWITCHING * (1 - WHOLE)
    assert np.array_equal(absorbed(MOVING, WHOLE, other).level_rows, WHOLE)
    # Neither arm is constant in any unit, but their sum is.
    halves = WHOLE * SWITCHING, WHOLE * (1 - SWITCHING)
    assert np.array_equal(absorbed(MOVING, *halves).level_rows, WHOLE)
