"""Rewrite the tables in the docs from the stored results.

A table stands between ``<!-- table: name -->`` and ``<!-- end -->``, and `name` is a function here.
"""

import argparse
import re
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parents[1]
SCENARIO = ["setup", "rho_x", "rho_e", "largest_cluster"]
INTERVALS = {"iid": "CI", "cr": "CI_CR", "lambda": "CI_λ"}
ESTIMATORS = {"ll": "Local linear", "nw": "Nadaraya-Watson"}


def stored(name):
    return pd.read_csv(ROOT / "docs" / "results" / f"{name}.csv")


def markdown(frame):
    lines = [list(frame.columns), ["---"] * frame.shape[1], *frame.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def spread(frame, rows, columns, values):
    """Pivot, keeping the order in which things appear."""
    wide = frame.pivot(index=rows, columns=columns, values=values)
    return wide.loc[frame[rows].unique(), frame[columns].unique()].reset_index()


def percent(values):
    return (100 * values).map("{:.1f}".format)


def beside_the_paper(name, keys):
    published = pd.read_csv(ROOT / "tests" / "reference_values" / f"{name}.csv")
    both = stored(name).merge(
        published, on=[*SCENARIO, "estimator", *keys], suffixes=("", "_paper")
    )
    both["ρ_x, ρ_e, largest"] = both[SCENARIO[1:]].astype(str).agg(", ".join, axis=1)
    return both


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


def paper_tables(cells, keys, title, column, text):
    parts = []
    for key, rows in cells[cells.search == "global"].assign(text=text).groupby(keys, sort=False):
        table = spread(rows, "ρ_x, ρ_e, largest", column, "text").rename(columns=INTERVALS)
        parts.append(f"### {title.format(ESTIMATORS[key[0]], *key[1:])}\n\n{markdown(table)}")
    return "\n\n".join(parts)


def pair(cells, name, digits, fault):
    ours = cells[name].map(f"{{:.{digits}f}}".format)
    marked = ours.where(~cells[fault], "**" + ours + "**")
    return marked + " (" + cells[f"{name}_paper"].map(f"{{:.{digits}f}}".format) + ")"


def bandwidth_tables():
    cells = bandwidth_cells()
    text = pair(cells, "mean_bw", 4, "bad bandwidth") + "; " + pair(cells, "mean_ase", 4, "bad ASE")
    return paper_tables(cells, ["estimator", "setup"], "{}, Setup {}", "selector", text)


def coverage_tables():
    cells = coverage_cells()
    text = (
        pair(cells, "coverage", 3, "bad coverage")
        + "; "
        + pair(cells, "mean_length", 3, "bad length")
    )
    keys = ["estimator", "setup", "x", "bias"]
    return paper_tables(cells, keys, "{}, Setup {}, x = {}, {}", "cov_type", text)


def pointwise_cells():
    ours = map(stored, ["coverage_adaptive_pointwise", "coverage_pointwise"])
    return pd.concat([*ours, stored("coverage_peer").assign(interval="nprobust")])


def pointwise():
    grouped = pointwise_cells().groupby(["design", "interval"], sort=False).coverage
    ranges = (percent(grouped.min()) + "–" + percent(grouped.max())).reset_index()
    return markdown(spread(ranges, "design", "interval", "coverage").rename(columns=INTERVALS))


def lengths():
    means = pointwise_cells().groupby(["design", "interval"], sort=False).mean_length.median()
    return markdown(
        spread(
            means.map("{:.2f}".format).reset_index(), "design", "interval", "mean_length"
        ).rename(columns=INTERVALS)
    )


def rates(names, pattern):
    cells = pd.concat(map(stored, names))
    cells = cells[cells.measure.str.contains(pattern)]
    return markdown(spread(cells.assign(rate=percent(cells.rate)), "design", "measure", "rate"))


def bands():
    return rates(["coverage_adaptive_bands", "coverage_bands"], "band")


def tests():
    return rates(["coverage_tests", "coverage_bands"], "size|power")


def notes():
    return rates(["coverage_bands", "coverage_adaptive_bands"], "note")


def others():
    cells = stored("coverage_others")
    return markdown(pd.DataFrame({"Estimand": cells.measure, "Coverage": percent(cells.rate)}))


def adaptive_options():
    cells = stored("coverage_adaptive_options")
    cells[["Case", "kind"]] = cells.measure.str.split(", ", expand=True).fillna("pointwise")
    return markdown(
        spread(cells.assign(rate=percent(cells.rate)), "Case", "kind", "rate").fillna("")
    )


def real_cells(method):
    return stored(f"coverage_real_{method}").set_index("design")


def mean_and_low(cells):
    return percent(cells.coverage) + " / " + percent(cells.low_coverage)


def real_regressors():
    constant, mgcv = real_cells("cr-cv"), real_cells("mgcv")
    ours = real_cells("default").loc[constant.index]
    errors = pd.DataFrame(
        {"ours": ours.error / constant.error, "mgcv": mgcv.error / constant.error_on_mgcv_draws}
    )
    errors.loc["geometric mean, without zeros"] = np.exp(np.log(errors.drop("zeros")).mean())
    errors = errors.map("{:.2f}".format)
    columns = {
        "default": mean_and_low(ours),
        "its band": percent(ours.band),
        "its error": errors.ours,
        "constant": mean_and_low(constant),
        "constant's band": percent(constant.band),
        "mgcv": mean_and_low(mgcv),
        "mgcv's error": errors.mgcv,
    }
    return markdown(pd.DataFrame(columns, errors.index).fillna("").reset_index())


def further_designs():
    cells = real_cells("default").drop(real_cells("cr-cv").index)
    table = pd.DataFrame({"default": mean_and_low(cells), "its band": percent(cells.band)})
    return markdown(table.reset_index())


def slopes():
    cells = real_cells("default")
    text = percent(cells.slope) + " / " + percent(cells.slope_worst)
    halves = np.array_split(text.reset_index().to_numpy(), 2)
    return markdown(pd.DataFrame(np.hstack(halves), columns=["design", "slope"] * 2))


def automatic_choices():
    cells = stored("automatic_choices").query("separated + bounded > 0")
    names = {"separated": "a heap", "bounded": "a bound", "coverage": "coverage"}
    names["coverage_if_forbidden"] = "if forbidden"
    return percentages(cells.assign(design=cells.fit + ": " + cells.design), names)


def tied_designs():
    auto, means = real_cells("ties"), real_cells("means")
    columns = {
        "default": mean_and_low(auto),
        "its band": percent(auto.band),
        "its error": auto.error.map("{:.3f}".format),
        'ties="means"': mean_and_low(means),
        "that error": means.error.map("{:.3f}".format),
    }
    return markdown(pd.DataFrame(columns).reset_index())


def two_regressors():
    cells = stored("coverage_two_regressors")
    cells["at"] = [f"at ({a:g}, {b:g})" for a, b in zip(cells.x1, cells.x2, strict=True)]
    cells["text"] = percent(cells.coverage)
    return markdown(spread(cells, "interval", "at", "text"))


def panel_cells(method):
    return stored(f"coverage_panels_{method}").set_index("design")


def in_percent(cells, columns):
    table = pd.DataFrame({title: percent(cells[name]) for title, name in columns.items()})
    return table.replace("nan", "-")


def panels(method="ours"):
    cells = panel_cells(method)
    table = {}
    for name, title in ("curve", "curve"), ("relative", "`relative_to`"):
        low, high = percent(cells[f"{name}_low"]), percent(cells[f"{name}_high"])
        table[title] = percent(cells[name]) + " (" + low + " to " + high + ")"
        table["its band" if name == "curve" else "that band"] = percent(cells[f"{name}_band"])
    return markdown(pd.DataFrame(table).join(in_percent(cells, {"β": "beta"})).reset_index())


large_effects = partial(panels, "large")


def panel_peers():
    own = {"residuals": "curve", "their band": "curve_band"}
    binned = {"binsreg": "curve", "its band": "curve_band"}
    binned |= {
        "binsreg, sample's level": "curve_given_sample",
        "that band": "curve_band_given_sample",
    }
    table = in_percent(panel_cells("residuals"), own).join(
        in_percent(panel_cells("binsreg"), binned)
    )
    return markdown(table.reset_index())


def panel_tests():
    columns = {"mean slope": "mean_slope", "difference": "difference"}
    columns |= {
        "`test_flat`": "flat_size",
        "`test_linear`": "linear_size",
        "its power": "linear_power",
    }
    return markdown(in_percent(panel_cells("tests"), columns).reset_index())


def two_way_density():
    columns = {"two-way density": "curve", "its band": "curve_band"}
    return markdown(in_percent(stored("coverage_panels_density"), columns))


def densities():
    table = {}
    for bw, title in ("default", "default"), ("adaptive", "bounds given"), ("cr-cv", "cr-cv"):
        cells = stored(f"coverage_densities_{bw}").set_index("design")
        table[title] = percent(cells.coverage) + " / " + percent(cells.low)
        if bw != "adaptive":
            table[f"{title}, at edges"] = percent(cells.edges).replace("nan", "-")
            table[f"{title} band"] = percent(cells.band)
            table[f"{title} error"] = cells.relative_error.map("{:.2f}".format)
    return markdown(pd.DataFrame(table).reset_index())


def sign_tests():
    ours, peer = stored("shape_tests_ours"), stored("shape_tests_binsreg")
    beside = percent(peer.rejected).where(peer.failed < 0.5, "-")
    cells = ours.assign(text=percent(ours.rejected) + " (" + beside + ")")
    sizes = {"flat": "flat (size)", "line": "line (size)"}
    return markdown(spread(cells, "design", "curve", "text").rename(columns=sizes))


def pyfixest_coefficients():
    cells = stored("pyfixest_coefficients")
    table = {"control": cells.control}
    for title, prefix in ("ours", ""), ("pyfixest", "peer_"):
        pairs = zip(cells[f"{prefix}estimate"], cells[f"{prefix}se"], strict=True)
        table[title] = [f"{estimate:.5f} ({se:.5f})" for estimate, se in pairs]
    return markdown(pd.DataFrame(table))


def effects():
    ours, peer = stored("coverage_effects_intervals"), stored("coverage_effects_mgcv")
    columns = {
        "design": ours.design,
        "effect": percent(ours.curve) + " (" + percent(ours.curve_low) + ")",
        "band": percent(ours.band),
        "slope": percent(ours.slope),
        "average": percent(ours.average).replace("nan", "-"),
        "mgcv": percent(peer.curve) + " (" + percent(peer.curve_low) + ")",
        "its error": (peer.error / ours.error).map("{:.2f}".format).replace("nan", "-"),
    }
    return markdown(pd.DataFrame(columns))


def effects_where_thin():
    ours = stored("coverage_effects_intervals").query("thin > 0.01")
    names = {"thin": "points marked", "curve_not_thin": "effect elsewhere"}
    names["band_not_thin"] = "band elsewhere"
    return percentages(ours, names)


def effect_tests():
    names = {"flat_size": "flat", "linear_size": "linear", "monotone_size": "monotone"}
    names |= {"hinge_size": "monotone, hinge", "concave_size": "concave", "flat_power": "power"}
    return percentages(stored("coverage_effects_tests"), names)


def link_cell(found, name="curve"):
    return percent(found[name]) + " / " + percent(found[f"{name}_low"])


def links():
    found = stored("coverage_links_intervals")
    names = {"band": "band", "ratio": "ratio", "beta": "coefficient"}
    columns = {new: percent(found[old]).replace("nan", "-") for old, new in names.items()}
    columns["marginal effect"] = percent(found.slope) + " / " + percent(found.slope_worst)
    return markdown(found[["design"]].assign(curve=link_cell(found), **columns))


def link_peers():
    plain, peer = stored("coverage_links_least_squares"), stored("coverage_links_mgcv")
    ours = stored("coverage_links_intervals")[: len(peer)]

    def cell(found, prefix=""):
        errors = (found[f"{prefix}error"] / ours.error).map("{:.2f}".format)
        return link_cell(found, f"{prefix}curve") + ", " + errors

    columns = {"least squares": cell(plain)}
    columns |= {"mgcv": cell(peer), "with random intercepts": cell(peer, "mixed_")}
    return markdown(ours[["design"]].assign(**{"family=": link_cell(ours)}, **columns))


def link_averages():
    return percentages(stored("coverage_links_averages"), {"average": "average"})


def link_tests():
    found = stored("coverage_links_tests")
    found = found.groupby(found.design.str.partition(":")[0], sort=False).max(numeric_only=True)
    columns = {
        null: percent(found[f"{null}_mean"]) + ", " + percent(found[f"{null}_linear"])
        for null in ("flat", "monotone", "linear", "concave")
    }
    return markdown(pd.DataFrame(columns).reset_index(names="outcome"))


def link_coefficients():
    found = stored("link_coefficients")
    names = {"estimate": "ours", "peer_estimate": "theirs", "se": "our se", "peer_se": "their se"}
    columns = {
        new: found[old].map("{:.4f}".format if "se" in new else "{:.9f}".format)
        for old, new in names.items()
    }
    return markdown(found[["data", "peer", "control"]].assign(**columns))


def cutoff_cell(found, name, yardstick):
    ratio = found[f"{name}_length"] / found[f"{yardstick}_length"]
    return percent(found[name]) + ", " + ratio.map("{:.2f}".format)


def cutoffs():
    found = stored("coverage_cutoffs_sharp")
    ours = {name: cutoff_cell(found, name, "rdrobust_cr3") for name in ("robust", "bound")}
    theirs = {"rdrobust": percent(found.rdrobust), "with cr3": percent(found.rdrobust_cr3)}
    return markdown(found[["design"]].assign(**ours, **theirs))


def percentages(found, columns):
    shown = {new: percent(found[old]).replace("nan", "-") for old, new in columns.items()}
    return markdown(found[["design"]].assign(**shown))


def cutoff_extensions():
    columns = {"robust": "robust", "bound": "bound", "unbounded": "robust set unbounded"}
    return percentages(stored("coverage_cutoffs_extensions"), columns)


def cutoff_checks():
    columns = {"density": "density", "rddensity": "rddensity", "density_power": "power"}
    columns |= {"balance_each": "balance", "balance_joint": "joint"}
    columns |= {"placebo_each": "placebo", "placebo_joint": "all placebos"}
    return percentages(stored("coverage_cutoffs_checks"), columns)


def speed(section):
    def ratio(value):
        return f"{1 / value:.0f}× faster" if value < 0.1 else f"{value:.2f}×"

    def amount(value, unit):
        return f"{value:.3g} s" if unit == "s" else f"{value:.0f} MB"

    rows = [
        [
            row.workload,
            amount(row.ours, row.unit),
            amount(row.yardstick, row.unit),
            ratio(row.ratio),
        ]
        for row in stored("speed").itertuples()
        if row.section == section
    ]
    return markdown(
        pd.DataFrame(rows, columns=["Workload : yardstick", "Ours", "Yardstick", "Ratio"])
    )


speed_peers, speed_growth = partial(speed, "peers"), partial(speed, "growth")
speed_effects, speed_cutoffs = partial(speed, "effects"), partial(speed, "cutoffs")
speed_links = partial(speed, "links")
speed_other, speed_first = partial(speed, "other_work"), partial(speed, "first_fits")


SHORT_CUTS = {
    "search": "Bins, adaptive",
    "first_pass": "Double steps",
    "errors": "Interpolation",
    "links": "Interpolation with a family",
    "two": "Bins, two regressors",
    "two_gaussian": "Bins, two Gaussian",
    "three": "Bins, three regressors",
    "subsample": "Subsample, four regressors",
}


def approximations():
    rows = []
    for (study, n), draws in stored("approximations").groupby(["study", "rows"], sort=False):
        if study == "search":
            steps = draws.steps.abs()
            found = (
                f"Same choice in {(steps == 0).sum()}, one step away in {(steps == 1).sum()}, "
                f"further in {(steps > 1).sum()}; criterion within {draws.error.max():.2%}"
            )
        elif study == "first_pass":
            found = f"Same choice in {(draws.steps == 0).sum()}"
        elif study == "links":
            found = f"Largest error on the link's scale {draws.error.max():.1e}"
        elif study == "errors":
            found = f"Largest relative error {draws.error.max():.3%}"
        else:
            found = (
                f"Same choice in {(draws.steps == 0).sum()}; the fit's squared error "
                f"{draws.error.min():+.0%} to {draws.error.max():+.0%}, "
                f"median {draws.error.median():+.1%}"
            )
        rows.append([SHORT_CUTS[study], f"{n:,}", len(draws), found])
    return markdown(pd.DataFrame(rows, columns=["Short cut", "Rows", "Draws", "Against exact"]))


def adjusted():
    rates = stored("coverage_adjusted").groupby(["fit", "factor"], sort=False).coverage
    cells = (percent(rates.mean()) + " / " + percent(rates.min())).rename("cell").reset_index()
    cells["factor"] = cells.factor.map("{:g}".format)
    return markdown(spread(cells, "fit", "factor", "cell"))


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
