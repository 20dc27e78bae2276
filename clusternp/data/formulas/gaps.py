"""The rows in which a term's value rests on a missing one.

pandas answers ``NaN > 5`` with False, and ``np.where`` takes NaN for true. The term is therefore
followed one step at a time. A step that treats a missing value (a "gap") as an ordinary one leaves
its row unknown, and the later steps see a missing value there, as they would in R.
"""

import ast
import copy
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice, product
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Bools
from clusternp.data.formulas.expression import Columns, Expression, trial
from clusternp.data.formulas.reading import is_text

# Plus and minus this stand in for a missing number, to see whether a step's output depends on it.
_HUGE = 1e30
# A missing date or duration is this number when it is cast to one.
_NAT = np.iinfo(np.int64).min
# At most this many combinations of true and false are tried for a step's unknown inputs.
_MOST_CASES = 64
_LIBRARIES = ("numpy", "pandas", "patsy")
# These run their parts once per element, or not at all.
_OPAQUE = (ast.Lambda, ast.ListComp, ast.GeneratorExp, ast.DictComp, ast.SetComp, ast.IfExp)


@dataclass(frozen=True)
class Gaps:
    """What missing values do to a term.

    Attributes
    ----------
    unknown : ndarray
        The rows whose value is missing, or rests on one that is.
    undefined : ndarray
        The rows where a step such as a logarithm turned a value into a gap.
    spread : bool
        A missing value that was treated as an ordinary one also affected other rows, as through a
        mean.
    """

    unknown: Bools
    undefined: Bools
    spread: bool


def _names(node: ast.AST) -> list[str]:
    return [part.id for part in ast.walk(node) if isinstance(part, ast.Name)]


def _missing(values: Any) -> Bools:
    return np.asarray(pd.isna(values))


def _equal(first: Any, second: Any) -> Bools:
    """Compare two vectors row by row; a gap equals nothing."""
    both = ~_missing(first) & ~_missing(second)
    equal = np.zeros(len(both), dtype=bool)
    equal[both] = np.asarray(first[both]) == np.asarray(second[both])
    return equal


def _kind(values: Any) -> str:
    """Return NumPy's letter for a type that NumPy holds, and "" for one of pandas."""
    return values.dtype.kind if isinstance(values.dtype, np.dtype) else ""


def _filled(values: Any, rows: Bools, value: Any) -> Any:
    column = pd.Series(values)
    if isinstance(value, float):
        column = column.astype(float if column.dtype.kind in "biuf" else object)
    column = column.mask(rows, value)
    return column if isinstance(values, pd.Series) else column.to_numpy()


def _stand_ins(values: Any, output: Any) -> tuple[list[Any], list[Any]]:
    """Return values to try in the gaps: some that do not occur, and some that do."""
    column, present = pd.Series(values), ~_missing(values) & ~_missing(output)
    kinds = pd.factorize(output[present])[0]
    seen = column[present].iloc[[0, kinds.argmax()] if len(kinds) else []].tolist()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.dtype.categories[[0, -1]].tolist() if seen else [], seen
    if column.dtype.kind in "mM":
        century = pd.Timedelta(days=36500)
        return [column.min() - century, column.max() + century] if seen else [], seen
    if is_text(column):
        return ["?"], seen
    near = trial(lambda: [float(value) * (1 + 1e-6) + 1e-9 for value in seen]) or []
    return [-_HUGE, _HUGE, *near], [0.0, *seen]


def _is_foreign(value: Any) -> bool:
    """Whether this is code from outside NumPy and pandas, which may hide a comparison."""
    is_module = isinstance(value, ModuleType)
    origin = value.__name__ if is_module else getattr(value, "__module__", None) or "numpy"
    return (is_module or callable(value)) and origin.partition(".")[0] not in _LIBRARIES


@dataclass(frozen=True)
class _Step:
    """One operator or call, whose inputs and output are vectors with one entry per row."""

    expression: Expression
    node: ast.expr
    inputs: Mapping[str, Any]
    length: int

    def run(self, changes: Mapping[str, Any]) -> Any:
        """Return the output with some inputs changed, or None unless that is such a vector."""
        value = trial(lambda: self.expression.run(self.node, {**self.inputs, **changes}))
        if isinstance(value, list) and not isinstance(self.node, ast.List):
            value = trial(lambda: pd.Series(value).to_numpy())
        is_vector = isinstance(value, pd.Series | np.ndarray) and value.shape == (self.length,)
        return value if is_vector else None

    @property
    def opaque(self) -> bool:
        """Whether the step runs code that we cannot follow."""
        named = map(self.expression.context.get, _names(self.node))
        inline = (isinstance(part, _OPAQUE) for part in ast.walk(self.node))
        return any(map(_is_foreign, named)) or any(inline)

    def with_stand_in(self, name: str, rows: Bools, value: Any) -> Any:
        return trial(lambda: self.run({name: _filled(self.inputs[name], rows, value)}))

    def guessed(self, name: str, output: Any) -> Bools:
        """Mark the rows where the step took a gap in this input for an ordinary value."""
        values = self.inputs[name]
        gaps = _missing(values)
        rows = gaps & ~_missing(output)
        if not rows.any() or isinstance(self.node, ast.Compare):
            return rows
        if (
            values.dtype.kind in "mM"
            and _kind(output) in ("i", "f")
            and (output[rows] == _NAT).all()
        ):
            return rows
        novel, familiar = (
            [self.with_stand_in(name, gaps, value) for value in each]
            for each in _stand_ins(values, output)
        )
        tried = [each for each in novel + familiar if each is not None]
        if not tried:
            return rows
        varies = ~np.all([_equal(tried[0], each) for each in tried], axis=0)
        as_ordinary = np.any([_equal(output, each) for each in tried], axis=0)
        # A true or false output is a guess unless no ordinary value gives it, as with isna().
        if _kind(output) == "b":
            return rows & as_ordinary
        if _kind(output) in ("i", "u"):
            return rows & varies
        if self.opaque:
            as_novel = [_equal(output, each) for each in novel if each is not None]
            return rows & varies & np.any(as_novel, axis=0)
        # NumPy and pandas fill or skip gaps on purpose, unless they want only true or false.
        ends = [each for each in novel[:2] if each is not None]
        wants_truth = _equal(*ends) if len(ends) == 2 else not ends
        return rows & varies & as_ordinary & wants_truth

    def open_to_doubt(self, unknown: Mapping[str, Bools], output: Any) -> Bools:
        """Mark the rows that unknown inputs could change, by trying both true and false."""
        flags = [name for name in unknown if _kind(self.inputs[name]) == "b"]
        gapped, found = _with_gaps(self, unknown), np.zeros(self.length, dtype=bool)
        cases = islice(product([False, True], repeat=len(flags)), _MOST_CASES)
        for case in [*cases, [True] * len(flags)]:
            pairs = zip(flags, case, strict=True)
            other = gapped.run({n: _filled(self.inputs[n], unknown[n], v) for n, v in pairs})
            if other is None:
                return np.any(list(unknown.values()), axis=0)
            found |= ~_equal(output, other)
        return found

    def undefined(self, output: Any) -> Bools:
        """Mark the rows that the step made missing by their own values, as a log does."""
        made = _missing(output) & ~np.any([_missing(each) for each in self.inputs.values()], axis=0)
        if not self.inputs or not made.any():
            return np.zeros_like(made)
        order = np.random.default_rng(0).permutation(self.length)
        shuffled = self.run({name: each.take(order) for name, each in self.inputs.items()})
        stays = shuffled is not None and (_missing(shuffled) == _missing(output)[order]).all()
        return made if stays else np.zeros_like(made)


class _Follower(ast.NodeTransformer):
    """Evaluates a tree from its leaves, putting a name in place of each vector."""

    def __init__(self, expression: Expression, columns: Columns, length: int) -> None:
        self._expression, self._length = expression, length
        self._values: dict[str, Any] = dict(columns)
        self.unknown: dict[str, Bools] = {name: _missing(each) for name, each in columns.items()}
        self.undefined, self.spread = np.zeros(length, dtype=bool), False

    def visit(self, node: ast.AST) -> ast.AST:
        if not isinstance(node, _OPAQUE):
            self.generic_visit(node)
        if not isinstance(node, ast.expr) or getattr(node, "id", "") in self._values:
            return node
        inputs = {name: self._values[name] for name in _names(node) if name in self._values}
        step = _Step(self._expression, node, inputs, self._length)
        output = step.run({})
        if output is None:
            return node
        name = f"step {len(self._values)}"
        self._values[name], self.unknown[name] = output, self._unknown_after(step, output)
        return ast.Name(name, ast.Load())

    def _unknown_after(self, step: _Step, output: Any) -> Bools:
        self.undefined |= step.undefined(output)
        hidden = {
            name: self.unknown[name]
            for name, values in step.inputs.items()
            if (self.unknown[name] & ~_missing(values)).any()
        }
        unknown, honest = _missing(output).copy(), output
        if hidden:
            gapped = _with_gaps(step, hidden)
            honest = gapped.run({})
            if honest is None:
                unknown |= step.open_to_doubt(hidden, output)
                honest = output
            else:
                step = gapped
                unknown |= _missing(honest)
        for name in step.inputs:
            unknown |= step.guessed(name, honest)
        self.spread |= bool(hidden) and _differ(output[~unknown], honest[~unknown])
        return unknown


def _with_gaps(step: _Step, unknown: Mapping[str, Bools]) -> _Step:
    """Return the step with gaps in place of its unknown inputs."""
    labelled = [each for each in step.inputs.values() if isinstance(each, pd.Series)]
    inputs = dict(step.inputs)
    for name, rows in unknown.items():
        column = inputs[name]
        if not isinstance(column, pd.Series):
            column = pd.Series(column, labelled[0].index if labelled else None)
        inputs[name] = (column.astype("boolean") if column.dtype == bool else column).mask(rows)
    return _Step(step.expression, step.node, inputs, step.length)


def _differ(first: Any, second: Any) -> bool:
    close = trial(lambda: np.allclose(np.asarray(first, float), np.asarray(second, float)))
    return not (_equal(first, second).all() if close is None else close)


def follow(expression: Expression, columns: Columns, length: int) -> Gaps:
    """Follow the gaps through a term that gives `length` values."""
    follower = _Follower(expression, columns, length)
    result = follower.visit(copy.deepcopy(expression.tree))
    # What is left is one name, unless the last step gave a table or the like.
    needed = [follower.unknown[name] for name in _names(result) if name in follower.unknown]
    unknown = np.any([np.zeros(length, dtype=bool), *needed], axis=0)
    return Gaps(unknown, follower.undefined, follower.spread)
