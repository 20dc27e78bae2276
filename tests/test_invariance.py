"""Shifting, scaling and reordering the inputs changes nothing but the units of the results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg
from tests.samples import panel, shared_values

pytestmark = pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")


def with_controls(data):
    rng = np.random.default_rng(2)
    return data.assign(z=data.x + rng.normal(size=len(data)), v=rng.normal(size=len(data)))


PANEL = with_controls(panel(units=40))
TIED = with_controls(shared_values(clusters=40))
CLUMPS = PANEL.assign(x=PANEL.x.round() + 0.013 * (PANEL.t % 3))
SINGLES = PANEL.assign(g=np.where(PANEL.g < 25, PANEL.g, 100 + PANEL.index))
CONTROLS = {"controls": ["z", "v"], "absorb": ["g", "t"]}
# Each case has its data, its model's options and its bandwidth.
CASES = {
    "plain": (PANEL, {}, "cr-cv"),
    "adaptive": (PANEL, {}, "adaptive"),
    "values with effects": (TIED, {}, "adaptive"),
    "clumps": (CLUMPS, {}, "adaptive"),
    "tilted weights": (PANEL.assign(w=np.exp(-2 * PANEL.x.clip(-1.5))), {}, "adaptive"),
    "controls": (PANEL, CONTROLS, "adaptive"),
    "two ways": (PANEL, CONTROLS | {"groups": ["g", "t"]}, "adaptive"),
    "tied with controls": (TIED, CONTROLS, "adaptive"),
    "singletons": (SINGLES, CONTROLS, "adaptive"),
    "density": (PANEL, None, "adaptive"),
}


def results(data, options, bw, points):
    given = {"data": data, "groups": "g", "weights": "w"} | (options or {})
    if options is None:
        res = ClusterKDE.from_formula("x", **given).fit(bw)
    else:
        res = ClusterKernelReg.from_formula("y ~ x", **given).fit(bw)
    found = res.get_prediction(points)
    statistics = res.tvalues.sort_index().to_numpy() if options else np.empty(0)
    return found.predicted, found.se, found.df, res.bw_at(points), statistics


def shuffled(data, options):
    return data.sample(frac=1, random_state=0), options


def renamed(data, options):
    return data.assign(g="u" + (997 * data.g % 1009).astype(str), t=-data.t), options


def reweighted(data, options):
    return data.assign(w=data.w * 3.7e6), options


def moved_controls(data, options):
    return data.assign(z=1e3 * data.z + 2e9, v=1e-6 * data.v + 5e-3), options


def reordered_columns(data, options):
    lists = {key: value[::-1] for key, value in (options or {}).items()}
    return data[data.columns[::-1]], options and lists


@pytest.fixture(scope="module", params=CASES)
def case(request):
    data, options, bw = CASES[request.param]
    points = data.x.quantile([0.1, 0.35, 0.6, 0.9]).to_numpy() + 0.003
    return data, options, bw, points, results(data, options, bw, points)


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert_allclose(one, other, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    "change", [shuffled, renamed, reweighted, moved_controls, reordered_columns]
)
def test_nothing_changes(case, change):
    data, options, bw, points, expected = case
    assert_same(results(*change(data, options), bw, points), expected)


@pytest.mark.parametrize(("scale", "shift"), [(1, 2000), (1e-5, 0), (3e4, -1e6)])
def test_results_follow_the_units_of_x_and_y(case, scale, shift):
    data, options, bw, points, expected = case
    moved = data.assign(x=scale * data.x + shift, y=scale * data.y + shift)
    predicted, se, df, widths, statistics = results(moved, options, bw, scale * points + shift)
    level, unit = (0, 1 / scale) if options is None else (shift, scale)
    assert_same([(predicted - level) / unit, se / unit, df, widths / scale, statistics], expected)
