import copy
import datetime
import json
import os
import pickle
import pickletools
import subprocess
import sys
import zipfile

import dateutil.tz
import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import clusternp
from clusternp import ClusterKDE, ClusterKernelReg
from clusternp.exceptions import InputError, LoadError
from clusternp.results.saveable import fitted_value
from clusternp.storage import archive
from tests.samples import REFERENCE, survey, tolerate_thin_data

pytestmark = tolerate_thin_data
DATA = survey()
NEW = {"x": [0.1, 0.7], "z": [1.0, 2.0], "arm": ["treated", "control"]}


def regression(formula="y ~ center(x) + np.sqrt(z)", data=DATA, **options):
    return ClusterKernelReg.from_formula(formula, data, groups="g", **options)


@pytest.fixture(scope="module", params=["formula", "arrays", "density", "levels", "adaptive"])
def res(request):
    return {
        "formula": lambda: regression(weights="w").fit(
            bias="robust", cov_type="cr2", bw_grid=[[0.5, 0.5]]
        ),
        "arrays": lambda: ClusterKernelReg(DATA.y, DATA.x, DATA.g).fit(0.3, at=DATA[:4], bw_pair=1),
        "density": lambda: ClusterKDE.from_formula("~ standardize(x)", DATA, groups="g").fit(),
        "adaptive": lambda: regression("y ~ np.exp(x)", by="arm").fit("adaptive"),
        "levels": lambda: regression("y ~ x", by="arm").fit(),
    }[request.param]()


def saved_bytes(res):
    return archive.to_bytes(res.__getstate__())


def through_file(res, folder):
    res.save(folder / "fit.cnp")
    return clusternp.load(folder / "fit.cnp")


def through_joblib(res, folder):
    joblib.dump(res, folder / "fit.joblib")
    return joblib.load(folder / "fit.joblib")


@pytest.mark.parametrize(
    "trip",
    [
        through_file,
        through_joblib,
        lambda r, _: pickle.loads(pickle.dumps(r)),
        lambda r, _: copy.deepcopy(r),
    ],
)
def test_results_come_back_whole(res, trip, tmp_path):
    back = trip(res, tmp_path)
    assert type(back) is type(res) and str(back.summary()) == str(res.summary())
    pd.testing.assert_frame_equal(back.summary_frame(), res.summary_frame(), check_exact=True)
    pd.testing.assert_series_equal(back.predict(NEW), res.predict(NEW), check_exact=True)
    assert saved_bytes(back) == saved_bytes(res)


def test_models_and_predictions_can_be_pickled_too():
    model = regression("y ~ center(x)")
    prediction = model.fit(0.4).get_prediction(NEW)
    for clone in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert_allclose(clone.fit(0.4).predict(NEW), prediction.predicted)
    assert_allclose(pickle.loads(pickle.dumps(prediction)).cov(), prediction.cov())


def test_a_fresh_process_predicts_the_same(tmp_path):
    res = regression().fit([0.4, 1])
    res.save(tmp_path / "fit.cnp")
    (tmp_path / "fit.pickle").write_bytes(pickle.dumps(res))
    code = (
        "import pickle, clusternp\n"
        "fits = clusternp.load('fit.cnp'), pickle.load(open('fit.pickle', 'rb'))\n"
        f"print([fit.get_prediction({NEW}).conf_int().tolist() for fit in fits])"
    )
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path)
    assert json.loads(printed) == [res.get_prediction(NEW).conf_int().tolist()] * 2


def test_a_pickle_names_only_the_public_loader(res):
    texts = [arg for _, arg, _ in pickletools.genops(pickle.dumps(res)) if isinstance(arg, str)]
    assert texts == ["clusternp", "load"]


def halved(x):
    return x / 2


def fit_with_own_function():
    def squash(x):
        return np.arctan(x)

    power = 3  # noqa: F841
    return ClusterKernelReg.from_formula("y ~ squash(x * power)", DATA, groups="g").fit(0.3)


def test_the_callers_function_is_missed_by_name(tmp_path):
    res = fit_with_own_function()
    expected, back = res.predict(NEW), through_file(res, tmp_path)
    assert_allclose(copy.deepcopy(res).predict(NEW), expected)
    assert_allclose(back.predict(np.arctan([0.3, 2.1])), expected)
    with pytest.raises(InputError, match="needs 'squash'"):
        back.predict(NEW)
    squash = np.tanh
    with pytest.raises(InputError, match="no longer gives the values"):
        back.predict(NEW)
    squash = np.arctan  # noqa: F841
    assert_allclose(back.predict(NEW), expected)


def test_a_function_from_a_module_is_imported_again(tmp_path):
    def build():
        numpy, bend = np, np.arctan  # noqa: F841
        return ClusterKernelReg.from_formula("y ~ numpy.sinh(bend(halved(x)))", DATA, groups="g")

    res = build().fit(0.3)
    twice = through_file(through_file(res, tmp_path), tmp_path)
    assert fitted_value(twice).sample.formula.context.absent["halved"] == [__name__, "halved"]
    assert_allclose(twice.predict(NEW), res.predict(NEW))


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"row {i}" for i in DATA.index], name="é"),
        pd.date_range("2020", periods=len(DATA), tz="Europe/Paris")._with_freq(None),
        pd.period_range("2020", periods=len(DATA), freq="M"),
        pd.to_timedelta(DATA.g, unit="h"),
        pd.MultiIndex.from_frame(DATA[["arm", "z"]].set_axis(["a", "b"], axis=1)),
        pd.CategoricalIndex(pd.cut(DATA.w.rename("c"), 3)),
        pd.Index(DATA.g.rename("n"), dtype="Int64"),
        pd.Index(DATA.g.rename("n"), dtype="int16[pyarrow]"),
        pd.Index(DATA.w.rename("n"), dtype="Sparse[float64, nan]"),
        pd.Index(DATA.g.rename("n"), dtype="timestamp[us, tz=Europe/Paris][pyarrow]"),
        pd.Index([(1, "a"), 2.5, None, datetime.date(2020, 1, 1)] * len(DATA), dtype=object)[
            : len(DATA)
        ],
    ],
)
def test_row_labels_survive(index, tmp_path):
    res = regression("y ~ x", DATA.set_axis(index)).fit(1)
    pd.testing.assert_series_equal(through_file(res, tmp_path).resid, res.resid)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    res, path = regression("y ~ x").fit(1), tmp_path / "fit.cnp"
    path.write_bytes(b"earlier")

    def full_disk(*arguments, **options):
        raise OSError("disk full")

    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="disk full"):
        res.save(path)
    assert path.read_bytes() == b"earlier" and list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such permissions")
@pytest.mark.parametrize("mode", [0o600, 0o640])
def test_a_private_file_is_private_while_it_is_written(mode, tmp_path, monkeypatch):
    res, path, seen = regression("y ~ x").fit(1), tmp_path / "fit.cnp", []
    res.save(path)
    (tmp_path / "usual").touch()
    assert path.stat().st_mode == (tmp_path / "usual").stat().st_mode
    path.chmod(mode)
    monkeypatch.setattr(archive, "_write", lambda _, file: seen.append(os.fstat(file.fileno())))
    res.save(path)
    assert (seen[0].st_mode & 0o777, path.stat().st_mode & 0o777) == (0o600, mode)


@pytest.mark.skipif(
    sys.platform == "win32" or os.getuid() != 0, reason="only root may pick any group"
)
def test_a_replaced_file_keeps_its_group(tmp_path):
    res, path = regression("y ~ x").fit(1), tmp_path / "fit.cnp"
    path.touch(0o640)
    os.chown(path, -1, 4321)
    res.save(path)
    assert (path.stat().st_gid, path.stat().st_mode & 0o777) == (4321, 0o640)


def test_bad_files_name_their_cause(tmp_path):
    good = saved_bytes(regression("y ~ x").fit(1))
    flipped = bytearray(good)
    flipped[len(good) // 2] ^= 1
    for content, message in [
        (b"", "truncated"),
        (good[:-200], "truncated"),
        (bytes(flipped), "damaged"),
        (b"y,x\n1,2\n", "not a clusternp results file"),
        (pickle.dumps([1]), "is a pickle"),
    ]:
        (tmp_path / "bad").write_bytes(content)
        with pytest.raises(LoadError, match=message):
            clusternp.load(tmp_path / "bad")
    for manifest, message in [
        ({}, "not a clusternp"),
        ({"format": archive.FORMAT, "version": archive.VERSION + 1}, "Upgrade"),
    ]:
        with zipfile.ZipFile(tmp_path / "bad", "w") as file:
            file.writestr("manifest.json", json.dumps(manifest))
        with pytest.raises(LoadError, match=message):
            clusternp.load(tmp_path / "bad")


@pytest.mark.parametrize("kind", ["regression", "density", "levels"])
def test_version_1_files_still_open(kind):
    expected = json.loads((REFERENCE / "version1_expected.json").read_text())[kind]
    res = clusternp.load(REFERENCE / f"version1_{kind}.cnp")
    assert_allclose(res.predict(NEW), expected["predict"], rtol=1e-9)
    assert_allclose(res.summary_frame()[["mean", "mean_se"]], expected["estimates"], rtol=1e-9)
    assert res.model.groups.index[:2].tolist() == expected["labels"]


def test_version_2_files_still_open():
    res = clusternp.load(REFERENCE / "version2_adaptive.cnp")
    assert res.model.separate == (-0.7,)
    for level, expected in json.loads((REFERENCE / "version2_expected.json").read_text()).items():
        found = res[level].get_prediction([-0.7, 0, 1])
        assert_allclose(np.c_[found.predicted, found.se], expected["estimates"], rtol=1e-9)
        assert_allclose(res[level].bw_at([0, 1])[:, 0], expected["bw_at"], rtol=1e-12)


def test_version_4_files_still_open():
    res = clusternp.load(REFERENCE / "version4_controls.cnp")
    expected = json.loads((REFERENCE / "version4_expected.json").read_text())
    found = res.difference("treated", "control", [-0.5, 0, 0.5])
    assert_allclose(np.c_[res.params, res.bse], expected["params"], rtol=1e-9)
    assert_allclose(np.c_[found.predicted, found.se], expected["difference"], rtol=1e-9)


@tolerate_thin_data
@pytest.mark.parametrize("version", [5, 6])
def test_a_saved_panel_keeps_the_values_that_its_release_gave(version, tmp_path):
    res = clusternp.load(REFERENCE / f"version{version}_panel.cnp")
    expected = json.loads((REFERENCE / f"version{version}_panel.json").read_text())
    res.save(tmp_path / "again.cnp")
    for each in (res, clusternp.load(tmp_path / "again.cnp")):
        assert each["a"].ties == ("trend" if version == 6 else "means")
        assert_allclose(np.c_[each.params, each.bse], expected["params"], rtol=1e-6)
        curve = each["a"].get_prediction([0.2, 0.5, 0.8])
        assert_allclose(np.c_[curve.predicted, curve.se], expected["curve"], rtol=1e-7)
        found = each.difference("a", "b", [0.2, 0.5, 0.8])
        assert_allclose(np.c_[found.predicted, found.se], expected["difference"], rtol=1e-7)


@pytest.mark.parametrize("version", [2, 3])
def test_terms_keep_their_meaning_in_every_format(version):
    expected = json.loads((REFERENCE / "terms_expected.json").read_text())
    res = clusternp.load(REFERENCE / f"version{version}_terms.cnp")
    for each in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(each.predict(NEW), expected["predict"], rtol=1e-9)
    for each in (res["treated"], pickle.loads(pickle.dumps(res["treated"]))):
        assert_allclose(each.get_prediction(NEW).se, expected["treated se"], rtol=1e-9)


DAYS = pd.date_range("2021-03-20", periods=240)
BERLIN, MONTHS = (
    # pandas 2 cannot use the zones of dateutil 4.
    DAYS.tz_localize("dateutil/Europe/Berlin" if pd.__version__ >= "3" else "Europe/Berlin"),
    pd.period_range("2020", "2039-12", freq="M"),
)


@pytest.mark.parametrize(
    "labels",
    [
        BERLIN,
        BERLIN.astype(object),
        DAYS.tz_localize(dateutil.tz.tzoffset(None, 3600)),
        MONTHS,
        MONTHS.astype(object),
        pd.CategoricalIndex(MONTHS),
        pd.interval_range(0, 240).astype(object),
        pd.MultiIndex.from_arrays([BERLIN, MONTHS]).to_flat_index(),
    ],
)
def test_zones_periods_and_intervals_come_back_as_labels(labels):
    row = np.arange(240)
    data = pd.DataFrame({"x": np.sin(row), "y": np.cos(row**2)}, labels)
    data = data.assign(g=labels[row // 8], level=labels[row % 2])
    res = ClusterKernelReg.from_formula("y ~ x", data, "g", by="level").fit(1)
    back = pickle.loads(pickle.dumps(res))
    assert b"zoneinfo" not in pickle.dumps(res)
    for read in (lambda r: r.levels, lambda r: r.model.groups, lambda r: r[labels[0]].resid.index):
        assert list(read(back)) == list(read(res))
        assert list(map(str, read(back))) == list(map(str, read(res)))


@pytest.mark.parametrize("name", ["quantiles", "space", "strata"])
def test_a_file_of_format_7_gives_what_it_gave(name):
    found = clusternp.load(REFERENCE / f"version7_{name}.cnp").summary_frame()
    expected = pd.read_csv(REFERENCE / "version7_expected.csv", index_col=[0, 1]).loc[name]
    assert_allclose(found[expected.columns], expected, rtol=1e-5)
