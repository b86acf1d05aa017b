"""Loads and counts in, a network out."""

from typing import Any

import numpy as np
import pandas as pd

from aggbayes.data.counts import read_counts
from aggbayes.data.names import match_names
from aggbayes.data.network import Block, Loads, Network


def read_loads(loads: Any, *, unit: str | None = None) -> Loads:
    frame = loads
    if not isinstance(loads, pd.DataFrame):
        frame = pd.read_csv(loads, dtype={"transformer": str})
    who, names = pd.factorize(frame["transformer"])
    stamps = pd.to_datetime(frame["timestamp"]).to_numpy("M8[s]")
    days, day = np.unique(stamps.astype("M8[D]"), return_inverse=True)
    seconds, slot = np.unique(stamps.astype(int) % 86400, return_inverse=True)
    rows, row = np.unique(who * len(days) + day, return_inverse=True)
    values = np.full((len(rows), len(seconds)), np.nan)
    values[row, slot] = frame["load"]
    block = Block(rows // len(days), rows % len(days), values)
    interval = np.full(len(names), np.diff(seconds).min() / 3600)
    return Loads(tuple(map(str, names)), seconds / 3600, interval, days, (block,), unit)


def read(loads: Any, counts: Any, **options: Any) -> Network:
    readings, reported = read_loads(loads, **options), read_counts(counts)
    rows = match_names(readings.transformers, reported.transformers, "transformer")
    return Network(readings, reported.classes, reported.values[rows])
