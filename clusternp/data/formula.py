"""A formula's terms, evaluated on the sample and later on new data."""

import ast
import builtins
import importlib
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from clusternp._caller import caller_namespace
from clusternp._typing import Bools, Floats
from clusternp.data.columns import as_numbers
from clusternp.data.tables import as_series, split_columns
from clusternp.exceptions import InputError

_GAP_AWARE = re.compile(r"\.(shift|fillna|ffill|bfill|isna|notna|isnull|notnull|interpolate)\(")


@dataclass(frozen=True)
class Term:
    """One expression of a formula, with the names that it reads."""

    code: str
    names: tuple[str, ...]

    @property
    def label(self) -> str:
        """The expression, with a plain ``Q("a b")`` shown as the column that it quotes."""
        quoted = len(self.names) == 2 and self.code[:2] == "Q(" and self.code[3:-2] == self.names[1]
        return self.names[1] if quoted else self.code

    @property
    def handles_gaps(self) -> bool:
        """Whether the term can have a value in a row where its own variable has none."""
        return bool(_GAP_AWARE.search(self.code))


def _term(code: str) -> Term:
    names, bound = [], set()
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Name):
            if isinstance(node.ctx, ast.Load):
                names.append(node.id)
            else:
                bound.add(node.id)
        elif isinstance(node, ast.arg):
            bound.add(node.arg)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
            names += ["Q", str(getattr(node.args[0], "value", ""))]
    return Term(code, tuple(name for name in dict.fromkeys(names) if name not in bound))


@cache
def parse(text: str) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """Return the terms on the left and on the right, without the intercept."""
    try:
        description = patsy.ModelDesc.from_formula(text)
        sides = description.lhs_termlist, description.rhs_termlist
        interactions = [term.name() for side in sides for term in side if len(term.factors) > 1]
        left, right = (
            tuple(_term(term.factors[0].code) for term in side if term.factors) for side in sides
        )
    except Exception as error:
        reason = getattr(error, "message", None) or getattr(error, "msg", error)
        raise InputError(
            f"The formula {text!r} cannot be read ({reason}). Write it as 'y ~ x1 + x2', and "
            'quote a name with spaces or symbols as Q("my name").'
        ) from None
    if interactions:
        raise InputError(
            f"The formula has the term {interactions[0]}, but interactions are already included: "
            "regressors enter jointly. Join them with +, or write I(x1 * x2) for their product."
        )
    if not right:
        raise InputError(f"The formula {text!r} has no regressor. Name one after the ~.")
    return left, right


def is_builtin(name: str) -> bool:
    """Whether every formula knows this name."""
    return name == "np" or name in patsy.builtins.__all__ or hasattr(builtins, name)


def source_column(column: pd.Series) -> pd.Series:
    """Convert a column to float64 if it is numeric; a formula may use the others as they are."""
    if column.dtype == bool:
        return column.copy()
    try:
        return pd.Series(as_numbers(column, ""), copy=False)
    except InputError:
        return column.copy()


@dataclass(eq=False)
class Formula:
    """A formula with everything needed to apply it to new data.

    Attributes
    ----------
    columns : dict
        The variables that it read, on all rows of the subset.
    complete : ndarray
        The rows with nothing missing. Stateful transforms, such as ``center``, learn from these.
    context : dict
        The other objects that it names: modules, functions and constants.
    absent : dict
        Objects that saving had to leave behind, each with its (module, name) if it has one.
    """

    text: str
    columns: dict[str, pd.Series]
    complete: Bools
    context: dict[str, Any]
    absent: dict[str, list[str] | None] = field(default_factory=dict)
    _states: dict[str, dict[str, Any]] = field(default_factory=dict)
    _checked: bool = False

    @property
    def regressors(self) -> tuple[Term, ...]:
        """The terms on the right."""
        return parse(self.text)[1]

    def variables(self, *terms: Term) -> list[str]:
        """Return the columns that `terms` read."""
        return list(dict.fromkeys(n for term in terms for n in term.names if n in self.columns))

    def _state(self, term: Term) -> dict[str, Any]:
        if term.code not in self._states:
            factor, state = patsy.EvalFactor(term.code), dict[str, Any]()
            environment = patsy.EvalEnvironment([self.context, {"np": np}])
            for number in range(factor.memorize_passes_needed(state, environment)):
                known = {name: self.columns[name][self.complete] for name in self.variables(term)}
                factor.memorize_chunk(state, number, known)
                factor.memorize_finish(state, number)
            self._states[term.code] = state
        return self._states[term.code]

    def run(self, term: Term, columns: Mapping[str, pd.Series]) -> Any:
        """Evaluate a term as Python, and return whatever it gives."""
        if term.label in columns and term.label in term.names:
            return columns[term.label]
        # Copies, because a user's function may write to its argument.
        used = {name: columns[name].copy() for name in self.variables(term)}
        try:
            with np.errstate(all="ignore"):
                value = patsy.EvalFactor(term.code).eval(self._state(term), used)
        except Exception as error:
            for name, column in used.items():
                as_numbers(column, f"Column {name!r}")
            cause = error.__cause__ or error
            raise InputError(
                f"The term {term.code} cannot be computed ({type(cause).__name__}: {cause}). "
                "Correct it, or compute it as a column first."
            ) from None
        if term.code.startswith("C(") and not hasattr(value, "shape"):
            raise InputError(
                f"The term {term.code} is a category. For one curve per category, pass it as by=."
            )
        return value

    def evaluate(self, term: Term, columns: Mapping[str, pd.Series]) -> Floats:
        """Return a term's numbers, NaN wherever one of its variables is missing."""
        role = f"Column {term.label!r}" if term.label in columns else f"The term {term.code}"
        parts = split_columns(self.run(term, columns), role)
        sources = [columns[name] for name in self.variables(term)]
        if len(parts) != 1:
            raise InputError(
                f"{role} gives {len(parts)} columns. The fit is already flexible: name the "
                "variable itself."
            )
        series = as_series(parts[0][1])
        if len(series) != len(sources[0]):
            raise InputError(
                f"The lengths differ: {term.code} gives {len(series)} values for "
                f"{len(sources[0])} rows. It must give one per row."
            )
        if isinstance(parts[0][1], pd.Series) and not series.index.equals(sources[0].index):
            raise InputError(f"{role} changes the row labels. Compute it as a column first.")
        values = as_numbers(series, role)
        for source in () if term.handles_gaps else sources:
            values[source.isna().to_numpy()] = np.nan
        return values

    def transform(self, columns: Mapping[str, pd.Series], fitted: Floats) -> Floats:
        """Return the regressors for new data; `fitted` holds values that the sample gave."""
        if not self._checked:
            self._check_reusable(fitted)
            self._checked = True
        return np.column_stack([self.evaluate(term, columns) for term in self.regressors])

    def _check_reusable(self, fitted: Floats) -> None:
        """Refuse to transform new data unless the terms still mean what they meant in the fit."""
        remedy = "Or give the points as a bare array, in the regressors' own scale."
        for q, term in enumerate(self.regressors):
            if not self.variables(term):
                raise InputError(f"The term {term.code} names no column of the data. {remedy}")
            for name in set(term.names) & set(self.absent):
                self.context[name] = self._find(name, term, remedy)
            self._states.pop(term.code, None)
            values = self.evaluate(term, self.columns)
            known = np.sort(values[np.isfinite(values)])
            slack = 1e-9 * np.ptp(fitted[:, q]) + 1e-15 * np.abs(fitted[:, q]).max()
            nearest = np.append(known, np.inf)[np.searchsorted(known, fitted[:, q] - slack)]
            if (nearest > fitted[:, q] + slack).any():
                raise InputError(
                    f"The term {term.code} no longer gives the values that were fitted: a name in "
                    f"it now means something else. Restore its definition. {remedy}"
                )
            first = int(np.isfinite(values).argmax())
            for length in (first + 2, max(first + 2, len(values) // 2)):
                head = self.evaluate(term, {n: c.iloc[:length] for n, c in self.columns.items()})
                if not np.allclose(head, values[:length], rtol=0, atol=slack, equal_nan=True):
                    raise InputError(
                        f"The term {term.code} depends on the other rows, so it would mean "
                        f"something else on new data. Use center() or standardize(). {remedy}"
                    )

    def _find(self, name: str, term: Term, remedy: str) -> Any:
        origin = self.absent[name]
        try:
            if origin is not None:
                module = importlib.import_module(origin[0])
                return getattr(module, origin[1]) if origin[1] else module
        except (ImportError, AttributeError):
            pass
        for namespace in (caller_namespace(), self.context, vars(sys.modules["__main__"])):
            if name in namespace:
                return namespace[name]
        raise InputError(
            f"The term {term.code} needs {name!r}, which is not saved with the results. Define "
            f"{name} as it was, then call again. {remedy}"
        )

    def portable(self) -> tuple[dict[str, Any], dict[str, list[str] | None]]:
        """Split the context into plain constants, and the rest with where to find it again."""
        constants, absent = {}, dict(self.absent)
        for name, value in self.context.items():
            if name in absent:
                continue
            module, title = getattr(value, "__module__", None), getattr(value, "__name__", "")
            if isinstance(value, np.ufunc):
                module = module or "numpy"
            if isinstance(value, np.number | np.bool_):
                constants[name] = value.item()
            elif _is_plain(value):
                constants[name] = value
            elif isinstance(value, ModuleType):
                absent[name] = [value.__name__, ""]
            elif (
                module != "__main__"
                and getattr(sys.modules.get(module or ""), title, None) is value
            ):
                absent[name] = [str(module), title]
            else:
                absent[name] = None
        return constants, absent

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self.columns, self.complete, *self.portable())

    def __deepcopy__(self, memo: dict[int, Any]) -> "Formula":
        return Formula(
            self.text, self.columns, self.complete, dict(self.context), dict(self.absent)
        )


def _is_plain(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_plain, value))
    return value is None or isinstance(value, bool | int | float | str)
