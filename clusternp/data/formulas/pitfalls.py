"""Formulas that run, but do not mean what they seem to."""

import ast
from collections.abc import Iterator, Sequence
from contextlib import suppress
from tokenize import TokenError

from patsy import PatsyError
from patsy.parse_formula import ParseNode, parse_formula

from clusternp.data.formulas.terms import Term, parse
from clusternp.exceptions import InputError

TRIALS_ADVICE = (
    "For successes out of trials, make the successes the outcome, and give family='binomial' and "
    "trials=."
)


def _leaves(node: ParseNode) -> set[str]:
    if node.type == "PYTHON_EXPR":
        return {node.token.extra}
    return {leaf for part in node.args for leaf in _leaves(part)}


def _lost_operators(node: ParseNode, is_outcome: bool) -> Iterator[ParseNode]:
    """Find the operators that patsy reads as its own, and that then leave no trace."""
    if node.type in ("**", "*", ":", "/"):
        yield node
    elif node.type in ("+", "-"):
        removes_nothing = node.type == "-" and not _leaves(node.args[-1]) <= _leaves(node.args[0])
        if is_outcome or removes_nothing:
            yield node
    for part in node.args:
        yield from _lost_operators(part, is_outcome)


def _foreign_syntax(term: Term, is_outcome: bool) -> str:
    """Say what another language's operator means in Python, if the term has one."""
    tree = ast.parse(term.code, mode="eval").body
    if isinstance(tree, ast.BinOp) and isinstance(tree.op, ast.BitOr) and not is_outcome:
        effects = ast.unparse(tree.right)
        return (
            f"In {term.code}, | is Python's bitwise or. Give fixed effects as absorb={effects!r} "
            f"and clusters as groups=, or write I({term.code}) for the or."
        )
    for node in ast.walk(tree):
        is_caret = isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)
        if is_caret and isinstance(getattr(node, "right", None), ast.Constant):
            power = term.code.replace("^", "**")
            meant = power if isinstance(tree, ast.Call) else f"I({power})"
            return f"In {term.code}, ^ is Python's exclusive or. For a power write {meant}."
    return ""


def _idle_operators(node: ParseNode) -> Iterator[ParseNode]:
    """Find the operations among controls that were more likely meant as arithmetic."""
    left = _leaves(node.args[0]) if node.args else set()
    is_idle = {
        "**": len(left) == 1,
        "/": not any(leaf.startswith("C(") for leaf in left),
        "-": bool(node.args) and not _leaves(node.args[-1]) <= left,
    }
    if is_idle.get(node.type):
        yield node
    for part in node.args:
        yield from _idle_operators(part)


def _written(node: ParseNode) -> str:
    """Return a part of a formula as Python, with the brackets that its operators need."""
    if node.token is not None and not node.args:
        return str(node.token.extra)
    operator = "*" if node.type == ":" else node.type
    parts = [f"({_written(part)})" for part in node.args]
    code = operator.join(parts if len(parts) > 1 else ["", *parts])
    return ast.unparse(ast.parse(code, mode="eval"))


def _check_terms(terms: Sequence[Term], is_outcome: bool = False) -> None:
    for term in terms:
        if meaning := _foreign_syntax(term, is_outcome):
            raise InputError(meaning)


def check_controls_formula(text: str, factors: Sequence[Term]) -> None:
    """Refuse a part of the controls that is probably a slip."""
    for node in _idle_operators(parse_formula(text)):
        nested = " For one variable nested in another, write a + a:b." if node.type == "/" else ""
        raise InputError(
            f"In controls={text!r}, {node.type} is not arithmetic. To compute it, write "
            f"I({_written(node)}).{nested}"
        )
    _check_terms(factors)


def check_formula(text: str) -> None:
    """Refuse a part of a formula that is probably a slip."""
    # `parse` explains a formula that cannot be read at all.
    with suppress(PatsyError, SyntaxError, TokenError):
        for outcome in parse_formula(text).args[:-1]:
            if outcome.type in ("/", "+") and len(outcome.args) == 2:
                raise InputError(
                    f"In a formula, {outcome.type} is not arithmetic, and there is one outcome. To "
                    f"compute it, write I({_written(outcome)}). {TRIALS_ADVICE}"
                )
    left, right = parse(text)
    *outcomes, regressors = parse_formula(text).args
    for side, terms in [*((node, left) for node in outcomes), (regressors, right)]:
        for node in _lost_operators(side, side is not regressors):
            raise InputError(
                f"In a formula, {node.type} is not arithmetic: {_written(side)} would be read as "
                f"{' + '.join(term.code for term in terms)}. To compute it, write "
                f"I({_written(node)})."
            )
    _check_terms(left, is_outcome=True)
    _check_terms(right)
