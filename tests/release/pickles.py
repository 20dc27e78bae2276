"""Pickle one of each public object: ``python -m tests.release.pickles FILE``.

Run it on the oldest supported dependencies, since their own pickles load only in later versions.
"""

import pickle
import sys
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from clusternp import ClusterKDE, ClusterKernelReg, ClusterRD
from clusternp.simulation import paper_design
from tests.release.observe import observe
from tests.release.record import compact
from tests.samples import shared_values, survey

NEW = {"x": [-0.3, 0.4], "z": [2.0, 2.5], "arm": [0, 1]}
AT = [0.0, 0.4, 1.0, 2.5, 4.4]


def estimates(prediction):
    """Its frame without the regressors, which it lacked when the pickles were made."""
    return prediction.summary_frame().loc[:, "mean":]


# How to use an object, by the last word of its name.
USES = {
    "model": lambda model: [repr(model), model.groups, model.fit("cr-cv").summary(), model.exog],
    "results": lambda res: [res.summary(), res.summary_frame(), res.predict(NEW)],
    "prediction": lambda p: [p, estimates(p), p.cov(), p.conf_band(rng=0), p.t_test([1, -1])],
    "curve": lambda res: [
        estimates(res.get_prediction()),
        res.predict(),
        estimates(res.get_prediction(AT)),
        estimates(res.get_prediction(AT, deriv=1)),
        res.average_derivative(),
    ],
    "density": lambda res: [res.summary_frame(), estimates(res.get_prediction(AT))],
    "record": lambda record: [record, record.summary()],
    "summary": lambda summary: [summary.as_text(), summary.as_latex()],
    "cutoff": lambda model: [repr(model), model.fit(0.3, "bound", 5).summary_frame()],
    "design": lambda design: [design.draw(np.random.default_rng(0)), design.mean(np.ones(2))],
}


def use(name, thing):
    return compact(observe(USES[name.split()[-1]], thing))


def public_objects():
    data = survey(clusters=14, size=4).assign(arm=lambda d: np.arange(len(d)) % 2)
    models = {
        "regression": ClusterKernelReg.from_formula("y ~ center(x)", data, groups="g"),
        "surface": ClusterKernelReg.from_formula("y ~ x + z", data, groups="g", weights="w"),
        "density": ClusterKDE.from_formula("~ x", data, groups="g", weights="w"),
        "levels": ClusterKernelReg.from_formula("y ~ x", data, groups="g", by="arm", degree=0),
        "density levels": ClusterKDE.from_formula("~ x", data, groups="g", by="arm"),
    }
    fits = {name: model.fit() for name, model in models.items()}
    fits["surface"] = models["surface"].fit([1, 2], bias="robust", cov_type="cr2")
    edge = models["regression"].fit(bw_grid=[1.5, 2])
    return {
        **{f"{name} model": model for name, model in models.items()},
        **{f"{name} results": fit for name, fit in fits.items()},
        "edge results": edge,
        "regression prediction": fits["regression"].get_prediction(NEW),
        "slope prediction": fits["surface"].get_prediction(NEW, deriv=1, wrt="z"),
        "density prediction": fits["density"].get_prediction(NEW),
        "difference prediction": fits["levels"].difference(1, 0, NEW),
        "density difference prediction": fits["density levels"].difference(1, 0, NEW),
        "bandwidth record": edge.bandwidth,
        "contrast record": edge.test_difference(0.4, -0.3),
        "shape record": edge.test_flat(rng=0),
        "summary": edge.summary(),
        "design": paper_design(2, sizes=[3, 4]),
    }


def later_objects():
    """Those that hold a class which the first release did not have."""
    data = survey(clusters=14, size=4).assign(v=lambda d: np.exp(d.x))
    fit = ClusterKernelReg.from_formula("y ~ np.log(v)", data, groups="g").fit("adaptive")
    held = ClusterKernelReg.from_formula("y ~ x", data, groups="g", controls="z").fit()
    density = ClusterKDE.from_formula("~ v", data, groups="g", bounds=(0, None)).fit("adaptive")
    new = {"v": [0.8, 1.4]}
    with mock.patch("clusternp.estimators.queries.MANY_POINTS", 1):
        interpolated = fit.get_prediction(new)
    return {
        "adaptive results": held,
        "interpolated prediction": interpolated,
        "original slope prediction": fit.get_prediction(new, deriv=1, units="original"),
        "relative prediction": held.get_prediction(NEW, relative_to=0.0),
        "bounded prediction": density.get_prediction(new),
        "sign record": fit.test_monotone("increasing", rng=0),
        "table summary": held.summary(),
    }


def design_objects():
    """Treatments, dates and cutoffs."""
    data = shared_values(values=40, clusters=30, size=16)
    day = pd.Timestamp("2020-01-01") + pd.to_timedelta(400 * data.x, "D")
    data = data.assign(d=data.arm == "treated", day=day, c=np.round(np.exp(data.y / 2)))
    fit = partial(ClusterKernelReg.from_formula, data=data, groups=["g", "t"])
    effect, dated = fit("y ~ x", effect_of="d", controls="w"), fit("y ~ day")
    levels = fit("y ~ x", by="arm", controls="w").fit("adaptive", ties="trend")
    counts = fit("c ~ x", family="poisson", exposure="w", absorb="t").fit("adaptive")
    cutoff = ClusterRD.from_formula("y ~ x", data, groups="g", cutoff=0.5, controls="w")
    days = ["2020-04-01", "2020-08-01"]
    return {
        "effect prediction": effect.fit("adaptive").get_prediction([0.3, 0.6]),
        "baseline prediction": effect.fit("adaptive").baseline.get_prediction([0.3, 0.6]),
        "yearly prediction": dated.fit("adaptive").get_prediction(days, deriv=1, units="years"),
        "trend prediction": levels.difference("treated", "control", [0.3, 0.6]),
        "ratio prediction": counts.get_prediction([0.3, 0.6], relative_to=0.5, which="ratio"),
        "dated record": dated.fit("adaptive").bandwidth,
        "cutoff": cutoff,
        "density test record": cutoff.fit().test_density(),
        "balance record": cutoff.fit().test_balance(),
    }


def awkward_objects():
    """Fits to which releases 0.6.0 and 0.7.0 give different defaults."""
    rng, g = np.random.default_rng(0), np.arange(420) // 35
    x, z, noise = rng.random(420), rng.normal(size=420), rng.normal(size=420) / 3
    data = pd.DataFrame({"g": g, "x": x, "z": z, "y": x + noise, "t": np.arange(420) % 35 / 35})
    data = data.assign(
        event=1.0 * (x + z + 5 * noise > 1),
        rare=1.0 * (x + noise > 1.2),
        heaped=x * (z < 0.7),
        off=x * (z < 0.7) + noise + 2 * (z >= 0.7),
        apart=x + 4 * (z > 0),
        unlinked=x + 1.1 * (g == 11),
        season=np.arange(420) % 35 % 7,
    )

    def fit(formula, **options):
        model = ClusterKDE if formula.startswith("~") else ClusterKernelReg
        return model.from_formula(formula, data, groups="g", **options).fit("adaptive")

    logit = fit("event ~ x", family="binomial", controls="z", absorb="g")
    return {
        "logit curve": logit,
        "rare curve": fit("rare ~ x"),
        "heaped curve": fit("off ~ heaped"),
        "gap curve": fit("y ~ apart"),
        "unlinked curve": fit("y ~ unlinked", absorb="g"),
        "season curve": fit("y ~ t", absorb="season"),
        "heaped density": fit("~ heaped"),
        "gap density": fit("~ apart"),
        "logit prediction": logit.get_prediction(AT[1:3]),
        "logit slope prediction": logit.get_prediction(AT[1:3], deriv=1),
    }


if __name__ == "__main__":
    objects = design_objects()
    if "designs" not in sys.argv[1]:
        objects |= public_objects() | later_objects() | awkward_objects()
    # Using them first fills their caches, as it would in a notebook.
    expected = {name: use(name, thing) for name, thing in objects.items()}
    Path(sys.argv[1]).write_bytes(pickle.dumps((objects, expected), protocol=4))
