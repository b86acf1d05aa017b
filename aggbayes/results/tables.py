"""The main tables of a fit: class curves and true counts."""

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.results.frames import long_table, summarise, tails
from aggbayes.results.record import Record


def curves(record: Record, level: float, simultaneous: bool) -> pd.DataFrame:
    draws = record.drawn("class_curves")
    band = summarise(record.estimates["class_curves"].values, draws, level, record.has_bands)
    if simultaneous and record.has_bands:
        band["lower"], band["upper"] = _widened(draws, band["lower"], band["upper"], level)
    axes = {"day_type": record.names("day_type"), "class": record.names("class")}
    return long_table({**axes, "hour": record.hours}, band)


def _widened(draws: Floats, lower: Floats, upper: Floats, level: float) -> tuple[Floats, Floats]:
    """Stretch each pointwise band about its median until `level` of whole curves lie inside."""
    centre = np.median(draws, axis=0)
    reach = np.where(draws < centre, centre - lower, upper - centre)
    ratio = np.divide(abs(draws - centre), reach, out=np.zeros(draws.shape), where=reach > 0)
    stretch = np.maximum(np.quantile(ratio.max(-1), level, axis=0), 1)[..., None]
    return (
        np.maximum(centre - stretch * (centre - lower), draws.min(0)),
        np.minimum(centre + stretch * (upper - centre), draws.max(0)),
    )


def count_probabilities(record: Record) -> pd.DataFrame:
    def entries(name: str, kind: type) -> np.ndarray:
        return np.array(record.estimates.get(f"entry_{name}", []), dtype=kind)

    transformer, consumer_class = entries("transformer", int), entries("consumer_class", int)
    count = entries("count", int)
    order = np.lexsort((count, consumer_class, transformer))
    return pd.DataFrame(
        {
            "transformer": pd.Index(record.names("transformer"))[transformer[order]],
            "class": pd.Index(record.names("class"))[consumer_class[order]],
            "count": count[order],
            "probability": entries("probability", float)[order],
        }
    )


def counts(record: Record, level: float) -> pd.DataFrame:
    low, high = tails(level)
    table = long_table(
        {"transformer": record.names("transformer"), "class": record.names("class")},
        {
            "reported": record.estimates["reported_counts"],
            "estimate": record.estimates["true_counts"],
        },
    )
    keys = ["transformer", "class"]
    entries = count_probabilities(record).merge(table, on=keys)
    below = entries.groupby(keys)["probability"].cumsum()
    differs = entries["probability"].where(entries["count"] != entries["reported"], 0.0)
    summaries = (
        entries.assign(
            lower=entries["count"].where(below >= low - 1e-9),
            upper=entries["count"].where(below >= high - 1e-9),
            p_differs=differs,
        )
        .groupby(keys)
        .agg({"lower": "min", "upper": "min", "p_differs": "sum"})
    )
    table = table.join(summaries, on=keys)
    # Estimates must add up to the total, which can put one just outside its own quantiles.
    table["lower"] = np.minimum(table["lower"], table["estimate"])
    table["upper"] = np.maximum(table["upper"], table["estimate"])
    table["p_differs"] = table["p_differs"].clip(0, 1)
    return table.astype({"lower": "Int64", "upper": "Int64", "p_differs": float})
