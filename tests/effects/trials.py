"""A small trial with several kinds of treatment."""

import numpy as np
import pandas as pd

from clusternp import ClusterKernelReg

POINTS = np.array([0.1, 0.5, 0.85])


def trial(clusters=30, size=12, seed=0):
    rng = np.random.default_rng(seed)
    g, year = np.divmod(np.arange(clusters * size), size)
    x, n = rng.uniform(size=len(g)), len(g)
    data = pd.DataFrame({"g": g, "year": year, "x": x, "z": rng.normal(size=n) + x})
    data["d"], data["whole"] = rng.integers(2, size=n), g % 2
    data["dose"], data["w"] = 5 + x + rng.normal(size=n), rng.uniform(0.5, 2, n)
    data["arm"] = pd.Categorical(rng.choice(["a", "b", "c"], n), ordered=True)
    data["level"] = rng.integers(2, size=n)
    data["fixed_x"] = rng.uniform(size=clusters)[g]
    noise = rng.normal(size=clusters)[g] + rng.normal(size=n)
    return data.assign(y=np.sin(3 * x) + x * data.d + 0.5 * data.z + 0.3 * noise)


def model(data, effect_of="d", groups="g", **options):
    return ClusterKernelReg.from_formula("y ~ x", data, groups, effect_of=effect_of, **options)
