"""The right-hand side given as ``controls``: its terms, and the value of each of their factors."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import patsy

from clusternp._typing import Bools
from clusternp.data.controls import Category, Factor, Numeric, as_factor
from clusternp.data.formulas.evaluation import Evaluated, checked_value
from clusternp.data.formulas.expression import Columns, Expression, trial
from clusternp.data.formulas.gaps import follow
from clusternp.data.formulas.pitfalls import check_controls_formula
from clusternp.data.formulas.reading import read, readings
from clusternp.data.formulas.terms import Term, term_of
from clusternp.data.tables import as_series
from clusternp.exceptions import InputError


def parse_controls(text: str) -> list[tuple[Term, ...]]:
    """Return each term as the factors that it multiplies."""
    try:
        description = patsy.ModelDesc.from_formula(text)
        terms = [tuple(term_of(f.code) for f in term.factors) for term in description.rhs_termlist]
    except Exception as error:
        reason = getattr(error, "message", None) or getattr(error, "msg", error)
        raise InputError(
            f"controls={text!r} cannot be read ({reason}). Write it as 'z + C(region)', and quote "
            'a name with spaces or symbols as Q("my name").'
        ) from None
    if description.lhs_termlist:
        raise InputError(f"controls={text!r} has an outcome. Give only what follows the ~.")
    check_controls_formula(text, [factor for term in terms for factor in term])
    return [term for term in terms if term]


def _call_of_c(term: Term) -> ast.Call | None:
    tree = ast.parse(term.code, mode="eval").body
    is_call = isinstance(tree, ast.Call) and getattr(tree.func, "id", "") == "C" and tree.args
    return tree if is_call and isinstance(tree, ast.Call) else None


def inner_term(term: Term) -> Term:
    """Return what ``C(...)`` wraps, or else the term itself."""
    call = _call_of_c(term)
    return term if call is None else term_of(ast.unparse(call.args[0]))


def _category(term: Term, context: Mapping[str, Any], column: pd.Series) -> Category:
    """Apply the other arguments of ``C``."""
    role, call = f"The control {term.code}", _call_of_c(term)
    assert call is not None
    run = Expression(term, context).run
    try:
        positional = [run(node, {}) for node in call.args[1:]]
        named = {str(each.arg): run(each.value, {}) for each in call.keywords}
        return Category.of(column, role, *positional, **named)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{role} cannot be computed ({type(error).__name__}: {error}). Write it as "
            "C(column, contrast, levels)."
        ) from None


def factor_of(term: Term, context: Mapping[str, Any], column: pd.Series) -> Factor:
    """Return a factor, given the value of its `inner_term`."""
    if _call_of_c(term) is not None:
        return _category(term, context, column)
    return as_factor(column, f"The control {term.label!r}")


@dataclass(frozen=True)
class Computed:
    """A factor, the rows that it lacks with their own variables, and whether it learnt from any."""

    factor: Factor
    lacking: Bools
    learnt: bool = False
    evaluated: Evaluated | None = None


def _several_columns(
    term: Term, context: Mapping[str, Any], columns: Columns, learn_from: Bools
) -> Computed | None:
    """Compute a basis such as ``bs(age, df=4)``, which may not tolerate a gap; None for others."""
    present = np.all([column.notna().to_numpy() for column in columns.values()], axis=0)
    for form, rows in product(readings(columns), [np.ones_like(present), present & learn_from]):
        expression = Expression(term, context, learn_from=learn_from)
        own = {name: column[rows] for name, column in form.items()}
        value = trial(partial(expression.run, expression.tree, own))
        if value is None:
            continue
        matrix = trial(partial(np.asarray, value, dtype=float)) if np.ndim(value) == 2 else None
        if matrix is None or len(matrix) != rows.sum() or matrix.shape[1] < 2:
            return None
        values = np.full((len(rows), matrix.shape[1]), np.nan)
        values[rows] = matrix
        values[~present] = np.nan
        return Computed(Numeric(values), ~present, bool(expression.memory))
    return None


def compute(
    term: Term, context: Mapping[str, Any], columns: Columns, learn_from: Bools
) -> Computed:
    """Evaluate a factor on every row, by the rules of any other term."""
    inner = inner_term(term)
    if inner.is_name:
        factor = factor_of(term, context, columns[inner.label])
        return Computed(factor, factor.missing)
    if inner is term and (basis := _several_columns(term, context, columns, learn_from)):
        return basis
    reading = read(lambda: Expression(inner, context), columns)
    expression = Expression(inner, context, learn_from=learn_from)
    column = as_series(checked_value(expression, reading.columns))
    gaps = follow(expression, reading.columns, len(column))
    # Whole numbers are read as float64, which must not show in the names of levels.
    from_integers = all(each.dtype.kind in "iu" for each in columns.values())
    if inner is not term and from_integers and column.dtype.kind == "f":
        column = column.convert_dtypes()
    if gaps.unknown.any():
        column = (column.astype("boolean") if column.dtype == bool else column).mask(gaps.unknown)
    factor = factor_of(term, context, column)
    evaluated = Evaluated(inner, np.where(factor.missing, np.nan, 0), gaps, reading, {})
    return Computed(factor, evaluated.lacking, bool(expression.memory), evaluated)
