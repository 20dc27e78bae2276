"""Every method that takes points takes them as at=."""

import inspect

import pytest

import clusternp
from clusternp import ClusterKernelReg
from clusternp.exceptions import InputError
from tests.release.observe import observe
from tests.release.record import compact
from tests.samples import survey

DATA, POINTS = survey(), {"x": [0.0, 0.5], "arm": "treated"}
CLASSES = clusternp.ClusterKernelRegResults, clusternp.ResultsByLevel
METHODS = [
    (by, name)
    for by, owner in zip((None, "arm"), CLASSES, strict=True)
    for name, method in inspect.getmembers(owner, inspect.isfunction)
    if "new" in inspect.signature(method).parameters and not name.startswith("_")
]


@pytest.mark.parametrize(("by", "name"), METHODS)
def test_at_is_new(by, name):
    res = ClusterKernelReg.from_formula("y ~ x", DATA, "g", by=by).fit(0.5)
    method, levels = getattr(res, name), res.levels if name == "difference" else ()
    at, new, default = (
        compact(observe(lambda given: method(*levels, **given), given))
        for given in ({"at": POINTS}, {"new": POINTS}, {})
    )
    assert str(at) == str(new) != str(default)
    with pytest.raises(InputError, match="given twice"):
        method(*levels, POINTS, at=POINTS)
    with pytest.raises(InputError, match="^at "):
        method(*levels, at=[])
