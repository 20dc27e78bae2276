"""Store rdrobust's point estimates at fixed half-widths: python -m tests.cutoff.record_peer."""

import json
from importlib.metadata import version

import pandas as pd
from rdrobust import rdrobust

from tests.cutoff.designs import scores
from tests.samples import REFERENCE

# Each pair gives rdrobust's keywords, and ours for the model and for the fit.
CASES = [
    ({"h": 0.5}, {}, "bound"),
    ({"h": 0.8, "p": 2}, {}, "robust"),
    ({"h": 0.5, "c": 0.2}, {"cutoff": 0.2}, "bound"),
    ({"h": 0.5, "weights": "w"}, {"weights": "w"}, "bound"),
    ({"h": 0.7, "fuzzy": "d"}, {"treatment": "d"}, "bound"),
    ({"h": 0.9, "fuzzy": "d", "p": 2}, {"treatment": "d"}, "robust"),
    ({"h": 0.7, "deriv": 1, "p": 2}, {"deriv": 1}, "bound"),
    ({"h": 0.9, "deriv": 1, "p": 3}, {"deriv": 1}, "robust"),
    ({"h": 0.7, "deriv": 1, "p": 2, "fuzzy": "d"}, {"deriv": 1, "treatment": "d"}, "bound"),
    ({"h": 0.5, "covs": ["z", "w"]}, {"controls": ["z", "w"]}, "bound"),
    ({"h": 0.7, "covs": ["z"], "fuzzy": "d"}, {"controls": ["z"], "treatment": "d"}, "bound"),
]


def main():
    scores().to_csv(REFERENCE / "rdrobust_sample.csv", index=False, float_format="%.5g")
    data, cases = pd.read_csv(REFERENCE / "rdrobust_sample.csv"), []
    for theirs, options, bias in CASES:
        given = {k: data[v] if isinstance(v, str | list) else v for k, v in theirs.items()}
        estimate = rdrobust(data.y, data.x, **given).coef.loc["Conventional"].item()
        call = ", ".join(f"{key}={value}" for key, value in theirs.items())
        ours = {"options": options, "half_width": theirs["h"], "bias": bias}
        cases.append({"call": f"rdrobust(y, x, {call})", "estimate": estimate, **ours})
    stored = {"rdrobust": version("rdrobust"), "cases": cases}
    (REFERENCE / "rdrobust_values.json").write_text(json.dumps(stored, indent=1) + "\n")


if __name__ == "__main__":
    main()
