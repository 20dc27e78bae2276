"""Named options and scalar arguments, checked in one place."""

import inspect
import time
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from difflib import get_close_matches
from functools import wraps
from numbers import Integral, Real
from typing import Any, Literal, ParamSpec, TypeVar, get_args

import numpy as np

from clusternp._typing import Seed
from clusternp.exceptions import InputError, UnknownKeywordError

KernelName = Literal["epanechnikov", "biweight", "triangular", "uniform", "gaussian"]
Selector = Literal["cr-cv", "cv", "cr-rot", "rot"]
RegressionSelector = Literal[Selector, "adaptive"]
DensitySelector = Literal["cr-cv", "cv", "reference", "adaptive"]
Bias = Literal["undersmooth", "ignore", "robust"]
Treated = Literal[">=", ">", "<=", "<"]
CutoffBias = Literal["robust", "bound", "ignore"]
PaperCovType = Literal["iid", "cr", "lambda"]
CovType = Literal[PaperCovType, "cr1", "cr2", "jackknife"]
DensityCovType = Literal["cluster"]
CovTerm = Literal["normal", "independent", "kernel"]
Form = Literal["auto", "asymptotic", "exact"]
Ties = Literal["auto", "trend", "means"]
Missing = Literal["drop", "raise"]
BandMethod = Literal["bootstrap", "multiplier"]
IntervalMethod = Literal["analytic", "bootstrap"]
Backdrop = Literal["auto", "points", "bins", "none"]
PlotKind = Literal["slices", "contour"]
TimeUnits = Literal["seconds", "minutes", "hours", "days", "weeks", "months", "years"]
Units = Literal["formula", "original", TimeUnits]
AxisScale = Literal["linear", "log"]
Scale = Literal["mean", "linear"]
Which = Literal[Scale, "ratio"]
Direction = Literal["increasing", "decreasing"]
Curvature = Literal["concave", "convex"]

PAPER_COV_TYPES: tuple[str, ...] = get_args(PaperCovType)
# A factor beyond this is surely a bandwidth, given in the wrong place.
MOST_ADJUSTED = 100

_SPELLINGS = {
    "quartic": ("biweight",),
    "ci": ("iid",),
    "ci-cr": ("cr",),
    "ci-λ": ("lambda",),
    "ci-lambda": ("lambda",),
    "λ": ("lambda",),
    "cluster": ("cr1",),
    "cr1": ("cluster",),
    "cr3": ("jackknife",),
    "rot": ("reference",),
}

Parameters = ParamSpec("Parameters")
Returned = TypeVar("Returned")


def suggestion(name: object, known: Iterable[object]) -> str:
    """Return a sentence naming the nearest known name, if one is near."""
    folded = {str(candidate).lower(): candidate for candidate in known}
    near = get_close_matches(str(name).lower(), list(folded), n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def first_few(names: Sequence[str]) -> str:
    """Join some names for a message, or the first four of many."""
    return ", ".join(names[:4]) + (", ..." if len(names) > 4 else "")


def choose(argument: str, value: object, literal: Any) -> Any:
    """Return the member of `literal` that `value` spells."""
    choices = get_args(literal)
    if isinstance(value, str):
        spelt = value.strip().lower().replace("_", "-")
        for candidate in (spelt, *_SPELLINGS.get(spelt, ())):
            if candidate in choices:
                return candidate
    listed = ", ".join(map(repr, choices))
    raise InputError(f"{argument}={value!r}: choose one of {listed}.{suggestion(value, choices)}")


def plain_scale(which: object) -> Scale:
    """Read ``which`` where there is no point of reference for a ratio."""
    if (scale := choose("which", which, Which)) == "ratio":
        raise InputError(
            "which='ratio' is for get_prediction, plot_fit and compare_fits, with relative_to= or "
            "effect_of=, and for the difference of two levels. An average or a test needs a scale "
            "on which effects add up: choose 'mean', or 'linear' for the log of the ratio."
        )
    return scale


def whole_number(argument: str, value: Any, low: int, high: int | None = None) -> int:
    """Check an integer argument."""
    if (
        not isinstance(value, Integral)
        or int(value) < low
        or (high is not None and int(value) > high)
    ):
        limits = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise InputError(f"{argument}={value!r}: give a whole number {limits}.")
    return int(value)


def finite_number(argument: str, value: Any, least: float = -np.inf) -> float:
    """Check a numeric argument."""
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not np.isfinite(float(value)) or float(value) < least:
        limit = f" of at least {least:g}" if np.isfinite(least) else ""
        raise InputError(f"{argument}={value!r}: give one finite number{limit}.")
    return float(value)


def positive_number(argument: str, value: Any) -> float:
    """Check a length."""
    if not (number := finite_number(argument, value)) > 0:
        raise InputError(f"{argument}={value!r}: give a number above 0.")
    return number


def adjustment(argument: str, value: Any) -> float:
    """Check a factor for the bandwidth."""
    if not 1 / MOST_ADJUSTED <= (factor := positive_number(argument, value)) <= MOST_ADJUSTED:
        raise InputError(
            f"{argument}={value!r}: give a factor from {1 / MOST_ADJUSTED:g} to {MOST_ADJUSTED}, "
            "such as 1.5 for a window that is half as wide again."
        )
    return factor


def finite_numbers(argument: str, values: Any) -> list[float]:
    """Check one number or several."""
    is_many = np.iterable(values) and not isinstance(values, str)
    return [finite_number(argument, value) for value in (values if is_many else [values])]


def true_or_false(argument: str, value: Any) -> bool:
    """Check a switch."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{argument}={value!r}: choose True or False.")
    return bool(value)


def check_alpha(alpha: Any) -> float:
    """Check a significance level."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha={alpha!r}: give a number between 0 and 1, such as 0.05 for 95%.")
    return float(alpha)


def generator(rng: Seed) -> np.random.Generator:
    """Turn a seed into a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(f"rng={rng!r}: give a seed of 0 or more, or a numpy Generator.") from None


# This holds when the user's call began, so that progress is shown for a run of short steps too.
call_started: ContextVar[float] = ContextVar("call_started", default=np.inf)


def strict_keywords(function: Callable[Parameters, Returned]) -> Callable[Parameters, Returned]:
    """Make an unknown keyword raise an error that lists the known ones, and note `call_started`."""
    known = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]

    @wraps(function)
    def checked(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Returned:
        for name in kwargs:
            if name not in known:
                raise UnknownKeywordError(
                    f"{function.__qualname__}() has no keyword {name!r}.{suggestion(name, known)} "
                    f"The keywords are: {', '.join(known)}."
                )
        token = call_started.set(min(call_started.get(), time.monotonic()))
        try:
            return function(*args, **kwargs)
        finally:
            call_started.reset(token)

    return checked
