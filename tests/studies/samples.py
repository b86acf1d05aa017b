"""A small labelled meter sample."""

import numpy as np
import pandas as pd


def meter_table(sizes=None, days=7, slots=12, seed=0):
    """Rows of consumer, class, timestamp and load, from a Monday."""
    rng = np.random.default_rng(seed)
    stamps = pd.date_range("2024-01-01", periods=days * slots, freq=pd.Timedelta(hours=24 / slots))
    tables = []
    for k, (name, size) in enumerate((sizes or {"home": 20, "shop": 20}).items()):
        curve = (1 + k) * (1.5 + np.cos((stamps.hour - 19 + 7 * k) * np.pi / 12))
        curve = curve * np.where(stamps.day_of_week < 5, 1, 0.7)
        for n in range(size):
            load = curve * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.2, len(stamps))
            columns = {"consumer": f"{name}{n}", "class": name, "timestamp": stamps, "load": load}
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
