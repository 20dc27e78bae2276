"""Pickles that release 0.1.0 wrote open whole."""

import pickle
import subprocess
import sys

import pytest

import clusternp
from tests.release.pickles import use
from tests.release.test_record import assert_same
from tests.samples import REFERENCE

PICKLE = REFERENCE / "version1_objects.pickle"


@pytest.mark.parametrize("again", [False, True], ids=["as written", "pickled again"])
def test_every_public_object_gives_what_it_gave(again):
    objects, expected = pickle.loads(PICKLE.read_bytes())
    if again:
        written = pickle.dumps(objects)
        assert b"_old_pickles" not in written
        objects = pickle.loads(written)
    assert len(objects) == 21
    for name, thing in objects.items():
        assert_same(use(name, thing), expected[name], name)
    assert type(objects["slope prediction"]) is clusternp.Prediction
    objects["summary"].tables[0][0][1].data = "<b>"
    assert all(
        "&lt;b&gt;" in each.as_html() for each in (objects["summary"], objects["summary"].tables[0])
    )
    assert type(objects["levels model"]) is clusternp.ClusterKernelReg


def test_a_pickle_opens_before_the_package_is_imported():
    code = f"import pickle; print(len(pickle.load(open({str(PICKLE)!r}, 'rb'))[0]))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "21"
