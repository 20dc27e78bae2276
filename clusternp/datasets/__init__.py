"""Example data."""

from importlib.resources import files

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from clusternp._options import generator, strict_keywords, whole_number
from clusternp._typing import Floats, Seed

__all__ = [
    "load_class_size_trial",
    "load_gapminder",
    "load_scholarships",
    "load_village_survey",
    "village_curve",
]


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


@strict_keywords
def load_class_size_trial(n_schools: int = 80, rng: Seed = 0) -> pd.DataFrame:
    r"""Simulate a trial in which each school has a regular class, a small one and one with an aide.

    A small class raises the score of a pupil whose entry test was :math:`x` by
    :math:`2 + 8 / (1 + e^{3x + 1.5})`, and an aide by 1. Each hour of tutoring adds
    :math:`1 - 0.3 x`.

    Parameters
    ----------
    n_schools : int
    rng : int or numpy.random.Generator

    Returns
    -------
    pandas.DataFrame
        school, arm ("regular", "small" or "aide", by lottery), entry_test (about standard normal),
        free_lunch, tutoring (weekly hours) and score. Schools and classes share shocks.
    """
    random, count = generator(rng), whole_number("n_schools", n_schools, 2)
    room = np.repeat(np.arange(3 * count), np.tile([22, 15, 22], count))
    school, arm = np.divmod(room, 3)
    n, wealth = len(room), random.normal(size=count)[school]
    x = 0.4 * wealth + random.normal(0, 0.9, n)
    free_lunch = (random.normal(size=n) > wealth).astype(int)
    tutoring = random.gamma(2, np.exp(-0.2 * x) / 2).round(1)
    gain = np.choose(arm, [0, 2 + 8 / (1 + np.exp(3 * x + 1.5)), 1]) + (1 - 0.3 * x) * tutoring
    shocks = 3 * wealth + random.normal(0, 2, 3 * count)[room] + random.normal(0, 7, n)
    return pd.DataFrame(
        {
            "school": school + 1,
            "arm": np.array(["regular", "small", "aide"])[arm],
            "entry_test": x,
            "free_lunch": free_lunch,
            "tutoring": tutoring,
            "score": 50 + 12 * np.tanh(x / 2) - 2 * free_lunch + gain + shocks,
        }
    )


@strict_keywords
def load_scholarships(n_schools: int = 80, rng: Seed = 0) -> pd.DataFrame:
    """Simulate a scholarship that is offered to pupils who score 60 or more in an exam.

    The offer raises the chance of going to a boarding school by 0.6, and boarding raises the final
    grade by 8. So the grade jumps by 4.8 at the cutoff. Nobody can sort around it.

    Parameters
    ----------
    n_schools : int
    rng : int or numpy.random.Generator

    Returns
    -------
    pandas.DataFrame
        school, score, boarding (0 or 1), grade, and three traits that were fixed before the exam:
        age, female and income. Schools share shocks, and differ in their pupils' scores.
    """
    random, count = generator(rng), whole_number("n_schools", n_schools, 2)
    school = np.repeat(np.arange(count), random.integers(30, 120, count))
    n, quality = len(school), random.normal(size=count)[school]
    score = 100 * random.beta(np.exp(1.8 + 0.15 * quality), 5)
    income = np.exp(2 + 0.01 * score + 0.2 * quality + random.normal(0, 0.4, n))
    boarding = (random.random(n) < 0.05 + 0.002 * score + 0.6 * (score >= 60)).astype(int)
    shocks = 2 * quality + random.normal(0, 2, count)[school] + random.normal(0, 6, n)
    grade = 40 + 14 * np.tanh((score - 50) / 25) + 6 * np.log(income) + 8 * boarding + shocks
    return pd.DataFrame(
        {
            "school": school + 1,
            "score": score,
            "boarding": boarding,
            "grade": grade,
            "age": random.normal(14 - 0.005 * score, 0.6).round(1),
            "female": random.integers(0, 2, n),
            "income": income.round(2),
        }
    )
