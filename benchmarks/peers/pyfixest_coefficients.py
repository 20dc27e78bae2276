"""Set the coefficients of a fit with controls and fixed effects beside pyfixest's."""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.speed import workloads


def coefficients():
    """Fit both to 200,000 rows in which the curve is a line."""
    data = workloads.make_panel(200_000)
    data["y"] += data.x - np.sin(2 * data.x)
    ours, theirs = workloads.controls(data), workloads.pyfixest(data)
    table = ours[["estimate", "se"]].rename_axis("control")
    return table.assign(peer_estimate=theirs["Estimate"], peer_se=theirs["Std. Error"])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/results"))
    folder = parser.parse_args().out
    coefficients().to_csv(folder / "pyfixest_coefficients.csv", float_format="%.6g")


if __name__ == "__main__":
    main()
