"""What the classes draw: on each metered transformer, in summary, and as the weather changes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from aggbayes.common.arrays import Floats, ratio
from aggbayes.common.errors import InputError
from aggbayes.common.progress import track
from aggbayes.data.names import chosen_transformers
from aggbayes.fitting.parts import BilledLevels, MeteredLevels
from aggbayes.fitting.record import Record
from aggbayes.numerics.slots import covering_slot, held
from aggbayes.results.frames import NO_BILLS, long_table, summarise, tails
from aggbayes.results.models import model_of, simulator
from aggbayes.results.scenario import draws_for
from aggbayes.results.weather import held_weather

BASE_LOAD = "(base load)"  # stands for a class in a split


def split(record: Record, level: float, transformers: str | Sequence[str] | None) -> pd.DataFrame:
    names = record.names("transformer")
    positions = chosen_transformers(transformers, names, range(len(names)))
    source = simulator(record, draws_for(len(positions)))
    bands = []
    for position in track(positions, "Splitting loads"):
        loads = source.split(position)
        bands.append(summarise(loads.mean(0), loads, level, record.has_bands))
    parts = record.names("class") + [BASE_LOAD] * record.has("base_load")
    axes = {"day_type": record.names("day_type"), "class": parts}
    return long_table(
        {"transformer": [names[k] for k in positions], **axes, "hour": record.hours}, bands
    )


def base_load(record: Record, level: float) -> pd.DataFrame:
    axes = {"day_type": record.names("day_type"), "hour": record.hours}
    fitted = record.has("base_load")
    draws = record.drawn("base_load") if fitted else 0 * record.drawn("class_curves")[:1, :, 0]
    return long_table(axes, summarise(np.median(draws, 0), draws, level, fitted))


def balance(record: Record, level: float) -> pd.DataFrame:
    if not (bills := BilledLevels.find(record.variation)):
        raise InputError(NO_BILLS)
    levels, billed = MeteredLevels.read(record.variation), bills.level
    metered, expected, sd = levels.metered, levels.expected, levels.sd
    # A bill stands for the metered days only as well as the model finds that bills do.
    factors = np.exp(np.outer(ndtri(tails(level)[::-1]), ratio(sd, expected).clip(0, 3)))
    share, *bounds = 1 - ratio(billed, metered, np.nan) * np.vstack([1 + 0 * sd, factors])
    hours = 24 * record.summary["bills"]["days"]
    columns = {"metered": hours * metered, "billed": hours * billed, "unbilled_share": share}
    columns |= {"lower": np.minimum(*bounds), "upper": np.maximum(*bounds)}
    return long_table({"transformer": record.names("transformer")}, columns)


def class_statistics(record: Record, level: float) -> pd.DataFrame:
    hours = record.hours
    widths = np.diff(hours, append=hours[0] + 24)
    if widths.max() > max(record.estimates["interval"].values.max(), 1) + 1e-6:
        widths[:] = np.nan  # some hours of the day were never read, so its energy is unknown

    estimate = record.estimates["class_curves"].values
    side = np.where(estimate.max(-1) >= -estimate.min(-1), 1, -1)  # -1 where the peak is an export

    def statistics(curves: Floats) -> Floats:
        toward = side[..., None] * curves
        factor = ratio(abs(curves) @ widths / 24, abs(curves).max(-1), np.nan)
        energy = record.to_power * curves @ widths
        return np.stack([side * toward.max(-1), hours[toward.argmax(-1)], energy, factor], -1)

    estimate = statistics(estimate)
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


def responses(record: Record, level: float, temperature: Any = None) -> pd.DataFrame:
    names, classes = record.summary.get("covariates", []), record.names("class")
    held, found = held_weather(record, temperature, None), np.zeros((2, 0, 1, 1))
    if names:
        found = np.stack([model_of(record).response(record, n, held.get(n)) for n in names], 1)
    estimate, sd = found
    lower, upper = (estimate + ndtri(tail) * sd for tail in tails(level))
    axes = {"covariate": names, "class": classes, "hour": record.hours}
    return long_table(axes, {"estimate": estimate, "lower": lower, "upper": upper})


def observed_and_fitted(record: Record) -> tuple[Floats, Floats]:
    """Mean days (I, G, T). A coarse reading stands for every slot that it covers."""
    mean = record.estimates["mean_load"].values
    slot = covering_slot(mean, record.hours, record.estimates["interval"].values)
    curves = record.estimates["class_curves"].values
    counts = record.estimates["true_counts"].values + (record.exposure - record.expected_counts)
    fitted = np.tensordot(counts, curves, (1, 1))
    if record.has("base_load"):
        share = model_of(record).base_share(record, record.expected_counts.sum(1))
        fitted += share[:, None, None] * np.median(record.drawn("base_load"), 0)
    return np.where(slot >= 0, held(mean, slot), np.nan), fitted


def residuals(record: Record) -> pd.DataFrame:
    observed, fitted = observed_and_fitted(record)
    axes = {name: record.names(name) for name in ("transformer", "day_type")}
    columns = {"observed": observed, "fitted": fitted, "residual": observed - fitted}
    return long_table({**axes, "hour": record.hours}, columns)
