"""A term as Python code that can be run, whole or in part."""

import ast
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from clusternp._process import silenced
from clusternp._typing import Bools
from clusternp.data.formulas.terms import Term
from clusternp.data.rulers.dates import dates_as_days, in_days
from clusternp.data.tables import as_series, split_columns
from clusternp.exceptions import InputError

Columns = Mapping[str, pd.Series]

# This follows a shift and a scale that were learnt on dates or durations, counted in days.
DAYS = "days"
_KNOWN = {"np": np} | {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def _shift_and_scale(
    values: Any, center: bool = True, rescale: bool = True, ddof: int = 0
) -> list[Any]:
    values = np.asarray(values, dtype=float)
    finite = values[np.isfinite(values).reshape(len(values), -1).all(axis=1)]
    if not len(finite):
        return [0.0, 1.0]
    shift, scale = finite.mean(axis=0).tolist(), finite.std(axis=0, ddof=ddof).tolist()
    return [shift if center else 0.0, scale if rescale else 1.0]


def _learn(transform: Any, *values: Any, **options: Any) -> Any:
    if transform is patsy.builtins.center:
        return _shift_and_scale(values[0], rescale=False)
    if transform is patsy.builtins.standardize:
        return _shift_and_scale(*values, **options)
    state = transform.__patsy_stateful_transform__()
    state.memorize_chunk(*values, **options)
    state.memorize_finish()
    return state


class _Unquote(ast.NodeTransformer):
    """Turns ``Q("a b")`` into a variable of that name."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if getattr(node.func, "id", "") == "Q" and node.args:
            return ast.Name(str(getattr(node.args[0], "value", "")), ast.Load())
        return self.generic_visit(node)


class Expression:
    """A term with its names bound.

    Parameters
    ----------
    context : mapping
        The objects that it names, other than columns.
    memory : dict, optional
        What each stateful call, such as ``center``, has learnt: a shift and a scale, or else
        patsy's own object. A call that is not in it learns on its first run.
    learn_from : ndarray, optional
        The rows that such a call learns from; all by default.
    """

    def __init__(
        self,
        term: Term,
        context: Mapping[str, Any],
        memory: Mapping[int, Any] | None = None,
        learn_from: Bools | None = None,
    ) -> None:
        self.term, self.context = term, context
        self.memory, self._learn_from = dict(memory or {}), learn_from
        self._names = _KNOWN | dict(context)
        self.tree = _Unquote().visit(ast.parse(term.code, mode="eval")).body
        calls = [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)]
        for number, call in enumerate(calls):
            function = self._names.get(getattr(call.func, "id", ""))
            if hasattr(function, "__patsy_stateful_transform__"):
                call.func = ast.Name(f"stateful {number}", ast.Load())
                self._names[call.func.id] = partial(self._stateful, number, function)

    def _stateful(self, number: int, transform: Any, x: Any, *rest: Any, **options: Any) -> Any:
        days = in_days(x)
        # A shift and a scale without the mark were learnt on the column's own ticks.
        on_ticks = isinstance(self.memory.get(number), list) and DAYS not in self.memory[number]
        if days is not None and not on_ticks:
            x = days if isinstance(x, pd.Series) else days.to_numpy()
        if number not in self.memory:
            rows = pd.notna(np.asarray(x)).reshape(len(x), -1).all(axis=1)
            if self._learn_from is not None and len(x) == len(self._learn_from):
                rows &= self._learn_from
            known = x[rows] if hasattr(x, "shape") else np.asarray(x)[rows]
            self.memory[number] = _learn(transform, known, *rest, **options)
            if days is not None and isinstance(self.memory[number], list):
                self.memory[number].append(DAYS)
        learnt = self.memory[number]
        if not isinstance(learnt, list):
            return learnt.transform(x, *rest, **options)
        values = (np.asarray(x, dtype=float) - learnt[0]) / learnt[1]
        return pd.Series(values, x.index) if isinstance(x, pd.Series) else values

    def run(self, node: ast.expr, variables: Mapping[str, Any]) -> Any:
        """Evaluate a part of the tree."""
        names = dict(self._names)
        # Copies, because a user's function may write to its argument.
        names.update({name: value.copy() for name, value in variables.items()})
        code = compile(ast.fix_missing_locations(ast.Expression(node)), "<formula>", "eval")
        with np.errstate(all="ignore"):
            return eval(code, names)

    def value(self, columns: Columns) -> Any:
        """Evaluate the term, and check that it gives one value per row."""
        code, value = self.term.code, self.run(self.tree, columns)
        if code.startswith("C(") and not hasattr(value, "shape"):
            raise InputError(
                f"The term {code} is a category. For one curve per category, pass it as by=. To "
                f'hold it fixed in a regression, pass controls="{code}", or name it in absorb=.'
            )
        parts = split_columns(value, f"The term {code}")
        if len(parts) != 1:
            raise InputError(
                f"The term {code} gives {len(parts)} columns. The fit is already flexible: name "
                "the variable itself."
            )
        result = parts[0][1]
        for source in columns.values():
            if len(result) != len(source):
                raise InputError(
                    f"The lengths differ: {code} gives {len(result)} values for {len(source)} "
                    "rows. It must give one per row."
                )
            if isinstance(result, pd.Series) and not result.index.equals(source.index):
                raise InputError(
                    f"The term {code} changes the row labels. Compute it as a column first."
                )
        return result

    def attempt(self, columns: Columns) -> pd.Series | None:
        """Return the term's value, with dates as days; or None if these columns give none."""
        return trial(lambda: dates_as_days(as_series(self.value(columns))))


def trial(compute: Callable[[], Any]) -> Any:
    """Try a user's code, and return None if it fails. Its warnings are left to the real run."""
    try:
        with silenced(), np.errstate(all="ignore"):
            return compute()
    except Exception:
        return None
