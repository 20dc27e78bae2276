"""The density test, balance, placebo cutoffs and sensitivity."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from clusternp import ClusterRD
from clusternp.exceptions import InputError, UndefinedEstimateWarning
from tests.cutoff.designs import Dense, model, scores
from tests.samples import tolerate_thin_data

DATA, LARGE = scores(), scores(clusters=200, size=30)
SHARED = ["estimate", "se", "pvalue", "ci_lower", "ci_upper", "half_width"]


def densities(rows, half_width):
    """The boundary kernel of a local quadratic, from the triangular kernel's moments."""
    powers = np.add.outer(np.arange(3), np.arange(3))
    selector = np.linalg.inv(1 / ((powers + 1) * (powers + 2)))[0]
    u = rows.x.abs() / half_width
    parts = rows.w * np.polyval(selector[::-1], u) * (1 - u).clip(0) / half_width / rows.w.sum()
    return np.array([parts[rows.x < 0].sum(), parts[rows.x >= 0].sum()])


def test_the_density_test_deletes_clusters_from_both_sides():
    test, whole = model(DATA, weights="w").fit().test_density(0.5), densities(DATA, 0.5)
    moves = [np.diff(densities(DATA[DATA.g != g], 0.5) - whole) for g in range(30)]
    assert_allclose([test.left, test.right], whole)
    assert_allclose(test.se, np.sqrt(29 / 30) * np.linalg.norm(moves))
    assert_allclose(test.pvalue, 2 * stats.t.sf(abs(test.statistic), test.df))


def test_repeating_each_cluster_s_value_adds_no_evidence():
    data = LARGE.assign(x=LARGE.groupby("g").x.transform("first")).groupby("g").head(1)
    once, often = (
        model(rows).fit().test_density(0.6) for rows in (data, pd.concat([data] * 9, axis=0))
    )
    assert_allclose([often.estimate, often.se], [once.estimate, once.se])


def test_sorting_is_found():
    crosses = LARGE.x.between(-0.1, 0) & (LARGE.year < 7)
    test = model(LARGE.assign(x=LARGE.x.mask(crosses, -LARGE.x))).fit().test_density()
    assert test.estimate > 0 and test.pvalue < 1e-4


@pytest.mark.parametrize("cutoff", [0, -0.5, 0.3])
def test_smooth_counts_of_whole_numbers_do_not_jump(cutoff):
    values = np.arange(-20, 21)
    x = np.repeat(values, 200 + 3 * values)
    rng = np.random.default_rng(0)
    res = ClusterRD(rng.normal(size=len(x)), x, rng.integers(90, size=len(x)), cutoff=cutoff).fit()
    test = res.test_density()
    assert_allclose([test.left, test.right], (200 + 3 * (np.ceil(cutoff) - 0.5)) / len(x))


@pytest.mark.parametrize("options", [{}, {"absorb": "year", "weights": "w", "donut": 0.02}])
def test_each_covariate_is_fitted_as_an_outcome(options):
    data = DATA.assign(age=DATA.year.where(DATA.index % 7 > 0) + DATA.w)
    table = model(data, controls="z", **options).fit().test_balance(["age", "z"]).table
    for name in "age", "z":
        own = model(data, formula=f"{name} ~ x", **options).fit().summary_frame()
        assert_allclose(table.loc[name, SHARED].astype(float), own.loc["robust", SHARED], 1e-6)


def test_the_joint_test_uses_the_jumps_covariance():
    test, dense = model(DATA).fit().test_balance("z + w", half_width=0.8), Dense(DATA, 0.8, 2)
    jumps, moves = (np.array([each(name) for name in "zw"]) for each in (dense.jump, dense.scores))
    wald, df = jumps @ np.linalg.solve(moves @ moves.T, jumps), dense.df()
    assert test.method == "Hotelling"
    assert_allclose(test.pvalue, stats.f.sf(wald * (df - 1) / (2 * df), 2, df - 1))


def test_a_bounded_bias_takes_bonferronis_test():
    test = model(DATA).fit(bias="bound").test_balance(["d", "z", "w"])
    assert test.method == "Bonferroni" and test.pvalue == 3 * test.table.pvalue.min() < 1


def test_covariates_are_matched_to_the_rows_used_however_they_come():
    data = DATA.assign(y=DATA.y.where(DATA.index % 9 > 0)).set_axis(DATA.index[::-1] * 3)
    res = model(data, subset=data.year > 0, controls="z").fit()
    expected = model(data[data.year > 0].dropna(), formula="z ~ x").fit().effect
    ways = [(), ("z",), (data.z.sort_values(),), (data.z.to_numpy(),), ("z", data.sort_index())]
    assert_allclose([res.test_balance(*way).table.estimate.item() for way in ways], expected)
    data["z"] = 0.0
    assert_allclose(res.test_balance("z").table.estimate, expected)
    with pytest.raises(InputError, match="rows"):
        res.test_balance(np.ones(17))


def test_a_covariate_that_cannot_be_tested_is_left_out_of_the_joint_test():
    res = model(DATA.assign(same=1, late=DATA.w.where(DATA.x > 0))).fit()
    with pytest.warns(UndefinedEstimateWarning, match="no test for same.*no test for late") as seen:
        test = res.test_balance(["same", "late", "z"])
    assert len(seen) == 1 and test.table.pvalue.isna().tolist() == [True, True, False]
    assert_allclose(test.pvalue, test.table.pvalue["z"])


def test_a_placebo_keeps_to_its_own_side():
    table = model(LARGE, controls="z").fit().placebo_cutoffs([-0.2, 0.3]).table
    for cutoff, rows in (-0.2, LARGE.x < 0), (0.3, LARGE.x >= 0):
        own = model(LARGE[rows], cutoff=cutoff, controls="z").fit().summary_frame()
        assert_allclose(table.loc[cutoff, SHARED].astype(float), own.loc["robust", SHARED], 1e-6)


def test_default_placebos_are_at_each_sides_quartiles():
    test = model(LARGE).fit().placebo_cutoffs()
    expected = LARGE.x.groupby(LARGE.x >= 0).quantile([0.25, 0.5, 0.75], "higher")
    assert_allclose(test.table.index, expected)
    assert "Placebo cutoffs for y" in str(test.summary())


@tolerate_thin_data
def test_sensitivity_repeats_the_fit():
    rd = model(DATA, treatment="d")
    table = rd.fit().sensitivity([0.5, 0.9], [0.1, 3])
    fits = [rd.fit(0.5), rd.fit(0.9), rd.fit(None, "bound", 0.1), rd.fit(None, "bound", 3)]
    assert_allclose(table[SHARED], [fit.summary_frame().loc[fit.bias, SHARED] for fit in fits])
    with pytest.warns(UndefinedEstimateWarning, match="NaN at half-width 0.001"):
        assert rd.fit().sensitivity([0.001], []).se.isna().all()


SHUFFLED = DATA.sample(frac=1, random_state=0).reset_index(drop=True)
LONGER = pd.concat([scores(1), DATA], ignore_index=True)


@pytest.mark.parametrize(
    "other",
    [
        SHUFFLED,
        SHUFFLED[["z", "y"]],
        SHUFFLED[["z", "g"]],
        SHUFFLED.to_dict("list"),
        LONGER,
        LONGER[["z"]],
        DATA.assign(x=DATA.x + 1),
    ],
)
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ I(2 * x)"])
def test_data_with_other_rows_are_refused(other, formula):
    with pytest.raises(InputError, match="cannot be matched to the fit's"):
        model(DATA, formula=formula).fit().test_balance(["z"], data=other)


def test_data_with_the_same_rows_are_accepted():
    part = DATA[DATA.year > 1]
    res, centred = model(part).fit(), ClusterRD(part.y, part.x - 1, part.g, cutoff=-1).fit()
    expected = res.test_balance("z").pvalue
    for other in DATA, DATA[::-1], DATA[["z"]], DATA.assign(y=DATA.y * 2, x=DATA.x.astype("f4")):
        assert_allclose([e.test_balance("z", other).pvalue for e in (res, centred)], expected, 1e-6)
    with pytest.raises(InputError, match="its 'x' is not"):
        ClusterRD(DATA.y, DATA.x, DATA.g).fit().test_balance("z", SHUFFLED)
