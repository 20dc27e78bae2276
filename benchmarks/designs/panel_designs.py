"""Panels with a known curve, for the study of controls, fixed effects and two-way clusters.

Every design draws y = curve(x) + z + effects + error. Units are drawn anew each time, so the level
to cover is the population's. Period effects stay fixed unless the periods are clusters too.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd

from clusternp import datasets


def curve(x):
    return np.sin(1.5 * x) + 0.3 * x


def persistent(rng, unit, rho):
    """Return a stationary AR(1) inside each unit, whose rows are consecutive."""
    values, start = rng.normal(size=len(unit)), np.searchsorted(unit, unit)
    for lag in range(1, np.bincount(unit).max()):
        rows = np.flatnonzero(np.arange(len(unit)) - start == lag)
        values[rows] = rho * values[rows - 1] + np.sqrt(1 - rho**2) * values[rows]
    return values


def spells(rng, sizes, periods=None):
    """Give each unit consecutive periods, from a random start."""
    unit, periods = np.repeat(np.arange(len(sizes)), sizes), periods or max(sizes)
    start = rng.integers(periods - np.asarray(sizes) + 1)
    return unit, start[unit] + np.arange(len(unit)) - np.searchsorted(unit, unit)


def outcome(rng, unit, period, x, linked, rho, period_effect=0.0, shared_error=0.0):
    """Add a control and a unit effect that move with x, and an error that spreads with it."""
    z = 0.5 * np.tanh(x) + persistent(rng, unit, rho)
    effect = 0.6 * linked + 0.5 * rng.normal(size=unit.max() + 1)[unit]
    error = (0.5 + 0.1 * np.tanh(x)) * persistent(rng, unit, rho) + shared_error
    columns = {"unit": unit, "period": period, "x": x, "z": z}
    return pd.DataFrame(columns | {"part": z + effect + period_effect, "error": error})


def panel(sizes, within=0.8, rho=0.5, trend=True, change=lambda x: x):
    def draw(rng):
        unit, period = spells(rng, sizes(rng) if callable(sizes) else sizes)
        linked, wave = rng.normal(size=unit.max() + 1)[unit], np.sin(period) * trend
        x = np.sqrt(1 - within**2) * linked + within * (persistent(rng, unit, rho) + 0.3 * wave)
        return outcome(rng, unit, period, change(x), linked, rho, 0.5 * wave)

    return draw


def shocks(rng, units=40, periods=30, length=30):
    """Both x and the error have unit and period shocks, and the effects leave some of them."""
    unit, period = spells(rng, [length] * units, periods)
    linked, common = rng.normal(size=units)[unit], rng.normal(size=(4, periods))[:, period]
    exposure = rng.choice([0.0, 2.0], units)[unit]
    x = 0.4 * linked + 0.4 * exposure * common[0] + 0.7 * persistent(rng, unit, 0.7)
    return outcome(
        rng, unit, period, x, 0 * linked, 0.7, 0.4 * common[1], 0.3 * exposure * common[2]
    )


def bare_shocks(rng):
    data = shocks(rng)
    return data.assign(part=data.part - data.z)


def unrelated_units(rng):
    unit, period = spells(rng, [10] * 100)
    x = 0.6 * rng.normal(size=100)[unit] + 0.8 * rng.normal(size=len(unit))
    return outcome(rng, unit, period, x, 0.0, 0.0)


@cache
def incomes():
    data = datasets.load_gapminder()
    x = np.log(data.gdpPercap.to_numpy())
    return ((x - x.mean()) / x.std()).reshape(142, 12)


def gapminder(rng):
    """Countries drawn with replacement, each with its real path of log income."""
    paths = incomes()[rng.integers(142, size=142)]
    unit, period = spells(rng, [12] * 142)
    return outcome(rng, unit, period, paths.ravel(), paths.mean(axis=1)[unit], 0.5, period / 10)


def counties(rng, states=110, periods=10):
    """States of 2 to 8 counties, whose yearly shocks move both x and y."""
    state_of = np.repeat(np.arange(states), 2 + np.arange(states) % 7)
    unit, period = spells(rng, [periods] * len(state_of))
    linked, cell = rng.normal(size=len(state_of))[unit], state_of[unit] * periods + period
    shock = np.sin(1.7 * cell)
    x = 0.5 * linked + 0.5 * shock + 0.7 * persistent(rng, unit, 0.5)
    return outcome(rng, unit, period, x, linked, 0.5, 0.5 * shock).assign(state_period=cell)


def jobs(workers, periods, firms, mobility, groups, skew=1.0, more=()):
    """Workers who change firm with a chance of `mobility` in each period.

    `skew` spreads the firms' sizes. If workers are clusters, their errors persist and hold an
    effect of each match. If firms are, x and the error each have a shock to each firm in each
    period. Workers or firms that are not clusters keep their effects from draw to draw.
    """
    sizes = np.exp(skew * np.sqrt(2) * np.sin(np.arange(firms) ** 2.0))
    by_worker, by_firm = "unit" in groups, "firm" in groups

    def draw(rng):
        unit, period = spells(rng, [periods] * workers)
        spell = np.cumsum((period == 0) | (rng.random(len(unit)) < mobility)) - 1
        firm = rng.choice(firms, spell[-1] + 1, p=sizes / sizes.sum())[spell]
        ability, premium = (
            (rng if is_way else np.random.default_rng(count)).normal(size=count)[codes]
            for is_way, count, codes in ((by_worker, workers, unit), (by_firm, firms, firm))
        )
        shock = 0.3 * by_firm * rng.normal(size=(2, firms, periods))[:, firm, period]
        match, rho = 0.3 * by_worker * rng.normal(size=spell[-1] + 1)[spell], 0.5 * by_worker
        x = 0.4 * ability + 0.4 * premium + 0.7 * persistent(rng, unit, rho) + shock[0]
        data = outcome(rng, unit, period, x, ability, rho, shared_error=match + shock[1])
        return data.assign(firm=firm, part=data.z + 0.8 * ability + 0.4 * premium)

    return Panel(draw, ("unit", "firm", *more), groups)


@dataclass(frozen=True)
class Panel:
    draw: Callable
    absorb: tuple = ("unit", "period")
    groups: tuple = ("unit",)
    controls: tuple = ("z",)
    options: dict = field(default_factory=dict)

    def sample(self, rng, shape=curve):
        data = self.draw(rng)
        data["w"] = rng.uniform(0.2, 3, len(data))
        return data.assign(y=shape(data.x) + data.part + data.error)

    def population(self):
        """Return 25 points across the central 90% of x, and the mean of controls and effects."""
        rng = np.random.default_rng(2026)
        data = pd.concat(self.draw(rng)[["x", "part"]] for _ in range(2000))
        points = np.linspace(*data.x.quantile([0.05, 0.95]), 25)
        if data.x.nunique() < 50:
            points = np.unique(data.x[data.x.between(points[0], points[-1])])
        return points, data.part.mean()


UNEQUAL = np.geomspace(6, 120, 30).round().astype(int)
BOTH_WAYS = ("unit", "period")
PANELS = {
    "500 pairs": Panel(panel([2] * 500, rho=0, trend=False), ("unit",)),
    "short, 200 x 5": Panel(panel([5] * 200)),
    "long, 40 x 50": Panel(panel([50] * 40, rho=0.8)),
    "unbalanced, 150 x 1 to 20": Panel(panel(lambda rng: np.r_[20, rng.integers(1, 21, 149)])),
    "little within, 200 x 8": Panel(panel([8] * 200, within=0.25)),
    "30 unequal, 6 to 120": Panel(panel(UNEQUAL, trend=False), ("unit",)),
    "skewed, 150 x 8": Panel(panel([8] * 150, change=lambda x: np.exp(0.6 * x))),
    "stepped, 150 x 8": Panel(panel([8] * 150, change=lambda x: (3 * x.clip(-2, 2)).round() / 3)),
    "weighted, 150 x 8": Panel(panel([8] * 150), options={"weights": "w"}),
    "Gapminder, 142 x 12": Panel(gapminder),
    "control alone, 100 x 10": Panel(unrelated_units, ()),
    "two-way, effects": Panel(shocks, groups=BOTH_WAYS),
    "two-way, control": Panel(shocks, (), BOTH_WAYS),
    "two-way, neither": Panel(bare_shocks, (), BOTH_WAYS, ()),
}
# These have too many levels for dummy columns, so that their deletions are approximate.
LARGE_EFFECTS = {
    "county and state-year, by county": Panel(counties, ("unit", "state_period")),
    "worker and firm, by worker": jobs(2500, 5, 1200, 0.25, ("unit",), skew=0),
    "few movers, by worker": jobs(3000, 4, 1400, 0.06, ("unit",)),
    "two periods, by firm": jobs(4000, 2, 400, 0.4, ("firm",)),
    "worker, firm and year, both ways": jobs(1500, 6, 300, 0.2, ("unit", "firm"), more=["period"]),
    "unit and period, both ways": Panel(lambda rng: shocks(rng, 1100, 300, 9), groups=BOTH_WAYS),
}
