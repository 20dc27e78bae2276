"""Dates of every type give the fit of their days since 1970, and points must be dates too."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dateutil import tz
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD
from clusternp.exceptions import InputError, LoadError, UndefinedEstimateWarning
from tests.dates.samples import dated
from tests.samples import REFERENCE, tolerate_thin_data
from tests.test_damaged_files import contents, packed

pytestmark = tolerate_thin_data
DAILY, HOURLY = dated(), dated("h", 3000, "America/New_York")
AT, AT_DAYS = ["2019-06-01", "2020-02-29"], [18048.0, 18321.0]


def fit(formula="y ~ when", data=DAILY, bw=60, model=None, **options):
    return ClusterKernelReg.from_formula(formula, data, "g", **model or {}).fit(bw, **options)


TYPES = {
    **{unit: lambda s, unit=unit: s.dt.as_unit(unit) for unit in ("s", "ms", "us", "ns")},
    "index": pd.DatetimeIndex,
    "periods": lambda s: s.dt.to_period("D"),
    "date objects": lambda s: s.dt.date,
    "list of datetimes": lambda s: [each.to_pydatetime() for each in s],
    "numpy days": lambda s: s.to_numpy().astype("datetime64[D]"),
    "list of numpy days": lambda s: list(s.to_numpy().astype("datetime64[D]")),
    "numpy column": lambda s: s.to_numpy()[:, None],
    "polars date": lambda s: pl.Series(s.dt.date.tolist()),
    "polars datetime": lambda s: pl.Series(s.to_numpy()),
    "arrow": lambda s: pa.array(s.dt.date),
    "arrow in pandas": lambda s: s.dt.date.astype("date32[pyarrow]"),
}


@pytest.mark.parametrize("name", TYPES)
def test_every_type_gives_the_fit_of_its_days(name):
    convert, expected = TYPES[name], fit("y ~ days").get_prediction(AT_DAYS, deriv=1)
    res = ClusterKernelReg(DAILY.y, convert(DAILY.when), DAILY.g).fit(60)
    found = res.get_prediction(convert(pd.Series(pd.to_datetime(AT))), deriv=1)
    assert_allclose([found.predicted, found.se], [expected.predicted, expected.se], rtol=1e-10)
    assert found.points[:, 0].tolist() == pd.to_datetime(AT).tolist()


ZONED = {
    "pandas": (lambda d: d, "America/New_York"),
    "polars": (pl.from_pandas, "America/New_York"),
    "arrow": (pa.Table.from_pandas, "America/New_York"),
    "objects": (lambda d: d.astype({"when": object}), "America/New_York"),
    "dateutil": (
        lambda d: d.assign(when=d.when.dt.tz_convert(tz.gettz("Asia/Tokyo"))),
        "Asia/Tokyo",
    ),
    "offset": (lambda d: d.assign(when=d.when.dt.tz_convert("+05:30")), "UTC+05:30"),
}


@pytest.mark.parametrize("name", ZONED)
def test_times_with_a_zone_are_instants_and_plain_ones_are_read_in_it(name, tmp_path):
    convert, zone = ZONED[name]
    res, moment = fit(data=convert(HOURLY), bw=10), pd.Timestamp("2019-04-01 08:00", tz=zone)
    expected = fit("y ~ days", HOURLY, 10).predict(moment.timestamp() / 86400)
    res.save(tmp_path / "fit")
    for copy in (res, clusternp.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        for given in (
            moment,
            moment.tz_convert("UTC"),
            "2019-04-01 08:00",
            moment.tz_localize(None),
        ):
            assert_allclose(copy.predict(given), expected, rtol=1e-9)
        assert str(copy.summary()) == str(res.summary()) and zone in str(res.summary())
        assert (
            copy.summary_frame()["when"].dt.tz.utcoffset(moment.tz_localize(None))
            == moment.utcoffset()
        )


@pytest.mark.parametrize(
    "term", ["pd.to_datetime(text)", "when.dt.floor('D')", "I(when + pd.Timedelta(0))", "Q('a b')"]
)
def test_a_term_may_give_dates(term):
    data = DAILY.assign(text=DAILY.when.dt.strftime("%Y-%m-%d"), **{"a b": DAILY.when})
    data.loc[0, ["when", "text", "a b", "days"]] = None
    res, expected = fit(f"y ~ {term}", data), fit("y ~ days", data).predict(AT_DAYS)
    assert res.nobs == len(data) - 1
    for new in (AT, {"text": AT, "when": AT, "a b": AT}):
        assert_allclose(res.predict(new), expected, rtol=1e-10)


def test_a_term_outside_the_data_may_give_dates():
    res = ClusterKernelReg.from_formula("DAILY.y ~ DAILY.when", groups=DAILY.g).fit(60)
    assert_allclose(res.predict(AT), fit().predict(AT))


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.BandwidthWarning")
def test_a_date_beside_a_number():
    res = fit("y ~ when + z", bw=[datetime.timedelta(days=90), 1], bw_window=[AT, (1, 3)])
    expected = fit("y ~ days + z", bw=[90, 1], bw_window=[AT_DAYS, (1, 3)])
    for new in ({"when": AT[0], "z": 2}, [AT[0], 2], [[pd.Timestamp(AT[0]), 2]]):
        assert_allclose(res.predict(new), expected.predict([AT_DAYS[0], 2]))
    assert_allclose(res.predict(res.grid), res.summary_frame()["mean"])
    grid = pd.DataFrame({"z": [0.5, 1, 2], "when": pd.to_timedelta([30, 90, 400], "D")})
    for given in (grid, grid[["when", "z"]].to_numpy().tolist()):
        chosen = fit("y ~ when + z", bw="cr-cv", bw_grid=given).bandwidth
        assert chosen.grid.tolist() == [[30, 0.5], [90, 1], [400, 2]]
    assert res.bandwidth.window.tolist() == [pd.to_datetime(AT).tolist(), [1, 3]]


def test_arguments_take_dates_and_durations():
    day, number = DAILY.when.mode()[0], DAILY.days.mode()[0]
    options = {"bw_grid": pd.to_timedelta([20, 40, 60, 300], "D"), "bw_window": AT, "at": AT}
    res = fit(bw="cr-cv", model={"separate": [str(day.date())]}, **options)
    options = {"bw_grid": [20, 40, 60, 300], "bw_window": AT_DAYS, "at": AT_DAYS}
    expected = fit("y ~ days", bw="cr-cv", model={"separate": [number]}, **options)
    assert res.bw == expected.bw and res.model.separate == (day,)
    assert_allclose(res.conf_int(), expected.conf_int())
    assert_allclose(res.predict(day), DAILY.y[DAILY.when == day].mean())
    for bw in (pd.Timedelta(hours=36), np.timedelta64(36, "h"), {"when": pd.Timedelta("36h")}):
        assert fit(bw=bw).bw == 1.5
    density = ClusterKDE(DAILY.when, DAILY.g, bounds=("2018-12-31", None)).fit(40)
    expected = ClusterKDE(DAILY.days, DAILY.g, bounds=(17896, None)).fit(40)
    assert_allclose(density.predict("2019-01-05"), expected.predict(17901))
    assert density.model.bounds[0, 0] == pd.Timestamp("2018-12-31")


def test_a_cutoff_in_time():
    week = pd.Timedelta(weeks=1)
    res = ClusterRD(DAILY.y, DAILY.when, DAILY.g, cutoff="2020-03-26", donut=week).fit(30 * week)
    expected = ClusterRD(DAILY.y, DAILY.days, DAILY.g, cutoff=18347, donut=7).fit(210)
    pd.testing.assert_frame_equal(res.summary_frame(), expected.summary_frame())
    assert res.model.cutoff == pd.Timestamp("2020-03-26")
    placebo = res.placebo_cutoffs(AT[0], half_width=20 * week).table
    assert placebo.index.tolist() == [pd.Timestamp(AT[0])]
    assert (
        placebo["estimate"].item()
        == expected.placebo_cutoffs(18048, half_width=140).table["estimate"].item()
    )
    assert res.sensitivity([10 * week], [])["half_width"].tolist() == [70]


def test_a_missing_point_is_nan():
    with pytest.warns(UndefinedEstimateWarning, match="missing"):
        found = fit().get_prediction([AT[0], None, pd.NaT])
    assert np.isnan(found.predicted).tolist() == pd.isna(found.points[:, 0]).tolist() == [0, 1, 1]


MIXED = [*HOURLY.when[:-1], pd.Timestamp("2019-02-01")]
ERRORS = {
    "holds 2020, but the regressor is a date": lambda: fit().predict([2020]),
    "holds '01/02/2020', but": lambda: fit().predict("01/02/2020"),
    "relative_to holds 18000": lambda: fit().get_prediction(relative_to=18000),
    "bw_window holds 2019": lambda: fit(bw_window=(2019, 2020)),
    "bounds holds 0": lambda: ClusterKDE(DAILY.when, DAILY.g, bounds=(0, None)),
    "cutoff holds 0.0": lambda: ClusterRD(DAILY.y, DAILY.when),
    "cutoff=2030-01-01 lies outside .* from 2019-01": lambda: ClusterRD(
        DAILY.y, DAILY.when, cutoff="2030"
    ),
    "the regressor has none": lambda: fit().predict(HOURLY.when),
    "skip or repeat": lambda: fit(data=HOURLY).predict("2019-03-10 02:30"),
    "with and without a zone": lambda: ClusterKernelReg(HOURLY.y, MIXED, HOURLY.g),
    "under a second": lambda: fit(data=dated("us")),
    "outcome 'when' holds dates": lambda: fit("when ~ x"),
    "none a duration": lambda: fit("y ~ I(when - when.min())"),
    "pd.to_datetime": lambda: fit(data=DAILY.astype({"when": str})),
    "holds dates or durations": lambda: fit("y ~ days").predict(DAILY.when.to_numpy()),
    "bw=Timedelta.*give numbers": lambda: fit("y ~ days", bw=pd.Timedelta(days=9)),
    "bw=.*give numbers": lambda: fit("y ~ when + z", bw=[90, pd.Timedelta(days=1)]),
    "in days instead": lambda: fit(bw=np.timedelta64(2, "M")),
    "is for a regressor that holds dates": lambda: fit("y ~ days").get_prediction(
        deriv=1, units="years"
    ),
    "not for dates": lambda: fit().plot_fit(xscale="log"),
    "no row has when = 2030-01-01; the nearest is '2021": lambda: fit(
        model={"separate": "2030-01-01"}
    ),
}


@pytest.mark.parametrize("message", ERRORS)
def test_what_could_be_misread_is_refused(message):
    with pytest.raises(InputError, match=message):
        ERRORS[message]()


@pytest.mark.parametrize(
    "damage", [{"zone": "Nowhere/Land"}, {"zone": "dateutil/UTC"}, {"zone": 3}, {"grain": 7}]
)
def test_a_file_with_a_damaged_calendar_is_refused(damage, tmp_path):
    fit().save(tmp_path / "fit")
    manifest, members = contents((tmp_path / "fit").read_bytes())
    manifest["sample"]["calendars"][0] |= damage
    (tmp_path / "fit").write_bytes(packed(manifest, members))
    with pytest.raises(LoadError, match="cannot be right"):
        clusternp.load(tmp_path / "fit")


GAPPY = DAILY.assign(
    when=DAILY.when.where(DAILY.index != 3), days=DAILY.days.where(DAILY.index != 3)
)


@pytest.mark.parametrize("unit", ["s", "ns"])
@pytest.mark.parametrize("column", ["when", "since"])
@pytest.mark.parametrize("term", ["center({})", "standardize({})", "bs({}, df=4)"])
def test_a_transform_counts_dates_and_durations_in_days(term, column, unit):
    data = GAPPY.assign(when=GAPPY.when.dt.as_unit(unit))
    data = data.assign(since=(data.when - data.when.min()).dt.as_unit(unit))
    res, plain = (fit("y ~ x", data, 1, {"controls": term.format(c)}) for c in (column, "days"))
    assert res.nobs == len(data) - 1
    assert_allclose(res.params, plain.params, rtol=1e-6)
    if not term.startswith("bs"):
        res, plain = (fit(f"y ~ {term.format(c)}", data, None) for c in (column, "days"))
        new = DAILY[:5].assign(since=DAILY.when[:5] - data.when.min())
        assert_allclose(res.bw, plain.bw, rtol=1e-5)
        assert_allclose(pickle.loads(pickle.dumps(res)).predict(new), plain.predict(new), rtol=1e-5)


@pytest.mark.parametrize("term", ["np.asarray(when, float)", "I(when.astype('int64'))"])
def test_a_missing_date_that_is_cast_to_a_number_stays_missing(term):
    res = fit(f"y ~ {term}", GAPPY.assign(when=GAPPY.when.dt.as_unit("s")), 60 * 86400)
    assert res.nobs == len(GAPPY) - 1
    assert_allclose(res.predict(DAILY[:2]), fit(data=GAPPY).predict(DAILY[:2]))


def test_a_file_that_centred_dates_in_their_own_ticks_still_predicts():
    res = clusternp.load(REFERENCE / "version6_centred_dates.cnp")
    new = {"date": pd.date_range("2020", periods=2, unit="s")}
    assert_allclose(res.predict(new), [0.13218037793243465, 0.09744654955457546])


@pytest.mark.parametrize("dtype", ["period[Y]", object])
def test_periods_may_lie_before_1677(dtype):
    years = pd.Series(pd.period_range("1500", periods=len(DAILY), freq="Y")).astype(dtype)
    res = fit(data=DAILY.assign(when=years.mask(years.index == 3)), bw=9000)
    assert res.nobs == len(DAILY) - 1
    assert np.isfinite(res.predict([pd.Period("1600", "Y")])).all()
