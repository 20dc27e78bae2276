"""Programs written against release 0.1.0 still run, and the paper's method is as it was."""

import json
import re

import pytest

from tests.release.calls import FITS
from tests.release.observe import signatures
from tests.release.record import outputs
from tests.samples import REFERENCE

RECORD = json.loads((REFERENCE / "version1_record.json").read_text(encoding="utf-8"))


def assert_same(found, expected, label):
    """Compare the numbers, the labels and the columns. Sentences are free to change."""
    assert list(found) == list(expected), label
    for path, value in expected.items():
        if isinstance(value, list):
            value = pytest.approx(value, rel=1e-8, abs=1e-10, nan_ok=True)
        elif isinstance(value, str) and " " in value and not path.endswith(("order", "index")):
            continue
        assert found[path] == value, f"{label}{path}"


def test_every_released_call_still_fits_its_signature():
    now = signatures()
    for name in (key for key in RECORD if key.startswith("clusternp.")):
        assert name in now
        # An argument's default may change, but not whether it has one.
        released, current = (
            [re.sub("=.*", "=", each) for each in side[name] or []] for side in (RECORD, now)
        )
        positional = [each for each in released if each.startswith("positional")]
        assert current[: len(positional)] == positional, name
        assert set(released) <= set(current), name
        assert all("=" in each for each in set(current) - set(released)), name


@pytest.mark.parametrize("name", FITS)
def test_numbers_are_as_released(name):
    for label, found in outputs(name).items():
        assert_same(found, RECORD[label], label)
