"""Quadratic searches that cannot be binned, whose criterion is evaluated at some of the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clusternp import ClusterKDE, ClusterKernelReg, load
from clusternp.bandwidth import criteria
from tests import brute_force
from tests.samples import survey

pytestmark = pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")

DATA = survey(clusters=60).assign(v=lambda d: np.random.default_rng(1).normal(size=len(d)))
GRID = [[1.0, 1.5, 1.5], [2.0, 2.0, 2.0]]


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(criteria, "_MOST_EXACT", 400)
    monkeypatch.setattr(criteria, "_SUBSAMPLE", 200)


def model_of(formula="y ~ x + z + v", data=DATA, **options):
    model = ClusterKDE if formula.startswith("~") else ClusterKernelReg
    return model.from_formula(formula, data, groups="g", **options)


@pytest.mark.parametrize(
    ("formula", "kernel", "rows", "noted"),
    [
        ("y ~ x + z + v", "epanechnikov", 401, True),
        ("y ~ x + v", "gaussian", 401, False),
        ("~ x + z + v", "epanechnikov", 401, True),
        ("y ~ x + z + v", "epanechnikov", 400, False),
        ("y ~ x + v", "epanechnikov", 401, False),
        ("y ~ x", "gaussian", 401, False),
    ],
)
def test_only_large_quadratic_searches_take_it_and_say_so(formula, kernel, rows, noted):
    model = model_of(formula, DATA[:rows], kernel=kernel)
    quick, exact = model.fit("cr-cv"), model.fit("cr-cv", approximate=False)
    assert ("evaluated at 200 rows" in " ".join(quick.notes)) == noted
    assert "evaluated at" not in " ".join(exact.notes)
    least = [np.nanmin(each.bandwidth.criterion) for each in (quick, exact)]
    assert (least[0] != least[1]) == noted


@pytest.mark.parametrize("weighted", [False, True])
def test_the_judges_are_predicted_from_all_other_clusters(weighted):
    model = model_of(weights="w" if weighted else None)
    rows, window = model._sample.rows, [(-99, 99)] * 3
    picked, weight = criteria._subsample(model._sample, np.arange(len(rows)), 200)
    errors = brute_force.residuals(rows.x, rows.y, GRID[1], rows.cluster, weights=rows.weight)
    found = model.fit("cr-cv", bw_grid=GRID, bw_window=window).bandwidth.criterion[1]
    assert_allclose(found, np.average(errors[picked] ** 2, weights=weight))
    # They follow the weights, and spread over the first regressor as all rows do.
    mean = np.average(rows.lead[picked], weights=weight)
    assert_allclose(mean, np.average(rows.lead, weights=rows.weight), atol=0.02)


def test_the_judges_of_a_regular_grid_cover_every_value():
    x = np.indices((20, 10, 10)).reshape(3, -1).T
    sample = ClusterKernelReg(x.sum(axis=1), x, np.arange(2000) % 37)._sample
    picked, _ = criteria._subsample(sample, np.arange(2000), 200)
    counts = np.bincount(sample.rows.x[picked, 2].astype(int), minlength=10)
    assert_allclose(counts, 20, atol=3)


@pytest.mark.parametrize("method", ["cr-cv", "cv"])
def test_a_densitys_criterion_is_close_to_the_exact_one(method):
    model = model_of("~ x + z + v", weights="w")
    quick, exact = (model.fit(method, bw_grid=GRID, approximate=a) for a in (True, False))
    assert_allclose(quick.bandwidth.criterion, exact.bandwidth.criterion, rtol=0.1)


@pytest.mark.parametrize("tied", [False, True])
def test_order_labels_and_threads_do_not_matter(tied):
    data = DATA.round().assign(y=1.0 * (DATA.y > 0)) if tied else DATA
    one, two = (model_of(data=data).fit("cr-cv", bw_grid=GRID, n_jobs=k).bandwidth for k in (1, 2))
    assert_array_equal(one.criterion, two.criterion)
    shuffled = data.sample(frac=1, random_state=0).assign(g=lambda d: -d.g)
    assert_allclose(
        model_of(data=shuffled).fit("cr-cv", bw_grid=GRID).bandwidth.criterion, one.criterion
    )


def test_the_note_is_saved_and_the_selectors_table_has_its_own(tmp_path):
    res = model_of().fit("cr-cv")
    res.save(tmp_path / "fit.cnp")
    assert load(tmp_path / "fit.cnp").notes == res.notes
    table = res.compare_bandwidths()
    assert table.attrs["note"] == "criterion at 200 rows"
    assert_array_equal(table.loc["cr-cv"][:3], res.bandwidth.selected)
    assert res.compare_bandwidths(approximate=False).attrs["note"] is None
