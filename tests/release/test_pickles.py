"""Pickles that earlier releases wrote open whole."""

import io
import pickle
import re
import subprocess
import sys

import pytest

import clusternp
from tests.release.pickles import use
from tests.release.test_record import assert_same
from tests.samples import REFERENCE

PICKLE = REFERENCE / "version1_objects.pickle"


class OnlyPublicNames(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("clusternp.") or module == "clusternp.simulation.designs"
        return super().find_class(module, name)


def estimate_rows(summary):
    """The rows of a summary's tables, each up to the end of its first interval."""
    summary = re.sub(r"The paper's intervals, for.*?\n[-=]{9}", "", summary, flags=re.DOTALL)
    return [row.split() for row in re.findall(r"^ *-?\d[^\]\n]*\]", summary, re.MULTILINE)]


def cells(summary):
    return re.sub(r"[-=]{9,}", "", summary).split()


@pytest.mark.parametrize(("version", "count"), [(1, 21), (5, 28), (6, 38), (7, 38)])
@pytest.mark.parametrize("again", [False, True], ids=["as written", "pickled again"])
def test_every_public_object_gives_what_it_gave(again, version, count):
    objects, expected = pickle.loads((REFERENCE / f"version{version}_objects.pickle").read_bytes())
    if again:
        objects = OnlyPublicNames(io.BytesIO(pickle.dumps(objects))).load()
    assert len(objects) == count
    for name, thing in objects.items():
        found = use(name, thing)
        # A fit writes its summary afresh, with today's notes and layout.
        if path := {"model": "/value/2", "results": "/value/0"}.get(name.split()[-1]):
            rows, then = estimate_rows(found.pop(path)), estimate_rows(expected[name].pop(path))
            assert len(rows) >= 8 and rows == then[: len(rows)], name
        if name.endswith(("summary", "record")):
            path = "/value/0" if name.endswith("summary") else "/value/1"
            assert cells(found[path]) == cells(expected[name][path]), name
        assert_same(found, expected[name], name)
    assert type(objects["slope prediction"]) is clusternp.Prediction
    objects["summary"].tables[0][0][1].data = "<b>"
    assert all(
        "&lt;b&gt;" in each.as_html() for each in (objects["summary"], objects["summary"].tables[0])
    )
    assert type(objects["levels model"]) is clusternp.ClusterKernelReg


@pytest.mark.parametrize("again", [False, True], ids=["as written", "pickled again"])
def test_treatments_dates_and_cutoffs_give_what_they_gave(again):
    objects, expected = pickle.loads((REFERENCE / "version6_designs.pickle").read_bytes())
    if again:
        objects = OnlyPublicNames(io.BytesIO(pickle.dumps(objects))).load()
    assert len(objects) == 9
    for name, thing in objects.items():
        assert_same(use(name, thing), expected[name], name)
    assert objects["density test record"].plot().axes[0].patches


def test_a_pickle_opens_before_the_package_is_imported():
    code = f"import pickle; print(len(pickle.load(open({str(PICKLE)!r}, 'rb'))[0]))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "21"
