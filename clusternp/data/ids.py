"""One column as ids, in which spellings that no reader could tell apart are one id."""

import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Ints
from clusternp.data.columns import is_blank
from clusternp.exceptions import InputError

_PLAIN_MARKS = str.maketrans(
    dict.fromkeys('"`‘’‚‛ʼʻ´′“”„‟″«»‹›', "'") | dict.fromkeys("‐‑‒–—−", "-")
)
_MOST_SHOWN = 5


def as_read(label: Any) -> str:
    """Remove differences of type, spacing, Unicode form and the kind of quotation mark or dash."""
    text = str(label)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_PLAIN_MARKS))
        text = "".join(each for each in text if unicodedata.category(each) != "Cf")
    return " ".join(text.translate(_PLAIN_MARKS).split())


def _alike(labels: pd.Index, key: Callable[[Any], str]) -> list[list[int]]:
    """Return the positions of each set of labels that share a key."""
    if labels.dtype.kind in "biufmM":
        return []
    found: dict[str, list[int]] = {}
    for position, label in enumerate(labels.tolist()):
        found.setdefault(key(label), []).append(position)
    return [positions for positions in found.values() if len(positions) > 1]


def _tidiest_first(label: Any) -> tuple[bool, bool, str]:
    return isinstance(label, str), str(label) != as_read(label), str(label)


def as_codes(column: pd.Series, role: str) -> tuple[Ints, pd.Index]:
    """Number the ids; missing values and blank text get -1. Some labels may have no rows."""
    try:
        codes, labels = pd.factorize(column)
    except TypeError:
        raise InputError(f"{role} holds lists or the like. Give one plain id per row.") from None
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.categories[labels.codes]
    if labels.dtype.kind in "biumM":
        return codes, labels
    recode, spellings = np.append(np.arange(len(labels)), -1), labels.tolist()
    for positions in _alike(labels, as_read):
        recode[positions] = min(positions, key=lambda each: _tidiest_first(spellings[each]))
    # Nullable and Arrow floats keep NaN apart from their own missing value.
    if labels.dtype.kind == "f":
        blank = np.isnan(labels.to_numpy(dtype=float, na_value=np.nan))
    else:
        blank = np.array([is_blank(label) for label in spellings], dtype=bool)
    recode[:-1][blank] = -1
    return recode[codes], labels


def check_case(name: str, labels: pd.Index) -> None:
    """Refuse ids that differ only in case, which may be a slip or two real ids."""
    if not (alike := _alike(labels, lambda label: as_read(label).casefold())):
        return
    sets = [" and ".join(map(repr, labels[each].tolist())) for each in alike[:_MOST_SHOWN]]
    raise InputError(
        f"{name!r} has ids that differ only in case: {'; '.join(sets)}"
        f"{'; ...' if len(alike) > _MOST_SHOWN else ''}. If they are the same, merge them with "
        ".str.lower(). If they are not, rename them, or number them with .rank(method='dense')."
    )


def category_order(column: pd.Series) -> pd.Index | None:
    """Return an ordered category's values, and None for any other column."""
    dtype = column.dtype
    return dtype.categories if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered else None
