"""Networks simulated from consumer level up, with their truth."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.common.files import staged
from aggbayes.common.progress import track
from aggbayes.data import calendar
from aggbayes.data.export import write_csv
from aggbayes.data.network import Network, network_from_arrays
from aggbayes.data.notes import counted
from aggbayes.numerics.bases import bspline_basis
from aggbayes.results.frames import long_table
from aggbayes.studies import settings
from aggbayes.studies.cases import BASIS, HOURS, Design, paper_design
from aggbayes.studies.own_curves import own_design, read_variances

FIRST_DAY = np.datetime64("2025-02-03")  # a Monday
FILES = ("loads.csv", "counts.csv", "misreport.csv", "true_curves.csv", "true_counts.csv")
MAX_DAYS = 3660
_SIZE_SPREAD = 0.6  # of a persistent consumer's log size: 1 in 100 draws 3.4 times the mean
_ROWS_A_WRITE = 500_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation:
    """A network and the truth behind it. Arrays follow the network's order."""

    classes: tuple[str, ...]
    transformers: tuple[str, ...]
    days: NDArray[Any]  # (D,) datetime64[D]
    hours: Floats  # (T,)
    loads: Floats  # (I, D, T)
    reported_counts: Ints  # (I, C)
    misreport: pd.DataFrame  # true by reported
    true_counts: Ints  # (I, C)
    day_types: tuple[str, ...]  # (G,)
    class_curves: Floats  # (G, C, T)
    unit: str | None = None

    @cached_property
    def network(self) -> Network:
        """What `aggbayes.read` would return for the written files."""
        return network_from_arrays(
            self.loads,
            self.reported_counts,
            classes=self.classes,
            transformers=self.transformers,
            days=self.days,
            unit=self.unit,
        )

    def curves(self) -> pd.DataFrame:
        """The true curves: day_type, class, hour, value."""
        axes = {"day_type": self.day_types, "class": self.classes, "hour": self.hours}
        return long_table(axes, {"value": self.class_curves})

    def counts(self) -> pd.DataFrame:
        """The counts: transformer, class, reported, true."""
        axes = {"transformer": self.transformers, "class": self.classes}
        return long_table(axes, {"reported": self.reported_counts, "true": self.true_counts})

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write loads.csv, counts.csv, misreport.csv, true_curves.csv and true_counts.csv."""
        counts = self.counts()
        names = counts[["transformer", "class"]]
        tables = (
            self._readings(),
            names.assign(count=counts["reported"]),
            self.misreport.rename_axis("true").reset_index(allow_duplicates=True),
            self.curves(),
            names.assign(count=counts["true"]),
        )
        with staged(folder) as scratch:
            for table, name in zip(tables, FILES, strict=True):
                write_csv(table, scratch / name)

    def _readings(self) -> Iterator[pd.DataFrame]:
        times = self.days[:, None] + np.round(self.hours * 3600).astype("m8[s]")
        stamps = pd.DatetimeIndex(times.ravel()).strftime("%Y-%m-%d %H:%M:%S")
        # Seven digits of the largest reading, as a fine meter would give.
        decimals = 6 - int(np.floor(np.log10(max(self.loads.max(), -self.loads.min()) or 1)))
        step = max(_ROWS_A_WRITE // len(stamps), 1)
        for start in track(range(0, len(self.loads), step), "Writing loads"):
            part = slice(start, start + step)
            axes = {"transformer": self.transformers[part], "timestamp": stamps}
            yield long_table(axes, {"load": self.loads[part].round(decimals)})

    @property
    def description(self) -> str:
        transformers, days, slots = self.loads.shape
        return (
            f"{counted(transformers, 'transformer')} over {counted(days, 'day')} of {slots} "
            f"readings, with classes {listed(self.classes)}"
        )

    def __repr__(self) -> str:
        return f"<Simulation of {self.description}>"


def simulate(
    case: int | None = None,
    *,
    curves: Any = None,
    counts: Any = None,
    misreport: Any = None,
    transformers: int | None = None,
    days: int = 5,
    persistent: bool = False,
    class_variances: Mapping[str, float] | None = None,
    noise_variance: float | None = None,
    seed: int = 0,
) -> Simulation:
    """Simulate a network: one of the paper's cases 1 to 4 (by default 1), or your own curves.

    A case has 5 transformers, with the paper's true and reported counts, unless `transformers`
    says otherwise. Its curves are stand-ins, since the paper does not print its own.

    `curves` is a path or DataFrame with columns class, hour, value and optionally day_type; a
    fit's curves.csv will do. With it, `counts` gives the true counts (by default 20 transformers
    of varied mix are drawn) and `misreport` the rates (by default nobody misreports).

    Each day a consumer draws its class's curve plus nine B-splines with random coefficients,
    whose variance is in `class_variances`; a meter adds white noise of `noise_variance`. For your
    own curves these default to standard deviations of 30% of the class's mean and 1% of the mean
    transformer's. A `persistent` consumer also keeps a size and a shape of its own from day to
    day, as real ones do. Days run from a Monday.
    """
    rng = np.random.default_rng(settings.checked_seed(seed))
    days = settings.whole("days", days, high=MAX_DAYS)
    if transformers is not None:
        transformers = settings.whole("transformers", transformers)
    if curves is None:
        if counts is not None or misreport is not None:
            raise InputError(
                "The paper's cases have their own counts and misreporting rates. Give curves "
                "too, or leave counts and misreport out."
            )
        settings.refuse_oversize(transformers or 5, days, len(HOURS))
        design = paper_design(1 if case is None else case, transformers or 5, rng)
    elif case is not None:
        raise InputError("Both case and curves are given. Keep one of them.")
    else:
        design = own_design(curves, counts, misreport, transformers, rng)
    if class_variances is not None:
        design = replace(design, class_variances=read_variances(class_variances, design))
    if noise_variance is not None:
        design = replace(design, noise_variance=settings.variance("noise_variance", noise_variance))
    return draw(design, days, rng, persistent=persistent)


def draw(
    design: Design, days: int, rng: np.random.Generator, *, persistent: bool = False
) -> Simulation:
    """One data set from a design."""
    dates = FIRST_DAY + np.arange(days)
    typical = _daily_curves(design, dates)
    basis = bspline_basis(design.hours, size=BASIS)
    shape = len(design.transformers), days, len(design.hours)
    settings.refuse_oversize(*shape)
    loads = rng.normal(0, design.noise_variance**0.5, shape)
    for load, counts in zip(loads, design.true_counts, strict=True):
        for position, (count, variance) in enumerate(
            zip(counts, design.class_variances, strict=True)
        ):
            sizes, departures = _consumers(count, days, persistent, rng)
            load += sizes.sum() * typical[:, position] + variance**0.5 * departures @ basis.T
    return Simulation(
        classes=design.classes,
        transformers=design.transformers,
        days=dates,
        hours=design.hours,
        loads=loads,
        reported_counts=design.reported_counts,
        misreport=pd.DataFrame(design.misreport, list(design.classes), list(design.classes)),
        true_counts=design.true_counts,
        day_types=design.day_types,
        class_curves=design.class_curves,
    )


def _consumers(
    count: int, days: int, persistent: bool, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Each consumer's size, and the (D, K) sum of their departures at unit variance."""
    sizes: Floats = np.ones(count)
    kept: Floats = np.zeros((count, BASIS))
    if persistent:
        sizes = lognormal(rng.normal(0, _SIZE_SPREAD, count), _SIZE_SPREAD**2)
        kept = rng.standard_normal((count, BASIS))
    # A few days at a time, so that a large transformer over years stays small in memory.
    blocks = [min(32, days - start) for start in range(0, days, 32)]
    daily = [sizes @ (kept + rng.standard_normal((block, count, BASIS))) for block in blocks]
    return sizes, np.concatenate(daily)


def lognormal(normal: Floats, variance: float | Floats) -> Floats:
    """Factors whose mean is 1, from centred normal values of the given variance."""
    return np.exp(normal - variance / 2)


def curves_by_day_type(daily: Floats, days: NDArray[Any]) -> tuple[tuple[str, ...], Floats]:
    """The day types, and the (G, ...) means over each of (D, ...) curves."""
    day_types, position = calendar.day_types(days)
    return day_types, np.array([daily[position == g].mean(0) for g in range(len(day_types))])


def _daily_curves(design: Design, days: NDArray[Any]) -> Floats:
    """(D, C, T): the design's curves for each of the days."""
    if len(design.day_types) == 1:
        return np.repeat(design.class_curves, len(days), axis=0)
    day_types, position = calendar.day_types(days)
    if absent := [name for name in day_types if name not in design.day_types]:
        raise InputError(
            f"The curves have no day type {listed(absent)}. Give weekday, saturday and sunday, "
            "or a single day type for all days."
        )
    return design.class_curves[[design.day_types.index(name) for name in day_types]][position]
