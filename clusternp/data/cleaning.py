"""From lined-up inputs to a sample: drop what is missing, refuse what is wrong."""

from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from clusternp._caller import warn
from clusternp._grouping import Grouping
from clusternp._options import Missing, choose
from clusternp._typing import Bools, Ints
from clusternp.data.ids import check_case
from clusternp.data.inputs import Inputs
from clusternp.data.model_sample import ModelSample
from clusternp.data.named import Ids, Numbers
from clusternp.data.points import regressor_position
from clusternp.data.rulers.calendar import Calendar
from clusternp.dependence.base import INDEPENDENT
from clusternp.engine.rows import sort_order
from clusternp.exceptions import DataWarning, InputError

# A ``by`` with more levels than this is almost surely a regressor or an id, given by mistake.
MAX_LEVELS = 100
# Fourth powers of the data must neither overflow nor vanish.
LARGEST = 1e60


def _complete_rows(inputs: Inputs, missing: Missing) -> Bools:
    gaps = inputs.gaps
    counted = (f"{name!r} has {gap.sum()}" for name, gap in gaps if gap.any())
    counts = ", ".join(dict.fromkeys(counted))
    if counts and missing == "raise":
        raise InputError(f"Missing values: {counts}. Fill them in, or pass missing='drop'.")
    complete = ~np.logical_or.reduce([gap for _, gap in gaps])
    if not complete.any():
        cause = f"every row has a missing value ({counts})" if counts else "the data are empty"
        raise InputError(f"No rows are left to use: {cause}. Check those columns and terms.")
    return complete


def used_rows(inputs: Inputs) -> Bools:
    """Mark the rows that are complete, have weight, and are not predicted perfectly."""
    complete = _complete_rows(inputs, "drop")
    if inputs.predicted is not None:
        complete &= ~inputs.predicted
    return complete if inputs.weights is None else complete & (inputs.weights.values > 0)


def finite_values(column: Numbers, kept: Bools, index: pd.Index) -> Any:
    """Return the rows kept, unless one is infinite or too extreme."""
    values = column.values if kept.all() else column.values[kept]
    low, high = values.min(), values.max()
    if np.isinf(low) or np.isinf(high):
        infinite = np.isinf(values)
        raise InputError(
            f"{column.name!r} is infinite in {infinite.sum()} rows, first at row "
            f"{index[kept][infinite].tolist()[0]!r} ({values[infinite][0]}). The log of 0 does "
            "this: drop those rows or change the transformation."
        )
    if max(-low, high) > LARGEST or 0 < high - low < 1 / LARGEST:
        raise InputError(
            f"{column.name!r} runs from {low:g} to {high:g}, too extreme to compute with. Rescale "
            "it, or set missing-value codes to NaN."
        )
    return values


def numbered(name: str, ids: Ints, order: Ints) -> tuple[Grouping, Ints]:
    """Number the codes `ids` as they appear in `order`, and return the id behind each number.

    Along x, that makes the codes independent of the labels and of the order of the rows.
    """
    first = np.full(ids.max() + 1, len(ids))
    np.minimum.at(first, ids[order], np.arange(len(ids)))
    used, codes = np.argsort(first)[: np.count_nonzero(first < len(ids))], first.astype(np.int32)
    codes[used] = np.arange(len(used))
    return Grouping(name, codes[ids], len(used)), used


def intersection(first: Grouping, second: Grouping, order: Ints) -> Grouping:
    """Return a group for each combination of two groupings."""
    ids = first.codes.astype(np.int64) * second.count + second.codes
    # They are numbered as they appear in `order`, like every other grouping.
    in_order, used = pd.factorize(ids[order])
    codes = np.empty(len(ids), dtype=np.int32)
    codes[order] = in_order
    return Grouping(f"{first.name}:{second.name}", codes, len(used))


def _levels(by: Ids, kept: Bools) -> tuple[Ints, pd.Index]:
    used = np.unique(by.codes[kept])
    if len(used) > MAX_LEVELS:
        raise InputError(
            f"by={by.name!r} has {len(used)} levels, and the limit is {MAX_LEVELS}. Group its "
            "values, or use it as a regressor."
        )
    labels = by.labels[used]
    try:
        used = used[(labels if by.order is None else by.order.get_indexer(labels)).argsort()]
    except TypeError:
        used = used[labels.astype(str).argsort()]
    recode = np.zeros(len(by.labels), dtype=np.int32)
    recode[used] = np.arange(len(used))
    return recode[by.codes[kept]], by.labels[used]


def _count_by_level(by: Ids, kept: Bools, level: Ints, marks: list[Bools]) -> Ints:
    """Count the rows of each mark in each level that has kept rows, as (levels, marks)."""
    original = np.empty(level.max() + 1, dtype=np.int64)
    original[level] = by.codes[kept]
    counts = [np.bincount(by.codes[m & (by.codes >= 0)], minlength=len(by.labels)) for m in marks]
    return np.column_stack(counts)[original].astype(np.int64)


def check_usable(sample: ModelSample, where: str = "") -> None:
    """Refuse a sample with one cluster, or with a regressor that adds nothing."""
    if len(sample.sizes) < 2:
        only = sample.cluster_labels[sample.cluster[:1]].tolist()[0]
        raise InputError(
            f"{sample.groups_name!r} has only one cluster{where}, {only!r}. At least two are "
            "needed: cluster at a finer level."
        )
    for second in sample.crossed[:1]:
        if len(second.sizes) < 2:
            raise InputError(
                f"{second.name!r} has only one cluster{where}. Leave it out of groups."
            )
    for name, ruler, (low, high) in zip(sample.x_names, sample.rulers, sample.support, strict=True):
        if high - low <= 4 * np.spacing(abs(high)):
            raise InputError(
                f"The regressor {name!r} is constant{where}, at {ruler.text(low, 6)}. Remove it; "
                "no intercept column is needed."
            )
    if sample.dimension > 1:
        standard = (sample.x - sample.x.mean(axis=0)) / sample.x.std(axis=0)
        left = np.abs(np.diag(np.linalg.qr(standard, mode="r"))) / np.sqrt(len(sample))
        for q in range(1, sample.dimension):
            if q >= len(left) or left[q] < 1e-7 or sample.x_names[q] in sample.x_names[:q]:
                raise InputError(
                    f"The regressor {sample.x_names[q]!r} duplicates "
                    f"{' and '.join(map(repr, sample.x_names[:q]))}{where}, in name or as a linear "
                    "combination. Remove one of them."
                )


def check_rest(sample: ModelSample, where: str = "") -> None:
    """Refuse separate values, or idle rows, that leave too little for a curve."""
    if sample.idle is not None:
        check_usable(sample.on_curve, f"{where} in which the effects leave the regressor to vary")
    if not sample.separate:
        return
    if (sample.separate_code(sample.x[:, 0]) >= 0).all():
        raise InputError(f"separate= leaves no rows for the curve{where}. Name fewer values.")
    check_usable(sample.on_curve, f"{where} apart from the separate values")


def _cluster_level(sample: ModelSample, named: Any) -> Bools:
    rows = sample.rows
    # Most regressors vary inside the largest cluster, which saves checking the others.
    first = rows.x[rows.cluster == sample.groupings[0].counts.argmax()]
    if named is None and (np.ptp(first, axis=0) > 1e-12 * np.ptp(sample.support, axis=1)).all():
        return np.zeros(sample.dimension, dtype=bool)
    member = np.zeros((rows.n_clusters, sample.dimension))
    member[rows.cluster] = rows.x
    variation = np.abs(rows.x - np.take(member, rows.cluster, axis=0)).max(axis=0)
    constant = variation <= 1e-12 * np.ptp(sample.support, axis=1)
    if named is None:
        # If every cluster has one row, all regressors are constant in it, and none is
        # cluster-level.
        return constant & (sample.sizes.max() > 1)
    chosen = np.zeros(sample.dimension, dtype=bool)
    for name in [named] if np.ndim(named) == 0 else named:
        q = regressor_position(sample, name, "cluster_level")
        if not constant[q]:
            raise InputError(
                f"cluster_level names {name!r}, but it varies inside a cluster, by up to "
                f"{variation[q]:g}. Leave it out of cluster_level, or use its cluster mean."
            )
        chosen[q] = True
    return chosen


def _calendar(column: Numbers, kept: Bools) -> Calendar | None:
    """Describe a regressor's dates by the rows kept, so that dropped ones change nothing."""
    return Calendar.of(column.ruler.shown(column.values[kept])) if column.ruler.unit else None


def build_sample(
    inputs: Inputs, missing: str, cluster_level: Any, said: tuple[str, ...] = ()
) -> ModelSample:
    """Validate the inputs and freeze them. The notes in `said` have been given as warnings."""
    complete = _complete_rows(inputs, choose("missing", missing, Missing))
    kept = complete if inputs.predicted is None else complete & ~inputs.predicted
    weights, weightless = None, np.zeros_like(complete)
    if inputs.weights is not None:
        weights = finite_values(inputs.weights, complete, inputs.index)
        if weights.min() < 0 or weights.max() == 0:
            raise InputError(
                f"The weights {inputs.weights.name!r} hold {weights.min():g}. They cannot be "
                "negative, or all zero, which leaves no rows: correct or drop those values."
            )
        weightless = complete & (inputs.weights.values == 0)
        kept = kept & ~weightless
        weights = inputs.weights.values[kept]
    x = np.column_stack([finite_values(column, kept, inputs.index) for column in inputs.x])
    order = sort_order(x[:, 0])
    groups, *others = inputs.groups
    first, used = numbered(groups.name, groups.codes[kept].astype(np.int32), order)
    cluster_labels = groups.labels[used]
    check_case(groups.name, cluster_labels)
    rules = {each.way: each for each in inputs.linking}
    dependence = rules[0].dependence(kept, first) if 0 in rules else INDEPENDENT
    crossed = []
    for ids in others:
        second, used = numbered(ids.name, ids.codes[kept], order)
        if 1 in rules:
            second = replace(second, dependence=rules[1].dependence(kept, second))
        crossed += [second, intersection(first, second, order)]
        check_case(ids.name, ids.labels[used])
    level, level_labels, dropped = None, None, None
    if inputs.by is not None:
        level, level_labels = _levels(inputs.by, kept)
        check_case(inputs.by.name, level_labels)
        dropped = _count_by_level(inputs.by, kept, level, [~complete, weightless])
    sample = ModelSample(
        y=None if inputs.y is None else finite_values(inputs.y, kept, inputs.index),
        x=x,
        weights=None if weights is None or np.ptp(weights) == 0 else weights,
        cluster=first.codes,
        level=level,
        order=order,
        cluster_level=np.zeros(x.shape[1], dtype=bool),
        index=(inputs.index if kept.all() else inputs.index[kept]).copy(deep=True),
        cluster_labels=cluster_labels,
        level_labels=level_labels,
        y_name="density" if inputs.y is None else inputs.y.name,
        x_names=tuple(column.name for column in inputs.x),
        groups_name=groups.name,
        weights_name=None if inputs.weights is None else inputs.weights.name,
        by_name=None if inputs.by is None else inputs.by.name,
        n_missing=int((~complete).sum()),
        n_weightless=int(weightless.sum()),
        notes=said,
        formula=inputs.formula and inputs.formula.take(kept),
        crossed=tuple(crossed),
        dropped_by_level=dropped,
        calendars=tuple(_calendar(column, kept) for column in inputs.x),
        counts_events=True,
        dependence=dependence,
    )
    check_usable(sample)
    sample.cluster_level[:] = _cluster_level(sample, cluster_level)
    return with_notes(sample, [*inputs.notes, *chain(*(each.notes for each in inputs.linking))])


def with_notes(sample: ModelSample, notes: list[str]) -> ModelSample:
    """Warn once of each note that the sample lacks, and add it."""
    notes = [note for note in dict.fromkeys(notes) if note not in sample.notes]
    for note in notes:
        warn(note, DataWarning)
    return replace(sample, notes=(*sample.notes, *notes)) if notes else sample


def split_levels(sample: ModelSample) -> list[ModelSample]:
    """Return one checked sample per level of ``by``."""
    for label, part in zip(sample.levels, sample.by_level, strict=True):
        check_usable(part, where := f" where {sample.by_name} is {label!r}")
        check_rest(part, where)
    return sample.by_level
