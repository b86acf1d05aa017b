"""The weather services' formats: what their files mean, where the files do not say it.

Anything that a file does state, and any option, outranks its format's declaration.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aggbayes.data.cells.zone_names import STANDARD, fixed_zone
from aggbayes.data.tables.table import Table


@dataclass(frozen=True)
class Format:
    """Headers are in lower case, with spaces between several and "|" between alternatives."""

    name: str
    marks: str  # the headers by which it is known
    source: str  # the service's own description of it
    clock: str | None = None
    usual: bool = False  # the service offers other clocks too, so this one gets a warning
    hour_ends: bool = False  # hours 1 to 24 are read at 01:00 to 24:00
    temperature: str = ""  # several columns are averaged
    scale: str | Callable[[Table, int], str | None] | None = None  # C, F, K or TENTHS
    suspect: str = ""  # a pattern in the cells that the service doubts
    flags: tuple[str, str] = ("", "")  # the ending of a column of flags, and a pattern of doubt


TENTHS = "tenths of C"
SOLAR = "local solar time"


def is_whole(table: Table, column: int) -> bool:
    return not any(re.search(r"\d[.,](?:\d*[1-9]|00)", cell) for cell in table.distinct(column))


def _lcd_scale(table: Table, column: int) -> str:
    """Whole degrees are Fahrenheit, and Celsius has tenths."""
    return "F" if is_whole(table, column) else "C"


def _ghcn_scale(table: Table, column: int) -> str | None:
    """The archive has whole tenths of °C and of mm. An order has °C, or whole °F beside inches."""
    if not is_whole(table, column):
        return "C"
    # A frame writes 0.00 inches as 0, so a dry spell there says nothing.
    for rain in columns_of(table, "prcp", filled=True):
        if table.separator or set(table.distinct(rain)) - {"0"}:
            return TENTHS if is_whole(table, rain) else "F"
    return None


_NCEI = "ncei.noaa.gov"
FORMATS = (
    Format(
        "NOAA LCD",
        "hourlydrybulbtemperature",
        f"{_NCEI}, Local Climatological Data documentation",
        STANDARD,
        temperature="hourlydrybulbtemperature",
        scale=_lcd_scale,
        suspect=r"\d ?s$",
    ),
    Format(
        "NOAA GSOD",
        "temp dewp max|temp temp_attributes",
        f"{_NCEI}, Global Summary of the Day readme",
        temperature="temp",
        scale="F",
    ),
    Format(
        "NOAA ISD",
        "tmp dew|station date tmp",
        f"{_NCEI}, ISD format document",
        "UTC",
        temperature="tmp",
        suspect=r",[2367]$",
    ),
    Format(
        "NOAA GHCN hourly",
        "temperature_quality_code",
        f"{_NCEI}, GHCNh documentation",
        "UTC",
        temperature="temperature",
        scale="C",
        flags=("_quality_code", r"^[2367]$"),
    ),
    Format(
        "NOAA GHCN daily",
        "station date tavg|station date tmax|station date tmin",
        f"{_NCEI}, GHCN-Daily readme",
        temperature="tavg|tmax tmin",
        scale=_ghcn_scale,
        flags=("_attributes", r"^[^,]*,[A-Z]"),
    ),
    Format(
        "NASA POWER",
        "year mo dy t2m|year mo dy allsky_sfc_sw_dwn|year doy t2m|year t2m_max",
        "power.larc.nasa.gov, time standards",
        SOLAR,
        usual=True,
        temperature="t2m|t2m_max t2m_min",
        scale="C",
    ),
    Format(
        "DWD",
        "mess_datum",
        "opendata.dwd.de, descriptions of the climate observations",
        "UTC",
        temperature="tt_tu|tt_10|tmk",
        scale="C",
    ),
    Format(
        "KNMI",
        "stn yyyymmdd",
        "daggegevens.knmi.nl, and the legend in each file",
        "UTC",
        hour_ends=True,
        temperature="t|tg|tx tn",
        scale=TENTHS,
    ),
    Format(
        "EPW",
        "epw_dry_bulb",
        "EnergyPlus Auxiliary Programs, weather file data dictionary",
        hour_ends=True,
        temperature="epw_dry_bulb",
        scale="C",
    ),
    # Its clock is the "Time Zone" above the header, which is not the site's "Local Time Zone".
    Format("NSRDB", "year month day hour minute ghi", "nsrdb.nrel.gov", temperature="temperature"),
    Format("ERA5", "valid_time t2m", "cds.climate.copernicus.eu", "UTC"),
    Format("PVGIS or ERA5", "time t2m", "the JRC's PVGIS manual", "UTC", usual=True),
    Format("Meteostat", "temp rhum", "dev.meteostat.net", "UTC", usual=True, temperature="temp"),
    Format("IEM airport reports", "station valid", "mesonet.agron.iastate.edu", "UTC", usual=True),
)
_PLAIN = Format("", "", "")


def format_of(table: Table) -> Format:
    return next((form for form in FORMATS if columns_of(table, form.marks)), _PLAIN)


def columns_of(table: Table, wanted: str, filled: bool = False) -> list[int]:
    """The columns of the first alternative that a table has, with values in them if `filled`."""
    found = {re.sub("[# ]", "", header.lower()): k for k, header in enumerate(table.headers)}
    for names in map(str.split, wanted.split("|")):
        if names and all(
            n in found and not (filled and _is_sparse(table, found[n])) for n in names
        ):
            return [found[name] for name in names]
    return []


def _is_sparse(table: Table, column: int) -> bool:
    coded = table.coded(column)
    blank = [k for k, text in enumerate(coded.texts()) if not text]
    return bool(2 * np.isin(coded.codes, blank).sum() > len(table))


def solar_zone(title: str) -> str:
    """POWER's solar time is that of the nearest meridian of 15°, if its header gives a place."""
    found = re.search(r"(?i)longitude[ :]+(-?\d+(?:\.\d+)?)", title)
    return fixed_zone(3600 * round(float(found[1]) / 15)) if found else STANDARD
