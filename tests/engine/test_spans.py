import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clusternp.engine import spans
from clusternp.engine.spans import least_half_width


def distance_needed(x, ids, point, count, fragile):
    for radius in np.sort(np.abs(x - point)):
        held = set(ids[np.abs(x - point) <= radius])
        if len(held) - any(each < fragile for each in held) >= count:
            return radius


@given(
    seed=st.integers(0, 1000),
    decimals=st.sampled_from([0, 1, 9]),
    count=st.integers(1, 6),
    fragile=st.sampled_from([0, 4, 12]),
)
def test_the_line_runs_through_the_peaks_of_the_distance_needed(seed, decimals, count, fragile):
    rng = np.random.default_rng(seed)
    x, ids = np.sort(rng.lognormal(1, 1, 40).round(decimals)), rng.permutation(40) % 12
    knots, half_widths = least_half_width(x, ids, count, fragile)
    points = np.r_[x, np.linspace(x[0], x[-1], 60)]
    needed = [distance_needed(x, ids, point, count, fragile) for point in points]
    assert (np.interp(points, knots, half_widths) >= np.array(needed) - 1e-12).all()
    at_knots = [distance_needed(x, ids, knot, count, fragile) for knot in knots]
    np.testing.assert_allclose(half_widths, at_knots, atol=1e-12)


def test_it_is_flat_inside_a_lattice():
    knots, half_widths = least_half_width(np.arange(12.0), np.arange(12), 3)
    assert set(np.interp(np.linspace(1.5, 9.5, 99), knots, half_widths)) == {1.5}


def test_too_few_ids_are_all_taken_in():
    knots, half_widths = least_half_width(np.array([0.0, 1, 5]), np.arange(3), 10)
    assert (knots.tolist(), half_widths.tolist()) == ([0, 5], [5, 5])


@given(seed=st.integers(0, 1000), decimals=st.sampled_from([1, 9]), least=st.floats(0, 1))
def test_leaving_out_low_knots_changes_nothing_above_them(seed, decimals, least):
    rng = np.random.default_rng(seed)
    x, ids = np.sort(rng.lognormal(1, 1, 200).round(decimals)), rng.integers(30, size=200)
    points = np.linspace(x[0], x[-1], 2000)
    whole, thinned = (np.interp(points, *least_half_width(x, ids, 4, 0, b)) for b in (0, least))
    np.testing.assert_allclose(thinned.clip(min=least), whole.clip(min=least), atol=1e-12)


@pytest.mark.parametrize("fragile", [0, 300])
@pytest.mark.parametrize("shape", ["plain", "ties", "gap", "one cluster's stretch"])
def test_thinning_dense_rows_changes_no_knot(shape, fragile, monkeypatch):
    rng = np.random.default_rng(0)
    x, ids = np.sort(rng.normal(size=40_000)), rng.integers(0, 500, 40_000)
    x = {"ties": x.round(2), "gap": x + (x > 0.2)}.get(shape, x)
    if shape == "one cluster's stretch":
        ids[np.abs(x) < 0.1] = 7
    assert len(spans._thinned(x, ids, 10, 0.05)[0]) < 0.6 * len(x)
    found = least_half_width(x, ids, 10, fragile, 0.05)
    monkeypatch.setattr(spans, "_BLOCK", len(x))
    np.testing.assert_array_equal(found, least_half_width(x, ids, 10, fragile, 0.05))
