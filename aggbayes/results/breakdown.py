"""What the classes draw: on each metered transformer, in summary, and as the weather changes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, ratio
from aggbayes.common.progress import track
from aggbayes.data.names import chosen_transformers
from aggbayes.numerics.slots import covering_slot, held
from aggbayes.results.frames import long_table, summarise
from aggbayes.results.record import Record
from aggbayes.results.simulator import simulator


def split(record: Record, level: float, transformers: str | Sequence[str] | None) -> pd.DataFrame:
    names = record.names("transformer")
    positions = chosen_transformers(transformers, names, range(len(names)))
    source = simulator(record, len(positions))
    counts, bands = source.drawn("true_counts"), []
    for position in track(positions, "Splitting loads"):
        loads = source.split(position, counts[:, position].astype(int))
        bands.append(summarise(loads.mean(0), loads, level, record.has_bands))
    axes = {name: record.names(name) for name in ("day_type", "class")}
    return long_table(
        {"transformer": [names[k] for k in positions], **axes, "hour": record.hours}, bands
    )


def class_statistics(record: Record, level: float) -> pd.DataFrame:
    hours = record.hours
    widths = np.diff(hours, append=hours[0] + 24)
    if widths.max() > max(record.estimates["interval"].values.max(), 1) + 1e-6:
        widths[:] = np.nan  # some hours of the day were never read, so its energy is unknown

    def statistics(curves: Floats) -> Floats:
        peak, energy = curves.max(-1), curves @ widths
        factor = ratio(energy / 24, peak, np.nan)
        return np.stack([peak, hours[curves.argmax(-1)], energy, factor], axis=-1)

    estimate = statistics(record.estimates["class_curves"].values)
    draws = statistics(record.drawn("class_curves"))
    # The clock is a circle: measure each draw's peak hour from the estimate's.
    draws[..., 1] = estimate[..., 1] + (draws[..., 1] - estimate[..., 1] + 12) % 24 - 12
    draws = np.where(np.isnan(draws), estimate, draws)
    band = summarise(estimate, draws, level, record.has_bands)
    for column in band.values():
        nearest = abs((column[..., 1, None] - hours + 12) % 24 - 12).argmin(-1)
        column[..., 1] = np.where(np.isnan(column[..., 1]), np.nan, hours[nearest])
    axes = {name: record.names(name) for name in ("day_type", "class")}
    names = ["peak", "peak_hour", "daily_energy", "load_factor"]
    return long_table({**axes, "statistic": names}, band)


def responses(record: Record, level: float) -> pd.DataFrame:
    names, classes = record.summary.get("covariates", []), record.names("class")
    draws = record.drawn("response") if names else np.zeros((1, 0, len(classes), len(record.hours)))
    axes = {"covariate": names, "class": classes, "hour": record.hours}
    return long_table(axes, summarise(np.median(draws, 0), draws, level, bool(names)))


def observed_and_fitted(record: Record) -> tuple[Floats, Floats]:
    """Mean days (I, G, T). A coarse reading stands for every slot that it covers."""
    mean = record.estimates["mean_load"].values
    slot = covering_slot(mean, record.hours, record.estimates["interval"].values)
    curves = record.estimates["class_curves"].values
    fitted = np.einsum("ic,gct->igt", record.estimates["true_counts"].values, curves)
    return np.where(slot >= 0, held(mean, slot), np.nan), fitted


def residuals(record: Record) -> pd.DataFrame:
    observed, fitted = observed_and_fitted(record)
    axes = {name: record.names(name) for name in ("transformer", "day_type")}
    columns = {"observed": observed, "fitted": fitted, "residual": observed - fitted}
    return long_table({**axes, "hour": record.hours}, columns)
