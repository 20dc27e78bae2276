"""Formulas that run, but do not mean what they seem to."""

import ast
from collections.abc import Iterator, Sequence

from patsy.parse_formula import ParseNode, parse_formula

from clusternp.data.formulas.terms import Term, parse


def _leaves(node: ParseNode) -> set[str]:
    if node.type == "PYTHON_EXPR":
        return {node.token.extra}
    return {leaf for part in node.args for leaf in _leaves(part)}


def _lost_operators(node: ParseNode, is_outcome: bool) -> Iterator[str]:
    """Find the operators that patsy reads as its own, and that then leave no trace."""
    if node.type in ("**", "*", ":", "/"):
        yield node.type
    elif node.type in ("+", "-"):
        removes_nothing = node.type == "-" and not _leaves(node.args[-1]) <= _leaves(node.args[0])
        if is_outcome or removes_nothing:
            yield node.type
    for part in node.args:
        yield from _lost_operators(part, is_outcome)


def _is_operator(node: ast.AST, kind: type) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, kind)


def foreign_syntax(term: Term, is_outcome: bool = False) -> list[str]:
    """Say what another language's operator means in Python."""
    tree, found = ast.parse(term.code, mode="eval").body, []
    if _is_operator(tree, ast.BitOr) and not is_outcome:
        found.append(
            f"In {term.code}, | is Python's bitwise or. Give fixed effects as absorb= and "
            f"clusters as groups=, or write I({term.code}) for the or."
        )
    carets = [node for node in ast.walk(tree) if _is_operator(node, ast.BitXor)]
    if any(isinstance(getattr(node, "right", None), ast.Constant) for node in carets):
        found.append(f"In {term.code}, ^ is Python's exclusive or. For a power write I(x**2).")
    return found


def _idle_operators(node: ParseNode) -> Iterator[str]:
    """Find the operators among controls that were more likely meant as arithmetic."""
    left = _leaves(node.args[0]) if node.args else set()
    is_idle = {
        "**": len(left) == 1,
        "/": not any(leaf.startswith("C(") for leaf in left),
        "-": bool(node.args) and not _leaves(node.args[-1]) <= left,
    }
    if is_idle.get(node.type):
        yield node.type
    for part in node.args:
        yield from _idle_operators(part)


def control_pitfalls(text: str, factors: Sequence[Term]) -> list[str]:
    """Return a note on each part of the controls that is probably a slip."""
    found = [
        f"In controls={text!r}, {operator} is not arithmetic. To compute it, put it inside I(...)."
        for operator in dict.fromkeys(_idle_operators(parse_formula(text)))
    ]
    return found + [note for factor in factors for note in foreign_syntax(factor)]


def pitfalls(text: str) -> list[str]:
    """Return a note on each part of a formula that is probably a slip."""
    left, right = parse(text)
    *outcome, regressors = parse_formula(text).args
    found = []
    for node, terms in [*((node, left) for node in outcome), (regressors, right)]:
        if operator := next(_lost_operators(node, node is not regressors), None):
            written = text.rpartition("~")[2] if node is regressors else text.partition("~")[0]
            found.append(
                f"In a formula, {operator} is not arithmetic: {written.strip()} is read as "
                f"{' + '.join(term.code for term in terms)}. To compute it, put it inside I(...)."
            )
    found += [note for term in left for note in foreign_syntax(term, is_outcome=True)]
    return found + [note for term in right for note in foreign_syntax(term)]
