"""Coverage of nprobust's default interval on the draws of the coverage study."""

import argparse
import warnings
from functools import partial
from pathlib import Path

import nprobust
import numpy as np
import pandas as pd

from benchmarks.designs.simulated import SEED, SPECIFICATIONS, design
from clusternp.simulation import monte_carlo


def replicate(study, rng):
    y, x, groups = study.draw(rng)
    points = np.array(study.points)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = nprobust.lprobust(y, x, eval=points, cluster=groups).tidy()
    return [
        {"x": point, "covered": low <= truth <= high, "length": high - low}
        for point, truth, low, high in zip(
            points, study.mean(points), fit["conf.low"], fit["conf.high"], strict=True
        )
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replications", type=int, default=2000)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"))
    args = parser.parse_args()
    tables = []
    for name in SPECIFICATIONS:
        draws = monte_carlo(
            partial(replicate, design(name)),
            args.replications,
            rng=SEED,
            checkpoint=args.checkpoints / f"nprobust {name}.jsonl",
            label=name,
        )
        table = draws.groupby("x", as_index=False).agg(
            coverage=("covered", "mean"),
            mean_length=("length", "mean"),
            replications=("covered", "size"),
        )
        table.insert(0, "design", name)
        tables.append(table)
        pd.concat(tables).to_csv(args.out / "coverage_peer.csv", index=False, float_format="%.5g")


if __name__ == "__main__":
    main()
