"""The search of two or three regressors on bins, against the exact one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from clusternp import ClusterKernelReg, load
from clusternp.bandwidth import binned_constant, condensed, criteria

pytestmark = pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")


def surface(n=8000):
    rng, g = np.random.default_rng(0), np.arange(n) // 5
    x, z, v, error = 0.4 * rng.normal(size=(4, n // 5))[:, g] + 0.9 * rng.normal(size=(4, n))
    columns = {"x": x, "z": z, "v": v, "g": g, "w": rng.uniform(0.3, 3, n)}
    return pd.DataFrame(columns | {"y": np.sin(1.5 * x) + np.cos(z) + error})


DATA = surface()


@pytest.fixture(autouse=True)
def outcomes(monkeypatch):
    """Let a small sample count as large, and list whether each binned search gave a result."""
    monkeypatch.setattr(criteria, "_MOST_EXACT", 5000)
    monkeypatch.setattr(criteria, "_SUBSAMPLE", 500)
    monkeypatch.setattr(condensed, "FEWEST_ROWS", 5000)
    monkeypatch.setattr(condensed, "LARGEST_SHARE", 0.7)
    found, run = [], binned_constant.BinnedSearch.run

    def watched(*arguments):
        trace = run(*arguments)
        found.append(trace is not None)
        return trace

    monkeypatch.setattr(binned_constant.BinnedSearch, "run", watched)
    return found


def model_of(data=DATA, formula="y ~ x + z", **options):
    return ClusterKernelReg.from_formula(formula, data, groups="g", **options)


@pytest.mark.parametrize(
    ("change", "options", "method"),
    [
        (lambda d: d, {}, "cr-cv"),
        (lambda d: d, {"weights": "w"}, "cv"),
        (lambda d: d, {"kernel": "gaussian"}, "cr-cv"),
        (lambda d: d.assign(z=(2 * d.z).round()), {}, "cr-cv"),
        (lambda d: d.assign(z=d.z > 0).astype({"z": float}), {}, "cr-cv"),
        (lambda d: d.assign(x=d.x.mask(d.index == 3, 1e9)), {}, "cr-cv"),
    ],
    ids=["plain", "weighted rows", "gaussian", "integers", "binary", "outlier"],
)
def test_two_regressors_come_close_to_the_exact_choice(change, options, method, outcomes):
    model = model_of(change(DATA), **options)
    quick, exact = (model.fit(method, approximate=a).bandwidth for a in (True, False))
    assert outcomes == [True]
    (at_choice,) = model.fit(method, bw_grid=[quick.selected]).bandwidth.criterion
    assert np.nanmin(quick.criterion) == pytest.approx(at_choice, rel=1e-10)
    # One further parameter for each regressor would change the criterion by about this much.
    assert at_choice < np.nanmin(exact.criterion) * (1 + 2 / len(DATA))


def test_three_regressors_come_close_to_the_exact_choice(outcomes):
    model = model_of(DATA.eval("y = y + 0.2 * v ** 2"), "y ~ x + z + v")
    res, exact = model.fit("cr-cv"), model.fit("cr-cv", approximate=False).bandwidth
    assert outcomes == [True] and "the search ran on bins" in " ".join(res.notes)
    assert not any("bins" in note for note in exact.notes)
    at_choice = model.fit(
        "cr-cv", bw_grid=[res.bandwidth.selected], approximate=False
    ).bandwidth.criterion
    assert np.nanmin(res.bandwidth.criterion) == pytest.approx(at_choice[0], rel=1e-10)
    assert at_choice[0] < np.nanmin(exact.criterion) * (1 + 5 / len(DATA))


@pytest.mark.parametrize(
    "change",
    [lambda d: d.assign(y=d.y + 2 * np.sin(50 * d.x)), lambda d: d.assign(g=d.g % 10)],
    ids=["ripples finer than the bins", "ten clusters"],
)
def test_the_search_is_exact_where_bins_would_mislead_or_save_nothing(change, outcomes):
    model = model_of(change(DATA))
    quick, exact = (model.fit("cr-cv", approximate=a).bandwidth for a in (True, False))
    assert outcomes == [False]
    assert_array_equal(quick.criterion, exact.criterion)


def test_an_exact_plane_takes_the_widest_bandwidths():
    model = model_of(DATA.eval("y = x - 2 * z"))
    quick, exact = (model.fit("cr-cv", approximate=a).bandwidth for a in (True, False))
    assert_array_equal(quick.selected, exact.selected)


def test_small_samples_grids_and_exact_fits_are_not_binned(outcomes):
    model_of(DATA[:5000]).fit("cr-cv")
    model_of().fit("cr-cv", bw_grid=[[0.3, 0.3], [0.4, 0.4]])
    model_of().fit("cr-cv", approximate=False)
    assert outcomes == []


def test_order_labels_units_threads_and_saving_do_not_matter(tmp_path):
    one, two = (model_of().fit("cr-cv", n_jobs=k) for k in (1, 2))
    assert_array_equal(one.bandwidth.criterion, two.bandwidth.criterion)
    changed = DATA.sample(frac=1, random_state=0).assign(g=lambda d: -d.g, z=lambda d: 7 * d.z + 50)
    found = model_of(changed).fit("cr-cv").bandwidth
    assert_allclose(found.grid, one.bandwidth.grid * [1, 7])
    assert_allclose(found.criterion, one.bandwidth.criterion)
    one.save(tmp_path / "fit.cnp")
    assert_array_equal(load(tmp_path / "fit.cnp").bandwidth.criterion, one.bandwidth.criterion)
