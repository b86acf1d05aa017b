"""One load's series under the field model. Every peak, profile and export is read from these.

    load_d(t) = (mean day + predictors_d(t) · response(t) + shared_a(t) + growth_d remainder_a(t))
                × (1 + error of the response + drift) × month_d

Day d repeats the shared departure and the remainder of a fitted day a, its analogue. Every
transformer has the same analogue in a draw, so their sums have the diversity of real ones.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.field.year.remainders import Magnitude, growth
from aggbayes.fitting.period import Period
from aggbayes.fitting.timeline import Timeline
from aggbayes.numerics.series import Layer, Part

if TYPE_CHECKING:
    from aggbayes.field.year.feeders import Share
    from aggbayes.field.year.series import Year

_BORROWED_DAYS = 14  # a load with so many days of its own borrows remainders in half the draws


class Readings(NamedTuple):
    """What a feeder's meter read, which takes the place of all that is drawn on those days."""

    departure: Floats  # (D', T) from the expected load of each day fitted
    known: Bools  # (D',)


@dataclass(frozen=True, eq=False, kw_only=True)
class FieldLoad:
    """The load of one transformer, of several together, or of one class on them."""

    year: "Year"
    order: Ints  # (B,) in which it takes the random numbers that are a transformer's own
    mean_days: Floats  # (B, G, T)
    size: Floats  # (B,) from `Year.size`, or ones where a meter has shown it
    exposure: Floats  # (C,) that the classes' responses and shared days act on
    own_response: Floats  # (K, T)
    error: Floats  # (B, K) of its response on a day's mean, besides the whole network's
    sd: Floats  # (T,) of its remainder
    noise_factor: Floats | None = None  # (B,) on that, where no meter has shown it
    skew: float = 0.0  # of the remainders that it borrows, as `Borrowed.table` takes it
    remainder: Floats | None = None  # (D', T) on the days fitted, if that was kept
    remainder_days: float = 0  # those of them that it was read on
    division: Floats | None = None  # (K, T) a class's weights on K independent remainders
    months: Floats | None = None  # (12,) factors that its bills show
    readings: Readings | None = None  # if it is a feeder's
    share: "Share | None" = None  # of a metered feeder's load, which it then follows
    concentration: float  # the sum of its transformers' squared shares of it
    floor: float
    stream: int  # the loads of different streams borrow from different transformers
    split: Callable[[], Floats]  # its mean days by class, (B, G, K, T)

    @cached_property
    def mean(self) -> Floats:
        """(G, T)"""
        return self.mean_days.mean(0)

    @cached_property
    def response(self) -> Floats:
        """(K, T)"""
        return np.einsum("c,ckt->kt", self.exposure, self.year.response) + self.own_response

    @cached_property
    def magnitude(self) -> Magnitude:
        year = self.year
        level, mean = float(year.level(self.mean)), float(self.mean.mean(1) @ year.type_share)
        return Magnitude.of(level, mean, year.daily_design @ self.response.mean(1), self.sd)

    def over(self, period: Period) -> Part:
        year, timeline = self.year, self.year.source.timeline(period)
        common = self.share.over(period) if self.share else self._common(period)
        size: Floats = self.size.astype(timeline.dtype)[:, None]
        months = self._months(timeline, period)
        scale = size if months is None else size * months
        layers = [*common.layers, timeline.by_draw(self.mean_days / size[..., None] - self.mean)]
        if timeline.analogue is not None and self.sd.any():
            grown = self._growth(common, timeline)
            if months is not None:  # which multiply all the layers, though noise grows more slowly
                grown = grown * (growth(months - 1, 1) / months)
            layers += self._noise(timeline, grown)
        factor = self._own_error(period).clip(0.05) * scale
        mean = None if months is None else months.mean(0)
        if self.share:
            factor, mean = factor * common.factor, common.mean_factor
        part = Part(tuple(layers), common.expected, self.floor, factor, mean)
        return part if self.readings is None else _as_read(part, self.readings, year, period)

    def _common(self, period: Period) -> Part:
        """The expected load, and the departure that it shares with the network."""
        year = self.year
        timeline, terms = year.source.timeline(period), year.terms(period)
        layers = year.responses(period, self.exposure, self.own_response)
        layers[0].table[:] += self.mean[timeline.day_type]
        if timeline.analogue is not None:
            new = year.classes.new_day if timeline.tail is not None else np.ones((1, 1))
            shared = np.einsum("dc,dct->dt", new * self.exposure, year.classes.shared)
            layers.append(Layer(shared.astype(timeline.dtype), timeline.analogue, timeline.tail))
        return Part(tuple(layers), expected=len(terms))

    def _growth(self, common: Part, timeline: Timeline) -> Floats:
        """(B, D) the factor on the remainder, from the day's expected load."""
        first, *others = common.layers[: common.expected]
        change = _day_means(first.table) - self.mean.mean(1)[timeline.day_type].astype(
            timeline.dtype
        )
        if not others:
            return self.magnitude.growth(change).take(first.rows)
        weather = sum(_day_means(layer.table).take(layer.rows) for layer in others)
        return self.magnitude.growth(change.take(first.rows) + weather)

    def _months(self, timeline: Timeline, period: Period) -> Floats | None:
        """(B, D), or (1, D) if all the draws have the same dates."""
        if self.months is None:
            return None
        factors: Floats = self.months.astype(timeline.dtype)
        if period.kind == "mean":
            usual = factors[self.year.fitted.month[timeline.like]].mean()
            return np.full((1, len(timeline.day)), usual)
        return factors[timeline.month].take(timeline.row[: None if period.dates is None else 1])

    def _own_error(self, period: Period) -> Floats:
        """(B, D) 1, plus the relative error of its response and of its level."""
        year, error = self.year, self.error / self.magnitude.size
        factor = 1 + year.drift(period, self.order, self.concentration, shared=not self.share)
        # On a replayed day, the network's response and its shared day add up to what was read.
        if period.kind != "replay" and not self.share:
            error = error + year.network_error
        return factor + year.daily_error(period, error)

    def _noise(self, timeline: Timeline, grown: Floats) -> list[Layer]:
        """The layers of its remainder."""
        assert timeline.analogue is not None
        year, dtype, replay = self.year, timeline.dtype, timeline.tail is None
        grown = (
            np.broadcast_to(grown, timeline.row.shape)
            if timeline.tail is None
            else grown * timeline.tail
        )
        # `size` multiplies all the layers, and noise grows as its root, as if it counted consumers.
        lasting: Floats = self.size**-0.5 * (1 if self.noise_factor is None else self.noise_factor)
        grown = grown * (lasting := lasting.astype(dtype))[:, None]
        borrowed = year.borrowed.table(self.concentration, self.skew)
        choice, days = year.choice[self.stream, self.order], borrowed.shape[1]
        table = borrowed * self.sd.astype(borrowed.dtype)
        rows = year.borrowed.rows(timeline.analogue, choice)
        if self.remainder is not None:
            share = 1 if replay else self.remainder_days / (self.remainder_days + _BORROWED_DAYS)
            own = choice < share * len(choice)
            rows[own] = timeline.analogue[own] + len(table) * days
            table = np.concatenate([table, self.remainder[None]], dtype=borrowed.dtype)
        layers = [
            Layer(
                table.reshape(-1, table.shape[2]).astype(dtype, copy=False),
                rows,
                grown,
                lasting_factor=lasting,
            )
        ]
        if self.division is not None:  # how far a class's remainder is from its share of the whole
            single = year.borrowed.table(1)
            table = np.sum(
                [weight * np.roll(single, k, 0) for k, weight in enumerate(self.division)], 0
            )
            rows = year.borrowed.rows(timeline.analogue, year.choice[1 - self.stream, self.order])
            layers.append(
                Layer(
                    table.reshape(-1, table.shape[2]).astype(dtype),
                    rows,
                    grown,
                    lasting_factor=lasting,
                )
            )
        return layers

    def by_class(self) -> Sequence["FieldLoad"]:
        """Each class has its own response. What is the transformers' own is shared out by load.

        The classes' remainders are independent, with variances in proportion to their loads. Given
        their sum, class c departs from its share s_c by sd Σ_k (δ_ck - s_c) √s_k z_k.
        """
        split, year = np.moveaxis(self.split(), 2, 0), self.year
        sizes = year.type_share @ abs(split.mean(1))
        sizes[len(self.exposure) :] = 0  # the base load is the same every day
        shares = ratio(sizes, sizes.sum(0))
        divisions = (np.eye(len(split))[..., None] - shares[:, None]) * np.sqrt(shares) * self.sd
        exposures = np.eye(len(split), len(self.exposure)) * self.exposure
        return [
            replace(
                self,
                mean_days=mean_days,
                size=year.size(mean_days),
                exposure=exposure,
                own_response=share * self.own_response,
                error=exposure @ year.class_error,
                sd=share * self.sd,
                remainder=None if self.remainder is None else share * self.remainder,
                division=division,
                readings=self.readings
                and self.readings._replace(departure=share * self.readings.departure),
                share=self.share and self.share.times(ratio(mean_days.mean(0), self.mean)),
                floor=0.0 if mean_days.min() >= 0 else -np.inf,
            )
            for mean_days, exposure, share, division in zip(
                split, exposures, shares, divisions, strict=True
            )
        ]


def _as_read(part: Part, readings: Readings, year: "Year", period: Period) -> Part:
    """The load with no error on the fitted dates that its meter read."""
    if period.kind not in ("dates", "replay"):
        return part
    days, fitted = year.source.timeline(period).day, year.fitted.day
    at = fitted.searchsorted(days).clip(0, len(fitted) - 1)
    known = (
        (fitted[at] == days) & readings.known[at] & (year.fitted.dated or period.kind == "replay")
    )
    assert part.factor is not None
    drawn = np.broadcast_to(~known, part.factor.shape).astype(part.factor.dtype)
    part.layers[0].table[known] += readings.departure[at[known]]
    others = (
        replace(layer, factor=drawn if layer.factor is None else drawn * layer.factor)
        for layer in part.layers[part.expected :]
    )
    layers = (*part.layers[: part.expected], *others)
    return replace(part, layers=layers, factor=np.where(known, 1, part.factor))


def _day_means(table: Floats) -> Floats:
    """As `table.mean(1)`, which is several times slower for such short rows."""
    return table @ np.full(table.shape[1], 1 / table.shape[1], table.dtype)
