"""A dated series of a class that the fit has not seen, and what a model makes of it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

from aggbayes.common.arrays import Floats, Ints
from aggbayes.fitting.period import Period
from aggbayes.numerics.series import Part

if TYPE_CHECKING:
    from aggbayes.fitting.simulator import Simulator


@dataclass(frozen=True, eq=False, kw_only=True)
class ClassSeries:
    """n days, each of one consumer."""

    loads: Floats  # (n, T) in the fit's unit
    day: Ints  # (n,) counted from 1970
    consumer: Ints  # (n,)
    day_type: Ints  # (n,) among its own types, each of which occurs
    kinds: Ints  # (G,) its own type for each of the fit's
    follows_temperature: bool
    # Its own, on every day from `LEAD_DAYS` before its first. Otherwise it has the fit's.
    temperature: Floats | None


class ClassModel(Protocol):
    def over(self, source: "Simulator", count: int, period: Period, order: Ints) -> Part:
        """The load of so many consumers, who take their own random numbers in `order` (B,)."""
