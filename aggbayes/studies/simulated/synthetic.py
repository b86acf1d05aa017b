"""A synthetic network with its truth, as arrays, tables and files."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.common.progress import track
from aggbayes.data import calendar
from aggbayes.data.network import Network, network_from_arrays
from aggbayes.data.notes import counted
from aggbayes.data.reading import read_loads
from aggbayes.data.tables.writing import write_csv
from aggbayes.results.frames import long_table
from aggbayes.studies.simulated.own_files import simulated_folder
from aggbayes.studies.simulated.roster import BILL_COLUMN, BILL_DAYS, Roster

FIRST_DAY = np.datetime64("2025-02-03")  # a Monday
FILES = ("loads.csv", "counts.csv", "misreport.csv", "true_curves.csv", "true_counts.csv")
_OPTIONAL = (
    *("customers.csv", "true_customers.csv", "true_misreport.csv", "ratings.csv"),
    *("temperature.csv", "weather.csv", "groups.csv", "sunshine.csv", "true_solar.csv"),
    *("planned.csv", "planned_groups.csv", "chargers.csv"),
)
_ROWS_A_WRITE = 500_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation:
    """A network and the truth behind it. Arrays follow the network's order."""

    classes: tuple[str, ...]
    transformers: tuple[str, ...]
    days: NDArray[Any]  # (D,) datetime64[D]
    hours: Floats  # (T,)
    loads: Floats  # (I, D, T) as the meters read them; NaN where there was no meter
    reported_counts: Ints  # (I, C)
    misreport: pd.DataFrame  # true by reported
    true_counts: Ints  # (I, C)
    day_types: tuple[str, ...]  # (G,)
    class_curves: Floats  # (G, C, T)
    unit: str | None = None
    roster: Roster | None = None  # present with bills or conditions
    unmetered: Floats | None = None  # (I, T) the part of the loads that is no consumer's
    faulty: Bools | None = None  # (I, D, T) the readings that a faulty meter spoilt
    rates_known: bool = True  # whether a fit may be told `misreport`
    ratings: Floats | None = None  # (I,)

    @cached_property
    def network(self) -> Network:
        """What `aggbayes.read` would return for the written files, with the bills if any."""
        network = network_from_arrays(
            self.loads,
            self.reported_counts,
            classes=self.classes,
            transformers=self.transformers,
            days=self.days,
            unit=self.unit,
        )
        if self.faulty is not None:  # finding the faults is the reader's job
            loads = read_loads(self._readings(slice(None), self.loads), unit=self.unit)
            network = replace(network, loads=loads, findings=loads.findings)
        if self.roster is not None and self.roster.has_bills:
            network = replace(network, bills=self.roster.bills(), consumers=self.roster.consumers())
        return network

    def curves(self) -> pd.DataFrame:
        """The true curves: day_type, class, hour, value."""
        axes = {"day_type": self.day_types, "class": self.classes, "hour": self.hours}
        return long_table(axes, {"value": self.class_curves})

    def counts(self) -> pd.DataFrame:
        """The counts: transformer, class, reported, true."""
        axes = {"transformer": self.transformers, "class": self.classes}
        return long_table(axes, {"reported": self.reported_counts, "true": self.true_counts})

    def consumers(self) -> pd.DataFrame:
        """The list: consumer, transformer, reported, bill (a year's), true, true_transformer."""
        if self.roster is None:
            raise InputError("This simulation has no list of consumers. Simulate with bills=True.")
        transformers, classes = (np.array(n, object) for n in (self.transformers, self.classes))
        return pd.DataFrame(
            {
                "consumer": self.roster.consumers().names,
                "transformer": transformers[self.roster.transformer],
                "reported": classes[self.roster.reported],
                BILL_COLUMN: self.roster.billed_load * 24 * BILL_DAYS,
                "true": classes[self.roster.true_class],
                "true_transformer": transformers[self.roster.true_transformer],
            }
        )

    def with_unmetered(self, load: Floats) -> Self:
        """The same network with a further (I, T) daily load that is no consumer's."""
        total = load if self.unmetered is None else self.unmetered + load
        return replace(self, loads=self.loads + load[:, None], unmetered=total)

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write loads.csv, counts.csv, misreport.csv, true_curves.csv and true_counts.csv.

        Bills add customers.csv and true_customers.csv. Weather adds temperature.csv, weather.csv
        and groups.csv, and panels add sunshine.csv and true_solar.csv. Rates that are unknown go to
        true_misreport.csv.

        Only files that an earlier simulation left are ever replaced.
        """
        with simulated_folder(Path(folder), FILES + _OPTIONAL, recognise_files) as scratch:
            write_csv(self._rounded_readings(), scratch / "loads.csv")
            for name, table in self.tables().items():
                write_csv(table, scratch / name)

    def tables(self) -> dict[str, pd.DataFrame]:
        """What `write` writes beside the loads, by file name."""
        counts = self.counts()
        names = counts[["transformer", "class"]]
        rates = self.misreport.rename_axis("true").reset_index(allow_duplicates=True)
        tables = {
            "counts.csv": names.assign(count=counts["reported"]),
            "misreport.csv" if self.rates_known else "true_misreport.csv": rates,
            "true_curves.csv": self.curves(),
            "true_counts.csv": names.assign(count=counts["true"]),
        }
        if self.roster is not None and self.roster.has_bills:
            people, columns = self.consumers(), ["consumer", "transformer", "class"]
            record = people[["consumer", "transformer", "reported"]].set_axis(columns, axis=1)
            truth = people[["consumer", "true_transformer", "true"]].set_axis(columns, axis=1)
            record[BILL_COLUMN] = _rounded(people[BILL_COLUMN].to_numpy())
            tables |= {"customers.csv": record, "true_customers.csv": truth}
        if self.ratings is not None:
            ratings = {"transformer": self.transformers, "rating": self.ratings}
            tables["ratings.csv"] = pd.DataFrame(ratings)
        return tables

    def _rounded_readings(self) -> Iterator[pd.DataFrame]:
        loads = _rounded(self.loads, self.faulty)
        step = max(_ROWS_A_WRITE // loads[0].size, 1)
        for start in track(range(0, len(loads), step), "Writing loads"):
            yield self._readings(slice(start, start + step), loads)

    def _readings(self, part: slice, loads: Floats) -> pd.DataFrame:
        times = self.days[:, None] + np.round(self.hours * 3600).astype("m8[s]")
        stamps = pd.DatetimeIndex(times.ravel()).strftime("%Y-%m-%d %H:%M:%S")
        axes = {"transformer": self.transformers[part], "timestamp": stamps}
        return long_table(axes, {"load": loads[part]}).dropna()

    @property
    def description(self) -> str:
        transformers, days, slots = self.loads.shape
        return (
            f"{counted(transformers, 'transformer')} over {counted(days, 'day')} of {slots} "
            f"readings, with classes {listed(self.classes)}"
        )

    def __repr__(self) -> str:
        return f"<Simulation of {self.description}>"


def _rounded(values: Floats, faulty: Bools | None = None) -> Floats:
    """To seven digits of the largest sound value, as a fine meter would give."""
    sound = values if faulty is None else values[~faulty]
    largest = max(np.nanmax(sound), -np.nanmin(sound))
    return values.round(6 - int(np.floor(np.log10(largest or 1))))


def recognise_files(folder: Path) -> tuple[str, ...]:
    """A simulation's files, if the loads start on its first day and the counts match its truth."""
    first = pd.read_csv(folder / "loads.csv", nrows=1, usecols=["timestamp"])["timestamp"].tolist()
    reported, true = (
        pd.read_csv(folder / name, usecols=["transformer", "class"])
        for name in ("counts.csv", "true_counts.csv")
    )
    return FILES if first == [f"{FIRST_DAY} 00:00:00"] and reported.equals(true) else ()


def lognormal(normal: Floats, variance: float | Floats) -> Floats:
    """Factors whose mean is 1, from centred normal values of the given variance."""
    return np.exp(normal - variance / 2)


def curves_by_day_type(daily: Floats, days: NDArray[Any]) -> tuple[tuple[str, ...], Floats]:
    """The day types, and the (G, ...) means over each of (D, ...) curves."""
    day_types, position = calendar.day_types(days)
    return day_types, np.array([daily[position == g].mean(0) for g in range(len(day_types))])
