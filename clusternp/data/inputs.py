"""The two ways in, formula and arrays, which end in the same checks."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from clusternp._caller import caller_namespace
from clusternp._typing import Bools, Ints
from clusternp.data.columns import date_error
from clusternp.data.controls import Controls, Factor
from clusternp.data.dependence.linking import Linking
from clusternp.data.extras import (
    Assignment,
    Extras,
    Source,
    controls_formula,
    listed_names,
    several,
)
from clusternp.data.formulas.context import Context
from clusternp.data.formulas.evaluation import (
    Evaluated,
    evaluate,
    evaluate_whole,
    relearn,
    wants_uncut,
)
from clusternp.data.formulas.factors import Computed, compute, factor_of, inner_term, parse_controls
from clusternp.data.formulas.formula import Formula
from clusternp.data.formulas.further import FurtherTerms
from clusternp.data.formulas.pitfalls import TRIALS_ADVICE, check_formula
from clusternp.data.formulas.recipe import Recipe
from clusternp.data.formulas.terms import Term, is_builtin, parse
from clusternp.data.named import Ids, Numbers
from clusternp.data.rulers.calendar import measured
from clusternp.data.tables import (
    Aligner,
    Provenance,
    absence_advice,
    column_names,
    has_column,
    is_vector,
    lookup,
    split_columns,
)
from clusternp.exceptions import InputError

# More regressors than this almost surely means a transposed array, or controls given as regressors.
MAX_REGRESSORS = 12


@dataclass(frozen=True)
class Inputs:
    """Everything the user gave, lined up row by row but not yet cleaned.

    `predicted` marks any rows to leave out because controls or effects predict them perfectly.
    """

    y: Numbers | None
    x: list[Numbers]
    index: pd.Index
    provenance: Provenance
    groups: list[Ids]
    linking: list[Linking]
    weights: Numbers | None
    exposure: Numbers | None
    offset: Numbers | None
    trials: Numbers | None
    by: Ids | None
    treatment: Assignment | None
    controls: Controls
    effects: list[list[Ids]]
    formula: Formula | None = None
    notes: tuple[str, ...] = ()
    predicted: Bools | None = None

    def without(self, rows: Ints) -> "Inputs":
        """Mark further rows as `predicted`."""
        marked = np.zeros(len(self.index), dtype=bool)
        marked[rows] = True
        return replace(
            self, predicted=marked if self.predicted is None else marked | self.predicted
        )

    @property
    def numbers(self) -> list[Numbers]:
        """Every column of numbers but the controls and the treatment."""
        further = self.weights, self.exposure, self.offset, self.trials
        return [*filter(None, [self.y, *self.x, *further])]

    @property
    def ids(self) -> list[Ids]:
        """Every column of ids."""
        return [*self.groups, *filter(None, [self.by]), *chain(*self.effects)]

    @property
    def factors(self) -> list[tuple[str, Factor]]:
        """The controls and the treatment, with their names."""
        treatment = [(self.treatment.name, self.treatment.factor)] if self.treatment else []
        return [*self.controls.factors.items(), *treatment]

    @property
    def gaps(self) -> list[tuple[str, Bools]]:
        """The name of every column, with the rows in which it is missing."""
        return [
            *((column.name, np.isnan(column.values)) for column in self.numbers),
            *((ids.name, ids.codes < 0) for ids in self.ids),
            *((name, factor.missing) for name, factor in self.factors),
            *chain(*(each.gaps for each in self.linking)),
        ]


def _check_count(count: int) -> None:
    if not 1 <= count <= MAX_REGRESSORS:
        raise InputError(
            f"There are {count} regressors; give from 1 to {MAX_REGRESSORS}, one column each and "
            "one row per observation. Kernel estimates need enormous samples beyond three or four."
        )


def from_arrays(
    endog: Any, exog: Any, has_outcome: bool, exog_role: str = "exog", **given: Any
) -> Inputs:
    """Read arrays, lists, series or frames; `given` holds groups and the other columns."""
    _check_count(exog.shape[1] if len(getattr(exog, "shape", ())) == 2 else 1)
    columns = split_columns(exog, exog_role)
    _check_count(len(columns))
    aligner = Aligner(same_length=True)
    y = (
        Numbers.of(aligner.column(endog, "endog", f"Give one. {TRIALS_ADVICE}"), "y")
        if has_outcome
        else None
    )
    x = [
        Numbers.of_regressor(
            aligner.column(values, exog_role).rename(name), f"x{q + 1}" if len(columns) > 1 else "x"
        )
        for q, (name, values) in enumerate(columns)
    ]
    extras = Extras.read(given, aligner, None)
    return Inputs(y, x, aligner.labels(), aligner.provenance(), **extras.converted())


def _gather(
    names: list[str], data: Any, namespace: Mapping[str, Any], aligner: Aligner
) -> tuple[dict[str, pd.Series], dict[str, Any]]:
    """Return a formula's columns, and the objects from outside the data, which may be both."""
    known = column_names(data) or []
    columns = {
        name: aligner.column(lookup(data, name, "formula"), f"Column {name!r}")
        for name in names
        if has_column(data, name)
    }
    outside = {name: namespace[name] for name in names if name not in columns and name in namespace}
    for name in names:
        if name not in columns and name not in outside and not is_builtin(name):
            hint = f" For NumPy's, write np.{name}." if hasattr(np, name) else ""
            hint = f" {TRIALS_ADVICE}" if name == "cbind" else hint
            raise InputError(
                f"The formula names {name!r}, which is neither a column nor a variable here."
                f"{hint or absence_advice(name, known or list(namespace), bool(known))}"
            )
    length = aligner.length or max((len(v) for v in outside.values() if is_vector(v)), default=0)
    context = {}
    for name, value in outside.items():
        if isinstance(value, pd.Series):
            is_column = aligner.can_align(value)
        else:
            is_column = is_vector(value) and len(value) == length
        if is_column:
            columns[name] = aligner.column(value, f"Variable {name!r}")
        if name not in ("I", "Q", "C") or callable(value):
            mutable = isinstance(value, list | dict | set | np.ndarray | pd.Series)
            context[name] = copy.copy(value) if mutable else value
    return columns, context


def _own_columns(
    term: Term, context: Mapping[str, Any], columns: Mapping[str, pd.Series]
) -> dict[str, pd.Series]:
    own = {name: columns[name] for name in term.names if name in columns}
    for name in [n for n in own if n in context and len(context[n]) != len(own[n])]:
        if wants_uncut(term, context, own, name):
            del own[name]
    return own


def _evaluate(
    terms: list[Term],
    factors: list[Term],
    context: Mapping[str, Any],
    columns: Mapping[str, pd.Series],
    usable: Bools,
) -> tuple[dict[Term, Evaluated], dict[Term, Computed], list[str]]:
    """Evaluate the terms on every row; ``center`` and the like learn from the complete ones."""

    def computed(factor: Term, rows: Bools) -> Computed:
        return compute(factor, context, _own_columns(inner_term(factor), context, columns), rows)

    first = [evaluate(term, context, _own_columns(term, context, columns)) for term in terms]
    controls = {factor: computed(factor, usable) for factor in factors}
    lacking = [each.lacking for each in first] + [each.lacking for each in controls.values()]
    complete = usable & ~np.any(lacking, axis=0)
    found = {each.term: relearn(each, context, complete) for each in first}
    if complete.any() and (complete != usable).any():
        controls |= {f: computed(f, complete) for f, each in controls.items() if each.learnt}
    noted = [*found.values(), *filter(None, (each.evaluated for each in controls.values()))]
    return found, controls, [note for each in noted for note in each.notes(complete)]


def aligner_for(data: Any) -> Aligner:
    """Check that `data` is a table, and return what lines columns up with it."""
    if data is not None and column_names(data) is None:
        raise InputError(
            f"data is a {type(data).__name__}: give a data frame or a dict of columns."
        )
    return Aligner(data.index if isinstance(data, pd.DataFrame) else None)


def read_covariates(covariates: Any, data: Any, length: int) -> tuple[Controls, Aligner]:
    """Read further columns as ``controls`` are read, for a model that was given `length` rows."""
    aligner, namespace = aligner_for(data), caller_namespace()
    source = Source(data, namespace)
    covariates = listed_names({"covariates": covariates}, length)["covariates"]
    written = controls_formula(covariates, source, length)
    if not written:
        if not isinstance(covariates, str) and not source.lists_names(covariates, length):
            aligner = Aligner()
        return Controls.of_columns(several(covariates, "covariates", aligner, source)), aligner
    products = parse_controls(written)
    factors = list(dict.fromkeys(chain(*products)))
    names = list(dict.fromkeys(name for factor in factors for name in factor.names))
    columns, context = _gather(names, data, namespace, aligner)
    found = {}
    for factor in factors:
        term = inner_term(factor)
        if set(term.names) & set(columns):
            own = _own_columns(term, context, columns)
            labelled = {name: column.set_axis(aligner.labels()) for name, column in own.items()}
            everyone = np.ones(aligner.length or 0, dtype=bool)
            found[factor.label] = compute(factor, context, labelled, everyone).factor
        else:
            whole = aligner.column(evaluate_whole(term, context), f"The term {term.code}")
            found[factor.label] = factor_of(factor, context, whole)
    return Controls(found, [tuple(f.label for f in term) for term in products]), aligner


def _added(term: Numbers, others: Numbers | None) -> Numbers:
    """Add a term to an argument's other parts."""
    if term.ruler.unit:
        raise date_error(f"The term {term.name}", term.ruler.shown(term.values).min())
    if others is None:
        return term
    return Numbers(f"{term.name} + {others.name}", term.values + others.values)


def from_formula(text: str, data: Any, subset: Any, has_outcome: bool, **given: Any) -> Inputs:
    """Read a formula; `given` holds groups and the other columns, as names or values."""
    if not isinstance(text, str):
        raise InputError(f"formula is a {type(text).__name__}: give text, such as 'y ~ x'.")
    aligner = aligner_for(data)
    check_formula(text)
    (left, right), namespace = parse(text), caller_namespace()
    if len(left) != has_outcome:
        shape = "one outcome, as in 'y ~ x'" if has_outcome else "no outcome, as in '~ x'"
        raise InputError(f"The formula {text!r} must have {shape}.")
    source, given = Source(data, namespace), listed_names(given, aligner.length)
    written = controls_formula(given.get("controls"), source, aligner.length)
    further = FurtherTerms.of(right, parse_controls(written) if written else [], given, source)
    right, products = tuple(further.regressors), further.controls
    _check_count(len(right))
    given |= dict.fromkeys(further.arguments)
    terms = [*left, *right, *(term for _, term in further.terms)]
    factors = list(dict.fromkeys(chain(*products)))
    names = list(dict.fromkeys(name for term in (*terms, *factors) for name in term.names))
    columns, context = _gather(names, data, namespace, aligner)
    # Terms such as df.x read no column of their own, so they are computed before any selection.
    whole = {
        term.code: aligner.column(evaluate_whole(term, context), f"The term {term.code}")
        for term in [*terms, *map(inner_term, factors)]
        if not set(term.names) & set(columns)
    }
    extras = Extras.read(given | {"controls": None} if written else given, aligner, source)
    index, chosen = aligner.labels(), None
    if subset is not None:
        chosen = aligner.subset(source.resolve(subset, "subset"))
        index, extras = index[chosen], extras.take(chosen)
        for table in (columns, whole):
            table.update({k: v.iloc[chosen].reset_index(drop=True) for k, v in table.items()})
    if not len(index):
        raise InputError("No rows are left to use: the data, or the subset, are empty.")
    beside = Inputs(None, [], index, aligner.provenance(chosen), **extras.converted())
    ready = {
        factor: factor_of(factor, context, whole[inner_term(factor).code])
        for factor in factors
        if inner_term(factor).code in whole
    }
    gaps = [gap for _, gap in beside.gaps] + [each.missing for each in ready.values()]
    complete = ~np.any(gaps, axis=0)
    if beside.weights is not None:
        complete &= beside.weights.values > 0

    labelled = {name: column.set_axis(index) for name, column in columns.items()}
    pending = [t for t in terms if t.code not in whole], [f for f in factors if f not in ready]
    found, computed, notes = _evaluate(*pending, context, labelled, complete)
    if written:
        by_label = {f.label: ready[f] if f in ready else computed[f].factor for f in factors}
        controls = Controls(by_label, [tuple(f.label for f in term) for term in products])
        beside = replace(beside, controls=controls)
    values = [
        Numbers(term.label, found[term].values, found[term].ruler)
        if term in found
        else Numbers(term.label, *measured(whole[term.code], f"The term {term.code}"))
        for term in terms
    ]
    for role, _ in reversed(further.terms):
        total: dict[str, Any] = {role: _added(values.pop(), getattr(beside, role))}
        beside = replace(beside, **total)
    recipes = tuple(Recipe.of(found[term]) if term in found else Recipe({}) for term in right)
    pairs = zip(right, recipes, strict=True)
    needed = {
        n for term, recipe in pairs if recipe.columns for n in term.names if n not in recipe.columns
    }
    kept = Context({name: value for name, value in context.items() if name in needed})
    y = values.pop(0) if has_outcome else None
    if y is not None and y.ruler.unit:
        raise date_error(f"The outcome {y.name!r}", y.ruler.shown(y.values).min())
    formula = Formula(text, recipes, kept)
    return replace(beside, y=y, x=values, formula=formula, notes=tuple(notes))
