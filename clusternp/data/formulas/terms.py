"""A formula's text, split into terms."""

import ast
import builtins
from dataclasses import dataclass
from functools import cache

import patsy
import patsy.builtins

from clusternp.exceptions import InputError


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
    def is_name(self) -> bool:
        """Whether the term is a variable, untransformed."""
        return self.label in self.names

    @property
    def may_learn(self) -> bool:
        """Whether it names one of patsy's stateful transforms, such as ``center``."""
        named = (getattr(patsy.builtins, name, None) for name in self.names)
        return any(hasattr(each, "__patsy_stateful_transform__") for each in named)


def term_of(code: str) -> Term:
    """Find the names that an expression reads."""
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
            tuple(term_of(term.factors[0].code) for term in side if term.factors) for side in sides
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


def offset_in(term: Term) -> Term | None:
    """Return what ``offset(...)`` wraps; None for any other term."""
    match ast.parse(term.code, mode="eval").body:
        case ast.Call(func=ast.Name("offset"), args=[inner], keywords=[]):
            return term_of(ast.unparse(inner))
    return None
