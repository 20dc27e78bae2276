"""Controls and fixed effects in a summary: their facts, their table and their notes."""

from itertools import compress

import numpy as np

from clusternp._options import first_few
from clusternp.data.irregular import inside
from clusternp.data.model_sample import ModelSample
from clusternp.estimators.base import Fitted
from clusternp.estimators.coefficients import Coefficients, estimates_of
from clusternp.estimators.regression.curve import Curve
from clusternp.first_step.glm.step import GLMStep
from clusternp.first_step.step import FirstStep
from clusternp.inference.critical import t_quantile, two_sided_pvalue
from clusternp.inference.scores import ratio
from clusternp.report.numbers import formatter, level
from clusternp.report.text.document import Table
from clusternp.report.text.note import UNDEFINED, UNRELIABLE, gives
from clusternp.report.text.tables import Facts

# Below this effective number, t critical values no longer make up for few clusters.
_FEW_INFORMATIVE = 5
# The curve's level is not identified once this share of the rows lies beyond the curve's range.
_MANY_BEYOND = 0.05
# The reported range leaves out this share of the rows at each end, so fewer unlinked rows do no
# harm.
_MANY_UNLINKED = 0.025


def _what(step: FirstStep) -> str:
    kinds = {"controls": estimates_of(step)[0], "fixed effects": step.effects}
    return " and ".join(kind for kind, present in kinds.items() if present) or "controls"


def first_step_facts(step: FirstStep | None) -> Facts:
    """Count the controls, name the effects, and say where the curve is held."""
    if step is None:
        return []
    facts = [("Controls", str(len(estimates_of(step)[0])))] if step.names else []
    facts += [("Fixed effect", f"{each.name} ({each.count} levels)") for each in step.effects]
    if step.effects:
        counts = {effect.name: np.count_nonzero(effect.sizes == 1) for effect in step.effects}
        alone = ", ".join(f"{count} ({name})" for name, count in counts.items() if count)
        facts.append(("Singleton groups", alone or "0"))
    return facts


def coefficient_table(found: Coefficients, alpha: float, sample: ModelSample, fit: str) -> Table:
    """Set each control beside its test and its interval."""
    statistics, df = ratio(found.estimate, found.se), found.df
    pvalues, reach = two_sided_pvalue(statistics, df), t_quantile(alpha / 2, df) * found.se
    rows = []
    for j, name in enumerate(found.names):
        estimate, se = found.estimate[j], found.se[j]
        show = formatter(np.array([estimate, se]), se)
        test = f"{statistics[j]:.2f}", f"{pvalues[j]:.4f}"
        interval = f"[{show(estimate - reach[j])}, {show(estimate + reach[j])}]"
        rows.append([name, show(estimate), show(se), *test, interval])
    header = ["control", "coef", "std err", "t", "P>|t|", f"{level(alpha)} jackknife"]
    scale = f" on the {sample.loss.link_name} scale" if sample.loss.has_link else ""
    scale += f" at {fit}" if fit else ""
    known = df[~np.isnan(df)].round(1)
    limits = dict.fromkeys([known.min(), known.max()] if len(known) else [])
    degrees = f", with {' to '.join(f'{each:.10g}' for each in limits)} degrees of freedom"
    return Table(rows, header, f"Controls{scale}{degrees if limits else ''}")


def _idle_notes(sample: ModelSample, step: FirstStep) -> list[str]:
    """Say which rows count only towards the level of the curve."""
    if sample.idle is None:
        return []
    name, support = " and ".join(sample.x_names), sample.on_curve.support
    still = "hardly varies" if sample.dimension == 1 else "hardly vary"
    still = f"and {sample.treatment.name} hardly vary" if sample.treatment else still
    note = (
        f"{sample.idle.sum()} rows lie in levels of the {_what(step)} where {name} {still}, "
        f"or that have one row. The other {np.count_nonzero(~sample.idle)} set the curve's shape."
    )
    x = sample.x[sample.idle & (sample.separate_code(sample.x[:, 0]) < 0)]
    beyond = np.count_nonzero(~inside(x, support))
    if beyond > _MANY_BEYOND * len(sample) and not sample.reports_effect:
        note += " Many lie beyond the curve, so its level is not known: use relative_to='median'."
    return [note]


def _unlinked_notes(fitted: Fitted, step: FirstStep) -> list[str]:
    """Say where the curve has no height."""
    ranges = fitted.unlinked if isinstance(fitted, Curve) else None
    if ranges is None or not len(ranges) or not fitted.sample.needs_links:
        return []
    (name,), text = fitted.sample.x_names, fitted.sample.rulers[0].text
    spans = [f"{text(low)} to {text(high)}" for low, high in ranges.clip(*fitted.sample.support[0])]
    return [
        f"No level of the {_what(step)} links {name} from {first_few(spans)} with its other "
        "values, so the curve is NaN there. Its slope is still known."
    ]


def _season_notes(sample: ModelSample, step: FirstStep) -> list[str]:
    if step.most_knots is None or sample.dimension > 1:
        return []
    trend = f"a spline with {step.most_knots} knots" if step.most_knots else "a cubic"
    return [
        f"Some of the {_what(step)} recur along {sample.x_names[0]}, as a season does. They are "
        f"estimated beside {trend}, which is too stiff to follow them."
    ]


def _approximation_notes(step: FirstStep) -> list[str]:
    if step.deletes_exactly:
        return []
    finest, *others = (repr(effect.name) for effect in step.design.swept.effects)
    return [
        "The jackknife is approximate, as clusters cut across several effects. Each deletion "
        f"refits the effects of {finest} exactly, and those of {' and '.join(others)} one level "
        "at a time. The estimates themselves are exact."
    ]


def _bias_notes(curve: Curve) -> list[str]:
    step = curve.sample.first_step
    if not isinstance(step, GLMStep) or step is curve.first_step:
        return []
    groups = " and ".join(f"{each.count} groups of {each.name!r}" for each in step.biased_by)
    return [
        f"An effect for each of {groups} biases log odds away from zero. That bias has been "
        "subtracted from the coefficients, the log odds and the odds ratios."
    ]


def _held_with_link(curve: Curve, step: FirstStep) -> str:
    if curve.marginal:
        return f"The curve is the mean over all rows, each with its own {_what(step)}."
    if isinstance(step, GLMStep) and step.matches_total:
        return (
            f"The {_what(step)} are held at the one value at which the curve, summed over the rows "
            "used, equals the outcome's total."
        )
    return (
        f"The curve is for one row whose {_what(step)} are all at their sample means, with "
        "categories at their shares. That is not the mean over the rows."
    )


@gives("adjustment")
def held_notes(fitted: Fitted) -> list[str]:
    """Say what the level of the curve means."""
    sample, step = fitted.sample, fitted.sample.first_step
    if step is None:
        return []
    note = (
        f"The curve is held at the sample average of the {_what(step)}, and its intervals allow "
        "for estimating them."
    )
    others = [
        *_unlinked_notes(fitted, step),
        *_idle_notes(sample, step),
        *_approximation_notes(step),
    ]
    others += _season_notes(sample, step)
    if isinstance(fitted, Curve) and sample.loss.has_link:
        note = f"{_held_with_link(fitted, step)} The intervals allow for estimating them."
        others += _bias_notes(fitted)
    if sample.reports_effect and not sample.loss.has_link:
        note = f"The intervals allow for estimating the {_what(step)}."
    elif step.effects and not sample.reports_effect:
        ratio_too = ', which="ratio"' if sample.loss.has_link else ""
        note += (
            " They include the uncertainty of its level. For its shape alone, use "
            f'get_prediction(relative_to="median"{ratio_too}).'
        )
    return [note, *others]


@gives("fragile coefficient", UNDEFINED)
def fragile_notes(found: Coefficients) -> list[str]:
    """Explain a coefficient's missing standard error."""
    names = list(compress(found.names, np.isnan(found.se) & ~np.isnan(found.estimate)))
    if not names:
        return []
    return [
        f"The standard error is NaN for {first_few(names)}, which cannot be estimated without one "
        "of the clusters. The other errors hold. Merge rare categories, or use absorb=."
    ]


@gives("weak first step", UNRELIABLE)
def weak_first_step(fitted: Fitted) -> list[str]:
    """Warn if few clusters tell the curve from the controls and effects."""
    sample = fitted.sample
    step, name = sample.first_step, " or ".join(sample.x_names)
    if step is None or step.failed:
        return []
    if any(deletions.loses_curve.any() for deletions in step.deletions):
        return [
            f"Part of the curve is told from the {_what(step)} by one cluster alone, so the "
            f"intervals are unreliable there. Leave out rare values of {name}, or absorb less."
        ]
    if step.informative_clusters < _FEW_INFORMATIVE:
        source = sample.treatment.name if sample.treatment and step.rests_on_treatment else name
        return [
            f"Given the {_what(step)}, the variation in {source} comes from about "
            f"{step.informative_clusters:.0f} clusters, so the intervals are unreliable. Check "
            "the fit without them."
        ]
    # A surface has estimates in any unlinked ranges, and so does a fit that was saved with them.
    if not (sample.needs_links and isinstance(fitted, Curve) and fitted.unlinked is None):
        return []
    if sum(stretch.rows for stretch in step.unlinked) >= _MANY_UNLINKED * len(step.y):
        q = step.unlinked[0].regressor
        name, text = sample.x_names[q], sample.rulers[q].text
        own = [each for each in step.unlinked if each.regressor == q]
        spans = first_few([f"{text(each.low)} to {text(each.high)}" for each in own])
        return [
            f"No level of the {_what(step)} links {name} from {spans} with its other values. The "
            "curve's height there is a guess, which the intervals do not allow for. Leave those "
            "rows out with subset=, or absorb less."
        ]
    return []
