import gc
import os

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

# Parallel workers inherit this. Otherwise their idle BLAS threads spin on each other's cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    # The imported modules stay alive, so the garbage collector need not search them again.
    gc.freeze()
    # The compiler makes millions of objects, and collecting them often would waste a twentieth of
    # the run.
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")
