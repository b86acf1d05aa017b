"""Units of power, and the power factor between real and apparent power."""

import re
from numbers import Real
from typing import Any, NamedTuple

from aggbayes.common.errors import InputError

_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}


class PowerUnit(NamedTuple):
    kilo: float  # the kW or kVA in one of it
    apparent: bool


def power_unit(unit: str | None) -> PowerUnit | None:
    """None for anything but watts and volt-amperes with their prefixes."""
    found = re.fullmatch(r"([kmg]?)(w|va)", (unit or "").strip().lower())
    return PowerUnit(_KILO[found[1]], found[2] == "va") if found else None


def checked_power_factor(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= 1:
        raise InputError(
            f"power_factor is {value!r}. Give a number above 0 and up to 1, such as 0.95."
        )
    return float(value)
