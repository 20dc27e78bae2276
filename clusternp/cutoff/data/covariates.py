"""Covariates that are named after a fit, lined up with its rows."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from clusternp._typing import Floats, Ints
from clusternp.cutoff.data.design import Discontinuity
from clusternp.data.cleaning import finite_values
from clusternp.data.controls import Category, Controls, Factor, Numeric
from clusternp.data.ids import as_codes
from clusternp.data.inputs import aligner_for, read_covariates
from clusternp.data.named import Numbers
from clusternp.data.rulers.calendar import measured
from clusternp.data.sample import Sample
from clusternp.data.tables import has_column, lookup
from clusternp.exceptions import InputError

# Each column is a fit of its own. More than this almost surely come from an id read as a category.
MAX_COVARIATES = 200


def snapshot(data: Any) -> Any:
    """Return a table that later changes to `data` do not reach. pandas 3 copies no values."""
    if isinstance(data, Mapping):
        return {name: copy.copy(column) for name, column in data.items()}
    return copy.copy(data)


def _at(factor: Factor, positions: Ints) -> Factor:
    if isinstance(factor, Numeric):
        return Numeric(factor.values[positions])
    return Category(factor.codes[positions], factor.levels, factor.contrast)


def _columns(term: Controls, index: pd.Index) -> list[Numbers]:
    """Code one term, with NaN in the rows where it is missing."""
    name = ":".join(term.factors)
    complete = ~np.any([factor.missing for factor in term.factors.values()], axis=0)
    if not complete.any():
        raise InputError(f"The covariate {name!r} is missing in every row used. Leave it out.")
    present = term.take(complete)
    if max(present.least_widths().values()) > MAX_COVARIATES:
        raise InputError(
            f"The covariate {name!r} has over {MAX_COVARIATES} categories. Group them, or convert "
            "it to numbers."
        )
    coding = present.coding()
    # A category with a single level has no column, and is reported as the constant that it is.
    names = coding.column_names[1:] or [name]
    values = np.full((len(names), len(index)), np.nan)
    values[:, complete] = 1.0
    if coding.column_names[1:]:
        values[:, complete] = present.matrix(coding, int(complete.sum())).toarray().T
    found = [Numbers(*each) for each in zip(names, values, strict=True)]
    for column in found:
        finite_values(column, complete, index)
    return found


def _own_numbers(sample: Sample) -> dict[str, Floats]:
    """Return the running variable's columns and the outcome, under their names."""
    found = {sample.x_names[0]: sample.x[:, 0]}
    for name, column in sample.formula.recipes[0].columns.items() if sample.formula else ():
        if len(column) == len(sample) and column.dtype.kind in "iufM":
            found[name] = measured(column, name)[0]
    return found | {sample.y_name: np.asarray(sample.y)}


def check_same_rows(design: Discontinuity, data: Any) -> None:
    """Refuse a table whose rows, matched to the fit's, have another x, outcome or cluster."""
    sample, aligner, agrees = design.sample, aligner_for(data), {}
    variables = sample.formula.variables if sample.formula else []

    def matched(name: str) -> tuple[pd.Series, Ints]:
        column = aligner.column(lookup(data, name, "data"), f"Column {name!r}")
        return column, aligner.locate(sample.index, design.provenance, "data")

    for name, own in _own_numbers(sample).items():
        if has_column(data, name):
            column, positions = matched(name)
            if name not in variables and column.dtype.kind not in "biufM":
                continue
            values = measured(column, f"Column {name!r}")[0]
            # A column that the formula did not read may only share the name, or have been rescaled.
            if name in variables or np.isin(own, values).all():
                agrees[name] = np.allclose(values[positions], own, 1e-6, 1e-6 * np.ptp(own))
    if design.clustered and has_column(data, sample.groups_name):
        column, positions = matched(sample.groups_name)
        codes = as_codes(column, "groups")[0][positions]
        agrees[sample.groups_name] = np.array_equal(
            pd.factorize(codes)[0], pd.factorize(sample.cluster)[0]
        )
    # Row numbers that start at zero in both tables need not mean the same rows.
    given = design.provenance.length
    numbered = sample.index.equals(pd.Index(design.provenance.positions))
    is_longer = isinstance(aligner.index, pd.RangeIndex) and len(aligner.index) > given
    if wrong := [name for name, same in agrees.items() if not same]:
        cause = f"its {wrong[0]!r} is not the fit's"
    elif not agrees and numbered and is_longer:
        cause = f"it has more rows than the model was given, and no {design.running_name!r}"
    else:
        return
    raise InputError(
        f"The rows of data cannot be matched to the fit's: {cause}. It may be sorted differently, "
        "or hold other rows. Merge the covariates into the model's data, and pass that."
    )


def covariates_of(design: Discontinuity, given: Any, data: Any) -> dict[str, Floats]:
    """Return each column for the design's `sides`. Without any `given`, they are its controls."""
    sample = design.sample
    if given is None and design.controls is not None:
        values = design.controls.toarray().T
        columns = [Numbers(*each) for each in zip(design.control_names, values, strict=True)]
    elif given is None or (isinstance(given, str | list | tuple) and not len(given)):
        raise InputError("Name the covariates to test, as in test_balance(['age', 'female']).")
    else:
        controls, aligner = read_covariates(given, data, design.provenance.length)
        positions = aligner.locate(sample.index, design.provenance, "covariates")
        factors = {name: _at(factor, positions) for name, factor in controls.factors.items()}
        terms = [
            Controls({name: factors[name] for name in each}, [each]) for each in controls.terms
        ]
        columns = [column for term in terms for column in _columns(term, sample.index)]
    if not 0 < len(columns) <= MAX_COVARIATES:
        raise InputError(f"There are {len(columns)} covariates. Give from 1 to {MAX_COVARIATES}.")
    return {column.name: design.fitted_rows(column.values) for column in columns}
