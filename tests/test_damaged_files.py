"""A damaged file is refused, or else gives results that work. It never crashes."""

import contextlib
import io
import json
import tracemalloc
import zipfile
from functools import cache, reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import clusternp
from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD
from clusternp.exceptions import ClusterNPError, LoadError
from clusternp.storage import archive, unpacking
from tests.samples import survey

DATA = survey(clusters=15, size=8)
NEW = {"x": [0.1, 0.7], "z": 2.0, "arm": "treated", "d": 1}
FITS = {
    "surface": lambda: ClusterKernelReg.from_formula("y ~ center(x) + z", DATA, "g").fit([1, 2]),
    "levels": lambda: ClusterKernelReg.from_formula(
        "y ~ x", DATA, "g", by="arm", weights="w", separate=DATA.x[0]
    ).fit("adaptive"),
    "controls": lambda: ClusterKernelReg.from_formula(
        "y ~ x", DATA, [DATA.g, DATA.index % 5], controls="w + arm", absorb="g"
    ).fit(),
    "effect": lambda: ClusterKernelReg.from_formula(
        "y ~ x", DATA, "g", effect_of=DATA.index % 3, reference=0, controls="w"
    ).fit(),
    "counts": lambda: ClusterKernelReg.from_formula(
        "np.exp(y) ~ x", DATA, "g", family="poisson", exposure="w", controls="arm"
    ).fit(),
    "cutoff": lambda: ClusterRD.from_formula(
        "y ~ x", DATA, "g", treatment=(DATA.x > 0) + DATA.w / 9, controls="w", absorb="arm"
    ).fit(),
    "quantile": lambda: ClusterKernelReg.from_formula("y ~ x", DATA, "g", quantile=0.5).fit(),
    "density": lambda: ClusterKDE(DATA.x, DATA.g.map("village {}".format)).fit(at=DATA[:5]),
}
VALUES = [None, -1, 0, 7, 10**12, 0.5, float("nan"), "", "text", True, [], [1], {}]
# The entries that a fit is computed from. Damage to any other must leave its numbers alone.
INPUTS = {"y", "x", "weights", "weight", "cluster", "level", "cluster_level", "separate", "crossed"}
INPUTS |= {"controls", "effects", "piece", "model", "bw", "options", "grid", "treatment"}
INPUTS |= {
    "design",
    "linear",
    "robust",
    "curvatures",
    "pools",
    "family",
    "matches_total",
    "most_knots",
    "pilot",
}
ARRAY_FAULTS = {
    "shorter": lambda a: a[:-1],
    "longer": lambda a: np.r_[a, a[:1]],
    "empty": lambda a: a[:0],
    "reversed": lambda a: a[::-1],
    "another dimension": lambda a: a[..., None],
    "flat": np.ravel,
    "one number": lambda a: np.array(1, a.dtype),
    "zero": np.zeros_like,
    "negative": lambda a: -1 - a.astype(int if a.dtype == bool else a.dtype),
    "larger": lambda a: a + 1000,
    "huge": lambda a: a * 1e200,
    "tiny": lambda a: a * 1e-200,
    "nan": lambda a: a * np.nan,
    "narrow": lambda a: a.astype("float32" if a.dtype.kind == "f" else "uint8"),
    "text": lambda a: a.astype(str),
    "swapped bytes": lambda a: a.astype(a.dtype.newbyteorder()),
    "by columns": np.asfortranarray,
}


@cache
def saved(name):
    return archive.to_bytes(FITS[name]().__getstate__())


def unpacked(name):
    return contents(saved(name))


def contents(content):
    with zipfile.ZipFile(io.BytesIO(content)) as file:
        members = {member: file.read(member) for member in file.namelist()}
    return json.loads(members.pop("manifest.json")), members


def packed(manifest, members, compression=zipfile.ZIP_STORED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as file:
        for name, content in (members | {"manifest.json": json.dumps(manifest)}).items():
            file.writestr(name, content)
    return buffer.getvalue()


def change_array(members, entry, fault):
    """Damage this use of an array, which other entries may share."""
    array, entry["$array"] = np.load(io.BytesIO(members[entry["$array"]])), "arrays/damaged.npy"
    members[entry["$array"]] = as_bytes(fault(array))


def places(tree, path=()):
    if path:
        yield path
    if isinstance(tree, list | dict) and "$array" not in tree:
        for key in range(len(tree)) if isinstance(tree, list) else tree:
            yield from places(tree[key], (*path, key))


def opened(content):
    """Return the results, or None if they are refused. Neither may pass the limit on memory."""
    tracemalloc.start()
    try:
        return clusternp.load(content)
    except LoadError:
        return None
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < max(unpacking.ALWAYS_ALLOWED, unpacking.MOST_GROWTH * len(content))


def numbers(res):
    """Run the engine every way, check what it gives, and return the estimates with their errors."""
    if isinstance(res, clusternp.ClusterRDResults):
        assert "std err" in str(res.summary()) and not res.se < 0
        return res.summary_frame().to_numpy()
    # Several arms have fitted values only one at a time.
    whole = res[res.levels[0]] if isinstance(res, clusternp.EffectsByLevel) else res
    assert "std err" in str(res.summary()) and len(whole.fittedvalues) == len(whole.model.groups)
    # A damaged formula may refuse new data, but only with an error of our own.
    with contextlib.suppress(ClusterNPError):
        assert len(res.predict(NEW)) == 2
    found = []
    for fit in res.values() if isinstance(res, clusternp.ResultsByLevel) else [res]:
        prediction = fit.get_prediction()
        estimate, se = prediction.predicted, prediction.se
        low, high = prediction.conf_band(rng=0, draws=19).T
        assert not np.isinf([estimate, se]).any() and not (se < 0).any()
        assert not ((low > estimate) | (high < estimate)).any()
        assert prediction.notes or not np.isnan([estimate, se]).any()
        assert "Selector" in str(fit.bandwidth)
        found += [estimate, se]
    return np.concatenate(found)


@cache
def undamaged(name):
    return numbers(clusternp.load(saved(name)))


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")
@pytest.mark.parametrize("name", FITS)
@settings(max_examples=60)
@given(data=st.data())
def test_any_damage(name, data):
    manifest, members = unpacked(name)
    *path, key = data.draw(st.sampled_from(list(places(manifest))))
    parent, fault = reduce(lambda tree, step: tree[step], path, manifest), None
    if isinstance(parent[key], dict) and "$array" in parent[key]:
        fault = data.draw(st.sampled_from(list(ARRAY_FAULTS)))
        change_array(members, parent[key], ARRAY_FAULTS[fault])
    elif data.draw(st.integers(0, 5)):
        parent[key] = data.draw(st.sampled_from(VALUES))
    else:
        del parent[key]
    res, same_numbers = opened(packed(manifest, members)), fault in ("swapped bytes", "by columns")
    if res is None:
        assert not same_numbers
        return
    found = numbers(res)
    if same_numbers or not INPUTS & {*path, key}:
        assert_allclose(found, undamaged(name), rtol=1e-10)
    else:
        # Other data or settings make another fit, which must be whole enough to save again.
        assert_array_equal(numbers(clusternp.load(archive.to_bytes(res.__getstate__()))), found)


def with_labels(labels, arrays=None):
    manifest, members = unpacked("surface")
    manifest["sample"]["index"] = labels
    return packed(manifest, members | (arrays or {}), zipfile.ZIP_DEFLATED)


def as_bytes(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize("dtype", ["(999,99)f8", "U999", "Sparse[(999,99)f8]", "V999,V999"])
def test_labels_of_an_unlisted_type_stay_objects(dtype):
    rows = list(range(len(DATA)))
    res = opened(with_labels({"kind": "list", "values": rows, "dtype": dtype, "name": None}))
    assert res.resid.index.dtype == object and res.resid.index.tolist() == rows


@pytest.mark.parametrize("value", [[], {}, 0.5, "ab", "\U0001f600", {"tuple": [[]]}], ids=ascii)
@pytest.mark.parametrize("count", [10**5, 4 * 10**5, 10**6])
def test_a_long_manifest_keeps_within_the_limit(value, count):
    labels = {"kind": "list", "values": [value] * count, "dtype": "string", "name": None}
    assert opened(with_labels(labels)) is None


@pytest.mark.parametrize("count", [2 * 10**5, 5 * 10**5, 6 * 10**5, 8 * 10**6])
def test_many_labels_keep_within_the_limit(count):
    spanned = {"kind": "range", "range": [0, count, 1], "name": None}
    stored = {"kind": "array", "values": {"$array": "zeros"}, "name": None}
    zeros = {"zeros": as_bytes(np.zeros(count, dtype=np.int8))}
    for each in (spanned, stored):
        interval = {"kind": "interval", "left": each, "right": each, "closed": "left", "name": None}
        for level in (each, interval):
            assert opened(with_labels({"kind": "levels", "levels": [level]}, zeros)) is None


def test_labels_full_of_punctuation_are_not_taken_for_a_costly_manifest(monkeypatch):
    monkeypatch.setattr(unpacking, "ALWAYS_ALLOWED", 0)
    data = DATA.set_axis([f'{row}\\"' + "{,[" * 300 for row in DATA.index])
    res = ClusterKernelReg(data.y, data.x, data.g).fit(1)
    assert clusternp.load(archive.to_bytes(res.__getstate__())).resid.equals(res.resid)


@pytest.mark.filterwarnings("ignore::clusternp.exceptions.ClusterNPWarning")
def test_groups_without_rows_take_no_memory_and_change_nothing():
    res = ClusterKernelReg(DATA.y, DATA.x, [DATA.g, DATA.index % 5]).fit()
    manifest, members = contents(archive.to_bytes(res.__getstate__()))
    for way in manifest["sample"]["crossed"]:
        way["count"] = 10**8
    assert_allclose(numbers(opened(packed(manifest, members))), numbers(res), rtol=1e-12)


@pytest.mark.parametrize(
    ("place", "fault", "cause"),
    [
        ("sample cluster_labels values", "shorter", "cluster codes"),
        ("sample cluster", "negative", "cluster codes"),
        ("sample level", "zero", "levels"),
        ("sample order", "reversed", "order of the rows"),
        ("sample order", "zero", "order of the rows"),
        ("sample y", "shorter", "outcome"),
        ("sample x", "nan", "regressors"),
        ("sample weights", "negative", "weights"),
        ("fits 0 bw", "zero", "bandwidth"),
        ("fits 1 options profile", "reversed", "order of the profile"),
        ("fits 0 grid", "flat", "grid"),
    ],
)
def test_what_would_give_wrong_numbers_is_refused(place, fault, cause):
    manifest, members = unpacked("levels")
    entry = reduce(
        lambda tree, key: tree[int(key) if key.isdigit() else key], place.split(), manifest
    )
    change_array(members, entry, ARRAY_FAULTS[fault])
    with pytest.raises(LoadError, match=f"damaged.*{cause} cannot be right"):
        clusternp.load(packed(manifest, members))


def test_a_file_that_was_zipped_anew_opens():
    res = clusternp.load(packed(*unpacked("surface"), zipfile.ZIP_DEFLATED))
    assert archive.to_bytes(res.__getstate__()) == saved("surface")


def test_a_small_file_cannot_ask_for_much_memory(monkeypatch):
    monkeypatch.setattr(unpacking, "ALWAYS_ALLOWED", 1 << 20)
    manifest, members = unpacked("surface")
    sample = manifest["sample"]
    zeros, header = dict(members), io.BytesIO()
    zeros[sample["y"]["$array"]] = as_bytes(np.zeros(1 << 18))
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    )
    endless = {"kind": "range", "range": [0, 10**12, 1], "name": None}
    for content, cause in [
        (packed(manifest, zeros, zipfile.ZIP_DEFLATED), "over the limit of 1 MB"),
        (packed(manifest | {"unused": [sample["x"]] * 10_000}, members), "over the limit"),
        (packed(manifest | {"sample": sample | {"cluster_labels": endless}}, members), "the limit"),
        (packed(manifest, members | {sample["y"]["$array"]: header.getvalue()}), "does not hold"),
        (packed(manifest, members, zipfile.ZIP_BZIP2), "unusual way"),
    ]:
        with pytest.raises(LoadError, match=cause):
            clusternp.load(content)


def test_a_sample_that_no_model_would_take_is_refused():
    manifest, members = unpacked("density")
    change_array(members, manifest["sample"]["cluster"], np.zeros_like)
    with pytest.raises(LoadError, match="only one cluster"):
        clusternp.load(packed(manifest, members))
