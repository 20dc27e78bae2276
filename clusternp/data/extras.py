"""The arguments beside the outcome and the regressors: clusters, weights, effects and the like."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from clusternp._options import first_few
from clusternp._typing import Ints
from clusternp.data.columns import name_of
from clusternp.data.controls import MAX_COLUMNS, Category, Controls, Factor, as_factor
from clusternp.data.dependence.arguments import Serial, Spatial, dependence_columns
from clusternp.data.dependence.linking import Linking
from clusternp.data.dependence.periods import Periods
from clusternp.data.dependence.places import Places
from clusternp.data.dependence.survey import Survey
from clusternp.data.ids import category_order
from clusternp.data.named import Ids, Numbers
from clusternp.data.tables import (
    Aligner,
    column_names,
    has_column,
    is_vector,
    lookup,
    split_columns,
)
from clusternp.exceptions import InputError

_ONE_COLUMN = {
    "by": "For a curve per combination of values, put the combinations in one column.",
    "effect_of": "For several arms, put their labels in one column.",
}
# These are the arguments that name a treatment, in a regression and at a cutoff.
_TREATMENTS = "effect_of", "treatment"
# Each of these arguments is one column of numbers.
_NUMBERS = "weights", "exposure", "offset", "trials"
# One number may stand for each of these columns.
_MAY_BE_ONE_NUMBER = "trials", "fpc"
# These name the ways of clustering whose columns have no name of their own.
_WAYS = "groups", "groups 2"
# Given as ``groups``, this makes each row a cluster of its own.
EACH_ROW = object()


@dataclass(frozen=True)
class Assignment:
    """A treatment, as numbers or labels, with the label named as `reference`."""

    name: str
    factor: Factor
    reference: Any
    ordered: bool = False

    def check_order(self, labels: list[Any], remedy: str) -> None:
        """Refuse text labels if only their spelling would say which one is untreated."""
        is_text = any(isinstance(label, str | bytes) for label in labels)
        if is_text and self.reference is None and not self.ordered:
            raise InputError(
                f"The treatment {self.name!r} has the labels {first_few([*map(repr, labels)])}, "
                f"which do not say who is untreated. {remedy}"
            )

    @classmethod
    def of(cls, column: pd.Series, reference: Any, argument: str) -> "Assignment":
        """Convert a column. With a reference, even numbers are labels."""
        name = name_of(column, "d")
        role = f"The treatment {name!r}"
        if reference is not None:
            return cls(name, Category.of(column, role), reference)
        remedy = "name one as reference=" if argument == "effect_of" else "give True or False"
        factor = as_factor(column, role, f"If it holds labels, {remedy}.")
        return cls(name, factor, None, category_order(column) is not None)


@dataclass(frozen=True)
class Source:
    """Where names are looked up: in the data, or without any where the call stands."""

    data: Any
    namespace: Mapping[str, Any]

    @property
    def known(self) -> list[Hashable]:
        """The data's column names."""
        return column_names(self.data) or []

    def column(self, name: Any, role: str) -> dict[Any, Any]:
        """Return a table of that one column."""
        if self.data is not None:
            return {name: lookup(self.data, name, role)}
        if name not in self.namespace:
            raise InputError(
                f"{role}={name!r}: there is no such variable. Pass data=, or the values."
            )
        return {name: self.namespace[name]}

    def _lists_columns(self, values: Any) -> bool:
        known = self.known
        short_list = isinstance(values, list | tuple) and 0 < len(values) <= len(known)
        return short_list and all(isinstance(part, str) and part in known for part in values)

    def resolve(self, name: Any, role: str) -> Any:
        """Turn a column's name into the column; leave values as they are."""
        if self._lists_columns(name):
            if len(name) > 1:
                advice = _ONE_COLUMN.get(role, "Give one.")
                raise InputError(f"{role}={name!r} names several columns. {advice}")
            name = name[0]
        is_name = isinstance(name, str) or (isinstance(name, int) and name in self.known)
        return self.column(name, role) if is_name else name

    def lists_names(self, values: Any, length: int | None) -> bool:
        """Whether this is a list of names, rather than one id for each of `length` rows."""
        if not isinstance(values, list | tuple) or not len(values) > 0:
            return False
        if not all(isinstance(part, str) for part in values):
            return False
        may_be_misspelt = len(values) != length and len(values) <= max(len(self.known), 3)
        return may_be_misspelt or self._lists_columns(values)


def _is_part(value: Any) -> bool:
    return isinstance(value, str) or is_vector(value)


def several(values: Any, role: str, aligner: Aligner, source: Source | None) -> list[pd.Series]:
    """Line up one column or many: a table, a matrix, or a list of names and vectors."""
    shape: Any = getattr(values, "shape", ())
    if len(shape) == 2 and shape[1] > MAX_COLUMNS:
        raise InputError(
            f"{role} has {shape[1]} columns, and the limit is {MAX_COLUMNS}. Give one row per "
            "observation, and fixed effects as ids in absorb= rather than as dummies."
        )
    is_short = isinstance(values, list | tuple) and 0 < len(values) != aligner.length
    parts: list[Any]
    if source is not None and source.lists_names(values, aligner.length):
        parts = [source.column(name, role) for name in values]
    elif is_short and all(map(_is_part, values)) and any(map(is_vector, values)):
        parts = [part if source is None else source.resolve(part, role) for part in values]
    elif source is None and is_short and len(values) <= 3 and all(map(_is_part, values)):
        raise InputError(f"{role}={values!r}: give the columns themselves, or use from_formula.")
    else:
        values = values if source is None else source.resolve(values, role)
        values = values.toarray() if sparse.issparse(values) else values
        parts = [{name: column} for name, column in split_columns(values, role)]
    return [aligner.column(part, role) for part in parts]


def listed_names(given: Mapping[str, Any], length: int | None) -> dict[str, Any]:
    """Turn an Index or an array of names, such as a slice of ``data.columns``, into a list."""

    def holds_names(values: Any) -> bool:
        is_short = isinstance(values, pd.Index | np.ndarray) and values.shape[:1] != (length,)
        return is_short and values.ndim == 1 and all(isinstance(each, str) for each in values)

    return {role: each.tolist() if holds_names(each) else each for role, each in given.items()}


def _is_empty(values: Any) -> bool:
    return values is None or (isinstance(values, str | list | tuple) and not len(values))


def _groupings(
    given: Any, role: str, aligner: Aligner, source: Source | None
) -> list[list[pd.Series]]:
    """Return each way of clustering, or each effect, as the columns whose combinations it has."""
    named = [given] if isinstance(given, str) else given
    if source is None or not (isinstance(given, str) or source.lists_names(named, aligner.length)):
        return [[column] for column in several(given, role, aligner, source)]

    def split(text: str, marks: str) -> list[str]:
        return (
            [text] if has_column(source.data, text) else [p.strip() for p in re.split(marks, text)]
        )

    def column(name: str) -> pd.Series:
        bare = name if has_column(source.data, name) else re.sub(r"^C\((.*)\)$", r"\1", name)
        return aligner.column(source.column(bare, role), role)

    terms = [term for text in named for term in split(text, r"\+")]
    return [[column(name) for name in split(term, "[:^]")] for term in terms]


def _one_column(values: Any, role: str, aligner: Aligner, source: Source | None) -> pd.Series:
    values = values if source is None else source.resolve(values, role)
    if role in _MAY_BE_ONE_NUMBER and isinstance(values, Real):
        values = np.full(aligner.length or 0, values)
    return aligner.column(values, role, _ONE_COLUMN.get(role, "Give one."))


def _survey(
    design: Mapping[str, Any], groups: Ids, aligner: Aligner, source: Source | None
) -> Survey:
    """Read ``strata`` and ``fpc``. Several columns give a stratum for each combination."""
    strata, fpc = None, None
    if "strata" in design:
        columns = chain(*_groupings(design["strata"], "strata", aligner, source))
        strata = Ids.joined(list(columns), "strata")
    if "fpc" in design:
        fpc = Numbers.of(_one_column(design["fpc"], "fpc", aligner, source), "fpc")
    return Survey.of(groups, strata, fpc)


def controls_formula(controls: Any, source: Source, length: int | None) -> str | None:
    """Return ``controls`` as a right-hand side, unless it is columns or their names."""
    known = source.known
    if isinstance(controls, str):
        return controls if controls.strip() and controls not in known else None
    is_text = isinstance(controls, list | tuple) and all(isinstance(c, str) for c in controls)
    if not is_text or len(controls) == length or all(name in known for name in controls):
        return None
    return " + ".join(f"Q({c!r})" if c in known and not c.isidentifier() else c for c in controls)


@dataclass(frozen=True)
class Extras:
    """The columns of each argument that was given, lined up but not converted.

    A `survey` is converted at once, since clusters outside a subset still count in it.
    """

    columns: Mapping[str, list[pd.Series]]
    reference: Any = None
    dependence: Spatial | Serial | None = None
    survey: Survey | None = None

    @classmethod
    def read(cls, given: Mapping[str, Any], aligner: Aligner, source: Source | None) -> "Extras":
        """Line up the arguments; they may be names if there is a `source`."""
        design = {role: given[role] for role in ("strata", "fpc") if given.get(role) is not None}
        placing = dependence_columns(given.get("dependence"), bool(design))
        if given["groups"] is None and not (design or placing):
            raise InputError(
                "groups is missing: name the column, or give the array, that holds each row's "
                "cluster. For independent rows pass groups=np.arange(n)."
            )
        groups = given["groups"]
        if groups is EACH_ROW or groups is None:
            groups = {"row": np.arange(aligner.length or 0)}
        ways = _groupings(groups, "groups", aligner, source)
        if not 1 <= len(ways) <= 2:
            raise InputError(
                f"groups has {len(ways)} columns. Give one, or two for two-way clusters. Of "
                "columns that are nested in each other, keep the coarser. For a cluster per "
                "combination, join their names as in groups='state:county'."
            )
        columns = dict(zip(_WAYS, ways, strict=False))
        if given.get("reference") is not None and given.get("effect_of") is None:
            raise InputError("reference= names an arm of a treatment. Give effect_of= too.")
        for role in (*_NUMBERS, "by", *_TREATMENTS):
            if (values := given.get(role)) is not None:
                columns[role] = [_one_column(values, role, aligner, source)]
        if not _is_empty(given.get("controls")):
            columns["controls"] = several(given["controls"], "controls", aligner, source)
        if not _is_empty(given.get("absorb")):
            effects = _groupings(given["absorb"], "absorb", aligner, source)
            columns |= {f"absorb {number}": parts for number, parts in enumerate(effects, 1)}
        for role, values in placing.items():
            columns[role] = [_one_column(values, role, aligner, source)]
        survey = _survey(design, Ids.joined(ways[0], "groups"), aligner, source) if design else None
        return cls(columns, given.get("reference"), given.get("dependence"), survey)

    def take(self, chosen: Ints) -> "Extras":
        """Select rows."""
        columns = {
            role: [column.iloc[chosen].reset_index(drop=True) for column in parts]
            for role, parts in self.columns.items()
        }
        return replace(self, columns=columns, survey=self.survey and self.survey.take(chosen))

    def _clusters(self) -> tuple[list[Ids], list[Linking]]:
        """Return each way of clustering, and whatever links their clusters."""
        first = self.survey.groups if self.survey else Ids.joined(self.columns["groups"], "groups")
        others = [Ids.joined(self.columns[way], way) for way in _WAYS[1:] if way in self.columns]
        linking: list[Linking] = [self.survey] if self.survey else []
        if isinstance(self.dependence, Spatial):
            lat, lon = (Numbers.of(self.columns[role][0], role) for role in ("lat", "lon"))
            linking.append(Places.of(lat, lon, self.dependence.km, first))
        if isinstance(self.dependence, Serial):
            time = Ids.of(self.columns["time"][0], "time")
            units = [way for way in (first, *others) if not np.array_equal(way.codes, time.codes)]
            if len(units) > 1:
                raise InputError(
                    f"Serial makes the periods {time.name!r} a second way of clustering, and "
                    "groups already has two. Keep the one that holds the units."
                )
            periods = Periods.of(time, self.dependence.lags)
            return [units[0] if units and not self.survey else first, periods.ids], [
                *linking,
                periods,
            ]
        return [first, *others], linking

    def converted(self) -> dict[str, Any]:
        """Return these fields of `Inputs`."""
        by = self.columns.get("by", [None])[0]
        numbers = {r: Numbers.of(self.columns[r][0], r) for r in _NUMBERS if r in self.columns}
        treatments = (
            Assignment.of(self.columns[role][0], self.reference, role)
            for role in _TREATMENTS
            if role in self.columns
        )
        groups, linking = self._clusters()
        return {
            "groups": groups,
            "linking": linking,
            **(dict.fromkeys(_NUMBERS) | numbers),
            "by": None if by is None else Ids.of(by, "by"),
            "treatment": next(treatments, None),
            "controls": Controls.of_columns(self.columns.get("controls", [])),
            "effects": [
                [Ids.of(column, role) for column in parts]
                for role, parts in self.columns.items()
                if role.startswith("absorb")
            ],
        }
