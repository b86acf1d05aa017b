"""Which column holds the sunshine, and its values as the output of one kW of panels."""

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.options import flag
from aggbayes.data.roles import Roles, preferring, question
from aggbayes.data.side import temperatures

_NAMES = words.word_set(
    "sunshine sun solar irradiance irradiation radiation insolation ghi gti poa shortwave pv "
    "globalstrahlung radiacao"
)
_PARTS = words.word_set("direct diffuse dni dhi beam clear clearsky duration elevation angle flag")
# A panel's kW are rated at 1,000 W/m², and heat, dirt and the inverter lose about 15% of them.
OUTPUT_PER_IRRADIANCE = 0.85 / 1000
_MOST_OUTPUT, _MOST_IRRADIANCE = 1.5, 1600  # kW for each kW, and W/m²


def named_columns(roles: Roles) -> list[int]:
    """The columns whose headers say that they hold all the sunshine, and not a part of it."""
    named = [k for k in roles.headed(_NAMES, "number") if k not in roles.headed(_PARTS)]
    return preferring(named, lambda k: roles.table.headers[k].lower() == "sunshine")


def find_column(roles: Roles) -> list[int]:
    headers = roles.table.headers
    rest = [
        k
        for k in roles.free("number")
        if not (temperatures.is_label(headers[k]) or temperatures.is_temperature(headers[k]))
    ]
    evidence = named_columns(roles), [k for k in rest if headers[k]], rest
    if not roles.choose("sunshine", "sunshine_column", *evidence):
        raise question(roles.table, "the sunshine", "sunshine_column")
    return roles["sunshine"]


def as_output(values: Floats, where: str) -> Floats:
    """From W/m², or from a reference installation's output for each kW, which never nears 2."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    # Sensors and inverters read a little below zero at night.
    if not np.isfinite(high) or high > _MOST_IRRADIANCE or low < -0.05 * max(high, 1):
        raise InputError(
            f"The values of {where} run from {low:g} to {high:g}, which no sunshine does. Give "
            "irradiance in W/m², or an installation's output for each of its kW, and name that "
            f"column with {flag('sunshine_column')}."
        )
    return values.clip(0) * (OUTPUT_PER_IRRADIANCE if high > _MOST_OUTPUT else 1)
