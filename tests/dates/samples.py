"""A survey whose regressor is a date, beside the same regressor as days since 1970."""

import numpy as np
import pandas as pd

from tests.samples import survey

START = pd.Timestamp("2019-01-01")


def dated(step="D", count=900, zone=None, seed=0):
    """`when` takes `count` values, a `step` apart. The outcome jumps in the middle."""
    data, rng = survey(seed, clusters=60), np.random.default_rng(seed)
    share = rng.random(len(data))
    when = pd.Series(
        pd.date_range(START, periods=count, freq=step, tz=zone)[(share * count).astype(int)]
    )
    days = (when - pd.Timestamp(0, tz=zone and "UTC")) / pd.Timedelta(days=1)
    y = data.y - np.sin(2 * data.x) + np.sin(5 * share) + 0.3 * (share >= 0.5)
    return data.assign(when=when, days=days, y=y)
