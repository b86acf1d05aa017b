"""Transformers that have no meter, under a feeder that has one.

The feeder's row of the fit is the sum of those transformers. One of them draws

    load(t) = share(t) × the row's load(t) + √(1 - share) × its own departure(t)

where its share is what its records predict, over what all theirs do. That is the conditional
distribution of one term of a sum, if the terms' variances are in proportion to their means. The
shares add up to 1, so on the dates fitted the expected loads add up to the readings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.data.loads.feeders import USUAL_LOSSES
from aggbayes.data.network import Network
from aggbayes.field.levels.density import floored_exposure
from aggbayes.field.year.loads import FieldLoad, Readings
from aggbayes.field.year.remainders import packed
from aggbayes.field.year.series import Year
from aggbayes.fitting.period import Period
from aggbayes.fitting.saved import Saved, stored
from aggbayes.fitting.simulator import Customers, Member
from aggbayes.numerics.series import Layer, Part
from aggbayes.numerics.slots import covering_slot, held

_UNREAD = np.iinfo(np.int16).min
_WHOLE_DAY = 0.8  # of a day's readings, from which it is taken as it was read


@dataclass(frozen=True, eq=False, kw_only=True)
class FeederReadings(Saved):
    prefix = "feeder_"

    row: Ints = stored("transformer")  # each meter's among the feeders, or -1
    readings: Ints = stored("feeder", "day", "hour")  # packed, and `_UNREAD` in a gap
    step: Floats = stored("feeder")
    size: Floats = stored("feeder", "class", "month")  # the sum of its transformers' `_size`
    loss_sd: Floats = stored("feeder")  # the relative error that the losses leave in the readings


def read_feeders(network: Network, customers: Sequence[Customers]) -> FeederReadings:
    """`customers` are those of the network's unmetered transformers."""
    assert network.unmetered is not None and network.feeders is not None
    loads, is_feeder = network.loads, network.is_feeder
    row = np.where(is_feeder, is_feeder.cumsum() - 1, -1)
    values = np.full((is_feeder.sum(), len(loads.days), len(loads.hours)), np.nan, np.float32)
    for block in (piece() for piece in loads.pieces):
        own = is_feeder[block.transformer]
        values[row[block.transformer[own]], block.day[own]] = block.values[own]
    slot = covering_slot(values, loads.hours, loads.interval[is_feeder])
    readings, step = packed(held(values, slot), -_UNREAD - 1)
    size = np.zeros((len(values), len(network.classes), 12))
    for position, one in zip(network.unmetered.feeder, customers, strict=True):
        if position >= 0:
            size[row[position]] += _size(one)
    peaks = dict(zip(network.feeders.names, network.feeders.peak, strict=True))
    whole = np.array([peaks[loads.transformers[k]] for k in np.flatnonzero(is_feeder)])
    return FeederReadings(
        row=row,
        readings=np.where(slot >= 0, readings, _UNREAD).astype(np.int16),
        step=step,
        size=size,
        loss_sd=(USUAL_LOSSES / 2 * ratio(whole, np.nanmax(abs(values), (1, 2)))).clip(0, 1),
    )


def _size(customers: Customers) -> Floats:
    """(C, 12) the average consumers that they amount to in each month."""
    months = np.ones(12) if customers.months is None else customers.months
    return np.outer(floored_exposure(customers.counts, customers.exposure), months)


class Feeders:
    """The metered feeders of one simulator."""

    def __init__(self, year: Year) -> None:
        self.year, record = year, year.source.record
        self.saved, self._names = FeederReadings.read(record.variation), record.names("transformer")
        days, fitted = year.source.class_days(record), year.fitted
        assert days is not None
        # (12, G, C, T) the magnitude of the average consumer's load in each month
        self._curves = np.tile(abs(record.estimates["class_curves"].values), (12, 1, 1, 1))
        self._days = np.zeros(self._curves.shape[:2])
        for month, kind in set(zip(fitted.month.tolist(), fitted.day_type.tolist(), strict=True)):
            on = (fitted.month == month) & (fitted.day_type == kind)
            self._curves[month, kind], self._days[month, kind] = abs(days[on].mean(0)), on.sum()
        self._curves += 1e-6 * self._curves.mean()
        self._losses = year.source.normals()
        self.load, self.part = lru_cache(64)(self._load), lru_cache(16)(self._part)

    def has(self, position: int) -> bool:
        return bool(self.saved.row[position] >= 0)

    def as_read(self, load: FieldLoad, positions: Ints) -> FieldLoad:
        """The sum of some meters, with their readings if they are feeders'."""
        if not self.has(positions[0]):
            return load
        year, departure, read = self.year, np.zeros(self.saved.readings.shape[1:]), 0
        for position in positions:
            own, row = year.own, self.saved.row[position]
            response = np.tensordot(own.exposure[position], year.response, 1)
            response += own.response_step[position] * own.response[position]
            expected = np.einsum("dkt,kt->dt", year.predictors.design, response)
            expected += year.mean_days[position][year.fitted.day_type]
            seen = self.saved.readings[row] != _UNREAD
            departure += seen * (self.saved.step[row] * self.saved.readings[row] - expected)
            read += seen.mean(1) / len(positions)
        return replace(load, readings=Readings(departure, np.asarray(read) >= _WHOLE_DAY))

    def given(self, load: FieldLoad, pool: Sequence[Customers], position: int) -> FieldLoad:
        """The load of some of a feeder's unmetered transformers, given its meter."""
        year, row, feeder = self.year, self.saved.row[position], self.load(position)
        part, whole = (
            np.einsum("cm,mgct->mgt", size, self._curves)
            for size in (sum(map(_size, pool)), self.saved.size[row])
        )
        by_month = ratio(part, whole).clip(0, 1)
        usual = np.einsum("mg,mgt->gt", self._days / self._days.sum(0), by_month)
        mean, left = usual * feeder.mean, np.sqrt(1 - min(year.type_share @ usual.mean(1), 1))
        resized = float(year.level(mean) / (year.level(load.mean) or 1))
        mean_days = mean + left * resized * (load.mean_days - load.mean)
        losses = (1 + self.saved.loss_sd[row] * self._losses).clip(0.05)
        return replace(
            load,
            mean_days=mean_days,
            size=year.size(mean_days),
            error=left * resized * load.error,
            sd=left * np.sqrt(resized) * load.sd,
            months=None,
            floor=min(load.floor, feeder.floor),
            share=Share(self, position, by_month, usual, losses),
        )

    def _load(self, position: int) -> FieldLoad:
        member = Member(name=self._names[position], position=position)
        load = self.year.source.apart(member.name).metered_sum([member])
        assert isinstance(load, FieldLoad)
        return load

    def _part(self, position: int, period: Period) -> Part:
        (load,) = self.year.source.loads([Member(name=self._names[position], position=position)])
        return load.over(period)


@dataclass(frozen=True, eq=False)
class Share:
    feeders: Feeders
    position: int
    by_month: Floats  # (12, G, T)
    usual: Floats  # (G, T) over the days fitted
    losses: Floats  # (B,) the factor for their error

    def times(self, factor: Floats) -> "Share":
        """A part (G, T) of this share."""
        return replace(self, by_month=self.by_month * factor, usual=self.usual * factor)

    def over(self, period: Period) -> Part:
        """The expected load takes its day's own share, and every departure the share on average."""
        year, whole = self.feeders.year, self.feeders.part(self.position, period)
        timeline, (first, *others) = year.source.timeline(period), whole.layers
        dtype, mean = timeline.dtype, year.type_share @ self.usual
        share = (
            self.usual
            if period.kind == "mean"
            else self.by_month[timeline.month, timeline.day_type]
        )
        daily: Floats = (
            ratio(share.mean(1), mean.mean(keepdims=True)).astype(dtype).take(timeline.row)
        )
        layers = [Layer(first.table * share.astype(dtype), first.rows)]
        for layer in others:
            factor = daily if layer.factor is None else daily * layer.factor
            layers.append(replace(layer, table=layer.table * mean.astype(dtype), factor=factor))
        assert whole.factor is not None
        factor = whole.factor * self.losses.astype(dtype)[:, None]
        return replace(whole, layers=tuple(layers), factor=factor)
