"""The cache of compiled code, tried on a copy of the package in fresh processes."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import caching

import clusternp
from clusternp.engine.compiled import Loop

# The count has `kernel_weight` compiled into it from another file.
PROGRAM = """
import json, numpy as np
from clusternp.engine import progress
from clusternp.engine.clusters import counts
from clusternp.engine.rows import Rows
from clusternp.kernels import KERNELS

progress.DELAY, progress._is_watched = 1e9, lambda: True
x = np.arange(-9.5, 10)[:, None]
rows = Rows(x, np.ones(20), np.ones(20), np.zeros(20, dtype=np.int32), 1)
kernel = KERNELS["uniform"]
near = counts.window_counts([(rows, np.array([6 / kernel.reach]))], np.zeros((1, 1)), kernel)
print(json.dumps([int(near[0, 0]), bool(counts._count.dispatcher.stats.cache_hits)]))
"""
COMPILING = "clusternp is compiling: some seconds, once for each kind of fit.\n"
# Room for numba's small index files, but not for the code that they point to.
NEARLY_FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (8000, 8000))\n"


def run(folder, preamble=""):
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    done = subprocess.run(
        [sys.executable, "-B", "-c", preamble + PROGRAM],
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)
    # Two functions may compile, and that is said once.
    assert done.stderr == ("" if found[1] else COMPILING)
    return found


def cached_files(folder):
    return set(folder.rglob("*.nb[ic]"))


def upgrade(folder):
    """Replace one helper, as a new release would, and leave the cache as pip does."""
    file = folder / "clusternp/engine/moments/neighbours.py"
    old, new = "distance = x[i, q] - point[q]", "distance = 2 * (x[i, q] - point[q])"
    assert file.read_text().count(old) == 1
    file.write_text(file.read_text().replace(old, new))


@pytest.fixture(scope="module")
def used_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    source = Path(clusternp.__file__).parent
    shutil.copytree(source, folder / "clusternp", ignore=shutil.ignore_patterns("__pycache__"))
    # The engine needs neither pandas nor statsmodels, which are slow to import.
    (folder / "clusternp/__init__.py").write_text("")
    assert run(folder) == [12, False]
    return folder


@pytest.fixture
def installed(used_once, tmp_path):
    return shutil.copytree(used_once, tmp_path / "copy")


def test_a_later_process_reuses_the_cache(installed):
    assert run(installed) == [12, True]


def test_an_upgrade_recompiles_every_function_and_clears_the_old_files(installed):
    before = cached_files(installed)
    upgrade(installed)
    assert run(installed) == [6, False]
    assert before and cached_files(installed) and not before & cached_files(installed)


def test_a_full_disk_neither_stops_a_fit_nor_leaves_old_code_in_use(installed):
    pytest.importorskip("resource")
    upgrade(installed)
    assert run(installed, NEARLY_FULL_DISK) == [6, False]
    assert {file.suffix for file in cached_files(installed)} == {".nbi"}
    assert run(installed) == [6, False]


def test_damaged_files_are_replaced(installed):
    for file in cached_files(installed):
        file.write_bytes(file.read_bytes()[:40])
    assert run(installed) == [12, False]
    assert run(installed) == [12, True]


def double(x):
    return 2 * x


def test_code_filed_under_another_signature_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(caching.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(double, "__qualname__", "double")
    function = Loop(double)
    assert (function(2), function(2.25)) == (4, 4.5)
    of_integers, of_floats = sorted(tmp_path.rglob("*.nbc"))
    shutil.copy(of_integers, of_floats)
    double.__qualname__ = "double"
    assert Loop(double)(2.25) == 4.5


def test_compiling_needs_no_writable_folder(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    monkeypatch.setattr(double, "__qualname__", "double")
    function = Loop(double)
    assert function(2) == 4 and function.dispatcher.stats.cache_path is None
