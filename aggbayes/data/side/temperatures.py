"""Which column holds the air temperature, on what scale, and which of its values are possible."""

import re
from typing import Any

import numpy as np

from aggbayes.common.arrays import Bools, Floats
from aggbayes.common.errors import InputError
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.options import flag
from aggbayes.data.roles import Roles, preferring, question
from aggbayes.data.side.formats import TENTHS, Format, columns_of, is_whole

_NAMES = words.TEMPERATURE | words.word_set(
    "t2m tmp tmpc tmpf tavg tmean tmin tmax tmk tair tas drybulb dry"
)
_CODES = re.compile(r"t|ta|tg|tm|tt(?:_tu|_10|_std)?|t_hr_avg|t2m?|air_?t|airtemp")  # whole headers
_OTHER_TEMPERATURES = words.word_set(
    "dew dewpoint orvalho taupunkt apparent feels wet wetb soil ground surface sea water oil skin "
    "flag source quality q qc code attributes daily monthly"
)
# The records on Earth are -89 and 57 °C. Without a stated scale, Fahrenheit must pass too.
_POSSIBLE = {"C": (-90, 60), "F": (-95, 140), None: (-95, 140)}
# Up to three distinct values are codes if they are this far from zero, and from all the others.
_EXTREME, _JUMP = 40, 25
_FEW_CODES = 4  # a column with no more values than this is flags, if another has more
_KELVIN = (170, 340)
_TENTHS = re.compile(r"(?i)(?:0[.,]1|1/10|tenths? of)\s*(?:a )?(?:°|deg|grad|celsius)")
_DAILY_STEP = 13  # between days, on average: more than Fahrenheit moves, and less than tenths do
_SCALES = {
    "C": words.word_set("c celsius degc tmpc"),
    "F": words.word_set("f fahrenheit degf tmpf"),
    "K": words.word_set("k kelvin degk"),
}
_SCALE_IN_PROSE = re.compile(r"(?im)celsius|fahrenheit|kelvin|(?:°|\(|deg\w* ?|: )[cfk](?=\W|$)")


def is_temperature(header: str) -> bool:
    bare = re.sub(r"\s*[(\[].*", "", header).lower()
    degrees = any(sign in header.lower() for sign in ("°", "℃", "℉", "temperatur"))
    return words.mentions(header, _NAMES) or bool(_CODES.fullmatch(bare)) or degrees


def find_column(roles: Roles, form: Format) -> list[int]:
    """The air temperature, rather than the dew point, the day's highest or a code of quality."""
    table, headers = roles.table, roles.table.headers
    declared = columns_of(table, form.temperature, True) or columns_of(table, form.temperature)
    if declared:
        return roles.give("temperature", declared)
    numeric = roles.free("number", "gap")
    other = [k for k in numeric if words.mentions(headers[k], words.NOT_TEMPERATURE)]
    called = [k for k in roles.free() if is_temperature(headers[k]) and k not in other]
    air = [k for k in called if _is_mean_air(headers[k])]
    other += roles.headed(words.QUALITY)
    rest = [k for k in roles.free("number") if k not in other and not is_label(headers[k])]
    measured = preferring([k for k in air if k in rest], lambda k: "_2m" in headers[k].lower())
    measured = preferring(measured, lambda k: len(table.distinct(k, 9)) > _FEW_CODES)
    filled = [k for k in air if table.kinds[k] != "gap"]
    pair = [[k for k in rest if _extreme(headers[k]) == side] for side in ("highest", "lowest")]
    if not (measured or filled) and all(len(side) == 1 for side in pair):
        both = flag("temperature_column", ",".join(table.address(k) for (k,) in pair))
        more = f"The mean of the highest and the lowest, with {both}, is near the day's mean."
        raise question(table, "the temperature", "temperature_column", rest, more)
    evidence = measured, filled, [k for k in rest if headers[k]], rest
    if not roles.choose("temperature", "temperature_column", *evidence):
        raise question(table, "the temperature", "temperature_column")
    (column,) = roles["temperature"]
    if column in called and column not in air and not _extreme(headers[column]):
        message = (
            f"The column {headers[column]!r} of {table.source} was used as the temperature, "
            "though it does not seem to be the mean temperature of the air."
        )
        roles.notes.add("temperature_column", "warning", message)
    return [column]


def _is_mean_air(header: str) -> bool:
    return not (words.mentions(header, _OTHER_TEMPERATURES) or _extreme(header))


def _extreme(header: str) -> str | None:
    header = re.sub(r"(?i)\d\W*min\b", "", header)
    if words.mentions(header, words.LOWEST) or re.search("(?i)mintemp|tempmin|最低", header):
        return "lowest"
    highest = words.mentions(header, words.HIGHEST) or re.search("(?i)maxtemp|tempmax|最高", header)
    return "highest" if highest else None


def note_extremes(roles: Roles) -> None:
    """Minima or maxima alone are far from the temperature that buildings feel."""
    table, columns = roles.table, roles["temperature"]
    if len(sides := {_extreme(table.label(k)) for k in columns}) == 1 and (side := sides.pop()):
        message = (
            f"{table.names(columns)} in {table.source} is the {side} temperature, a "
            f"{'minimum' if side == 'lowest' else 'maximum'}, and was used as if it were the mean. "
            "Give the mean, or name both the highest and the lowest with "
            f"{flag('temperature_column')}."
        )
        roles.notes.add("temperature_column", "warning", message)


def is_label(header: str) -> bool:
    """Whether numbers name a weather station or say where it is."""
    return words.means(header, words.STATION)


def scale_of(roles: Roles, column: int, suffix: str | None, form: Format) -> str | None:
    """C, F, K or TENTHS: from the header, the cells, a column of units, the title or the format."""
    table = roles.table
    beside = roles.unit_column()
    units = [text for k in beside for text in table.coded(k).texts()]
    # In a legend, a column's line starts with its header. Else any line on temperatures will do.
    lines, header = table.title.splitlines(), re.escape(table.headers[column])
    legend = [line for line in lines if re.match(rf"\W*{header}\b", line)]
    legend = legend or [
        line for line in lines if words.mentions(line, words.TEMPERATURE | words.UNIT)
    ]
    own = " ".join([table.label(column), suffix or "", *units]).replace("º", "°")
    for text in (own, " ".join(_SCALE_IN_PROSE.findall("\n".join(legend)))):
        found = [scale for scale, marks in _SCALES.items() if words.mentions(text, marks)]
        if len(found) > 1 and beside:
            raise InputError(f"{table.source} mixes units. {table.choosing(beside[0], 0)}.")
        if _TENTHS.search(f"{own} {table.title}") and found != ["F"] and is_whole(table, column):
            return TENTHS
        if len(found) == 1:
            return found[0]
    declared = form.scale(table, column) if callable(form.scale) else form.scale
    return None if declared == TENTHS and not is_whole(table, column) else declared


def seem_tenths(roles: Roles, values: Floats, daily: bool) -> bool:
    """Whether whole numbers (columns, rows) that state no scale cannot be degrees."""
    known = values[np.isfinite(values)]
    if len(known) < 2 or (known % 1).any() or np.median(np.abs(known)) > 10 * _POSSIBLE["C"][1]:
        return False
    impossible_share = np.mean(np.unique(known).clip(*_POSSIBLE[None]) != np.unique(known))
    steps = np.abs(np.diff(values))
    if not (
        impossible_share > 0.2
        or (daily and np.nansum(steps) > _DAILY_STEP * np.isfinite(steps).sum())
    ):
        return False
    message = (
        f"The temperatures in {roles.table.source} are too large or too changeable for degrees, so "
        "they were read as tenths of a degree Celsius. If they are not, put their scale in the "
        "header, such as (°F) or (K)."
    )
    roles.notes.add("temperature_tenths", "warning", message)
    return True


def in_degrees(values: Any, stated: str | None) -> tuple[Any, str | None]:
    """Temperatures in degrees, and their scale if it is known. Kelvin and tenths become Celsius."""
    if stated == TENTHS:
        return values / 10, "C"
    distinct = np.unique(np.asarray(values)[np.isfinite(values)])
    in_range = (distinct > _KELVIN[0]) & (distinct < _KELVIN[1])
    if stated == "K" or (stated is None and in_range.sum() > 0.8 * len(distinct)):
        return values - 273.15, "C"
    return values, stated


def converted(values: Any, scale: str | None, wanted: str | None) -> Any:
    if scale and wanted and scale != wanted:
        return values * 1.8 + 32 if wanted == "F" else (values - 32) / 1.8
    return values


def impossible(values: Floats, scale: str | None, where: str) -> Bools:
    """Values that no thermometer gave. Many different ones show a wrong column or unit."""
    distinct = np.unique(values[np.isfinite(values)])
    low, high = _POSSIBLE[scale]
    wrong = (distinct < low) | (distinct > high)
    if wrong.all() or wrong.sum() > max(5, len(distinct) / 10):
        raise InputError(
            f"The values of {where} run from {distinct[0]:g} to {distinct[-1]:g}, which no air "
            f"temperature does. Name the right column with {flag('temperature_column')}, or "
            "convert the values to degrees."
        )
    possible = distinct[~wrong]
    runs = np.split(possible, np.flatnonzero(np.diff(possible) > _JUMP) + 1)
    apart = [r for r in runs if len(r) <= 3 < len(possible) / 2 and abs(r).min() >= _EXTREME]
    return np.isin(values, np.concatenate([distinct[wrong], *apart]))
