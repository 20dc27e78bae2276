"""Data that several test modules use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference_values"

tolerate_thin_data = pytest.mark.filterwarnings(
    "ignore::clusternp.exceptions.UnreliableIntervalWarning"
)


def reference_values(name):
    return json.loads((REFERENCE / f"{name}_values.json").read_text())


def reference_sample(name):
    return pd.read_csv(REFERENCE / f"{name}_sample.csv")


def field_data(name):
    path = ROOT.parent / "shared" / "data" / f"{name}.csv"
    if not path.exists():
        pytest.skip(f"{name}.csv may not be redistributed, and is not in ../shared/data")
    return pd.read_csv(path)


def survey(seed=0, clusters=40, size=10):
    """Clustered x and y, a cluster-level z, weights w, and an arm that cuts across clusters."""
    rng = np.random.default_rng(seed)
    g = np.repeat(np.arange(clusters), rng.integers(size // 2, 3 * size // 2 + 1, clusters))
    x = 0.5 * rng.normal(size=clusters)[g] + rng.normal(size=len(g))
    error = 0.3 * rng.normal(size=clusters)[g] + 0.4 * rng.normal(size=len(g))
    return pd.DataFrame(
        {
            "y": np.sin(2 * x) + error,
            "x": x,
            "z": rng.uniform(0, 4, clusters)[g],
            "g": g,
            "w": rng.uniform(0.3, 3, len(g)),
            "arm": rng.choice(["control", "treated"], len(g)),
        }
    )


def panel(seed=0, units=24, periods=12, share=0.85):
    """An unbalanced panel whose x and y both carry unit and period shocks, with two controls."""
    rng = np.random.default_rng(seed)
    g, t = np.divmod(np.flatnonzero(rng.random(units * periods) < share), periods)
    unit, period = rng.normal(size=units)[g], rng.normal(size=periods)[t]
    x = 0.6 * unit + 0.3 * period + rng.normal(size=len(g))
    z = 0.5 * x + rng.normal(size=len(g))
    kind = rng.choice(["a", "b", "c"], len(g))
    y = np.sin(x) + 0.7 * z + (kind == "b") + unit + 0.5 * period + 0.3 * rng.normal(size=len(g))
    others = {"w": rng.uniform(0.3, 3, len(g)), "arm": rng.choice(["control", "treated"], len(g))}
    return pd.DataFrame({"y": y, "x": x, "z": z, "kind": kind, "g": g, "t": t, **others})


def shared_values(seed=0, effect=0.4, values=60, clusters=80, size=20):
    """The survey's kind of rows, with x on a lattice and an effect of each value's own."""
    data, rng = survey(seed, clusters, size), np.random.default_rng([seed, 1])
    code = rng.integers(values, size=len(data))
    x, error = code / values, data.y - np.sin(2 * data.x)
    y = np.sin(2 * np.pi * x) + effect * rng.normal(size=values)[code] + error
    return data.assign(x=x, y=y, t=rng.integers(15, size=len(data)))


def heaped_at_zero(share=0.1, change=lambda x: x):
    """y, x and groups, with x = 0 in a share of 2,000 rows and N(10, 1) in the others."""
    rng = np.random.default_rng(0)
    x = change(np.where(rng.random(2000) < share, 0, rng.normal(10, 1, 2000)))
    return np.tanh(2 * (x - 10)) + 0.3 * rng.normal(size=2000), x, np.arange(2000) // 10


def skewed(seed=0, clusters=40, size=10):
    """The survey with a lognormal x, and a curve that bends where x is dense."""
    data = survey(seed, clusters, size)
    return data.assign(x=np.exp(data.x), y=data.y - np.sin(2 * data.x) + data.x)


REGRESSORS = {
    "skewed": lambda x: x,
    "integers": lambda x: (3 * x).round(),
    "three values": lambda x: np.digitize(x, [0.6, 1.6]),
    "mostly zeros": lambda x: np.where(x < 2, 0, (5 * x).round()),
    "a far heap": lambda x: np.where(x < 0.3, 0, 50 + np.log(x)),
    "an outlier": lambda x: np.r_[1e6, x[1:]],
    "clumps": lambda x: np.log(x) / 9 + 10 * (np.arange(len(x)) % 3),
}


def bw_of(res, points, deriv):
    """The bandwidth at each point of the fit that a derivative is read from."""
    return res.sensitivity(1, at=points, deriv=deriv).bw.to_numpy()[:, None]
