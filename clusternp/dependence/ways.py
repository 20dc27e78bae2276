r"""Rows that may depend on each other if they share a cluster of any of several ways.

.. math:: V = \max(V_A, V_B, V_A + V_B - V_{AB})

Each function takes a part for each grouping, in the order A, B, AB, C, AC, BC, ABC. Counted from
one, a grouping's place in binary therefore says which ways it intersects. One way is its own part.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from clusternp._typing import Floats

Part = TypeVar("Part")


def single_ways(parts: Sequence[Part]) -> list[Part]:
    """Leave the intersections out of parts that come in the order A, B, AB, C, AC, BC, ABC."""
    return [part for place, part in enumerate(parts, 1) if place.bit_count() == 1]


def _usual(parts: Sequence[Floats], ways: int) -> Floats:
    """Add and subtract the parts of the `ways` whose bits are set, so each pair counts once."""
    inside = [place for place in range(1, ways + 1) if place & ways == place]
    return np.sum([parts[place - 1] * (-1) ** (place.bit_count() + 1) for place in inside], axis=0)


def joint_variance(parts: Sequence[Floats]) -> Floats:
    """Return the largest of the usual variances by all the ways, and by any fewer of them."""
    return np.max([_usual(parts, ways) for ways in range(1, len(parts) + 1)], axis=0)


def joint_covariance(parts: Sequence[Floats], variance: Floats | None = None) -> Floats:
    """Return the correlations of the usual covariance, with the `joint_variance` or a given one.

    The usual one need not be a covariance at all, so its negative eigenvalues are set to zero.
    """
    if variance is None:
        variance = joint_variance([np.diag(part) for part in parts])
    se, found = np.sqrt(variance), parts[0]
    if len(parts) > 1:
        usual = np.where(np.outer(se > 0, se > 0), _usual(parts, len(parts)), 0)
        values, vectors = np.linalg.eigh(usual)
        root = vectors * np.sqrt(values.clip(min=0))
        found = root @ root.T
    length = np.sqrt(np.diag(found).clip(min=0))
    scale = se / np.where(length > 0, length, np.inf)
    found = found * np.outer(scale, scale)
    np.fill_diagonal(found, variance)
    return found


def fewest(parts: Sequence[Floats]) -> Floats:
    """Return the clusters, or the degrees of freedom, of the way that has fewest."""
    return np.min(single_ways(parts), axis=0)


def joint_df(dfs: Sequence[Floats], variances: Sequence[Floats], pools: Sequence[bool]) -> Floats:
    """Return the `fewest` degrees of freedom, unless a way `pools` its own with the others'.

    One over the degrees of freedom is then a mean, weighted by that way's variance and by the rest,
    so few periods cost little if they add little. This is the rule of Cochran and Cox.
    Satterthwaite's covers too rarely, since a variance that is low by chance loses its say.
    """
    if not any(pools):
        return fewest(dfs)
    way, total = pools.index(True), joint_variance(variances)
    others = fewest([np.full_like(df, np.inf) if k == way else df for k, df in enumerate(dfs)])
    share = variances[way] / np.where(total > 0, total, np.nan)
    pooled = 1 / (share / dfs[way] + (1 - share) / others)
    return np.where(total > 0, pooled, fewest(dfs))
