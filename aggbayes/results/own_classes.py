"""Classes that the user describes, such as chargers, as loads to add to the fitted ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError, listed
from aggbayes.data.names import name_key
from aggbayes.data.side.curves import OwnClass, read_curves
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Load, Simulator
from aggbayes.numerics.series import Layer, Part
from aggbayes.results.warning import warn

_SUMS = 2048  # different days of a class's consumers together, among which each day picks one
_DRAWN = 1000  # consumers whose days are drawn; the departure of more grows as their root


def own_classes(record: Record, curves: Any) -> dict[str, OwnClass]:
    if curves is None:
        return {}
    own = read_curves(curves, record.names("day_type"), record.hours, record.options)
    fitted = set(map(name_key, record.names("class")))
    if taken := [name for name in own if name_key(name) in fitted]:
        raise InputError(f"The fit has its own curve for {listed(taken)}. Rename yours.")
    for name, given in own.items():
        if given.unit.known and not given.unit.is_energy:
            factor = given.unit.to(record.unit.power) / record.to_power
            own[name] = replace(given, days=tuple(factor * days for days in given.days))
        elif record.to_power != 1:
            warn(
                f"The curve of {name!r} was taken to be in {record.unit} for each of the loads' "
                f"intervals. If it is in {record.unit.power}, say so in its column's header."
            )
    return own


@dataclass(frozen=True, eq=False)
class OwnLoad:
    """Consumers of a user's class. Each of them repeats one of its sample days, anew every day."""

    source: Simulator
    kind: OwnClass
    count: int

    def over(self, period: Period) -> Part:
        timeline, mean = self.source.timeline(period), self.count * self.kind.mean
        layers = [Layer(mean.astype(timeline.dtype), timeline.types)]
        if self.count and period.kind != "mean" and any(len(days) > 1 for days in self.kind.days):
            table = _departures(self.kind, self.count, self.source.record.summary["seed"])
            rows = timeline.types * _SUMS + timeline.picks(_SUMS)
            layers.append(Layer(table.astype(timeline.dtype), rows))
        exports = any(days.min() < 0 for days in self.kind.days)
        return Part(tuple(layers), floor=-np.inf if exports else 0.0)

    def by_class(self) -> Sequence[Load]:
        return [self]


@lru_cache(32)
def _departures(kind: OwnClass, count: int, seed: int) -> Floats:
    """(G × _SUMS, T) sums of consumers' days less their mean.

    The first consumers' days are the same whatever the count, so one more never lowers a sum.
    """
    drawn = min(count, _DRAWN)
    chance = np.random.default_rng([seed, *kind.name.encode()]).random((drawn, _SUMS)).ravel()
    sums, tables = np.tile(np.arange(_SUMS), drawn), []
    for days in kind.days:
        cells = sums, (chance * len(days)).astype(int)
        picks = sparse.csr_array((np.ones(len(sums)), cells), shape=(_SUMS, len(days)))
        tables.append(picks @ (days - days.mean(0)))
    return np.concatenate(tables) * np.sqrt(count / drawn)
