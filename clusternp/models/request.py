"""What any ``fit()`` is asked for, which may be the window of an earlier fit."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from clusternp._typing import Floats
from clusternp.bandwidth.arguments import parse_window
from clusternp.bandwidth.record import ADAPTIVE, Choice
from clusternp.data.irregular import inside
from clusternp.data.sample import Sample
from clusternp.exceptions import InputError
from clusternp.results.bandwidth import Bandwidth, choice_of


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of ``fit()``; None for one that was left out.

    `earlier` is the record that was given as ``bw``, whose selector `bw` then names.
    """

    bw: Any
    adjust: float
    bias: Any
    cov_type: Any
    bw_window: Any
    bw_grid: Any
    at: Any
    approximate: bool
    n_jobs: int | None
    progress: bool | None
    earlier: Bandwidth | None = None

    def for_level(self, sample: Sample, level: Any) -> Self:
        """Take the arguments that were left out from the record given as ``bw``, if it is one."""
        earlier = self.bw
        if isinstance(earlier, Mapping) and any(isinstance(b, Bandwidth) for b in earlier.values()):
            if level not in earlier:
                raise InputError(
                    f"bw has the bandwidths of the levels {list(earlier)}. Give one of them, or "
                    "one for each level of this model."
                )
            earlier = earlier[level]
        if not isinstance(earlier, Bandwidth):
            return self
        settings = earlier.settings or {}
        is_density = settings.get("is_density", sample.y is None)
        if len(earlier.selected) != sample.dimension or is_density != (sample.y is None):
            raise InputError(
                f"bw is from a {'density' if is_density else 'regression'} of "
                f"{len(earlier.selected)} variables, which this model is not. Give a selector or "
                "a number."
            )
        if self.bw_grid is not None:
            raise InputError("bw_grid is for a search, but bw is an earlier fit's. Drop one.")
        left_out = [field.name for field in fields(self) if getattr(self, field.name) is None]
        taken = {name: settings[name] for name in left_out if name in settings}
        bw = earlier.selected if earlier.method == "fixed" else earlier.method
        return replace(self, bw=bw, earlier=earlier, **taken)

    def for_quantile(self, level: float, has_levels: bool) -> Self:
        """Keep one quantile's records, if ``bw`` has those of a list of quantiles."""
        records = self.bw if isinstance(self.bw, Mapping) else {}
        if level in records and not has_levels:
            return replace(self, bw=records[level])
        keys = [key for key in records if isinstance(key, tuple) and key[-1] == level]
        own = {key[0] if len(key) == 2 else key[:-1]: records[key] for key in keys}
        return replace(self, bw=own) if own else self

    def weight_window(self, sample: Sample) -> Floats:
        """Read ``bw_window``. By default it is the earlier fit's, or else the central 95%."""
        if self.earlier is None or self.bw_window is not None:
            return parse_window(sample, self.bw_window)
        window = choice_of(self.earlier).window
        if not inside(sample.x, window).any():
            raise InputError("No rows lie in the weight window of the fit that bw is from. Refit.")
        return window

    def earlier_choice(self, window: Floats) -> Choice | None:
        """Return the earlier fit's search, with this request's factor on top of its own."""
        if self.earlier is None:
            return None
        choice = choice_of(self.earlier)
        return replace(choice, window=window, adjust=choice.adjust * self.adjust)

    def earlier_window(self) -> dict[str, Any]:
        """Return the earlier fit's `bw` and `profile`, unless this request changes them."""
        settings = (self.earlier and self.earlier.settings) or {}
        if self.adjust != 1 or settings.get("bias") != self.bias:
            return {}
        return {name: settings[name] for name in ("bw", "profile")}

    @property
    def adaptive(self) -> bool:
        """Whether a settled request is for the adaptive window."""
        return isinstance(self.bw, str) and self.bw == ADAPTIVE

    def chooses_for_itself(self, sample: Sample) -> bool:
        """Whether this is the default fit, which is free to adapt to heaps, edges and limits.

        A number, or one of the paper's selectors, gives exactly the estimator that it names.
        """
        selected = isinstance(self.bw, str)
        return self.adaptive or (selected and sample.dimension > 1 and self.bias == "robust")
