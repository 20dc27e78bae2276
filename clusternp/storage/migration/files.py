"""The state of any earlier format, as the current one would hold it.

A key that a format lacks takes the value under which the fit gives what it gave then.
"""

from typing import Any

import numpy as np

from clusternp._typing import Floats
from clusternp.data.formulas.context import Context
from clusternp.data.formulas.formula import Formula
from clusternp.data.formulas.reading import unlabelled
from clusternp.data.formulas.recipe import Recipe
from clusternp.data.formulas.terms import parse
from clusternp.data.rounding import is_single
from clusternp.storage.state import State, columns_from, formula_state

_SAMPLE: State = {
    "separate": [],
    "separate_source": "default",
    "counts_events": False,
    "crossed": [],
    "calendars": [],
    **dict.fromkeys(["first_step", "origin", "dropped_by_level", "treatment", "family"]),
    "dependence": None,
}
_FAMILY: State = {"trials_name": None, "mean_trials": 1.0}
_STEP: State = {
    "categories": [],
    **dict.fromkeys(["basis", "idle", "treatment", "excess", "most_knots"]),
}
# Before format 7, a file held the notes on a search in place of its flags.
_CHOICE: State = {
    "notes": [],
    "adjust": 1.0,
    "judged": 0,
    **dict.fromkeys(["on_grid_edge", "passed_over", "binned"], False),
    **dict.fromkeys(["capped", "widest", "collapsed", "raised"], ()),
}
_CUTOFF_FIT: State = {"adjust": 1.0, "bias_given": True, "pools": False}


def formula_of_all_rows(text: str, columns: Any, complete: Any, *named: Any) -> Formula:
    """Convert what formats 1 and 2 hold: every row's variables, and which rows were complete."""
    recipes = []
    for term in parse(text)[1]:
        own = {name: columns[name] for name in term.names if name in columns}
        kept = unlabelled({n: c[:0] if term.is_name else c[complete] for n, c in own.items()})
        recipes.append(Recipe(kept, memory=None if term.may_learn else {}))
    return Formula(text, tuple(recipes), Context(*map(dict, named)))


def _sample(stored: State) -> State:
    sample = _SAMPLE | stored
    formula, step = sample["formula"], sample["first_step"]
    if formula is not None and "recipes" not in formula:
        rows = formula["text"], columns_from(formula), formula["complete"]
        formula = formula_state(formula_of_all_rows(*rows, formula["constants"], formula["absent"]))
    if step is not None and step["x"].ndim == 1:
        step = step | {"x": step["x"][:, None]}
    return sample | {
        "formula": formula,
        "family": sample["family"] and _FAMILY | sample["family"],
        "first_step": step and _STEP | step,
    }


def _rounding(values: Floats, cutoff: float) -> float:
    """Return how close to its cutoff a value was on it, in a file that does not say."""
    with np.errstate(over="ignore"):
        single = float(np.float32(cutoff))
    was_single = single in values and is_single(values)
    return max(4 * float(np.spacing(abs(cutoff))), abs(single - cutoff) if was_single else 0.0)


def _discontinuity(state: State) -> State:
    design = {"treated": ">="} | state["design"]
    if "rounding" not in design:
        design["rounding"] = _rounding(state["sample"]["x"][:, 0], design["cutoff"])
    fits = [state["fit"]] if "fit" in state else state["fits"]
    return state | {"design": design, "fits": [_CUTOFF_FIT | fit for fit in fits]}


def upgraded(state: State) -> State:
    """Bring the state of a fit, or of a model without fits, up to date."""
    if "parts" in state:
        return state | {"parts": [*map(upgraded, state["parts"])]}
    state = state | {"sample": _sample(state["sample"])}
    if state["kind"] == "discontinuity":
        return _discontinuity(state)
    unbounded = {"bounds": None} if state["kind"] == "density" else {}
    fits = [fit | {"bandwidth": _CHOICE | fit["bandwidth"]} for fit in state["fits"]]
    kind = "regression" if state["kind"] in ("effect", "link") else state["kind"]
    return state | {"kind": kind, "model": unbounded | state["model"], "fits": fits}
