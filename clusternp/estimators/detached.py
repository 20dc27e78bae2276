"""What a pickled prediction keeps: its own numbers, and sums over all clusters, but no row."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from clusternp._typing import Bools, Floats
from clusternp.dependence.correction import Correction, PairSums, quadratic_forms
from clusternp.dependence.ways import joint_df, joint_variance, single_ways
from clusternp.estimators.estimates import BandDraws, Combinations, Estimates, enough_draws
from clusternp.exceptions import InputError
from clusternp.inference import critical
from clusternp.inference.blocks import Way
from clusternp.inference.scores import effective_df, heavy_tailed_df, ratio

# Limits that are not symmetric are kept at these values of alpha, and are linear in the critical
# value between them.
_ALPHAS = (0.999, 0.7, 0.5, 0.32, 0.2, 0.15, 0.1, 0.07, 0.05, 0.035, 0.025, 0.02, 0.01, 0.005)
_ALPHAS_OF_BANDS = (*_ALPHAS, 0.002, 0.001)
_ALPHAS_OF_INTERVALS = (*_ALPHAS_OF_BANDS, 1e-4, 1e-5, 1e-6)
# Covariances and bands are kept for this many points, for which they take a few megabytes.
MOST_JOINT_POINTS = 500


def refusal(what: str) -> InputError:
    """Return the error for something that needs the rows."""
    return InputError(
        f"A prediction that was pickled holds no rows, so it cannot give {what}. Save the results "
        "instead, and predict from those."
    )


def _table(estimates: Estimates, values: list[Floats], limits: list[Floats]) -> dict[str, Any]:
    """Keep how many standard errors each limit lies from its estimate, where that is lopsided."""
    knots = np.column_stack(values)
    gaps = np.abs(np.stack(limits, axis=1) - estimates.predicted[:, None, None])
    sides = ratio(gaps, estimates.se[:, None, None])
    lopsided = np.flatnonzero((np.abs(sides / knots[..., None] - 1) > 1e-7).any(axis=(1, 2)))
    return {"points": lopsided, "knots": knots[lopsided], "sides": sides[lopsided]}


def _sums(way: Way, heavy_tailed: bool) -> dict[str, Any]:
    """Return what the degrees of freedom of a contrast need of one way's clusters."""
    # These give the sums of the second and fourth powers of a contrast of two points.
    pairs = [(1, 1), (3, 1), (2, 2)] if heavy_tailed else []
    found, clusters = np.zeros((1 + len(pairs), way.points, way.points)), 0
    for _, block in way.blocks():
        found[0, block.run, block.run] += block.sizes @ block.sizes.T
        for total, (j, k) in zip(found[1:], pairs, strict=True):
            total[block.run, block.run] += block.scores**j @ (block.scores**k).T
        clusters += int(block.sizes.any(axis=0).sum())
    (of_sizes, *powers), totals = np.nan_to_num(found), way.totals()
    sums: dict[str, Any] = {"totals": np.nan_to_num(totals.sizes.total), "products": of_sizes}
    sums |= {"counts": totals.present, "clusters": clusters}
    return sums | {"powers": powers} if heavy_tailed else sums


def _links(way: Way) -> dict[str, Any]:
    """Return the fields of one way's `PairSums`; none if its clusters are independent."""
    return {name: np.nan_to_num(each) for name, each in vars(way.joint_correction()).items()}


def _squared_shares(weights: Floats, powers: list[Floats]) -> Floats:
    """Return the sum of the clusters' squared shares in the variance of each contrast."""
    if (np.count_nonzero(weights, axis=1) > 2).any():
        raise refusal("a contrast of over two points for a binary, count or rare outcome")
    second, uneven, even = powers
    fourth = 4 * quadratic_forms(weights**3, uneven, weights) + 3 * quadratic_forms(
        weights**2, even, weights**2
    )
    return ratio(
        fourth - 6 * weights**4 @ np.diag(even), quadratic_forms(weights, second, weights) ** 2
    )


def _joint(estimates: Estimates) -> dict[str, Any]:
    draws = estimates.band_draws(np.random.default_rng(0))
    values = [draws.critical(alpha) for alpha in _ALPHAS_OF_BANDS]
    limits = [estimates.band_limits(draws, alpha) for alpha in _ALPHAS_OF_BANDS]
    scores = estimates.joint_scores
    counted = [] if estimates.from_paper else single_ways(scores.ways)
    return {
        "draws": {field.name: getattr(draws, field.name) for field in fields(draws)},
        "table": _table(estimates, values, limits),
        "covariance": estimates.covariance(),
        "lost": estimates.lost(),
        "scale": estimates.score_scale(),
        "parts": [np.nan_to_num(way.products()) for way in scores.ways],
        "links": [_links(way) for way in scores.ways],
        "pools": [way.dependence.pools_df for way in scores.ways],
        "sums": [_sums(way, scores.heavy_tailed) for way in counted],
    }


def detach(estimates: Estimates) -> dict[str, Any]:
    """Return the `kept` of a `Detached`, as plain values."""
    values = [critical.t_quantile(alpha / 2, estimates.df) for alpha in _ALPHAS_OF_INTERVALS]
    table = _table(estimates, values, [*map(estimates.interval, _ALPHAS_OF_INTERVALS)])
    is_small = 0 < len(estimates.se) <= MOST_JOINT_POINTS
    return {"table": table, "joint": _joint(estimates) if is_small else None}


@dataclass(frozen=True, eq=False)
class Detached:
    """Answers as `Estimates` does, from what `detach` has `kept` of one."""

    kept: dict[str, Any]
    predicted: Floats
    se: Floats
    df: Floats

    @property
    def _joint(self) -> dict[str, Any]:
        if self.kept["joint"] is None:
            raise refusal(f"joint inference at over {MOST_JOINT_POINTS} points")
        return self.kept["joint"]

    def _limits(self, values: Floats, table: dict[str, Any]) -> Floats:
        sides = np.column_stack([values, values])
        for point, knots, own in zip(table["points"], table["knots"], table["sides"], strict=True):
            if values[point] > knots[-1]:
                raise refusal("limits at so small an alpha")
            sides[point] = [np.interp(values[point], np.r_[0, knots], np.r_[0, s]) for s in own.T]
        return self.predicted[:, None] + [-1, 1] * sides * self.se[:, None]

    def interval(self, alpha: float) -> Floats:
        """Return pointwise limits, as (points, 2)."""
        return self._limits(critical.t_quantile(alpha / 2, self.df), self.kept["table"])

    def bootstrap_interval(self, alpha: float, draws: int | None, rng: object) -> Floats:
        """Refuse, since the bootstrap needs each cluster's rows."""
        raise refusal("a new bootstrap")

    def band(
        self, alpha: float, rng: np.random.Generator, method: str | None, draws: int | None
    ) -> Floats:
        """Return uniform limits from the draws that were kept, or from new normal multipliers."""
        kept, count = BandDraws(**self._joint["draws"]), enough_draws(draws, alpha)
        if method == "multiplier" or (method is None and kept.bootstrap is None):
            covariance = self.covariance()[np.ix_(kept.usable, kept.usable)]
            normal = critical.largest_normal(covariance, count or critical.MULTIPLIER_DRAWS, rng)
            kept = replace(kept, resampled=np.zeros_like(kept.usable), normal=normal)
        elif count or kept.bootstrap is None:
            raise refusal("a new bootstrap")
        return self._limits(kept.critical(alpha), self._joint["table"])

    def lost(self) -> Bools:
        """Mark the points that have a standard error, but no covariance with the others."""
        return np.array(self._joint["lost"])

    def covariance(self) -> Floats:
        """Return the covariance."""
        return np.array(self._joint["covariance"])

    def _contrast_df(self, weights: Floats, links: list[Correction], parts: list[Floats]) -> Floats:
        found, squares = [np.full(len(weights), np.inf)] * len(parts), weights**2
        for place, way in zip(single_ways(range(len(parts))), self._joint["sums"], strict=False):
            shares = ratio(
                quadratic_forms(squares, way["products"], squares), (squares @ way["totals"]) ** 2
            )
            df = effective_df(np.minimum((squares > 0) @ way["counts"], way["clusters"]), shares)
            if "powers" in way:
                df = heavy_tailed_df(df, _squared_shares(weights, way["powers"]))
            found[place] = links[place].df(df)
        return joint_df(found, parts, self._joint.get("pools", ()))

    def combine(self, weights: Floats) -> Combinations:
        """Return one combination of the points for each row of `weights`."""
        scaled, usable = weights * self._joint["scale"], self._joint["draws"]["usable"]
        own = [quadratic_forms(scaled, part, scaled) for part in self._joint["parts"]]
        kept = self._joint.get("links", [{}] * len(own))
        links = [(PairSums(**each) if each else Correction()).combined(scaled) for each in kept]
        parts = [each.variance(part) for each, part in zip(links, own, strict=True)]
        se = np.sqrt(joint_variance(parts).clip(min=0))
        se[(weights[:, ~usable] != 0).any(axis=1)] = np.nan
        estimate = np.where(weights != 0, weights * self.predicted, 0).sum(axis=1)
        return Combinations(estimate, se, self._contrast_df(scaled, links, parts))
