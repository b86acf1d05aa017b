"""The validated input of every fit: loads, and the counts reported for them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.findings import Finding
from aggbayes.common.parallel import map_tasks
from aggbayes.data.customers.moves import Move
from aggbayes.data.customers.records import Bills, Consumers
from aggbayes.data.notes import Notes, SetAside, counted
from aggbayes.data.options import ReadOptions

if TYPE_CHECKING:
    from aggbayes.data.customers.counts import Counts
    from aggbayes.data.side.groups import Groups

Result = TypeVar("Result")

SUSPECT_COLUMNS = ["transformer", "start", "end", "readings", "value", "reason"]


@dataclass(frozen=True, eq=False)
class Block:
    """Whole transformer-days, a row each. Calling a block returns it, so it is its own piece."""

    transformer: Ints  # (n,) positions in Loads.transformers
    day: Ints  # (n,) positions in Loads.days
    values: Floats  # (n, T), NaN where there is no reading

    def __call__(self) -> "Block":
        return self


@dataclass(frozen=True, eq=False)
class Loads:
    """Readings on one grid of local clock times, held in pieces that need not fit in memory.

    Each piece is a picklable call that returns a `Block`. A transformer-day with any reading is
    in exactly one block. A transformer metered more coarsely than the grid has its readings at
    the slots where its intervals start, and NaN between them.

    `suspect` lists the readings that were set aside as faults, with a row for each stretch of one
    value. A stretch runs from the start of its first interval to the end of its last.
    """

    transformers: tuple[str, ...]
    hours: Floats  # (T,) ascending: hours after midnight at each interval's start
    interval: Floats  # (I,) hours that one reading of each transformer covers
    days: NDArray[Any]  # (D,) ascending: datetime64[D], or integers where there is no calendar
    pieces: tuple[Callable[[], Block], ...]
    unit: str | None = None
    findings: tuple[Finding, ...] = ()
    scheduler: Any = None  # a Dask address or client that reads and reduces the pieces
    options: ReadOptions = field(default_factory=ReadOptions)  # they apply to related files too
    understood: tuple[tuple[str, str], ...] = ()  # what the files hold, as topics and statements
    set_aside: tuple[SetAside, ...] = ()  # rows of the files that gave no reading
    suspect: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=SUSPECT_COLUMNS))
    left_out: tuple[str, ...] = ()  # the other series, if these are only some of those read

    def __repr__(self) -> str:
        sizes = (len(self.transformers), "transformer"), (len(self.days), "day")
        return (
            f"Loads({', '.join(counted(*size) for size in sizes)}, {len(self.hours)} slots a day)"
        )

    @property
    def has_calendar(self) -> bool:
        return self.days.dtype.kind == "M"

    @property
    def side_options(self) -> ReadOptions:
        """The options for tables beside the loads. Loads that were left in UTC make it the zone."""
        in_utc = any((f.code, f.severity) == ("timezone", "warning") for f in self.findings)
        return self.options.but(timezone="UTC") if in_utc else self.options

    def saved_options(self, notes: Notes) -> dict[str, Any]:
        """What later tables are read with, including the scale of any temperatures read so far."""
        scale = notes.temperature_unit or self.options.temperature_unit
        return self.side_options.but(temperature_unit=scale).for_side_tables()

    def map(self, function: Callable[[Block], Result]) -> Iterator[Result]:
        """Apply a picklable function to every block, in order."""
        return map_tasks(partial(_apply, function), self.pieces, scheduler=self.scheduler)

    def whole(self) -> Block:
        """Every transformer-day, in memory."""
        blocks = [piece() for piece in self.pieces]
        return Block(
            np.concatenate([block.transformer for block in blocks]),
            np.concatenate([block.day for block in blocks]),
            np.concatenate([block.values for block in blocks]),
        )


def _apply(function: Callable[[Block], Result], piece: Callable[[], Block]) -> Result:
    return function(piece())


@dataclass(frozen=True, eq=False)
class Unmetered:
    """The transformers that are in the counts but not in the loads."""

    records: "Counts"
    feeder: Ints  # (U,) the position in the loads of each one's feeder, or -1 if that has no meter


@dataclass(frozen=True, eq=False)
class FeederMeters:
    """The meters at the heads of feeders, and the highest reading (F,) of each."""

    names: tuple[str, ...]
    losses: float  # the share of their readings that reaches no transformer
    peak: Floats
    day: Ints  # positions in Loads.days
    slot: Ints


@dataclass(frozen=True, eq=False)
class Network:
    """What `aggbayes.read` returns.

    Its I rows are meters. A feeder's row stands for that feeder's unmetered transformers together,
    with their summed load and their summed records.
    """

    loads: Loads
    classes: tuple[str, ...]
    reported_counts: Ints  # (I, C)
    findings: tuple[Finding, ...] = ()  # the loads' findings, then those of the counts
    bills: Bills | None = None
    consumers: Consumers | None = None  # present if the counts came as a list of consumers
    understood: tuple[tuple[str, str], ...] = ()  # what the counts hold, as in `Loads`
    solar: Floats | None = None  # (I,) the kW of panels on record
    unmetered: Unmetered | None = None
    groups: "Groups | None" = None
    feeders: FeederMeters | None = None
    moves: tuple[Move, ...] = ()  # from records with dates of validity
    counted: bool = True  # false if no counts were given, so that these only tell the loads' sizes

    def __repr__(self) -> str:
        findings = counted(len(self.findings), "finding")
        unmetered = f", {len(self.unmetered.feeder):,} unmetered" if self.unmetered else ""
        return f"Network({self.loads!r}{unmetered}, classes {list(self.classes)}, {findings})"

    @property
    def transformers(self) -> tuple[str, ...]:
        return self.loads.transformers

    @property
    def is_feeder(self) -> Bools:
        """(I,)"""
        rows = np.arange(len(self.transformers))
        return np.isin(rows, self.unmetered.feeder if self.unmetered else [])

    @property
    def fleet(self) -> list[str]:
        """Every transformer: the metered ones, and then the others."""
        metered = [self.transformers[k] for k in np.flatnonzero(~self.is_feeder)]
        return metered + list(self.unmetered.records.transformers if self.unmetered else ())

    @property
    def groups_of_meters(self) -> "Groups | None":
        """The groups, in which a feeder's row is a member of its own group."""
        return self.groups and self.groups.with_meters(self.feeders.names if self.feeders else ())


def network_from_arrays(
    values: Floats,
    reported_counts: Ints,
    *,
    classes: tuple[str, ...],
    transformers: tuple[str, ...] | None = None,
    days: NDArray[Any] | None = None,
    unit: str | None = None,
) -> Network:
    """Wrap trusted (I, D, T) loads on an even grid, such as simulated ones, without checks."""
    n_transformers, n_days, n_slots = values.shape
    transformer, day = np.nonzero(~np.isnan(values).all(2))
    loads = Loads(
        transformers=transformers or tuple(f"T{i + 1}" for i in range(n_transformers)),
        hours=np.arange(n_slots) * 24 / n_slots,
        interval=np.full(n_transformers, 24 / n_slots),
        days=np.arange(1, n_days + 1) if days is None else days,
        pieces=(Block(transformer, day, values[transformer, day]),),
        unit=unit,
    )
    return Network(loads, classes, np.asarray(reported_counts))
