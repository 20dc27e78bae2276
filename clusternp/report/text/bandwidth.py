"""The choice of a bandwidth, in words."""

from collections.abc import Sequence

import numpy as np

from clusternp.bandwidth.record import Choice, local_minima
from clusternp.data.rulers.ruler import Ruler
from clusternp.report.numbers import box, lengths, listed
from clusternp.report.text.document import Summary, Table
from clusternp.report.text.note import BANDWIDTH, gives, texts

_POLYNOMIALS = ("constant", "line", "quadratic", "cubic")
# Beyond this ``bw_adjust``, intervals lose several points of coverage on curves that bend. The
# figures are in docs/evidence/coverage.md.
SAFE_ADJUSTMENT = 1.5


def endangers_coverage(choice: Choice) -> bool:
    """Whether a selected bandwidth was widened so much that its intervals may miss."""
    return choice.method != "fixed" and choice.adjust > SAFE_ADJUSTMENT


def adjustment_note(factor: float) -> str:
    """Warn of a window that is much wider than the one selected."""
    return (
        f"bw_adjust={factor:g} smooths more than the data support, so where the curve bends the "
        f"intervals may miss it too often. For inference keep bw_adjust at {SAFE_ADJUSTMENT:g} or "
        "less, and see plot_sensitivity()."
    )


def held_note(factor: float) -> str:
    """Say that a window could not be changed as much as was asked."""
    return (
        f"The window is typically {factor:.2f} times as wide, since it must hold enough values and "
        "clusters."
    )


@gives("bandwidth", BANDWIDTH)
def doubts(choice: Choice) -> list[str]:
    """Say why a bandwidth cannot be trusted. These notes are also given as warnings."""
    wide = [adjustment_note(choice.adjust)] if endangers_coverage(choice) else []
    return _search_doubts(choice) + wide


def _search_doubts(choice: Choice) -> list[str]:
    if choice.on_grid_edge:
        return [
            f"The best bandwidth, {listed(choice.selected)}, is on the edge of bw_grid, so a "
            "better one may lie outside. Widen bw_grid, or leave it out for a global search."
        ]
    return []


def _widest_note(choice: Choice, degree: int | None) -> str:
    if degree is None:
        return "Cross-validation chose the widest bandwidth: the data show little detail."
    where = " in that direction" if len(choice.selected) > 1 else ""
    return (
        f"Cross-validation chose the widest bandwidth for {', '.join(choice.widest)}: one global "
        f"{_POLYNOMIALS[degree]} fits best{where}."
    )


def choice_notes(choice: Choice, degree: int | None) -> tuple[str, ...]:
    """Explain every flag. `degree` is the local polynomial's, and None for a density."""
    notes = [*choice.saved_notes, *texts(doubts(choice))]
    if choice.collapsed:
        notes.append(
            f"Cross-validation keeps narrowing the bandwidth for {', '.join(choice.collapsed)}, as "
            "tied values make it do, so the reference rule was used instead. Give bw to override."
        )
    if choice.capped:
        notes.append(
            "The pilot finds almost no curvature, so the rule of thumb was capped where the "
            f"window spans the data ({', '.join(choice.capped)})."
        )
    if choice.passed_over:
        notes.append(
            "A much narrower bandwidth fits the tied values slightly better, and was passed over."
        )
    if choice.judged:
        notes.append(
            f"To save time, the criterion was evaluated at {choice.judged:,} rows or fewer; every "
            "fit used all the rows. Pass approximate=False to evaluate it at all of them."
        )
    if choice.binned:
        notes.append(
            "To save time, the search ran on bins, and may have ended beside the exact minimum; "
            "the fit used all the rows. Pass approximate=False for the exact search."
        )
    if choice.widest:
        notes.append(_widest_note(choice, degree))
    if choice.raised:
        notes.append(
            f"The bandwidth for {', '.join(choice.raised)} was raised until the window reaches "
            "neighbouring values, since the data are heavily tied. Give bw to override."
        )
    # A fit from an older file has some flags as well as their notes.
    return tuple(dict.fromkeys(notes))


def adjustment_facts(factor: float) -> list[tuple[str, str]]:
    """Give ``bw_adjust`` a line, if the user set it."""
    return [] if factor == 1 else [("bw_adjust", f"{factor:g}")]


def choice_summary(choice: Choice, notes: Sequence[str], rulers: Sequence[Ruler]) -> Summary:
    """Tabulate the selection."""
    facts = [
        ("Selector", choice.method),
        ("Selected", lengths(rulers, choice.selected)),
        ("Weight window", box(rulers, choice.window)),
    ]
    if choice.rule_of_thumb is not None:
        facts.append(("Rule of thumb", lengths(rulers, choice.rule_of_thumb)))
    if len(choice.grid):
        facts += [
            ("Candidates", str(len(choice.grid))),
            ("Infeasible", str(np.isnan(choice.criterion).sum())),
            ("Least criterion", f"{np.nanmin(choice.criterion):.7g}"),
            ("On an edge", "yes" if choice.at_edge else "no"),
        ]
    minima = local_minima(choice.grid, choice.criterion)
    if len(minima) > 1:
        facts.append(("Local minima", ", ".join(map(rulers[0].length, minima[:4]))))
    return Summary("Bandwidth selection", [Table(facts)], notes)
