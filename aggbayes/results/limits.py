"""The ratings that a question's loads are held against."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.side.ratings import limits_of
from aggbayes.fitting.record import Record
from aggbayes.results.request import Request
from aggbayes.results.warning import warn


@dataclass(frozen=True, eq=False)
class Limits:
    power: Floats  # (n,) in the loads' unit of power, or NaN

    def of(self, rows: Ints | slice) -> "Limits":
        return replace(self, power=self.power[rows])


def read_limits(record: Record, request: Request, names: Sequence[str]) -> Limits | None:
    limits, messages = limits_of(
        request.ratings, names, record.summary["unit"], request.power_factor, record.options
    )
    for message in messages:
        warn(message)
    return None if request.ratings is None else Limits(limits)
