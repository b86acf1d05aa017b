"""Draws of loads under the paper model."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.fitting.parts import MeteredLevels
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Customers, Member, Simulator, joining_floor, stacked, summed
from aggbayes.numerics.series import Layer, Part
from aggbayes.paper.departures import metered_departures, new_departures
from aggbayes.paper.saved import DailyNoise, Lasting

_DAYS = 4096  # different days of noise, among which each simulated day picks one


class PaperSimulator(Simulator):
    """A mean day is the counts times the curves, plus any lasting departure of the consumers."""

    def __init__(self, record: Record, size: int) -> None:
        super().__init__(record, size)
        self.counts = self.drawn("true_counts")
        # Each transformer takes other days of noise, so that their peaks are independent.
        self._offsets = record.days.rng(8).integers(_DAYS, size=(size, 1))
        self._own_noise = (*self._own_noise, "_offsets")
        self.daily, self.lasting = DailyNoise.read(record.variation), Lasting.find(record.variation)
        if self.lasting:
            classes, splines = self.lasting.size.shape
            self._departure_normals = self.normals(classes, splines + 1)
            spread = self.drawn("daily_spread", self.lasting.daily_spread)
            self._factors = np.exp(spread * self.normals())  # τ of an unmetered transformer
            self._own_noise = (*self._own_noise, "_departure_normals", "_factors")

    @staticmethod
    def levels(record: Record) -> MeteredLevels:
        mean, counts = record.estimates["mean_load"].values[:, 0], record.expected_counts
        seen = np.isfinite(mean)
        share = ratio(seen * 1.0, seen.sum(1, keepdims=True))  # (I, T) of each slot in the level
        daily, lasting = DailyNoise.read(record.variation), Lasting.find(record.variation)
        by_class = np.square(share @ daily.daily_factor).sum(2).T
        variance = (counts * by_class).sum(1) * (lasting.factor if lasting else 1)
        variance += daily.noise_variance * np.square(share).sum(1)
        variance /= record.estimates["days_observed"].values[:, 0].clip(1)
        if lasting:
            splines = share @ lasting.basis
            size = np.square(splines @ lasting.size.T * lasting.size_sd)
            shape = np.square(splines @ lasting.shape).sum(2).T * lasting.shape_sd**2
            variance += (counts * (size + lasting.factor[:, None] * shape)).sum(1)
        return MeteredLevels(
            metered=np.nansum(share * mean, 1),
            expected=(share * (counts @ record.estimates["class_curves"].values[0])).sum(1),
            sd=np.sqrt(variance),
            outlier_probability=np.zeros(len(mean)),
        )

    @cached_property
    def noise(self) -> Floats:
        """(C + 1, N, T) days of one consumer of each class about its curve, and of one meter."""
        factor, rng = self.daily.daily_factor, self.record.days.rng(7)
        consumers = rng.standard_normal(
            (len(factor), _DAYS // 2, factor.shape[2])
        ) @ factor.swapaxes(1, 2)
        meter = rng.normal(0, self.daily.noise_variance**0.5, consumers[:1].shape)
        days = np.vstack([consumers, meter])
        return np.hstack([days, -days])

    @cached_property
    def _coefficients(self) -> Floats:
        """(B, C, Q) of the curves."""
        assert self.lasting
        return self.curves[:, 0] @ np.linalg.pinv(self.lasting.basis, 1e-10).T

    def exposures(self, customers: Customers) -> Floats:
        """With sampled rates, each draw's curves go with the counts that its rates give."""
        exposures = super().exposures(customers)
        if not (customers.recorded and self.record.has("misreport")):
            return exposures
        mean = self.record.estimates["misreport"].values
        shifts = (self.drawn("misreport") - mean) @ np.linalg.pinv(mean)
        return exposures - customers.exposure @ shifts

    def unmetered(self, customers: Customers, *, whole: bool = True) -> Floats:
        mean_days = summed(self.exposures(customers), self.curves)
        if not (lasting := self.lasting):
            return mean_days
        counts = customers.counts.clip(0)
        sizes = self.drawn("size_sd", lasting.size_sd) * np.sqrt(counts)
        shapes = self.drawn("shape_sd", lasting.shape_sd) * np.sqrt(np.outer(self._factors, counts))
        departures = new_departures(lasting, sizes, shapes, self._departure_normals).sum(1)
        return mean_days + ((departures - departures.mean(0)) @ lasting.basis.T)[:, None]

    def metered(self, positions: Ints) -> Floats:
        if self.lasting:
            return reduce(np.add, (self.split(position).sum(2) for position in positions))
        return summed(self.counts[:, positions].sum(1), self.curves)

    def split(self, position: int) -> Floats:
        counts = self.counts[:, position]
        loads = counts[:, None, :, None] * self.curves
        if not self.lasting:
            return loads
        name = str(self.record.estimates["transformer"].values[position])
        rng = self.record.days.rng(zlib.crc32(name.encode()), 7)
        totals = (counts[:, None] @ self._coefficients)[:, 0]
        departures = metered_departures(self.lasting, position, counts.mean(0), totals, rng)
        return loads + (departures @ self.lasting.basis.T)[:, None]

    def metered_load(self, positions: Ints, kept: Floats, mean_days: Floats) -> "PaperLoad":
        counts = (self.counts[:, positions] * kept).sum(1)
        sources, departures = counts.mean(0), None
        if self.lasting:
            sources = self.lasting.factor[positions] @ (self.counts[:, positions].mean(0) * kept)
            departures = partial(self._departures_by_class, positions, kept)
        return PaperLoad(
            self, mean_days, counts, np.append(sources, len(positions)), departures=departures
        )

    def _departures_by_class(self, positions: Ints, kept: Floats) -> Floats:
        return reduce(
            np.add,
            (
                share[:, None] * (self.split(i) - self.counts[:, i, None, :, None] * self.curves)
                for i, share in zip(positions, kept, strict=True)
            ),
        )

    def unmetered_load(self, members: Sequence[Member], mean_days: Floats) -> "PaperLoad":
        exposures, meters = stacked(members, "exposure"), sum(m.whole for m in members)
        floor, counts = joining_floor(members, mean_days, self.floor), exposures.sum(0)
        load = PaperLoad(self, mean_days, counts[None], np.append(counts, meters), floor, 1)
        if not self.lasting:
            return load
        sources = [self, *(self.apart(member.name) for member in members[1:])]
        weights = exposures.clip(0) @ np.square(self.daily.daily_factor).sum((1, 2)) + 1e-100
        factors = np.average([source._factors for source in sources], 0, weights)
        return replace(load, noise_factors=np.sqrt(factors))

    def class_loads(self) -> list["PaperLoad"]:
        n_classes = self.curves.shape[2]
        quiet = np.zeros(n_classes + 1)
        return PaperLoad(self, self.curves.sum(2), np.ones((1, n_classes)), quiet).by_class()


@dataclass(frozen=True, eq=False)
class PaperLoad:
    source: PaperSimulator
    mean_days: Floats  # (B, G, T)
    counts: Floats  # (B, C), or (1, C) for every draw
    sources: Floats  # (C + 1,) the consumers and the meters whose noise it has
    floor: float = -np.inf
    stream: int = 0  # the loads of different streams have independent noise
    noise_factors: Floats | None = None  # (B,) where the size of its consumers is not known
    departures: Callable[[], Floats] | None = None  # (B, G, C, T) those that a meter has seen

    def over(self, period: Period) -> Part:
        timeline, mean = self.source.timeline(period), self.mean_days.mean(0)
        layers = [Layer(mean, timeline.types), timeline.by_draw(self.mean_days - mean)]
        if period.kind != "mean":
            noise = np.tensordot(np.sqrt(self.sources.clip(0)), self.source.noise, 1)
            rows, factor = (
                (timeline.picks(_DAYS) + self.source._offsets + self.stream) % _DAYS,
                self.noise_factors,
            )
            layers.append(
                Layer(
                    noise,
                    rows,
                    None if factor is None else np.broadcast_to(factor[:, None], rows.shape),
                )
            )
        return Part(tuple(layers), floor=self.floor)

    def by_class(self) -> list["PaperLoad"]:
        loads = self.counts[:, None, :, None] * self.source.curves
        if self.departures:
            loads = loads + self.departures()
        return [
            replace(self, mean_days=loads[:, :, c], sources=self.sources * own)
            for c, own in enumerate(np.eye(loads.shape[2], len(self.sources)))
        ]
