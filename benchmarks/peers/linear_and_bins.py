"""Record what pyfixest and binsreg give on a simulated panel, for the tests."""

import json
from importlib.metadata import version
from pathlib import Path

import binsreg
import numpy as np
import pandas as pd
import pyfixest

FOLDER = Path(__file__).parents[2] / "tests" / "reference_values"
MODELS = {
    "y ~ x": {},
    "y ~ x + z | g + t": {"controls": "z", "absorb": ["g", "t"], "weights": "w"},
    "y ~ x | t": {"absorb": "t"},
    "y ~ d * x | g": {"effect_of": "d", "absorb": "g"},
}
KNOTS = [-1.0, -0.4, 0.1, 0.5, 1.1]


def panel():
    rng = np.random.default_rng(40)
    g, t = np.divmod(np.arange(480), 12)
    unit, (x, z, e) = rng.normal(size=40)[g], rng.normal(size=(3, 480))
    data = pd.DataFrame(
        {"g": g, "t": t, "x": x + unit / 2, "z": z + x, "d": rng.integers(0, 2, 480)}
    )
    data["y"] = np.sin(data.x) + data.z / 2 + unit + data.d * data.x / 3 + e / 2
    data["k"], data["w"] = rng.poisson(np.exp(data.y / 3 + 1)), rng.uniform(1, 3, 480)
    return data.round(5)[rng.random(480) < 0.9]


def least_squares(data, formula, options):
    unscaled = pyfixest.ssc(k_adj=False, G_adj=False)
    fit = pyfixest.feols(formula, data, {"CRV3": "g"}, weights=options.get("weights"), ssc=unscaled)
    term = "d:x" if "effect_of" in options else "x"
    return {"formula": formula, "options": options, "slope": fit.coef()[term], "se": fit.se()[term]}


def dots(data, **options):
    given = {"data": data, "cluster": "g", "binspos": np.array(KNOTS), "noplot": True}
    found = binsreg.binsreg("y", "x", dots=(0, 0), ci=(0, 0), **given, **options).data_plot[0]
    lengths = found.ci.ci_r - found.ci.ci_l
    return {"x": [*found.dots.x], "mean": [*found.dots.fit], "length": [*lengths]}


def main():
    data = panel()
    data.to_csv(FOLDER / "peers_sample.csv", index=False)
    values = {
        "versions": {name: version(name) for name in ("pyfixest", "binsreg")},
        "feols": [least_squares(data, *model) for model in MODELS.items()],
        "fepois": pyfixest.fepois("k ~ x + z | g", data).coef()["x"],
        "knots": KNOTS,
        "binsreg": {"plain": dots(data), "weights": dots(data, weights="w")},
    }
    values["binsreg"]["controls"] = dots(data, w=["z"])
    (FOLDER / "peers_values.json").write_text(json.dumps(values, indent=1) + "\n")


if __name__ == "__main__":
    main()
