"""Draw the default adaptive figure of each real data set on one sheet."""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np  # noqa: F401 (the formulas use it)
import pandas as pd

from benchmarks.designs.real_designs import R, W
from clusternp import ClusterKDE, ClusterKernelReg, datasets
from clusternp.exceptions import ClusterNPWarning

COLUMNS = 4

NLSWORK = (R, "sampleSelection", "nlswork")
CHICKS = (R, "datasets", "ChickWeight")
# The loader with its arguments, the formula, the clusters, and the options of the model.
FITS = [
    (NLSWORK, "ln_wage ~ tenure", "idcode", {"separate": [0]}),
    (NLSWORK, "ln_wage ~ wks_ue", "idcode", {}),
    (NLSWORK, "ln_wage ~ age", "idcode", {}),
    ((W, "wagepan"), "lwage ~ exper", "nr", {}),
    ((W, "wagepan"), "lwage ~ exper", "nr", {"by": "union"}),
    ((W, "crime4"), "lcrmrte ~ lpolpc", "county", {}),
    ((W, "jtrain"), "lscrap ~ hrsemp", "fcode", {}),
    ((R, "plm", "Produc"), "np.log(gsp) ~ np.log(pcap)", "state", {}),
    ((R, "AER", "Fatalities"), "I(1e4*fatal/pop) ~ beertax", "state", {}),
    ((R, "plm", "Cigar"), "np.log(sales) ~ np.log(price/cpi)", "state", {}),
    ((R, "AER", "Guns"), "violent ~ year", "state", {}),
    ((R, "plm", "Grunfeld"), "inv ~ value", "firm", {}),
    ((R, "plm", "EmplUK"), "np.log(emp) ~ np.log(capital)", "firm", {}),
    ((R, "plm", "EmplUK"), "~ emp", "firm", {"bounds": (0, None)}),
    (NLSWORK, "~ tenure", "idcode", {"bounds": (0, None)}),
    ((R, "AER", "Fatalities"), "I(1e4*fatal/pop) ~ beertax", "state", {"absorb": "state"}),
    (CHICKS, "weight ~ Time", "Chick", {}),
    (CHICKS, "weight ~ Time", "Chick", {"by": "Diet"}),
    ((R, "mlmRev", "Contraception"), 'I(use == "Y") ~ age', "district", {}),
]
# The same for files that may not be redistributed.
FILES = [
    ("ddk2011", "totalscore ~ percentile", "schoolid"),
    ("star_grade1", "read_g1 ~ read_k", "classroom"),
    ("alatas_ranks", "community_rank ~ log_consumption", "subvillage"),
]


def cases(folder):
    for (load, *source), *rest in FITS:
        yield source[-1], load(*source), *rest
    for name, formula, groups in FILES:
        if (path := folder / f"{name}.csv").exists():
            yield name, pd.read_csv(path), formula, groups, {}
        else:
            print(f"Skipping {name}: {path} is absent.")
    gapminder = datasets.load_gapminder()
    yield "gapminder", gapminder, "lifeExp ~ gdpPercap", "country", {}
    # Incomes below a threshold are recorded as zero, which leaves a gap.
    censored = gapminder.assign(income=gapminder.gdpPercap * (gapminder.gdpPercap > 700))
    yield "gapminder, censored", censored, "lifeExp ~ np.log1p(income)", "country", {}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path, help="the picture to write")
    parser.add_argument("--bw")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    args = parser.parse_args()
    found = list(cases(args.data))
    rows = -(-len(found) // COLUMNS)
    figure = plt.figure(figsize=(5 * COLUMNS, 4 * rows), layout="constrained")
    warnings.simplefilter("ignore", ClusterNPWarning)
    for number, (name, data, formula, groups, options) in enumerate(found, 1):
        model = ClusterKDE if formula.startswith("~") else ClusterKernelReg
        res = model.from_formula(formula, data, groups, **options).fit(args.bw)
        ax = figure.add_subplot(rows, COLUMNS, number, title=name)
        res.plot_fit(ax)
    figure.savefig(args.out, dpi=90)


if __name__ == "__main__":
    main()
