"""Draw the figures of four real discontinuities on one sheet, and print their summaries."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from causaldata import close_elections_lmb, mortgages
from rdrobust import rdrobust_RDsenate

from clusternp import ClusterRD


def analyses(head_start):
    """Yield each model with the covariates that should be balanced."""
    senate = ClusterRD.from_formula("vote ~ margin", rdrobust_RDsenate(), "state")
    yield senate, ["presdemvoteshlag1", "demvoteshlag1", "demvoteshlag2", "dopen", "dmidterm"]
    house = close_elections_lmb.load_pandas().data
    yield ClusterRD.from_formula("score ~ lagdemvoteshare", house, "state", cutoff=0.5), ["year"]
    if head_start is not None:
        counties = ClusterRD.from_formula("mortHS ~ povrate", pd.read_csv(head_start), "statefp")
        yield counties, ["urban", "black", "pop"]
    men = mortgages.load_pandas().data
    formula = "home_ownership ~ qob_minus_kw"
    yield ClusterRD.from_formula(formula, men, "bpl", treatment="vet_wwko"), ["nonwhite"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sheet", type=Path)
    parser.add_argument("--head-start", type=Path, help="Ludwig and Miller's counties, as CSV")
    args = parser.parse_args()
    found = list(analyses(args.head_start))
    figure, grid = plt.subplots(len(found), 5, figsize=(25, 4.6 * len(found)), layout="constrained")
    for axes, (model, covariates) in zip(grid, found, strict=True):
        res = model.fit()
        density = res.test_density()
        print(res, density, res.test_balance(covariates), res.placebo_cutoffs(), sep="\n\n")
        panels = 2 if hasattr(res, "first_stage") else 1
        res.plot_fit(axes[:panels])
        axes[1].set_visible(panels == 2)
        density.plot(axes[2])
        res.plot_sensitivity(axes[3:])
    figure.savefig(args.sheet, dpi=80)


if __name__ == "__main__":
    main()
