"""The record of how a bandwidth was chosen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clusternp._typing import Floats
from clusternp.bandwidth.record import Choice, local_minima
from clusternp.data.rulers.ruler import NUMBERS, Ruler, shown_points
from clusternp.estimators.base import Fitted
from clusternp.report.text.bandwidth import choice_summary
from clusternp.report.text.document import Displayed, Summary
from clusternp.report.text.fit_notes import bandwidth_notes


@dataclass(frozen=True, eq=False, repr=False)
class Bandwidth(Displayed):
    """How the bandwidth was chosen. Given to ``fit()``, it repeats the fit that it is from.

    Attributes
    ----------
    method : str
        The selector, or ``"fixed"`` for a bandwidth given as a number.
    selected : ndarray
        One bandwidth per regressor, before any undersmoothing or ``bw_adjust``. Along a date it is
        in days.
    grid : ndarray
        The candidates: (k,) for one regressor, (k, d) for more. Empty if nothing was searched.
    criterion : ndarray
        The cross-validation criterion of each candidate; NaN if it is infeasible. It is exact
        unless the search took a short cut: see ``approximate`` in ``fit``.
    window : ndarray
        The weight window, as (d, 2).
    rule_of_thumb : ndarray or None
        The rule-of-thumb bandwidth (for a density, the reference rule), if it was computed.
    at_edge : bool
        Whether the choice lies at an end of the range allowed.
    notes : tuple of str
    settings : dict
        The window used and the fit's other options, for ``fit()`` to read. They hold no rows.
    """

    method: str
    selected: Floats
    grid: Floats
    criterion: Floats
    window: NDArray[Any]
    rule_of_thumb: Floats | None = None
    at_edge: bool = False
    notes: tuple[str, ...] = ()
    _rulers: tuple[Ruler, ...] = ()
    settings: dict[str, Any] | None = None

    @property
    def local_minima(self) -> Floats:
        """With one regressor, the candidates that beat all others within 5%, best first."""
        return local_minima(self.grid, self.criterion)

    def summary(self) -> Summary:
        """Describe the selection.

        Returns
        -------
        Summary
        """
        return choice_summary(self._choice, self.notes, self._own_rulers)

    @property
    def _own_rulers(self) -> tuple[Ruler, ...]:
        return self._rulers or (NUMBERS,) * len(self.selected)

    @property
    def _choice(self) -> Choice:
        if self.settings is not None:
            return self.settings["choice"]
        pairs = zip(self._own_rulers, self.window, strict=True)
        window = np.array([ruler.places(pair, "window") for ruler, pair in pairs], dtype=float)
        search = self.method, self.selected, self.grid, self.criterion, window
        return Choice(*search, self.rule_of_thumb, self.at_edge)


def choice_of(bandwidth: Bandwidth) -> Choice:
    """Return the selector's own record."""
    return bandwidth._choice  # noqa: SLF001


def public_bandwidth(fitted: Fitted) -> Bandwidth:
    """Give users a fit's record, with its flags put into words."""
    choice, rulers = fitted.choice, fitted.sample.rulers
    return Bandwidth(
        method=choice.method,
        selected=choice.selected,
        grid=choice.grid,
        criterion=choice.criterion,
        window=shown_points(rulers, choice.window.T).T,
        rule_of_thumb=choice.rule_of_thumb,
        at_edge=choice.at_edge,
        notes=bandwidth_notes(fitted),
        _rulers=rulers,
        settings=fitted.settings | {"choice": choice},
    )
