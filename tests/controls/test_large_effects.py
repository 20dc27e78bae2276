"""Effects with more levels than dummy columns could hold."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp._grouping import Grouping
from clusternp.exceptions import InputError
from clusternp.first_step import deletions, effects, solver
from tests.controls.refits import Refits
from tests.controls.test_against_refits import (
    CONTROLS,
    DATA,
    assert_equal,
    everything,
    matrix,
    refitted,
)
from tests.samples import panel, tolerate_thin_data

pytestmark = tolerate_thin_data
APPROXIMATE = "jackknife is approximate"


def says(res, words):
    return words in " ".join(str(res.summary()).split())


def allow_dummies(monkeypatch, beside_nested, beside_cut):
    monkeypatch.setattr(effects, "_MOST_BESIDE_NESTED", beside_nested)
    monkeypatch.setattr(effects, "_MOST_BESIDE_CUT", beside_cut)


@pytest.mark.parametrize("dense_pays", [0, 10**6], ids=["factored", "stored"])
@pytest.mark.parametrize(
    ("ways", "absorb", "weights"),
    [
        (["g", "t"], ["g", "t"], None),
        (["g", "t"], ["g", "t"], "w"),
        (["t"], ["g"], "w"),
        (["half"], ["g", "t"], "w"),
        (["spell"], ["g", "t"], "w"),
        (["g", "spell"], ["state", "half"], None),
    ],
    ids=str,
)
def test_one_large_effect_is_exact_under_any_deletion(
    ways, absorb, weights, dense_pays, monkeypatch
):
    allow_dummies(monkeypatch, 0, 250)
    monkeypatch.setattr(deletions, "_DENSE_PAYS", dense_pays)
    options = {"controls": CONTROLS, "absorb": absorb, "weights": weights}
    res = ClusterKernelReg.from_formula("y ~ x", DATA, ways, **options).fit(0.9)
    assert_equal(everything(res), refitted(Refits(DATA, matrix(DATA), absorb, weights), res, ways))
    assert not says(res, APPROXIMATE)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d[(d.g > 4) | (d.groupby("g").cumcount() == 0)],
        lambda d: d.assign(t=np.where((d.g == 0) & (d.t > 8), 99, d.t)),
        lambda d: d.assign(z=d.z.mask(d.index == 7, 99999)),
        lambda d: d.assign(x=d.x + 90 * (d.g == 3) * (d.t > 8) * d.w),
    ],
    ids=["singletons", "level of one", "outlying control", "far tail"],
)
def test_awkward_designs_clustered_both_ways(change, monkeypatch):
    allow_dummies(monkeypatch, 0, 250)
    monkeypatch.setattr(deletions, "_DENSE_PAYS", 0)
    data, ways = change(DATA), ["g", "t"]
    res = ClusterKernelReg.from_formula("y ~ x", data, ways, controls=CONTROLS, absorb=ways).fit(
        1.0
    )
    assert_equal(everything(res), refitted(Refits(data, matrix(data), ways), res, ways))


def jobs(workers=400, periods=6, firms=40):
    data, rng = panel(units=workers, periods=periods), np.random.default_rng(1)
    spell = np.cumsum((data.g.diff() != 0) | (rng.random(len(data)) < 0.3)) - 1
    firm, premium = rng.integers(firms, size=len(data))[spell], rng.normal(size=firms)
    return data.assign(firm=firm, x=data.x + 0.4 * premium[firm], y=data.y + premium[firm])


@pytest.mark.parametrize("most_fill", [0, 30], ids=["iterated", "factorised"])
@pytest.mark.parametrize("ways", [["g"], ["firm"], ["t"], ["g", "firm"]], ids="+".join)
def test_several_large_effects_give_exact_estimates_and_close_errors(ways, most_fill, monkeypatch):
    def fit():
        options = {"controls": CONTROLS, "absorb": ["g", "firm", "t"], "weights": "w"}
        return ClusterKernelReg.from_formula("y ~ x", jobs(), ways, **options).fit(0.4)

    exact = fit()
    expected = everything(exact)
    assert not says(exact, APPROXIMATE)
    allow_dummies(monkeypatch, 0, 0)
    monkeypatch.setattr(solver, "_MOST_FILL", most_fill)
    res = fit()
    assert_allclose(everything(res)[0], expected[0], rtol=1e-9, atol=1e-11)
    # The error of the curve relative to itself is zero. With six periods as clusters, the part of
    # each score that is approximated moves a single error by about 5% at random.
    ratios = np.delete(everything(res)[1], 9) / np.delete(expected[1], 9)
    assert abs(ratios.mean() - 1) < 0.03 and np.abs(ratios - 1).max() < 0.15
    assert says(res, APPROXIMATE) and says(res, "'g' exactly, and those of 'firm' and 't' one")


def test_state_by_year_effects_are_refitted_even_in_states_of_two_counties(monkeypatch):
    data = panel(units=60, periods=20, share=1).eval("cell = 100 * (g // 2) + t")

    def errors():
        options = {"controls": CONTROLS, "absorb": ["g", "cell"]}
        return everything(ClusterKernelReg.from_formula("y ~ x", data, "g", **options).fit(0.5))[1]

    exact = errors()
    allow_dummies(monkeypatch, 0, 0)
    assert_allclose(errors(), exact, rtol=0.05)


def test_a_control_of_one_cluster_has_no_error_when_deletions_are_approximate(monkeypatch):
    allow_dummies(monkeypatch, 0, 0)
    data = jobs(60, 8, 25).eval("rare = (g == 2) * w")
    options = {"controls": ["rare", "z"], "absorb": ["g", "firm"]}
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", **options).fit(0.6)
    with pytest.warns(UserWarning, match="NaN for rare"):
        assert res.bse.isna().tolist() == [True, False]


@pytest.mark.parametrize(
    "setting",
    [{}, {"_MOST_WIDTH": 0}, {"_MOST_FILL": 0}, {"_MOST_WIDTH": 0, "_MOST_STEPS": 2}],
    ids=["factorised", "iterated", "not stored", "gives up"],
)
@pytest.mark.parametrize("links", ["random", "chain", "islands"])
def test_the_solver_gives_the_fitted_values_of_least_squares(links, setting, monkeypatch):
    for name, value in ({"_BORDER": 3} | setting).items():
        monkeypatch.setattr(solver, name, value)
    rng, worker = np.random.default_rng(0), np.arange(900) // 3
    firm = {
        "random": rng.integers(60, size=900),
        "chain": (np.arange(900) + 1) // 9,
        "islands": worker // 30 * 4 + rng.integers(4, size=900) * (worker > 100),
    }[links]
    groups = [
        Grouping("", pd.factorize(c)[0].astype(np.int32), len(set(c))) for c in (worker, firm)
    ]
    swept, y = effects.Swept(groups, rng.uniform(0.1, 5, 900)), rng.normal(size=900)
    columns, root = swept.dummies.toarray(), np.sqrt(swept.weight)
    expected = columns @ np.linalg.lstsq(columns * root[:, None], y * root, rcond=1e-10)[0]
    assert_allclose(swept.fitted(y), expected, atol=1e-10)
    # The totals of a residual are nothing but rounding error, which has no exact solution.
    assert_allclose(swept.fitted(y - expected), 0, atol=1e-10)


@pytest.mark.parametrize(
    ("ways", "absorb"), [(["g", "t"], ["g", "t"]), (["firm"], ["g", "firm"])], ids=str
)
def test_memory_does_not_grow_with_clusters_times_levels(ways, absorb):
    def peak(workers):
        data = jobs(workers, 4, workers // 3)
        tracemalloc.start()
        try:
            model = ClusterKernelReg.from_formula("y ~ x", data, ways, controls="z", absorb=absorb)
            res = model.fit(0.3, n_jobs=1)
            assert np.isfinite(res.get_prediction([0.0, 1.0]).se).all()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(16_000) < 5.5 * peak(4000)


@pytest.mark.parametrize("spread", [2, 4])
def test_a_long_chain_with_uneven_weights_converges_or_is_refused(spread, monkeypatch):
    # Each row is the only link between a worker and a firm, so the effects fit it exactly.
    rng, row = np.random.default_rng(0), np.arange(20_000, dtype=np.int32)
    groups = [Grouping("", codes, codes.max() + 1) for codes in (row // 2, (row + 1) // 2)]
    weight, y = np.exp(spread * rng.normal(size=len(row))), rng.normal(size=len(row))
    errors = effects.Swept(groups, weight).fitted(y) - y
    assert np.sqrt(np.average(errors**2, weights=weight)) < 1e-6
    monkeypatch.setattr(solver, "_RIDGES", solver._RIDGES[:1])
    with pytest.raises(InputError, match="did not converge"):
        effects.Swept(groups, weight).fitted(y)


def test_totals_that_have_no_solution_end_the_refinement(monkeypatch):
    # The totals of a residual are rounding error, so those of each effect have different sums.
    rng, ridges, iterate = np.random.default_rng(0), [], solver.Equations._iterate
    row = np.arange(30_000, dtype=np.int32)
    codes = row // 3, rng.integers(0, 2000, 30_000, dtype=np.int32), row % 3
    swept = effects.Swept([Grouping("", each, each.max() + 1) for each in codes], np.ones(30_000))

    def counted(self, right, ridge, wanted):
        ridges.append(ridge)
        return iterate(self, right, ridge, wanted)

    monkeypatch.setattr(solver.Equations, "_iterate", counted)
    monkeypatch.setattr(solver, "_MOST_WIDTH", 0)
    swept.coefficients(rng.normal(size=(12_003, 1)))
    assert set(ridges) == {solver._RIDGES[0]} and len(ridges) < solver._ROUNDS
