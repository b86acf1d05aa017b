"""Draws of the panels' generation, as a load that is never above zero.

    load_d(t) = -kW × gain_d(t) × sunshine_d(t)

The sunshine of a day is the one that the consumers' own load follows in the same draw. The kW are
drawn from the same random numbers whatever the record, and more on record never draws fewer.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaincinv, ndtr

from aggbayes.common.arrays import Floats, Ints
from aggbayes.field.solar.capacity import ROOF_CV, expected_roofs, yield_variance
from aggbayes.field.solar.saved import Gain, Parameters
from aggbayes.field.year.conditions import by_row, weather_of
from aggbayes.field.year.predictors import Predictors
from aggbayes.fitting.panels import SUNSHINE, Panels
from aggbayes.fitting.period import Period
from aggbayes.fitting.simulator import Load, Member, Simulator
from aggbayes.numerics.series import Layer, Part

_ROOFS = 48  # unregistered ones that are drawn singly; any more come at their expected rate


class Roofs:
    """What the generation of one simulator's transformers shares."""

    def __init__(self, source: Simulator, predictors: Predictors) -> None:
        parts, size = source.record.variation, source.size
        self.source, self.predictors = source, predictors
        self.panels, self.gain = Panels.read(parts), Gain.read(parts)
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
            if member.position is not None:
                kw += self.panels.effective[member.position]
                if not member.solar:
                    continue
            # Each transformer takes the random numbers in an order of its own.
            name = zlib.crc32(member.name.encode()) * (len(members) > 1)
            order = self.source.record.days.rng(name, 11).permutation(len(kw))
            installed = member.solar + np.zeros(len(kw))
            if member.whole and member.customers is not None and member.customers.recorded:
                installed += self.unregistered(member.solar, member.customers.counts.sum(), order)
            spread = np.sqrt(yield_variance(self.parameters, installed))
            kw += self.yields * (installed + spread * self.normals[order, 0]).clip(0)
        return Generation(self, kw)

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
            covariate = self.source.record.summary["covariates"].index(SUNSHINE)
            timeline = self.source.timeline(period)
            days = weather_of(self.predictors, covariate, SUNSHINE, period, timeline)
            sunshine = days.signals[:, np.argmax(self.predictors.covariate == covariate)]
            table = self.gain.output(sunshine.clip(0), days.day)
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
