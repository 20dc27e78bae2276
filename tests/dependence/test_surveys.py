"""Strata and finite populations as surveys give them, and against R's survey package."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from clusternp import ClusterKDE, ClusterKernelReg, Spatial
from clusternp.exceptions import InputError

STORED = Path(__file__).parents[1] / "reference_values"
SCHOOLS = Path(__file__).parents[3] / "shared" / "data" / "api_strata.csv"
DATA = pd.read_csv(STORED / "survey_sample.csv")
FROM_R = pd.read_csv(STORED / "survey_values.csv", index_col=0)
UNIQUE = DATA.assign(psu=100 * DATA.stratum + DATA.psu)
LONE = DATA[(DATA.stratum > 1) | (DATA.psu == 1)]
CASES = {"": {}, ", fpc": {"fpc": "psus"}, ", domain": {"subset": DATA.urban == 1}}


def fit(data=DATA, model=ClusterKernelReg, **options):
    formula = "~ x" if model is ClusterKDE else "y ~ x"
    options = {"groups": "psu", "strata": "stratum", "weights": "w"} | options
    return model.from_formula(formula, data, **options).fit(1.5 / np.sqrt(5))


def found(*given, **options):
    prediction = fit(*given, **options).get_prediction([0.2])
    return np.r_[prediction.predicted, prediction.se, prediction.df]


@pytest.mark.parametrize("case", [*CASES, ", lone"])
def test_a_density_is_rs(case):
    ours = found(LONE if case == ", lone" else DATA, ClusterKDE, **CASES.get(case, {}))
    assert_allclose(ours[:2], FROM_R.loc[f"density{case}"], rtol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_a_curve_is_close_to_rs(case):
    # R's replicates reweight the rest of the stratum, which shrinks each move a little.
    (estimate, se, _), theirs = found(**CASES[case]), FROM_R.loc[f"line{case}"]
    assert estimate == pytest.approx(theirs.estimate, rel=1e-10)
    assert theirs.se < se < 1.04 * theirs.se


@pytest.mark.skipif(not SCHOOLS.exists(), reason="the school data are not redistributed")
@pytest.mark.parametrize(("fpc", "name", "se"), [(None, "", 8.350567), ("fpc", ", fpc", 8.233298)])
def test_californias_schools(fpc, name, se):
    data, options = pd.read_csv(SCHOOLS), {"strata": "stype", "weights": "pw", "fpc": fpc}
    res = ClusterKernelReg.from_formula("api00 ~ ell", data, **options).fit(25 / np.sqrt(5))
    ours, theirs = res.get_prediction([20]), FROM_R.loc[f"api line{name}"]
    assert (ours.predicted[0], ours.se[0]) == pytest.approx((theirs.estimate, se), abs=1e-6)
    assert se == pytest.approx(theirs.se, rel=0.01)
    with pytest.raises(InputError, match="lies in two strata"):
        ClusterKernelReg.from_formula("api00 ~ ell", data, "dnum", **options)


@pytest.mark.parametrize(
    "data",
    [UNIQUE, DATA.assign(psu="psu" + DATA.psu.astype(str)), DATA.sample(frac=1, random_state=0)],
)
def test_ids_may_restart_or_not(data):
    assert_allclose(found(data), found())
    assert fit(data).n_groups == 50


def test_restarting_ids_may_have_gaps():
    gaps = ~((DATA.psu == 2) & DATA.stratum.isin([3, 6]))
    assert_allclose(found(DATA[gaps]), found(UNIQUE[gaps]))


def test_several_columns_and_arrays_give_strata():
    data = DATA.assign(region=DATA.stratum // 3, kind=DATA.stratum % 3)
    assert_allclose(found(data, strata=["region", "kind"]), found())
    assert_allclose(found(data, strata="region:kind", groups="stratum:psu"), found())
    model = ClusterKernelReg(DATA.y, DATA.x, DATA.psu, strata=DATA.stratum, weights=DATA.w)
    assert model.fit(1.5 / np.sqrt(5)).get_prediction([0.2]).se[0] == pytest.approx(found()[1])


def test_rows_that_leave_are_a_domain_however_they_leave():
    urban, domain = DATA.urban == 1, found(subset=DATA.urban == 1)
    assert_allclose(found(DATA.assign(y=DATA.y.where(urban))), domain)
    assert_allclose(found(DATA.assign(w=DATA.w * urban)), domain)
    assert fit(by="urban")[1].get_prediction([0.2]).se[0] == pytest.approx(domain[1])
    assert found(DATA[urban], groups="stratum:psu")[1] != pytest.approx(domain[1], rel=0.01)
    assert " of 50 sampled clusters" in str(fit(subset=urban).summary())


def test_fpc_is_a_count_or_a_share():
    shares = DATA.groupby("stratum").psu.transform("nunique") / DATA.psus
    assert_allclose(found(fpc=shares), found(fpc="psus"))
    assert_allclose(found(fpc=DATA.psus.where(DATA.index % 3 == 0)), found(fpc="psus"))
    assert found(fpc=0.36)[1] == pytest.approx(0.8 * found()[1])
    assert "5% to 50% (psus)" in str(fit(fpc="psus").summary())


def test_fpc_without_strata():
    options = {"data": UNIQUE, "strata": None}
    assert found(fpc=100, **options)[1] == pytest.approx(found(fpc=0, **options)[1] / np.sqrt(2))


def test_a_row_without_a_stratum_is_missing():
    data = UNIQUE.assign(stratum=UNIQUE.stratum.mask(UNIQUE.index < 2))
    assert_allclose(found(data), found(UNIQUE[2:]))
    with pytest.raises(InputError, match="'stratum' has 2"):
        fit(data, missing="raise")


def test_lone_clusters_are_counted_unless_they_were_certain():
    assert "In 1 of the 8 strata only one cluster" in " ".join(fit(LONE).notes)
    certain = LONE.psus.where(LONE.stratum > 1, 1)
    assert "only one cluster" not in " ".join(fit(LONE, fpc=certain).notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": UNIQUE.stratum.mask(UNIQUE.index == 0, 5)}, "101 of 'psu' lies in two strata"),
        ({"strata": UNIQUE.x > 0}, "lies in two strata"),
        ({"strata": "psu"}, "Every stratum of 'psu' has one cluster"),
        ({"fpc": UNIQUE.psus.clip(upper=11)}, "stratum 6 is 11, below the 12 clusters"),
        ({"fpc": UNIQUE.psus.where(UNIQUE.stratum != 2, 0.5)}, "is 0.5, below the 2 clusters"),
        ({"fpc": UNIQUE.psus + UNIQUE.urban}, "varies from"),
        ({"fpc": UNIQUE.psus.where(UNIQUE.stratum != 4)}, "stratum 4 is missing"),
        ({"fpc": -UNIQUE.psus}, "stratum 1 is -6"),
        ({"fpc": 1.0}, "every cluster was sampled"),
        ({"dependence": Spatial("x", "y", km=5)}, "fixed population"),
    ],
)
def test_a_design_that_cannot_be_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(UNIQUE, **options)
