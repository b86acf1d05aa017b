"""Draws of transformers' loads under a fitted model: what each model has to provide.

A transformer's own random numbers follow from its name. So a result does not depend on what else
is asked for, two scenarios differ by their consumers alone, and the draws of different
transformers are right jointly.
"""

import zlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Protocol, Self

import numpy as np
from scipy.special import ndtri

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.data.customers.counts import Counts
from aggbayes.data.network import Loads
from aggbayes.data.notes import Notes
from aggbayes.fitting.changes import Change
from aggbayes.fitting.own_class import ClassModel, ClassSeries
from aggbayes.fitting.parts import MeteredLevels
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.recorded import Recorded, recorded_peaks
from aggbayes.fitting.stepped import at_its_levels, sharing_levels
from aggbayes.fitting.timeline import Timeline, make_timeline
from aggbayes.numerics.count_law import CountLaw, count_law
from aggbayes.numerics.covariances import symmetric_root
from aggbayes.numerics.series import Layer, Part


@dataclass(frozen=True, eq=False, kw_only=True)
class Customers:
    """Consumers that no meter has seen, by true class."""

    counts: Floats  # (C,) expected
    exposure: Floats  # (C,) the average consumers that they amount to; without bills, the counts
    covariance: Floats  # (C, C) of the exposure, from misreporting
    unbilled: Floats  # (C,) consumers whose size no bill tells
    recorded: bool  # whether they come from records like those that were fitted
    group: int | None = None  # its position among the groups given to the fit
    lumpiness: Floats | None = None  # (C,) from `CountLaw.lumpiness`
    months: Floats | None = None  # (12,) the factor on their load in each month, from their bills

    def less(self, removed: Floats | None) -> "Customers":
        """Without a share (C,) of each class."""
        if removed is None:
            return self
        kept = 1 - removed
        parts = {name: kept * getattr(self, name) for name in ("counts", "exposure", "unbilled")}
        return replace(self, covariance=self.covariance * np.outer(kept, kept), **parts)

    @staticmethod
    def exactly(counts: Floats) -> "Customers":
        """So many consumers of each true class, without bills."""
        certain = np.zeros((len(counts),) * 2)
        return Customers(
            counts=counts, exposure=counts, covariance=certain, unbilled=counts, recorded=False
        )


def customers_of(
    law: CountLaw, slope: float, rows: Iterable[int], recorded: bool
) -> Iterator[Customers]:
    exposure, covariance = law.exposure(slope), law.exposure_covariance(slope)
    unbilled = law.mean if law.unbilled is None else law.unbilled
    lumpiness, billed = law.lumpiness(slope), (law.mean - unbilled).sum(1) > 0.5
    for i in rows:
        yield Customers(
            counts=law.mean[i],
            exposure=exposure[i],
            covariance=covariance[i],
            unbilled=unbilled[i],
            recorded=recorded,
            lumpiness=lumpiness[i] if lumpiness is not None and billed[i] else None,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Member:
    """One part of a sum: a metered transformer, an unmetered one, or consumers who join one."""

    name: str = ""
    position: int | None = None  # among the meters
    feeder: int | None = None  # likewise, if it has none of its own but its feeder has one
    customers: Customers | None = None
    whole: bool = False  # whether they are a transformer of their own, with a base load
    removed: Floats | None = None  # (C,) the share of each true class that leaves
    solar: float = 0.0  # the kW of panels on its record or, beside a meter, added to it
    added_solar: float = 0.0  # the part of that which a question added


class Load(Protocol):
    """Draws of a load, which can be followed through any period."""

    def over(self, period: Period) -> Part: ...

    def by_class(self) -> Sequence["Load"]:
        """The load of each fitted class, and after them any base load."""


class Simulator(ABC):
    """Mean days are (B, G, T), a row a draw."""

    drift = 0.0  # the standard deviation of a level's relative change in a year
    floor = -np.inf  # below which no load goes
    _own_noise: tuple[str, ...] = ("_count_normals",)  # random numbers that are one transformer's

    def __init__(self, record: Record, size: int) -> None:
        self.record, self.size = record, size
        self.parts = {str(name): part.values for name, part in record.variation.items()}
        self.rng = np.random.default_rng(record.summary["seed"])
        self.curves = self.drawn("class_curves")
        self._count_normals = self.normals(self.curves.shape[2])
        self._timelines: dict[Period, Timeline] = {}

    @classmethod
    def customers(
        cls, record: Record, given: Counts, verified: Bools, notes: Notes
    ) -> tuple[CountLaw, list[Customers]]:
        """What records in the fit's classes say of the consumers. Only `verified` ones are sure."""
        law = cls.count_law(record, given.values, verified)
        return law, list(customers_of(law, 0.0, range(len(verified)), not verified.all()))

    @classmethod
    def count_law(cls, record: Record, reported: Ints, verified: Bools) -> CountLaw:
        """The law of the true counts, from the records alone."""
        return count_law(reported, record.estimates["misreport"].values, verified, cls.mix(record))

    @staticmethod
    def mix(record: Record) -> Floats:
        """(C,) the Dirichlet parameter of the classes' shares. Ones are a flat prior."""
        if record.has("class_mix"):
            return np.median(record.drawn("class_mix"), 0)
        return np.ones(record.estimates.sizes["class"])

    @staticmethod
    def levels(record: Record) -> MeteredLevels:
        """Each transformer's mean load, beside what the fit expects of it."""
        return MeteredLevels.read(record.variation)

    @staticmethod
    def base_share(record: Record, consumers: Any) -> Any:
        """The share of a whole base load on transformers with so many consumers."""
        return 0.0 * consumers

    @staticmethod
    def fitted_weather(record: Record, name: str) -> Floats:
        """(D, T) one of the fit's covariates on the days fitted."""
        raise KeyError(name)

    @staticmethod
    def response(record: Record, name: str, held: Floats | None) -> Floats:
        """(2, C, T) each class's slope in a covariate, and its standard error."""
        raise KeyError(name)

    @staticmethod
    def class_model(record: Record, series: ClassSeries) -> ClassModel:
        """A model with a year fits it to a user's dated series."""
        raise NotImplementedError

    @staticmethod
    def class_days(record: Record) -> Floats | None:
        """(D, C, T) the average consumer on each day fitted. None if the days are all alike."""
        return None

    @staticmethod
    def changes_in(loads: Loads, period: Period, exports: Bools) -> tuple[list[Change], Recorded]:
        """The changes within some later loads, if the model finds any, and their peaks."""
        return [], recorded_peaks(loads)

    @staticmethod
    def upgraded(record: Record) -> Record:
        """A fit of format 1 or 2, with the parts that this simulator needs."""
        return record

    def loads(
        self,
        members: Sequence[Member],
        shaped: Callable[[Load, Sequence[Member]], Load] = lambda load, _: load,
    ) -> list[Load]:
        """The sum of some transformers, as a load for each way in which they are known.

        Each is `shaped` before any steps move its level.
        """
        kinds = defaultdict[Any, list[Member]](list)
        for member in members:
            metered = member.position is not None and 1 + self.is_feeder(member.position)
            kinds[metered, member.whole, member.feeder].append(member)
        loads = []
        for (metered, whole, _), alike in kinds.items():
            alike.sort(key=lambda member: member.name)
            if not metered:
                own = self.apart(alike[0].name, joining=not whole)
                loads.append(shaped(own._unmetered_sum(alike), alike))
            for level in sharing_levels(self, alike):
                own = self.apart(level[0].name)
                loads.append(at_its_levels(own, shaped(own.metered_sum(level), level), level))
        return loads

    def metered_sum(self, members: Sequence[Member]) -> Load:
        """The load of some meters, as they are now."""
        positions = np.array([member.position for member in members])
        mean_days, kept = self.metered(positions), np.ones(self.record.exposure[positions].shape)
        for row, member in enumerate(members):
            if member.removed is not None:
                kept[row] -= member.removed
                mean_days = mean_days - self._leaving(positions[row], member.removed)
        return self.metered_load(positions, kept, mean_days)

    def _unmetered_sum(self, members: Sequence[Member]) -> Load:
        members = [
            m
            if m.customers is None or m.removed is None
            else replace(m, customers=m.customers.less(m.removed))
            for m in members
        ]
        return self.unmetered_load(members, self.unmetered_sum(members))

    def unmetered_sum(self, members: Sequence[Member]) -> Floats:
        """The mean day of several members' customers, which each depart by themselves."""
        total: Any = 0.0
        for k, member in enumerate(members):
            assert member.customers is not None
            source = self.apart(member.name) if k else self
            total = total + source.unmetered(member.customers, whole=member.whole)
        return total

    def is_feeder(self, position: int) -> bool:
        """Whether that meter is a feeder's."""
        return False

    def own_loads(self, members: Sequence[Member]) -> list[Load]:
        """As `loads`, for use beside their `generation`, when how low they can fall matters."""
        return self.loads(members)

    def generation(self, members: Sequence[Member]) -> list[Load]:
        """That of their solar panels, as one load, or nothing if the fit has no sunshine."""
        return []

    def apart(self, name: str, *, joining: bool = False) -> Self:
        """The same draws of what transformers share, with this one's own departures reshuffled."""
        if not name:
            return self
        other, order = copy(self), self.record.days.rng(zlib.crc32(name.encode()), int(joining))
        shuffled = order.permutation(self.size)
        for attribute in self._own_noise:
            setattr(other, attribute, getattr(self, attribute)[shuffled])
        return other

    def order_of(self, name: str, what: str) -> Ints:
        """(B,) the order in which a transformer takes the random numbers of a further load."""
        if not name:
            return np.arange(self.size)
        keys = (zlib.crc32(text.encode()) for text in (name, what))
        return self.record.days.rng(*keys).permutation(self.size)

    def timeline(self, period: Period) -> Timeline:
        if period not in self._timelines:
            like = self.days_like(period)
            self._timelines[period] = make_timeline(self.record.days, period, self.size, like)
        return self._timelines[period]

    def air(self, period: Period) -> Layer:
        """The temperatures that the loads follow, in a fit that has them."""
        raise KeyError("temperature")

    def days_like(self, period: Period) -> Ints:
        """The positions of the fitted days that are replayed, or that undated days resemble."""
        days = self.record.days.day
        if period.kind == "replay" and period.dates is not None:
            return np.flatnonzero(np.isin(days, period.dates.astype(int)))
        return np.arange(len(days))

    def base_load(self, consumers: Any) -> Any:
        """The load that is no consumer's, on transformers with so many consumers."""
        return 0.0

    def drawn(self, name: str, otherwise: Any = None) -> Any:
        """A variable's draws, or `otherwise` in every draw if the fit has no such term."""
        if otherwise is not None and not self.record.has(name):
            return np.broadcast_to(otherwise, (self.size, *np.shape(otherwise)))
        draws = self.record.drawn(name)
        return draws[np.arange(self.size) * len(draws) // self.size]

    def normals(self, *shape: int) -> Floats:
        """Standard normals (B, ...) whose draws each take one of B equally likely values."""
        values = ndtri((np.arange(self.size) + 0.5) / self.size)
        return self.rng.permuted(np.tile(values, (*shape, 1)), axis=-1).transpose(
            -1, *range(len(shape))
        )

    def exposures(self, customers: Customers) -> Floats:
        """(B, C) Gaussian, with the customers' mean and covariance."""
        return customers.exposure + self._count_normals @ symmetric_root(customers.covariance)

    def _leaving(self, position: int, share: Floats) -> Floats:
        """The mean day of a share (C,) of each class, picked at random on a metered transformer.

        What the curves leave unexplained belongs to the classes in proportion to their loads.
        """
        exposure, counts = self.record.exposure[position], self.record.expected_counts[position]
        load, parts = self.metered(np.array([position])), exposure[:, None] * self.curves
        gap = load - parts.sum(2) - self.base_load(counts.sum())
        parts = parts + gap[:, :, None] * ratio(abs(parts), abs(parts).sum(2, keepdims=True))
        # Picking k of n consumers varies as much as k (1 - k / n) independent ones do.
        picked = self.unmetered(Customers.exactly(counts * share * (1 - share)), whole=False)
        # In reverse order, these draws are independent of those of any consumers who join.
        return np.minimum(share @ parts + (picked - picked.mean(0))[::-1], load - self.floor)

    @abstractmethod
    def unmetered(self, customers: Customers, *, whole: bool = True) -> Floats:
        """The mean day of consumers that no meter has seen.

        `whole` is true for a transformer, and false for consumers who join another.
        """

    @abstractmethod
    def metered(self, positions: Ints) -> Floats:
        """The mean day of the sum of some metered transformers."""

    @abstractmethod
    def split(self, position: int) -> Floats:
        """One transformer's by class (B, G, K, T), with any base load after the classes."""

    @abstractmethod
    def metered_load(self, positions: Ints, kept: Floats, mean_days: Floats) -> Load:
        """The load about those mean days, with a share `kept` (n, C) of the consumers."""

    @abstractmethod
    def unmetered_load(self, members: Sequence[Member], mean_days: Floats) -> Load:
        """The load of the members' customers, about those mean days."""

    @abstractmethod
    def class_loads(self) -> Sequence[Load]:
        """The average consumer of each class."""


def summed(exposures: Floats, curves: Floats) -> Floats:
    """Loads (B, G, T) from exposures (C,) or (B, C), and curves (B, G, C, T)."""
    return (np.atleast_2d(exposures)[:, None, None] @ curves)[:, :, 0]


def stacked(members: Sequence[Member], name: str) -> Floats:
    """(n, C) the `counts` or the `exposure` of each member's customers."""
    return np.array([getattr(member.customers, name) for member in members])


def joining_floor(members: Sequence[Member], mean_days: Floats, otherwise: float) -> float:
    """Consumers who join a transformer never lower its load, unless their class exports."""
    joining = not any(member.whole for member in members)
    return 0.0 if joining and mean_days.mean(0).min() >= 0 else otherwise
