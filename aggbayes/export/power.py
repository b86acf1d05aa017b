"""From the loads' unit to the real and reactive power that a power flow needs."""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.errors import InputError
from aggbayes.data.units import checked_power_factor, power_unit
from aggbayes.fitting.record import Record
from aggbayes.results.doubts import warn


@dataclass(frozen=True)
class Power:
    kw: float  # in one unit of load
    factor: float  # lagging

    @property
    def reactive(self) -> float:
        """kvar for each kW."""
        return float(np.tan(np.arccos(self.factor)))


def power_of(record: Record, given: str | None, power_factor: float | None) -> Power:
    """`given` is the loads' unit, for a fit that does not state it."""
    fitted, factor = record.summary["unit"], checked_power_factor(power_factor)
    if given and power_unit(fitted) not in (None, power_unit(given)):
        raise InputError(f"The fit's loads are in {fitted}, not {given}. Leave --unit out.")
    if not (given or fitted):
        warn(
            "The fit does not state its loads' unit, so they were taken as kW. If not, add --unit."
        )
    if (unit := power_unit(given or fitted or "kW")) is None:
        raise InputError(
            f"The loads are in {given or fitted}, but a power flow needs W, kW, MW, VA, kVA or "
            "MVA. Fit them again with --energy if they are energy, or export them to csv."
        )
    if factor is None:
        warn(
            "The loads were written at a power factor of 1. For reactive power, add --power-factor."
        )
    return Power(unit.kilo * ((factor or 1.0) if unit.apparent else 1.0), factor or 1.0)
