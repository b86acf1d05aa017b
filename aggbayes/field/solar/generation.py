"""Draws of the panels' generation, as a load that is never above zero.

    load_d(t) = -kW × gain_d(t) × sunshine_d(t)

The sunshine of a day is the one that the consumers' own load follows in the same draw. The kW are
drawn from the same random numbers whatever the record, and more on record never draws fewer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv, ndtr

from aggbayes.common.arrays import Floats, Ints
from aggbayes.field.solar.capacity import ROOF_CV, expected_roofs, yield_variance
from aggbayes.field.solar.saved import Gain, Limits, Parameters
from aggbayes.field.year.conditions import by_row, weather_of
from aggbayes.field.year.loads import FieldLoad
from aggbayes.field.year.predictors import Predictors
from aggbayes.fitting.panels import SUNSHINE, Panels
from aggbayes.fitting.period import Period
from aggbayes.fitting.simulator import Load, Member, Simulator
from aggbayes.numerics.series import Layer, Part

_MOST_STANDING = 0.8  # of the lowest point of a mean day
_ROOFS = 48  # unregistered ones that are drawn singly; any more come at their expected rate


class Roofs:
    """What the generation of one simulator's transformers shares."""

    def __init__(self, source: Simulator, predictors: Predictors) -> None:
        parts, size = source.record.variation, source.size
        self.source, self.predictors = source, predictors
        self.panels, self.gain = Panels.read(parts), Gain.read(parts)
        self.limits = Limits.read(parts)
        draws = vars(Parameters.read(parts))
        self.parameters = p = Parameters(**{k: np.resize(v, size) for k, v in draws.items()})
        self.yields = p.yields / np.median(draws["yields"])
        rng = source.record.days.rng(11)
        self.normals = rng.standard_normal((size, 2))
        self.arrivals = rng.exponential(size=(size, _ROOFS)).cumsum(1)
        self.sizes = rng.gamma(ROOF_CV**-2, ROOF_CV**2, (size, _ROOFS))
        self.places = gammaincinv(p.alike, ndtr(self.normals[:, 1])) / p.alike
        self._outputs: dict[Period, tuple[Floats, Ints]] = {}

    def load(self, members: Sequence[Member]) -> "Generation":
        kw = np.zeros(self.source.size)
        for member in members:
            order = self.source.order_of(member.name, "roofs")
            if member.position is not None:
                # The meter shows its panels' mean yield, and not what they give at their best.
                shown = self.panels.effective[member.position]
                own = self._acting(shown, order[::-1]) / self.yields + self._acting(
                    member.solar, order
                )
            elif member.feeder is not None:
                own = self._under_feeder(member, order)
            else:
                own = self._from_records(member, member.solar, order)
            kw += own.clip(0)
        return Generation(self, kw)

    def bounded(self, load: Load, members: Sequence[Member]) -> Load:
        """The consumers' own load, kept above their standing load."""
        assert isinstance(load, FieldLoad)
        positions = [member.position for member in members if member.position is not None]
        usual = self.limits.usual_standing @ [1, -(max(float(load.exposure.sum()), 1) ** -0.5)]
        shares = self.limits.standing[positions] if load.stream == 0 else [usual]
        if min(shares) <= 0 or load.mean.min() <= 0 or load.readings is not None:
            return load
        least = np.mean(shares) * load.magnitude.size
        return Standing(load, float(min(least, _MOST_STANDING * load.mean.min())))

    def _acting(self, installed: Floats | float, order: Ints) -> Floats:
        """(B,) the kW of average panels that some act as. Those taken away count as average."""
        kw = installed + np.zeros(len(order))
        spread = np.sqrt(yield_variance(self.parameters, kw.clip(0)))
        return self.yields * np.maximum(kw + spread * self.normals[order, 0], kw.clip(max=0))

    def _from_records(self, member: Member, registered: float, order: Ints) -> Floats:
        if member.whole and member.customers is not None and member.customers.recorded:
            consumers = float(member.customers.counts.sum())
            return self._acting(registered + self.unregistered(registered, consumers, order), order)
        return self._acting(registered, order)

    def _under_feeder(self, member: Member, order: Ints) -> Floats:
        """Its share of what the feeder's meter shows, as `year.feeders` divides the other load."""
        assert member.customers is not None and member.feeder is not None
        record, feeder = self.source.record, member.feeder
        registered = member.solar - member.added_solar
        consumers = member.customers.counts.sum(), record.expected_counts[feeder].sum()
        kw = np.array([registered, self.panels.registered[feeder]])
        p = self.parameters
        own, whole = kw + (p.roof[:, None] * expected_roofs(p, kw, np.array(consumers))).mean(0)
        drawn, shown = self._from_records(member, registered, order), self.panels.effective[feeder]
        departure = (
            np.sqrt(max(1 - own / whole, 0)) * (drawn - drawn.mean()) * min(shown / whole, 1)
        )
        return own / whole * shown + departure + self._acting(member.added_solar, order[::-1])

    def unregistered(self, registered: float, consumers: float, order: Ints) -> Floats:
        """(B,) the kW of a Poisson number of roofs, at a rate that differs from place to place."""
        p, arrivals = self.parameters, self.arrivals[order]
        rate = expected_roofs(p, np.array([registered]), np.array([consumers]))[:, 0]
        rate *= self.places[order]
        singly = (self.sizes[order] * (arrivals < rate[:, None])).sum(1)
        return p.roof * (singly + (rate - arrivals[:, -1]).clip(0))

    def output(self, period: Period) -> tuple[Floats, Ints]:
        """One kW's output (N, T), and the row (B, D) of each day."""
        if period not in self._outputs:
            names, timeline = self.source.record.summary["covariates"], self.source.timeline(period)
            covariate = names.index(SUNSHINE)
            days = weather_of(self.predictors, names, SUNSHINE, period, timeline)
            sunshine = days.signals[:, np.argmax(self.predictors.covariate == covariate)]
            table = self.limits.capped(self.gain.output(sunshine.clip(0), days.day))
            table = by_row(table, self.predictors.fitted, period, timeline)
            self._outputs[period] = table.astype(timeline.dtype), days.rows
        return self._outputs[period]


@dataclass(frozen=True, eq=False)
class Generation:
    roofs: Roofs
    kw: Floats  # (B,) of average panels

    def over(self, period: Period) -> Part:
        (table, rows), mean = self.roofs.output(period), float(self.kw.mean())
        factor = (self.kw / (mean or 1)).astype(table.dtype)
        return Part(
            (Layer(-mean * table, rows),),
            floor=-np.inf if mean else 0.0,
            factor=np.broadcast_to(factor[:, None], rows.shape),
        )

    def by_class(self) -> Sequence[Load]:
        return [self]


@dataclass(frozen=True, eq=False)
class Standing:
    load: Load
    least: float

    def over(self, period: Period) -> Part:
        part = self.load.over(period)
        return part if period.kind == "mean" else replace(part, least=self.least)

    def by_class(self) -> Sequence[Load]:
        return self.load.by_class()
