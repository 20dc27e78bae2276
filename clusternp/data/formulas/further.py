"""The terms that give an offset, an exposure or the trials."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from clusternp.data.extras import Source
from clusternp.data.formulas.terms import Term, offset_in, term_of
from clusternp.data.tables import has_column

_EXPRESSIONS = "offset", "exposure", "trials"


def _expression(value: Any, source: Source) -> Term | None:
    """Read an argument as a term, unless it is a column's name or its values."""
    if isinstance(value, str) and not (value.isidentifier() or has_column(source.data, value)):
        with suppress(SyntaxError):
            term = term_of(value.strip())
            return offset_in(term) or term
    return None


@dataclass(frozen=True)
class FurtherTerms:
    """Those `terms`, each with its argument's name, and the other `regressors` and `controls`.

    `arguments` names the arguments that were themselves expressions.
    """

    regressors: list[Term]
    controls: list[tuple[Term, ...]]
    terms: list[tuple[str, Term]]
    arguments: list[str]

    @classmethod
    def of(
        cls,
        right: Sequence[Term],
        controls: Sequence[tuple[Term, ...]],
        given: Mapping[str, Any],
        source: Source,
    ) -> "FurtherTerms":
        """Take ``offset(...)`` out of the formula and the controls, unless the user defined it."""
        alone = [*right, *(product[0] for product in controls if len(product) == 1)]
        is_theirs = callable(source.namespace.get("offset"))
        offsets = {term: inner for term in alone if not is_theirs and (inner := offset_in(term))}
        arguments = {
            role: term for role in _EXPRESSIONS if (term := _expression(given.get(role), source))
        }
        return cls(
            [term for term in right if term not in offsets],
            [product for product in controls if len(product) > 1 or product[0] not in offsets],
            [*(("offset", term) for term in offsets.values()), *arguments.items()],
            list(arguments),
        )
