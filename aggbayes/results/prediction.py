"""Predicted load curves and daily peaks."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data.ratings import read_ratings
from aggbayes.results.frames import long_table, summarise
from aggbayes.results.scenario import Scenario


def predict(scenario: Scenario, level: float, day: str) -> pd.DataFrame:
    if day not in ("mean", "single"):
        raise InputError(f"day is {day!r}. Use 'mean' for an average day or 'single' for one day.")
    record, bands = scenario.simulator.record, []
    for load, counts, position in scenario.mean_days():
        drawn = load if day == "mean" else scenario.simulator.single_day(load, counts, position)
        bands.append(summarise(load.mean(0), drawn, level, record.has_bands))
    axes = {
        "transformer": scenario.names,
        "day_type": record.names("day_type"),
        "hour": record.hours,
    }
    return long_table(axes, bands)


def peaks(scenario: Scenario, level: float, ratings: Any) -> pd.DataFrame:
    record, rows = scenario.simulator.record, []
    limits = _limits(ratings, scenario.names)
    for limit, (load, counts, position) in zip(limits, scenario.mean_days(), strict=True):
        single = scenario.simulator.single_day(load, counts, position)
        # Exports load a transformer as imports do.
        highest = np.stack([abs(load).max(2), abs(single).max(2)], axis=2)
        row = summarise(np.median(highest, 0), highest, level, record.has_bands)
        known = record.has_bands and not np.isnan(limit)
        row["peak_hour"] = np.repeat(record.hours[abs(load.mean(0)).argmax(1)], 2)
        row["rating"] = np.full(highest.shape[1:], limit)
        row["p_exceeds"] = np.where(known, (highest > limit).mean(0), np.nan)
        rows.append(row)
    axes = {"transformer": scenario.names, "day_type": record.names("day_type")}
    return long_table({**axes, "day": ["mean", "single"]}, rows)


def _limits(ratings: Any, names: list[str]) -> Floats:
    if ratings is None:
        return np.full(len(names), np.nan)
    if isinstance(ratings, Real):
        ratings = dict.fromkeys(names, ratings)
    return read_ratings(ratings, names)
