"""Set a fit with controls and fixed effects beside pyfixest: its time, and its coefficients."""

import argparse
from pathlib import Path

import numpy as np
import workloads
from speed import measure, write_ratios


def comparisons():
    """Yield workload, ours, yardstick, unit, and the limit on ours / yardstick."""
    # Compile everything first, so that no peak memory below includes the compiler's.
    measure("controls", 2000, "panel")
    small, large = (measure("controls", n, "panel") for n in (10**5, 10**6))
    peer = measure("pyfixest", 10**6, "panel")
    yield "n = 10^6 : pyfixest", large["seconds"], peer["seconds"], "s", 10
    yield "Memory, n = 10^6 : pyfixest", large["megabytes"], peer["megabytes"], "MB", np.inf
    yield "n = 10^6 : n = 10^5", large["seconds"], small["seconds"], "s", 15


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
    write_ratios(comparisons(), folder / "speed_panels.csv")
    coefficients().to_csv(folder / "pyfixest_coefficients.csv", float_format="%.6g")


if __name__ == "__main__":
    main()
