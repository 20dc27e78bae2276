"""Rewrite the tables in the docs from the stored results.

A table stands between ``<!-- table: name -->`` and ``<!-- end -->``, and `name` is a function here.
"""

import argparse
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
SCENARIO = ["setup", "rho_x", "rho_e", "largest_cluster"]
PEERS = ["bam", "binsreg", "pyfixest", "fepois", "rdrobust", "nprobust", "statsmodels", "rqss"]
ESTIMATORS = {"ll": "Local linear", "nw": "Nadaraya-Watson"}


def stored(name):
    return pd.read_csv(ROOT / "docs" / "results" / f"{name}.csv")


def markdown(frame):
    lines = [list(frame.columns), ["---"] * frame.shape[1], *frame.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def percent(values):
    return (100 * values).map("{:.1f}".format).replace("nan", "-")


def by_design(name):
    return stored(f"coverage_{name}").set_index("design")


def table_of(columns):
    return markdown(pd.DataFrame(columns).reset_index())


def two(found, first, second):
    return (percent(found[first]) + " / " + percent(found[second])).str.removesuffix(" / -")


def real_regressors():
    constant = by_design("real_cr-cv")
    ours, cell = by_design("real_default").loc[constant.index], ("coverage", "low_coverage")
    columns = {"default": two(ours, *cell), "its band": percent(ours.band)}
    columns["its slope"] = two(ours, "slope", "slope_worst")
    columns |= {"constant": percent(constant.coverage)}
    return table_of(columns | {"mgcv": percent(by_design("real_mgcv").coverage)})


def panels():
    found = by_design("panels_ours")
    names = {"its band": "curve_band", "`relative_to`": "relative", "β": "beta"}
    others = {title: percent(found[name]) for title, name in names.items()}
    return table_of({"curve": two(found, "curve", "curve_low")} | others)


def links():
    found = by_design("links_intervals")
    columns = {"curve": two(found, "curve", "curve_low")}
    columns |= {name: percent(found[name]) for name in ("band", "ratio")}
    return table_of(columns | {"marginal effect": two(found, "slope", "slope_worst")})


def effects():
    found = by_design("effects_intervals")
    columns = {"effect": two(found, "curve", "curve_low")}
    columns |= {name: percent(found[name]) for name in ("band", "slope", "average")}
    return table_of(columns | {"mgcv": percent(by_design("effects_mgcv").curve)})


def dependence():
    jumps = by_design("dependence_cutoffs").rename("cutoff: {}".format).drop(columns="ours_low")
    densities = by_design("dependence_densities").rename("density: {}".format)
    found = pd.concat([by_design("dependence_curves"), densities, jumps])
    columns = {"default": two(found, "ours", "ours_low"), "its band": percent(found.band)}
    return table_of(columns | {"usual": percent(found.usual), "ignored": percent(found.clusters)})


def strata():
    found = by_design("dependence_strata")
    columns = {"default": two(found, "ours", "ours_low"), "its band": percent(found.band)}
    columns |= {"ignored": percent(found.clusters), "length": found.length.map("{:.2f}".format)}
    return table_of(columns)


def quantiles():
    found = by_design("quantiles_curves")
    cells = found.assign(
        text=percent(found.curve) + " / " + percent(found.band) + " (" + percent(found.rows) + ")"
    )
    wide = cells.pivot(columns="level", values="text").loc[found.index.unique()]
    return table_of({f"τ = {level}": wide[level] for level in wide})


def bins():
    found = by_design("bins_intervals")
    columns = {"bins": found.bins.map("{:.0f}".format), "intervals": two(found, "coverage", "ends")}
    return table_of(columns | {"band": percent(found.band)})


def across_levels():
    found = by_design("bins_tests")
    return table_of({name: percent(found[name]) for name in ("equal", "parallel")})


def pairs():
    jumps = by_design("pairs_cutoffs").rename("cutoff: {}".format).drop(columns="curve_low")
    found = pd.concat([by_design("pairs_effects"), by_design("pairs_surfaces"), jumps])
    columns = {"estimate": two(found, "curve", "curve_low")}
    return table_of(columns | {name: percent(found[name]) for name in ("band", "ratio")})


def cutoffs():
    fuzzy = by_design("cutoffs_fuzzy").rename("fuzzy: {}".format)
    found = pd.concat([by_design("cutoffs_sharp"), fuzzy])

    def cell(name):
        ratio = found[f"{name}_length"] / found.rdrobust_cr3_length
        return percent(found[name]) + ", " + ratio.map("{:.2f}".format)

    peer = percent(found.rdrobust_cr3)
    return table_of({"default": cell("default"), "bias bound": cell("bound"), "rdrobust": peer})


def densities():
    ours, paper = by_design("densities_default"), by_design("densities_cr-cv")
    columns = {"default": two(ours, "coverage", "low"), "its band": percent(ours.band)}
    return table_of(columns | {"cr-cv": two(paper, "coverage", "low")})


def sign_tests():
    ours, peer = stored("shape_tests_ours"), stored("shape_tests_binsreg")
    beside = percent(peer.rejected).where(peer.failed < 0.5, "-")
    cells = ours.assign(text=percent(ours.rejected) + " (" + beside + ")")
    wide = cells.pivot(index="design", columns="curve", values="text").loc[ours.design.unique()]
    names = {"flat": "flat (size)", "falling": "falling", "line": "line (size)", "bowl": "bowl"}
    return table_of({title: wide[name] for name, title in names.items()})


def flagged_methods():
    found = stored("every_method").query("flagged")
    columns = {
        "Kind of fit": found.kind + ", " + found["shape"],
        "Method": "`" + found.method + "`",
        "Seconds": found.seconds.map("{:.1f}".format),
        "Time": found.time.map("{:.1f}".format),
        "Growth": found.growth.map("{:.0f}".format),
        "Memory": found.memory.map("{:.1f}".format),
    }
    return markdown(pd.DataFrame(columns))


def speed():
    found = stored("speed").query("unit == 's' and section != 'first_fits'")
    names = found.workload.str.split(" : ", expand=True)
    columns = {
        "Workload": names[0],
        "Peer": names[1],
        "Ours, s": found.ours.map("{:.3g}".format),
        "Theirs, s": found.yardstick.map("{:.3g}".format),
        "Ratio": found.ratio.map("{:.2g}".format),
    }
    return markdown(pd.DataFrame(columns)[names[1].isin(PEERS)])


def beside_the_paper(name, keys):
    published = pd.read_csv(ROOT / "tests" / "reference_values" / f"{name}.csv")
    return stored(name).merge(
        published, on=[*SCENARIO, "estimator", *keys], suffixes=("", "_paper")
    )


def coverage_cells():
    cells = beside_the_paper("paper_coverage", ["x", "bias", "cov_type"])
    pooled = (cells.coverage + cells.coverage_paper) / 2
    se = np.sqrt(pooled * (1 - pooled) * (1 / cells.replications + 1 / 2000))
    cells["bad coverage"] = (cells.coverage - cells.coverage_paper).abs() > 3.5 * se
    cells["excess"] = cells.mean_length / cells.mean_length_paper - 1
    cells["bad length"] = cells.excess.abs() > 0.05
    return cells


def bandwidth_cells():
    cells = beside_the_paper("paper_bandwidth", ["selector"])
    cells["excess"] = cells.mean_bw / cells.mean_bw_paper - 1
    cells["excess_ase"] = cells.mean_ase / cells.mean_ase_paper - 1
    searched = cells.selector.str.endswith("cv")
    cells["bad bandwidth"] = searched & (cells.excess.abs() > 0.07)
    cells["bad ASE"] = searched & (cells.excess_ase.abs() > 0.1)
    return cells


def agreement():
    def count(cells, *faults):
        good = ~cells[list(faults)].any(axis=1)
        return f"{good.sum()} of {len(good)} ({good.mean():.1%})"

    def extent(excess):
        return f"{excess.min():+.1%} to {excess.max():+.1%}"

    coverage, bandwidth = coverage_cells(), bandwidth_cells().query("selector in ('cv', 'cr-cv')")
    table = {}
    for (search, setup), cells in coverage.groupby(["search", "setup"]):
        chosen = bandwidth[(bandwidth.search == search) & (bandwidth.setup == setup)]
        table[f"Setup {setup}, {search} search"] = {
            "Coverage within 3.5 standard errors": count(cells, "bad coverage"),
            "Length within 5%": count(cells, "bad length"),
            "Both": count(cells, "bad coverage", "bad length"),
            "Length against the paper's": extent(cells.excess),
            "Cross-validated bandwidth within 7%": count(chosen, "bad bandwidth"),
            "Its ASE within 10%": count(chosen, "bad ASE"),
            "Bandwidth against the paper's": extent(chosen.excess),
            "ASE against the paper's": extent(chosen.excess_ase),
        }
    return markdown(pd.DataFrame(table).reset_index(names="Cells"))


def draw_ase_curves():
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
    chosen = stored("paper_bandwidth").query(
        "search == 'global' and selector == 'cr-cv' "
        "and rho_x == 0.5 and rho_e == 0.5 and largest_cluster == 100"
    )
    for (setup, estimator), curve in stored("paper_ase_curves").groupby(["setup", "estimator"]):
        ax, style = axes[setup - 1], {"ll": ("#0072B2", "-"), "nw": ("#D55E00", "--")}[estimator]
        ax.plot(curve.bw, curve.mean_ase, color=style[0], ls=style[1], label=ESTIMATORS[estimator])
        mean = chosen[(chosen.setup == setup) & (chosen.estimator == estimator)].mean_bw.item()
        ax.axvline(mean, color=style[0], ls=":", label="its mean cr-cv bandwidth")
        ax.set(title=f"Setup {setup}", xlabel="bandwidth", ylabel="mean ASE")
    axes[0].legend(loc="upper center", framealpha=1)
    figure.savefig(ROOT / "docs" / "images" / "ase_curves.png", dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="fail if a table is out of date")
    check = parser.parse_args().check
    for page in ROOT.glob("docs/evidence/*.md"):
        old = page.read_text(encoding="utf-8")
        new = re.sub(
            r"<!-- table: (\w+) -->.*?<!-- end -->",
            lambda found: f"<!-- table: {found[1]} -->\n\n{globals()[found[1]]()}\n\n<!-- end -->",
            old,
            flags=re.DOTALL,
        )
        if new != old and check:
            sys.exit(f"{page.name} is out of date: run benchmarks/tables.py")
        if new != old:
            page.write_text(new, encoding="utf-8")
    if not check:
        draw_ase_curves()


if __name__ == "__main__":
    main()
