"""The record of how a bandwidth was chosen."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from clusternp._typing import Floats
from clusternp.bandwidth.record import Choice, local_minima
from clusternp.data.rulers.ruler import NUMBERS, Ruler, shown_points
from clusternp.report.text.bandwidth import choice_summary
from clusternp.report.text.document import Displayed, Summary


@dataclass(frozen=True, eq=False, repr=False)
class Bandwidth(Displayed):
    """How the bandwidth was chosen.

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
        rulers = self._rulers or (NUMBERS,) * len(self.selected)
        pairs = zip(rulers, self.window, strict=True)
        window = np.array([ruler.places(pair, "window") for ruler, pair in pairs], dtype=float)
        search = self.method, self.selected, self.grid, self.criterion, window
        return choice_summary(Choice(*search, self.rule_of_thumb, self.at_edge), self.notes, rulers)


def public_bandwidth(
    choice: Choice, notes: tuple[str, ...], rulers: tuple[Ruler, ...]
) -> Bandwidth:
    """Give users a selector's record, with its flags put into words."""
    window = shown_points(rulers, choice.window.T).T
    search = choice.method, choice.selected, choice.grid, choice.criterion, window
    return Bandwidth(*search, choice.rule_of_thumb, choice.at_edge, notes, rulers)
