"""Values from rdrobust, and those published in RDHonest's vignette."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from clusternp.results.saveable import fitted_value
from tests.cutoff.designs import model
from tests.samples import field_data, reference_sample, reference_values, tolerate_thin_data


@tolerate_thin_data
@pytest.mark.parametrize("case", reference_values("rdrobust")["cases"], ids=lambda c: c["call"])
def test_rdrobusts_point_estimates(case):
    res = model(reference_sample("rdrobust"), **case["options"])
    assert_allclose(res.fit(case["half_width"], case["bias"]).effect, case["estimate"], rtol=1e-8)


# The vignette's fits have the triangular kernel. Where no M is given, it takes its rule of thumb.
@pytest.mark.parametrize(
    ("name", "formula", "half_width", "given", "expected"),
    [
        ("lee2008", "voteshare ~ margin", 8, 0.1, (5.873853, 0.670641, 0.1)),
        ("lee2008", "voteshare ~ margin", 7, 0.14, (5.821591, 0.713170, 0.14)),
        ("lee2008", "voteshare ~ margin", 7.715099, None, (5.849736, 0.888014, 0.142811)),
        ("head_start", "mortHS ~ povrate", 4.880646, None, (-3.15129, 0.701474, 0.299400)),
    ],
)
def test_the_jump_its_worst_bias_and_the_curvature(name, formula, half_width, given, expected):
    res = model(field_data(name), None, formula).fit(half_width, "bound", given)
    assert_allclose([res.effect, res.max_bias, res.curvature], expected, rtol=1e-6, atol=1e-6)


def test_the_weights_and_residuals_give_the_published_sandwich():
    """The vignette's clustered error has no small-sample factor, so the jackknife's is larger."""
    res = model(field_data("lee2008"), "clusterid", "voteshare ~ margin").fit(7, "bound", 0.14)
    found = fitted_value(res).estimate()
    sides, (jump,) = found.window.sides, found.jumps
    level, slope = jump.polynomials[(sides.x >= 0) * 1].T
    parts = found.window.loadings * (jump.outcome - level - slope * sides.x / 7)
    assert_allclose(np.linalg.norm(np.bincount(sides.ways[0].codes, parts)), 1.528091, atol=1e-6)
    assert 1.528091 < res.se < 1.05 * 1.528091


def test_the_senate_by_state():
    data = pytest.importorskip("rdrobust").rdrobust_RDsenate()
    res = model(data, "state", "vote ~ margin").fit(18, "bound")
    assert_allclose([res.effect, res.se], [7.39980, 1.50369 * np.sqrt(49 / 50)], atol=1e-5)
