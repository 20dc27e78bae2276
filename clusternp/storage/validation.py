"""What must hold of a fit that comes from a file. Compiled code checks none of it."""

from collections.abc import Iterable
from itertools import product
from typing import Any, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from clusternp._grouping import Grouping
from clusternp._options import (
    MOST_ADJUSTED,
    Bias,
    CovTerm,
    DensitySelector,
    Form,
    RegressionSelector,
)
from clusternp._typing import Floats, Ints
from clusternp.data.adjusting import MOST_BESIDE_CONTROLS, check_size
from clusternp.data.cleaning import LARGEST, MAX_LEVELS, check_rest, check_usable
from clusternp.data.family import Family
from clusternp.data.family_inputs import LARGEST_OFFSET
from clusternp.data.formulas.expression import DAYS
from clusternp.data.formulas.formula import Formula
from clusternp.data.grids import GRID_SIZE
from clusternp.data.identification import is_identified
from clusternp.data.inputs import MAX_REGRESSORS
from clusternp.data.irregular import inside
from clusternp.data.model_sample import ModelSample
from clusternp.data.quantile_family import SPARSITY, QuantileFamily
from clusternp.data.rulers.calendar import GRAINS
from clusternp.data.rulers.dates import MOST_DAYS, is_zone
from clusternp.data.separate import MAX_SEPARATE
from clusternp.data.treating import MAX_ARMS, check_treatment
from clusternp.data.treatment import REFERENCE, Treatment
from clusternp.dependence.nearby import Nearby
from clusternp.dependence.strata import Strata
from clusternp.engine.runtime import runtime
from clusternp.estimators.base import Fitted
from clusternp.estimators.density import Density
from clusternp.estimators.quantile.curve import QuantileCurve
from clusternp.estimators.regression.curve import Curve
from clusternp.first_step.glm.step import GLMStep
from clusternp.first_step.spline import surface_knot_count
from clusternp.first_step.step import FirstStep
from clusternp.losses.quantile import Quantile

_METHODS = ("fixed", *get_args(RegressionSelector), *get_args(DensitySelector))
# No bandwidth is this many times larger or smaller than its regressor's spread.
_OUT_OF_SCALE = 1e30


def require(holds: Any, what: str) -> None:
    """Raise a ValueError unless something holds."""
    if not holds:
        raise ValueError(f"{what} cannot be right")


def is_array(value: Any, dtype: type, *shape: int | None) -> bool:
    """Whether this is such an array; None stands for any length."""
    return (
        isinstance(value, np.ndarray)
        and np.issubdtype(value.dtype, dtype)
        and value.ndim == len(shape)
        and all(size in (None, found) for size, found in zip(shape, value.shape, strict=True))
    )


def is_finite(value: Any, *shape: int | None) -> bool:
    """Whether this is an array of floats that can be computed with."""
    return is_array(value, np.float64, *shape) and bool((np.abs(value) < LARGEST**2).all())


def are(kind: Any, values: Iterable[Any]) -> bool:
    """Whether this is a list or tuple of one kind."""
    return isinstance(values, tuple | list) and all(isinstance(value, kind) for value in values)


def is_adjustment(value: Any) -> bool:
    """Whether ``bw_adjust`` could have been this."""
    return isinstance(value, float) and 1 / MOST_ADJUSTED <= value <= MOST_ADJUSTED


def _check_rows(sample: ModelSample) -> None:
    require(are(str, sample.x_names) and 1 <= sample.dimension <= MAX_REGRESSORS, "the names")
    require(is_finite(sample.x, None, sample.dimension) and len(sample) > 1, "the regressors")
    n, order = len(sample), sample.order
    require(sample.y is None or is_finite(sample.y, n), "the outcome")
    weights = sample.weights
    require(weights is None or (is_finite(weights, n) and weights.min() > 0), "the weights")
    for values in (sample.x, sample.y, weights):
        require(values is None or np.abs(values).max() <= LARGEST, "the size of the data")
    is_order = is_array(order, np.signedinteger, n) and (np.sort(order) == np.arange(n)).all()
    require(is_order and (np.diff(sample.x[order, 0]) >= 0).all(), "the order of the rows")
    require(isinstance(sample.index, pd.Index) and len(sample.index) == n, "the row labels")


def _check_calendars(sample: ModelSample) -> None:
    require(len(sample.calendars) in (0, sample.dimension), "the calendars")
    for q, calendar in enumerate(sample.calendars):
        if calendar is not None:
            require(calendar.zone is None or is_zone(calendar.zone), "the time zone")
            require(type(calendar.grain) is int and calendar.grain in GRAINS, "the calendars")
            require(np.abs(sample.x[:, q]).max() < MOST_DAYS, "the dates")


def _check_codes(codes: Any, labels: Any, n: int, what: str) -> None:
    require(is_array(codes, np.int32, n) and isinstance(labels, pd.Index), what)
    require(codes.min() >= 0 and codes.max() < len(labels), what)


def _check_dependence(clusters: Grouping) -> None:
    rule, count, what = clusters.dependence, clusters.count, "the dependence between clusters"
    if isinstance(rule, Strata):
        require(are(str | None, (rule.name, rule.fpc_name)), what)
        require(is_array(rule.sampled, np.int64, None) and rule.sampled.min() > 0, what)
        require(is_finite(rule.shares, len(rule.sampled)), what)
        require(rule.shares.min() >= 0 and rule.shares.max() <= 1, what)
        require(is_array(rule.stratum, np.int64, count) and rule.stratum.min() >= 0, what)
        require(rule.stratum.max() < len(rule.sampled), what)
        require((np.bincount(rule.stratum, None, len(rule.sampled)) <= rule.sampled).all(), what)
    if isinstance(rule, Nearby):
        require(are(str, (rule.name, getattr(rule, "step", ""))), what)
        require(is_array(rule.places, np.float64, count, 3), what)
        known = (clusters.counts > 0) | ~np.isnan(rule.places[:, 0])
        require(is_finite(rule.places[known], None, 3), what)
        require(isinstance(rule.reach, float) and 0 <= rule.reach < LARGEST, what)


def check_grouping(grouping: Grouping, n: int, what: str, most: float) -> None:
    """Require codes for `n` rows, of at `most` so many groups."""
    codes, count = grouping.codes, grouping.count
    require(isinstance(grouping.name, str) and is_array(codes, np.int32, n), what)
    require(type(count) is int and codes.min() >= 0 and codes.max() < count <= most, what)
    _check_dependence(grouping)


def without_spare_groups(way: Grouping) -> Grouping:
    """Renumber a way of clustering that counts more groups than it has rows.

    One level's file counts the groups of every level, and each would take memory.
    """
    check_grouping(way, len(way.codes), "the second way of clustering", np.inf)
    if way.count <= len(way.codes):
        return way
    used, codes = np.unique(way.codes, return_inverse=True)
    return Grouping(way.name, codes.astype(np.int32), len(used), way.dependence.take(used))


def _check_clusters_and_levels(sample: ModelSample) -> None:
    require(len(sample.crossed) in (0, 2), "the ways of clustering")
    most = len(sample if sample.first_step is None else sample.first_step.y)
    for way in sample.crossed:
        check_grouping(way, len(sample), "the second way of clustering", most)
    _check_codes(sample.cluster, sample.cluster_labels, len(sample), "the cluster codes")
    _check_dependence(sample.groupings[0])
    require(is_array(sample.cluster_level, np.bool_, sample.dimension), "cluster_level")
    for both in sample.crossed[1:]:
        require(all(map(both.is_nested_in, sample.clusterings)), "the clusters' intersection")
    if sample.level is None and sample.level_labels is None and sample.by_name is None:
        return
    require(is_array(sample.level, np.int32, len(sample)), "the level codes")
    level = np.asarray(sample.level)
    if sample.treatment is not None and sample.treatment.several_arms:
        require(np.array_equal(level > REFERENCE, sample.treatment.column), "the arms")
        factors = sample.level_factors.values()
        require(len(factors) == 1 or sample.levels == list(product(*factors)), "the arms")
        require(sample.by_code.max() < len(sample.levels) // sample.arm_count, "the arms")
        level = level[level > REFERENCE]
    _check_codes(level, sample.level_labels, len(level), "the level codes")
    count = len(np.unique(level))
    require(len(set(sample.levels)) == len(sample.levels) == count <= MAX_LEVELS, "the levels")
    require(isinstance(sample.by_name, str), "the name of the levels")


def _check_treatment(treatment: Treatment, sample: ModelSample) -> None:
    column, labels = treatment.column, treatment.labels
    require(sample.y is not None, "the treatment")
    require(is_finite(column, len(sample)) and np.abs(column).max() <= 1, "the treatment")
    require(are(str, (treatment.name, *labels)) and len(labels) <= 2, "the treatment's names")
    require(not labels or np.isin(column, (0, 1)).all(), "the treatment's labels")
    require(not treatment.several_arms or sample.level is not None, "the arms")
    units = treatment.centre, treatment.scale
    require(are(float, units) and np.isfinite(units).all() and units[1] > 0, "the treatment")
    require(isinstance(treatment.baseline, bool), "the curve reported")


def _check_linked_rows(family: Family, y: Any, offset: Any) -> None:
    low, high = family.loss.limits
    require(y is not None and low <= y.min() and y.max() <= high, "the outcome's range")
    if offset is not None:
        # An exposure and an offset may each be as large as the limit.
        largest = 2 * LARGEST_OFFSET if family.loss.has_link else LARGEST
        require(is_finite(offset, len(y)) and np.abs(offset).max() <= largest, "the offset")


def _check_quantile(family: QuantileFamily) -> None:
    ties, what = family.ties, "the outcome's ties"
    require(family.name == Quantile.name and family.offset is None, "the family")
    require(isinstance(family.level, float) and 0 < family.level < 1, "the quantile")
    require(is_finite(ties.values, None) and (np.diff(ties.values) > 0).all(), what)
    count = len(ties.values)
    require(is_finite(ties.half_widths, count) and (ties.half_widths > 0).all(), what)
    require(is_finite(ties.room, count) and (ties.room >= 0).all(), what)
    require(is_array(ties.masses, np.bool_, count) and is_array(ties.ends, np.float64, 2), what)
    require(isinstance(ties.centre, float) and ties.ends[0] <= ties.centre <= ties.ends[1], what)
    require(abs(ties.centre) <= LARGEST, what)


def _check_family(family: Family, sample: ModelSample) -> None:
    if isinstance(family, QuantileFamily):
        _check_quantile(family)
    require(not family.loss.quadratic, "the family")
    _check_linked_rows(family, sample.y, family.offset)
    names = [name for name in (family.exposure_name, family.offset_name) if name is not None]
    require(are(str, names) and bool(names) == (family.offset is not None), "the offset's names")
    trials = isinstance(family.mean_trials, float) and 0 < family.mean_trials < np.inf
    require(trials and isinstance(family.trials_name, str | None), "the trials")
    require(type(family.n_predicted) is int and family.n_predicted >= 0, "the rows predicted")


def _check_glm_step(step: GLMStep, family: Family, origin: Ints) -> None:
    _check_linked_rows(family, step.y, step.offset)
    require(all(kind.any() for kind in step.loss.informative(step.y)), "the outcome's range")
    own = None if step.offset is None else step.offset[origin]
    require(np.array_equal(np.asarray(own), np.asarray(family.offset)), "the first step's offset")
    require(isinstance(step.matches_total, bool) and are(str, step.separating), "the first step")


def _check_formula(formula: Formula, sample: ModelSample) -> None:
    require(tuple(term.label for term in formula.regressors) == sample.x_names, "the formula")
    for term, recipe in zip(formula.regressors, formula.recipes, strict=True):
        lengths = {len(column) for column in recipe.columns.values()}
        named = set(recipe.columns) <= set(term.names)
        require(named and len(lengths) <= 1, f"the variables of {term.code}")
        labelled = recipe.labelled is False or len(recipe) == len(sample)
        require(labelled, f"the labels of {term.code}")
        for learnt in (recipe.memory or {}).values():
            sound = are(float | list, learnt[:2]) and len(learnt) > 1 and learnt[2:] in ([], [DAYS])
            require(sound, f"what {term.code} learnt")
    for origin in formula.context.absent.values():
        require(origin is None or (are(str, origin) and len(origin) == 2), "the formula's names")


def checked_matrix(parts: tuple[Any, ...], n: int, width: int) -> sparse.csr_array:
    """Return the controls, from their values, their columns and where each row starts."""
    values, columns, starts = parts
    require(is_finite(values, None), "the controls")
    require(is_array(columns, np.signedinteger, len(values)), "the controls' columns")
    require(((columns >= 0) & (columns < width)).all(), "the controls' columns")
    require(is_array(starts, np.signedinteger, n + 1), "the controls' rows")
    require(starts[0] == 0 and starts[-1] == len(values), "the controls' rows")
    require((starts[1:] >= starts[:-1]).all(), "the controls' rows")
    matrix = sparse.csr_array(parts, shape=(n, width))
    require(matrix.has_canonical_format, "the order of the controls")
    return matrix


def _check_first_step(step: FirstStep, sample: ModelSample) -> None:
    n, origin = len(step.y), np.asarray(sample.origin)
    require(is_finite(step.x, n, sample.dimension), "the first step's rows")
    for values in (step.y, step.weight, *step.x.T):
        require(is_finite(values, n) and np.abs(values).max() <= LARGEST, "the first step's rows")
    require(step.weight.min() > 0 and np.isclose(step.weight.mean(), 1), "the first step's weights")
    pieces = MAX_LEVELS * (MAX_SEPARATE + 1)
    require(is_array(step.piece, np.int32, n), "the first step's curves")
    require(step.piece.min() >= 0 and step.piece.max() < pieces, "the first step's curves")
    require(are(str, step.names) and sample.dimension <= MOST_BESIDE_CONTROLS, "the controls")
    if step.idle is not None:
        require(is_array(step.idle, np.bool_, n), "the idle rows")
        require(np.bincount(step.piece, ~step.idle)[step.piece].all(), "the idle rows")
    width = len(step.names)
    require(step.basis is None or is_finite(step.basis, width, width), "the controls' basis")
    require(step.excess is None or is_finite(step.excess, width), "the controls' means")
    knots = step.most_knots
    most = np.inf if sample.dimension == 1 else surface_knot_count(n, sample.dimension)
    sound = sample.dimension == 1 if knots is None else type(knots) is int and 0 <= knots <= most
    require(sound, "the first step's knots")
    for each in (*step.ways, *step.effects, *step.categories):
        check_grouping(each, n, "the first step's groups", n)
        require(len(each.sizes) == each.count, "the first step's groups")
    require(is_array(origin, np.int64, len(sample)), "the rows of the first step")
    require((np.diff(origin, prepend=-1, append=n) > 0).all(), "the rows of the first step")
    pairs = [(step.y, np.asarray(sample.y)), (step.x, sample.x)]
    for whole, own in zip(step.ways, sample.groupings, strict=True):
        require(whole.count == own.count, "the first step's clusters")
        pairs.append((whole.codes, own.codes))
    require(all(np.array_equal(a[origin], b) for a, b in pairs), "the rows of the first step")
    require((step.treatment is None) == (sample.treatment is None), "the first step's treatment")
    if step.treatment is not None and sample.treatment is not None:
        arms = step.treatment
        require(is_finite(arms, n, None) and arms.shape[1] < MAX_ARMS, "the first step's treatment")
        same = np.array_equal(arms[origin].sum(axis=1), sample.treatment.column)
        require(same and np.abs(arms).max() <= 1, "the first step's treatment")
    if isinstance(step, GLMStep) and sample.family is not None:
        _check_glm_step(step, sample.family, origin)
    beside = step.effects, step.ways, step.piece, step.treatment, sample.dimension
    check_size({"controls": len(step.names)}, *beside)
    with runtime(None, False):
        require(is_identified(step), "the controls and effects")


def check_sample(sample: ModelSample) -> None:
    """Raise a ValueError unless a model could have built this sample."""
    _check_rows(sample)
    _check_calendars(sample)
    if sample.treatment is not None:
        _check_treatment(sample.treatment, sample)
    if sample.family is not None:
        _check_family(sample.family, sample)
    _check_clusters_and_levels(sample)
    texts = sample.y_name, sample.groups_name, sample.weights_name or ""
    require(are(str, texts) and are(str, sample.notes), "the names and notes")
    counts = sample.n_missing, sample.n_weightless
    require(are(int, counts) and min(counts) >= 0, "the count of dropped rows")
    if (each := sample.dropped_by_level) is not None:
        require(is_array(each, np.int64, len(sample.levels), 2), "the count of dropped rows")
        require((each >= 0).all() and (each.sum(0) <= counts).all(), "the count of dropped rows")
    values = sample.separate
    ascending = are(float, values) and np.isfinite(values).all() and (np.diff(values) > 0).all()
    require(ascending and (not values or sample.dimension == 1), "the separate values")
    require(sample.separate_source in ("default", "given", "found"), "the separate values")
    require(isinstance(sample.counts_events, bool), "the options")
    if sample.formula is not None:
        _check_formula(sample.formula, sample)
    require((sample.first_step is None) == (sample.origin is None), "the first step")
    if sample.first_step is not None:
        _check_first_step(sample.first_step, sample)
    check_usable(sample)
    check_rest(sample)
    check_treatment(sample)


def _in_scale(bw: Floats, sample: ModelSample) -> bool:
    spread = np.ptp(sample.support, axis=1)
    return bool(((bw > spread / _OUT_OF_SCALE) & (bw < spread * _OUT_OF_SCALE)).all())


def _check_bandwidth(bw: Any, sample: ModelSample, what: str) -> None:
    require(is_finite(bw, sample.dimension) and _in_scale(bw, sample), what)


def _check_choice(fitted: Fitted) -> None:
    choice, d = fitted.choice, fitted.sample.dimension
    require(choice.method in _METHODS and are(str, choice.saved_notes), "the selector")
    require(is_adjustment(choice.adjust), "bw_adjust")
    named = choice.capped, choice.widest, choice.collapsed, choice.raised
    require(all(are(str, each) for each in named) and type(choice.judged) is int, "the selector")
    require(are(bool, (choice.on_grid_edge, choice.passed_over, choice.binned)), "the selector")
    _check_bandwidth(choice.selected, fitted.sample, "the selected bandwidth")
    require(is_finite(choice.grid, None, *([d] if d > 1 else [])), "the candidates")
    require((choice.grid > 0).all(), "the candidates")
    require(is_array(choice.criterion, np.float64, len(choice.grid)), "the criterion")
    require(not len(choice.grid) or not np.isnan(choice.criterion).all(), "the criterion")
    window = choice.window
    require(is_array(window, np.float64, d, 2) and (np.diff(window) >= 0).all(), "the window")
    require(np.isfinite(window).all() and inside(fitted.sample.x, window).any(), "the window")
    rule = choice.rule_of_thumb
    require(rule is None or is_array(rule, np.float64, d), "the rule of thumb")


def _check_curve(curve: Curve) -> None:
    require(curve.sample.y is not None, "the outcome")
    require(curve.which == "mean" and isinstance(curve.marginal, bool), "the scale")
    step, treatment = curve.sample.first_step, curve.sample.treatment
    if step is not None and treatment is not None and treatment.baseline:
        require(not step.absorbed.baseline_shape, "the baseline")
    require(curve.cov_term in get_args(CovTerm) and curve.form in get_args(Form), "the options")
    require(curve.ties == "means" or (curve.ties == "trend" and curve.adaptive), "ties")
    for bw in (curve.bw_density, curve.bw_variance, curve.bw_pair):
        _check_bandwidth(bw, curve.sample, "an auxiliary bandwidth")
    _check_profile(curve.profile, curve.sample)
    require(curve.slope_widening is None or is_adjustment(curve.slope_widening), "the slopes")
    least_squares = curve.sample.family is None
    require(curve.in_range is False or (curve.in_range is True and least_squares), "the range")
    _check_ranges(curve.gaps)
    _check_ranges(curve.unlinked)
    require(isinstance(curve, QuantileCurve) == (curve.sample.quantile is not None), "the loss")
    if isinstance(curve, QuantileCurve):
        sound = is_finite(curve.pilot, len(curve.sample), 3) and curve.pilot[:, SPARSITY:].min() > 0
        require(sound and not curve.marginal, "the pilot")


def _check_ranges(ranges: Any) -> None:
    if ranges is not None:
        require(is_array(ranges, np.float64, None, 2) and (np.diff(ranges) > 0).all(), "the gaps")


def _check_profile(profile: Any, sample: ModelSample) -> None:
    if profile is not None:
        require(sample.dimension == 1 and is_finite(profile, None, 2), "the profile")
        knots, values = profile.T
        require(len(knots) and (np.diff(knots) > 0).all(), "the order of the profile")
        require(_in_scale(values, sample), "the profile")


def _check_density(density: Density) -> None:
    sample = density.sample
    require(sample.y is None, "a density's sample")
    _check_profile(density.profile, sample)
    _check_ranges(density.gaps)
    steps = (0.0, sample.on_curve.patterns[0].lattice_step if sample.dimension == 1 else 0.0)
    require(
        isinstance(density.step, float) and np.isclose(density.step, steps, 1e-9, 0).any(),
        "the step",
    )
    for bounds in (each for each in (density.bounds, density.found_bounds) if each is not None):
        require(is_array(bounds, np.float64, sample.dimension, 2), "the bounds")
        low, high = sample.on_curve.support.T
        require(((bounds[:, 0] <= low) & (high <= bounds[:, 1])).all(), "the bounds")


def check_execution(n_jobs: Any, progress: Any) -> None:
    """Require a number of threads and a choice of progress bar."""
    require(n_jobs is None or (isinstance(n_jobs, int) and n_jobs), "n_jobs")
    require(progress in (None, True, False), "progress")


def check_fit(fitted: Fitted) -> None:
    """Raise a ValueError unless ``fit()`` could have given this."""
    sample, grid = fitted.sample, fitted.grid
    _check_bandwidth(fitted.bw, sample, "the bandwidth")
    _check_choice(fitted)
    require(fitted.bias in get_args(Bias), "bias")
    require(fitted.cov_type in get_args(fitted.cov_types), "cov_type")
    require(is_array(grid.values, np.float64, None, sample.dimension) and len(grid), "the grid")
    require(grid.index is None or len(grid.index) == len(grid), "the grid's labels")
    full = GRID_SIZE * sample.dimension
    fewest = 1 if sample.dimension == 1 else full
    require(not fitted.default_grid or fewest <= len(grid) <= full, "the grid")
    check_execution(fitted.n_jobs, fitted.progress)
    require(fitted.adaptive == (getattr(fitted, "profile", None) is not None), "the profile")
    require(isinstance(fitted, Curve) or not sample.beyond_least_squares, "the estimator")
    if isinstance(fitted, Curve):
        _check_curve(fitted)
    elif isinstance(fitted, Density):
        _check_density(fitted)
