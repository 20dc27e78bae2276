"""What a family accepts, drops and refuses."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from clusternp import ClusterKernelReg
from clusternp.exceptions import (
    DataWarning,
    InputError,
    UndefinedEstimateWarning,
    UnreliableIntervalWarning,
)
from tests.links.glms import model_of, outcomes
from tests.samples import tolerate_thin_data

pytestmark = tolerate_thin_data
DATA, POINTS = outcomes(), [-1.0, 0.0, 1.0]


def numbers(model, **options):
    found = model.fit().get_prediction(POINTS, **options)
    return np.r_[found.predicted, found.se, found.df]


def build(formula, data=DATA, **options):
    return ClusterKernelReg.from_formula(formula, data, "g", **options)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        (sm.families.Binomial(), "binomial"),
        (sm.families.Poisson(), "poisson"),
        (sm.families.Poisson, "poisson"),
        ("Binomial", "binomial"),
        (sm.families.Gaussian(), None),
        ("gaussian", None),
    ],
)
def test_families_by_object_or_name(given, name):
    model = build("took ~ x", family=given)
    assert model.family == name
    assert_allclose(numbers(model), numbers(build("took ~ x", family=name)))


@pytest.mark.parametrize("dtype", [bool, "boolean", "Int64", "float32"])
def test_a_binary_outcome_of_any_type(dtype):
    data = DATA.assign(took=DATA.took.astype(dtype)).sample(frac=1, random_state=0)
    model = ClusterKernelReg(data.took, data.x, data.g, family="binomial")
    assert_allclose(numbers(model), numbers(model_of("binomial")), rtol=1e-7)


def test_the_other_outcome_mirrors_the_logit():
    mirrored = numbers(build("I(1 - took) ~ x", family="binomial"), which="linear")
    assert_allclose(
        mirrored * np.repeat([-1, 1, 1], 3), numbers(model_of("binomial"), which="linear"), 1e-6
    )


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize("options", [{}, {"controls": "z", "absorb": "g"}])
def test_units_of_the_outcome_the_exposure_and_the_regressor(factor, options):
    usual = numbers(model_of("poisson", exposure="size", **options))
    scaled = np.repeat([factor, factor, 1], 3)
    for changed in {"visits": DATA.visits * factor}, {"size": DATA["size"] / factor}:
        model = model_of("poisson", DATA.assign(**changed), exposure="size", **options)
        assert_allclose(numbers(model), usual * scaled, rtol=1e-6)
    res = model_of("poisson", DATA.assign(x=DATA.x * factor), exposure="size", **options).fit()
    assert_allclose(res.predict(np.multiply(POINTS, factor)), usual[:3], rtol=1e-6)


def test_an_exposure_is_a_logged_offset_and_drops_missing_rows():
    data = DATA.assign(size=DATA["size"].where(DATA.index % 9 > 0))
    model, rest = model_of("poisson", data, exposure="size"), data.dropna()
    by_hand = ClusterKernelReg(
        rest.visits, rest.x, rest.g, family="poisson", offset=np.log(rest["size"])
    )
    assert_allclose(numbers(model), numbers(by_hand))
    with pytest.raises(InputError, match="'size' has"):
        model_of("poisson", data, exposure="size", missing="raise")


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(took + 1) ~ x", {"family": "binomial"}, r"is 2\.0 in row .*family='binomial' takes"),
        ("I(visits - 9) ~ x", {"family": "poisson"}, r"is -\d\.0 in row .*zero or more"),
        ("I(0 * took) ~ x", {"family": "poisson"}, "is 0 in every row"),
        ("I(took < 2) ~ x", {"family": "binomial"}, "is 1 in every row"),
        ("took ~ x", {"family": "poison"}, "Did you mean 'poisson'"),
        ("took ~ x", {"family": sm.families.Gamma()}, "family='Gamma'"),
        ("took ~ x", {"family": sm.families.Binomial(sm.families.links.Probit())}, "Probit link"),
        ("took ~ x", {"family": "binomial", "exposure": "size"}, "trials="),
        ("visits ~ x", {"exposure": "size"}, "exposure= needs family='poisson'"),
        ("visits ~ x", {"offset": "size"}, "offset= needs family"),
        ("visits ~ x", {"family": "poisson", "exposure": "took"}, "'took' is 0.0 in row"),
        ("visits ~ x", {"family": "poisson", "offset": DATA["size"] * 1e4}, "Take its log"),
        ("visits ~ x", {"family": "poisson", "absorb": "g", "weights": 0 * DATA.w}, "all zero"),
        ("took ~ x", {"family": "binomial", "absorb": "g"}, "incidental parameters"),
        ("took ~ x", {"family": "binomial", "controls": "C(g)"}, "incidental parameters"),
        ("I(g % 2) ~ x", {"family": "binomial", "absorb": "g"}, "inside every level"),
        ("I(g + 1) ~ x", {"family": "poisson", "absorb": "g"}, "absorb the outcome"),
    ],
)
def test_refusals_of_the_model(formula, options, message):
    with pytest.raises(InputError, match=message):
        build(formula, **options)


def test_a_value_out_of_range_in_an_unused_row_is_no_error():
    data = DATA.assign(took=DATA.took.where(DATA.g > 0, -9), w=1.0 * (DATA.g > 0))
    assert model_of("binomial", data, weights="w").n_groups == 39


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.fit(cov_type="lambda"),
        lambda model: model.fit("cr-rot"),
        lambda model: model.fit().get_prediction(cov_type="cr1"),
        lambda model: model.fit().get_prediction().conf_band(method="bootstrap"),
        lambda model: model.fit().get_prediction().conf_int(method="bootstrap"),
        lambda model: model.fit().resid_leave_cluster_out,
        lambda model: model.fit().conditional_variance(),
        lambda model: model.fit().conditional_covariance(),
        lambda model: model.fit().variance_decomposition(),
        lambda model: model.fit().bias_estimate(),
        lambda model: model.fit().compare_bandwidths(),
        lambda model: model.fit().plot_variance(),
    ],
)
def test_what_belongs_to_least_squares_is_refused_by_name(call):
    with pytest.raises(InputError, match="does not allow for family='poisson'"):
        call(model_of("poisson"))


def test_a_logit_with_larger_groups_says_that_their_bias_is_subtracted():
    res = model_of("binomial", outcomes(units=30, periods=45), absorb="g").fit()
    assert any("30 groups of 'g'" in note and "subtracted" in note for note in res.notes)


def test_groups_that_are_always_zero_are_dropped_with_a_note():
    data = DATA.assign(visits=DATA.visits * (DATA.g > 2) * (DATA.t > 0))
    options, kept = {"controls": "z", "absorb": "g + t"}, (DATA.g > 2) & (DATA.t > 0)
    with pytest.warns(DataWarning, match="always 0: 3 of 'g' and 1 of 't'") as caught:
        model = model_of("poisson", data, **options)
    assert len(caught) == 1 and model.nobs == kept.sum() and model.n_groups == 37
    assert_allclose(numbers(model), numbers(model_of("poisson", data[kept], **options)))
    assert f"0 missing, {(~kept).sum()} predicted" in str(model.fit().summary())


@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize(("kind", "lost"), [("c", ["c"]), ("a", ["b", "c"])])
def test_a_separating_control_is_nan_and_its_rows_are_dropped(family, kind, lost):
    data, rest = DATA.copy(), DATA[DATA.kind != kind]
    data.loc[data.kind == kind, ["took", "visits"]] = 0.0
    with pytest.warns(DataWarning, match=f"Separation: .* {len(data) - len(rest)} rows") as caught:
        res = model_of(family, data, controls="z + kind").fit()
    expected = model_of(family, rest, controls="z + kind").fit()
    table = res.summary_params()
    assert len(caught) == 1 and "Separation" in str(res.summary())
    assert sorted(table.index[table.estimate.isna() & table.se.isna()]) == [
        f"kind[T.{k}]" for k in lost
    ]
    assert_allclose(table.loc["z"], expected.summary_params().loc["z"])
    pd.testing.assert_frame_equal(res.summary_frame(), expected.summary_frame())


def test_a_dummy_that_predicts_ones_separates_too():
    data = DATA.assign(rich=1.0 * (DATA.index % 20 == 0))
    with pytest.warns(DataWarning, match="rich predicts took perfectly") as caught:
        res = model_of(
            "binomial", data.assign(took=data.took.clip(data.rich)), controls="rich + z"
        ).fit()
    assert len(caught) == 1 and res.params.isna().to_dict() == {"z": False, "rich": True}


@pytest.mark.parametrize(
    ("outcome", "options"),
    [
        ("x > 0", {}),
        ("x > 0", {"controls": "z"}),
        ("z > 0", {"controls": "z"}),
        ("z + x > 0", {"controls": "z + kind"}),
    ],
)
def test_complete_separation_is_nan_with_one_warning(outcome, options):
    res = build(f"I({outcome}) ~ x", family="binomial", **options).fit()
    calls = [res.predict, res.summary_frame, lambda: res.resid, res.average_derivative]
    for call in calls + [lambda: res.params, lambda: res.bse] * bool(options):
        with pytest.warns(UndefinedEstimateWarning) as caught:
            found = call()
        values = (
            found["mean"] if isinstance(found, pd.DataFrame) else getattr(found, "estimate", found)
        )
        assert len(caught) == 1 and np.isnan(values).all()
    assert "separation" in " ".join(res.notes)


def test_few_clusters_with_events_warn_in_the_sample_and_in_a_window():
    res = model_of("binomial", DATA.assign(took=DATA.took * (DATA.g < 8))).fit()
    with pytest.warns(UnreliableIntervalWarning, match="Only 8 clusters of 'g' have took above 0"):
        res.get_prediction([0.0])
    data = DATA.assign(visits=DATA.visits * ((DATA.g < 8) | (DATA.x > 0)))
    with pytest.warns(UnreliableIntervalWarning, match="1 of 2 points.* 10 clusters with visits"):
        model_of("poisson", data).fit(0.3).get_prediction([-0.8, 1.0])


def test_a_window_without_events_is_nan_and_the_others_stand():
    res = model_of("poisson", DATA.assign(visits=DATA.visits * (DATA.x > -0.5))).fit(0.2)
    with pytest.warns(UndefinedEstimateWarning, match="1 of 2 points.*no maximum") as caught:
        found = res.get_prediction([-1.5, 1.0])
    assert len(caught) == 1 and np.isnan(found.conf_int()).tolist() == [[True] * 2, [False] * 2]
