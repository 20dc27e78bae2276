"""Example data."""

from importlib.resources import files

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clusternp._options import generator, strict_keywords, whole_number
from clusternp._typing import Floats, Seed

__all__ = ["load_gapminder", "load_village_survey", "village_curve"]


def load_gapminder() -> pd.DataFrame:
    """Load life expectancy and income for 142 countries, every five years from 1952 to 2007.

    The data are Gapminder's (gapminder.org), as excerpted by Jennifer Bryan for the R package
    ``gapminder`` (CC0). This copy comes from the Python package ``causaldata``.

    Returns
    -------
    pandas.DataFrame
        1704 rows of country, continent, year, lifeExp, pop and gdpPercap.
    """
    with files(__name__).joinpath("gapminder.csv").open("rb") as file:
        return pd.read_csv(file)


def village_curve(log_income: ArrayLike) -> Floats:
    r"""Return the true mean food share of untreated households in `load_village_survey`.

    .. math:: m(x) = 0.5 - 0.15 \tanh(1.5 (x - 7))

    Parameters
    ----------
    log_income : array_like

    Returns
    -------
    ndarray
    """
    return 0.5 - 0.15 * np.tanh(1.5 * (np.asarray(log_income, dtype=float) - 7))


@strict_keywords
def load_village_survey(n_villages: int = 120, rng: Seed = 0) -> pd.DataFrame:
    """Simulate a household survey whose true curve is `village_curve`.

    Villages have 8 to 32 households and share shocks to both income and food share.

    Parameters
    ----------
    n_villages : int
    rng : int or numpy.random.Generator

    Returns
    -------
    pandas.DataFrame
        village, log_income, food_share, distance (a village's, with no effect), treated (a
        village's, by lottery) and food_share_after, which treatment lowers by 0.04.
    """
    random, count = generator(rng), whole_number("n_villages", n_villages, 2)
    village = np.repeat(np.arange(count), random.integers(8, 33, count))

    def shock(shared: float, own: float) -> Floats:
        return random.normal(0, shared, count)[village] + random.normal(0, own, len(village))

    log_income = 7 + shock(0.4, 0.6)
    treated = (random.permutation(count) % 2)[village]
    return pd.DataFrame(
        {
            "village": village + 1,
            "log_income": log_income,
            "food_share": village_curve(log_income) + shock(0.04, 0.06),
            "distance": random.uniform(1, 30, count)[village],
            "treated": treated,
            "food_share_after": village_curve(log_income) - 0.04 * treated + shock(0.04, 0.06),
        }
    )
