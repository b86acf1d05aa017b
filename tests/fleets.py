"""A year of small transformers, summed from spiky homes that each heat or cool in their own way."""

import warnings
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

import aggbayes as ab

TIMES = pd.date_range("2025-01-01", "2025-12-31 23:00", freq="4h", name="timestamp")
YEAR = {"start": "2025-01-01", "end": "2025-12-31"}
NEXT = {"start": "2026-01-01", "end": "2026-12-31"}
METERED = 20


@dataclass
class Fleet:
    homes: pd.DataFrame  # a column for each
    where: pd.Series  # each home's transformer

    @property
    def loads(self):
        return self.homes.T.groupby(self.where).sum().T

    @property
    def groups(self):
        return {name: f"F{k % 6}" for k, name in enumerate(self.where.unique())}

    @property
    def feeders(self):
        return self.loads.T.groupby(self.groups).sum().T

    @property
    def counts(self):
        return {name: {"home": size} for name, size in self.where.value_counts(sort=False).items()}

    def customers(self, bills="monthly"):
        table = self.where.rename_axis("consumer").reset_index(name="transformer")
        table["class"] = "home"
        if bills == "annual":
            return table.assign(kwh=4 * self.homes.sum().to_numpy())
        months = 4 * self.homes.groupby(TIMES.strftime("%Y-%m")).sum().T
        return table.join(months, on="consumer").melt(list(table), None, "month", "kwh")

    def fit(self, loads=None, bills="monthly", **reading):
        loads = self.loads.iloc[:, :METERED] if loads is None else loads
        data = ab.read(loads, self.customers(bills), bill_column="kwh", unit="kW", **reading)
        with warnings.catch_warnings(action="ignore", category=ab.FitWarning):
            return ab.fit(data, find_changes=False)


def simulate(seed=0, transformers=60, spread=0.3):
    rng = np.random.default_rng(seed)
    sizes = np.exp(rng.uniform(np.log(2), np.log(30), transformers)).astype(int)
    names = np.repeat([f"T{k:02}" for k in range(transformers)], sizes)
    winter = np.cos(2 * np.pi * (TIMES.day_of_year.to_numpy() - 15) / 365)[:, None]
    season = 1 + winter * np.repeat(rng.uniform(-0.4, 0.7, transformers), sizes)
    day = np.array([0.5, 0.6, 1, 0.9, 1.8, 1.2])[TIMES.hour // 4, None]
    size = rng.lognormal(0, spread, len(names))
    noise = rng.lognormal(-0.18, 0.6, (len(TIMES), len(names)))
    homes = pd.DataFrame(season * day * size * noise, TIMES).add_prefix("H")
    return Fleet(homes, pd.Series(names, homes.columns))


@cache
def usual():
    """The fleet, and its fit with meters on the first transformers."""
    fleet = simulate()
    return fleet, fleet.fit()


@cache
def on_feeders():
    """The same with meters on the feeders, which lose 3%, and on one transformer."""
    fleet = usual()[0]
    loads = (fleet.feeders / 0.97).join(fleet.loads["T00"])
    return fleet, fleet.fit(loads, groups=fleet.groups, losses=0.03)
