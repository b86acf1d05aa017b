"""Transformers' ratings, from a short table or from an asset register."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.names import name_key
from aggbayes.data.network import Loads
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.roles import Roles, preferring, question, read_side_table
from aggbayes.data.side.thermal import read_constant, thermal_columns
from aggbayes.data.tables.table import NotThisTable
from aggbayes.data.units import UNIT_PATTERN, Unit, checked_power_factor, unit_in, unit_in_title

_SIZE = words.word_set(
    "size power pot potencia potenza taglia leistung trafoleistung scheinleistung puissance kva "
    "mva sn sr"
)
# A column called just "installed" holds a year.
_RATED = (words.RATED - {"installed"}) | words.word_set("limit nom bemessungsleistung assignee")
_ELECTRICAL = words.MEASURED | words.word_set("i amp amperes strom nennstrom nennspannung tension")
_NO_RATING = words.word_set(
    "spare available free remaining headroom reserve used loss losses perdas utilisation "
    "utilization loading impedance year date age baujahr id latitude longitude lat lon customers "
    "consumers fuse phases pv solar generation hosting contracted contratada souscrite oil"
)
_LOADS = words.word_set("load peak demand")
_EACH = words.word_set("each per unit phase single")
_HOW_MANY = words.word_set("units count quantity qty n anzahl quantidade")
_ONE_PHASE = re.compile(r"(?:phase|fase|ph|l)?[ _]?[abcrstuvwyn123]{1,2}|red|yellow|white|blue")
_WHOLE = words.TOTAL | {"bank"}
_BESIDE = {"kw", "mw", "installed"}
_AMPERES = {"A", "amp", "amps", "Amp", "Amps", "amperes"}
_SEASONS = {
    "winter": words.word_set("winter inverno invierno hiver"),
    "spring": words.word_set("spring primavera printemps fruhling"),
    "summer": words.word_set("summer sommer verao verano estate ete"),
    "autumn": words.word_set("autumn fall outono otono autunno automne herbst"),
}
_ANY_SEASON = frozenset[str]().union(*_SEASONS.values())
_CELL = rf"(?is)^(?:([123]) ?[x\u00d7*] ?)?(.*?)\s*((?<=[\d ])(?:{UNIT_PATTERN}))?$"
# A rating over a transformer's highest load. Wrong prefixes part them by 1000.
_TOO_LOW, _TOO_HIGH = 0.1, 50


@dataclass(frozen=True, eq=False, kw_only=True)
class Ratings:
    """NaN where a transformer has no such figure."""

    given: Floats  # (n, S) as they were written, for each of the `seasons`
    seasons: tuple[frozenset[str], ...]  # that each column names; one empty set for the whole year
    unit: Unit
    to_load: float = 1.0  # the factor from that unit to the loads' unit of power
    thermal: Mapping[str, Floats]  # (n,) of each constant that the table has

    @property
    def lowest(self) -> Floats:
        """(n,) in the loads' unit of power."""
        return np.fmin.reduce(self.given, 1) * self.to_load

    def of(self, rows: Ints | slice) -> "Ratings":
        thermal = {name: values[rows] for name, values in self.thermal.items()}
        return replace(self, given=self.given[rows], thermal=thermal)


def limits_of(
    source: Any,
    transformers: Sequence[str],
    unit: str | None,
    power_factor: float | None,
    options: ReadOptions | None = None,
    notes: Notes | None = None,
) -> tuple[Ratings | None, list[str]]:
    """The ratings of transformers whose loads are in `unit`, and any warnings.

    `source` may also be one number, or None. Ratings without a unit are in that unit of power or,
    with a power factor, in its apparent counterpart: kVA for loads in kW or kWh.
    """
    factor, notes = checked_power_factor(power_factor), notes or Notes()
    if source is None:
        if factor is not None:
            raise InputError("power_factor has no ratings to convert. Give ratings too.")
        return None, []
    metered = Unit.of(unit).power
    assumed = f"in {metered}" if metered.known else "in the loads' unit"
    if factor:
        assumed = assumed.replace("W", "VA") if metered.known else "apparent power"
    if isinstance(source, Real):
        ratings = _read({"every": source}, ["every"], assumed, options, notes)
        ratings = ratings.of(np.zeros(len(transformers), int))
    else:
        ratings = _read(source, transformers, assumed, options, notes)
    rated = ratings.unit
    # An unknown unit is taken to be real power, with the other's prefix.
    if not metered.known:
        metered = Unit(kind="real", kilo=rated.kilo)
    if not rated.known:
        rated = Unit(kind="apparent" if factor else metered.kind, kilo=metered.kilo)
    if rated.kind == metered.kind and factor:
        message = (
            "power_factor was not used, since the ratings and the loads are the same kind of power."
        )
        notes.add("power_factor", "warning", message)
    elif rated.kind != metered.kind and not factor:
        message = (
            f"The ratings are in {rated}, but the loads are in {unit or 'an unstated unit'}. They "
            "were compared at a power factor of 1"
            + ", which understates the risk of overload" * (rated.kind == "apparent")
            + ". Give power_factor (--power-factor), such as 0.95."
        )
        notes.add("power_factor", "warning", message)
    return replace(ratings, unit=rated, to_load=rated.to(metered, factor)), notes.warnings()


def check_ratings(
    source: Any, loads: Loads, power_factor: float | None, notes: Notes, others: Sequence[str] = ()
) -> None:
    """Read ratings before any fit, and compare them with the peaks of the loads' mean curves.

    `others` are the transformers that have no loads.
    """
    names, options = loads.transformers, loads.side_options
    limits, _ = limits_of(source, [*names, *others], loads.unit, power_factor, options, notes)
    if limits is not None:
        from aggbayes.data.loads.summaries import mean_curves  # SciPy would slow every `check`

        peaks = np.fmax.reduce(np.abs(mean_curves(loads)[0][:, 0]), axis=1)
        peaks = peaks * Unit.of(loads.unit).to_power(loads.interval)
        for message in scale_warnings(limits.lowest[: len(names)], peaks, names):
            notes.add("rating_scale", "warning", message)


def scale_warnings(limits: Floats, peaks: Floats, transformers: Sequence[str]) -> list[str]:
    """Question ratings that are wildly out of scale with the loads' `peaks`, in the same unit."""
    known = np.isfinite(limits) & (np.abs(peaks) > 0)
    times, names = limits[known] / np.abs(peaks[known]), np.array(transformers)[known]
    # One transformer may well stand almost idle, but none carries ten times its rating.
    high = times > _TOO_HIGH
    odd = high if 2 * high.sum() > len(times) else times < _TOO_LOW
    if not odd.any():
        return []
    factor = float(f"{np.median(times[odd]):.2g}")
    return [
        f"The ratings of {listed(names[odd], 4)} are about {factor:,g} times their peak loads, so "
        "the risk of overload may be meaningless. Check the column and the units, "
        f"with {flag('rating_column')}, {flag('rating_unit')} and {flag('unit')}."
    ]


def _read(
    source: Any,
    names: Sequence[str],
    assumed: str,
    options: ReadOptions | None,
    notes: Notes | None,
) -> Ratings:
    """`assumed` says in words what ratings without a unit are taken to be."""
    if isinstance(source, Mapping | pd.Series) and not any(map(np.ndim, dict(source).values())):
        header = f"rating {getattr(source, 'name', None) or ''}".strip()
        source = pd.DataFrame(list(source.items()), columns=["transformer", header], dtype=object)
        options = ReadOptions(rating_unit=options.rating_unit if options else None)
    return read_side_table(source, "ratings", partial(_interpret, names, assumed), options, notes)


def _interpret(transformers: Sequence[str], assumed: str, roles: Roles) -> Ratings:
    roles.by_option("rating", "rating_column")
    if not (columns := roles.transformer_columns(transformers)):
        raise NotThisTable(
            f"{roles.table.source} names none of the transformers {listed(transformers)}. Ratings "
            "need the columns transformer and rating."
        )
    constants = thermal_columns(roles)
    rivals = [] if roles["rating"] else _choose_rating(roles)
    # A register's other transformers may have any faults.
    keys = [name_key(name) for name in transformers]
    wanted = {key: k for k, key in enumerate(keys)}
    names = roles.table.row_names(columns)
    who = np.array([wanted.get(name_key(name), -1) for name in names.distinct])[names.codes]
    roles.table, who = roles.table.keep(who >= 0), who[who >= 0]
    values, unit = _values(roles)
    seasons = _seasons(roles, roles["rating"]) or (frozenset[str](),)
    if len(seasons) == 1:
        values = np.where(np.isnan(values).all(0), np.nan, np.nansum(values, 0))[None]
    values, rows = values * _units_in_bank(roles), [wanted[key] for key in keys]
    ratings = np.column_stack([_by_transformer(roles, own, who, transformers) for own in values])[
        rows
    ]
    thermal = {
        name: read_constant(roles, name, k, who, len(keys))[rows] for name, k in constants.items()
    }
    known = np.isfinite(ratings).any(1)
    held = f"{known.sum():,} of {counted(len(keys), 'transformer')} rated" + ", by season" * (
        len(seasons) > 1
    )
    if unrated := [transformers[k] for k in np.flatnonzero(~known).tolist()]:
        roles.notes.add("no_rating", "info", f"There is no rating for {listed(unrated)}.")
    held += f", in {unit}" if unit.known else f", unit not stated, so taken to be {assumed}"
    remedy = f"If the rating is there, name its column with {flag('rating_column')}."
    roles.report("Ratings", held, rivals, remedy)
    return Ratings(given=ratings, seasons=seasons, unit=unit, thermal=thermal)


def _seasons(roles: Roles, columns: Sequence[int]) -> tuple[frozenset[str], ...]:
    """Those that each column names, if there are several columns and each has its own."""
    found = tuple(
        frozenset(
            name for name, known in _SEASONS.items() if words.mentions(roles.table.label(k), known)
        )
        for k in columns
    )
    distinct = sum(map(len, found)) == len(frozenset[str]().union(*found))
    return found if len(found) > 1 and all(found) and distinct else ()


def _is_power(text: str) -> bool:
    """False if a header states another unit or quantity, such as amperes or volts."""
    if (unit := Unit.of(text)).known:
        return unit.kind != "reactive" and not unit.is_energy
    return not (words.mentions(text, _ELECTRICAL) or re.search(r"[(\[]A[)\]]|%|[ _][aA]$", text))


def _choose_rating(roles: Roles) -> list[int]:
    """Give the rating its column, and return any others that might have been meant."""
    table = roles.table
    label = {k: table.label(k) for k in roles.free("number", "text", "gap")}
    usable = [k for k in label if _is_power(label[k]) and not words.mentions(label[k], _NO_RATING)]
    rated = [k for k in usable if words.mentions(label[k], _RATED)]
    sized = [k for k in usable if words.mentions(label[k], _SIZE) or Unit.of(label[k]).known]
    called = sorted({*rated, *(k for k in sized if not words.mentions(label[k], _LOADS))})
    called = preferring(called, lambda k: table.kinds[k] != "gap")
    called = preferring(called, lambda k: table.kinds[k] == "number")
    seasonal = [k for k in called or usable if words.mentions(label[k], _ANY_SEASON)]
    if _seasons(roles, seasonal):
        roles.give("rating", seasonal)
        return [k for k in called if k not in seasonal]
    rest = {k: re.sub(r"kva|mva|rating|rated|[\W_]", "", label[k].lower()) for k in called}
    phases = [k for k in called if _ONE_PHASE.fullmatch(rest[k])]
    banks = len({rest[k] for k in phases}) == len(phases) in (2, 3)
    if banks and not (called := [k for k in called if k not in phases]):
        _note_banks(roles, f"the columns {table.names(roles.give('rating', phases))}")
        return []
    plain = [k for k in called if words.means(label[k], _RATED | _SIZE, _WHOLE | _BESIDE)]
    other = [k for k in usable if table.kinds[k] == "number"]
    other = [k for k in other if not words.mentions(label[k], _HOW_MANY)]
    evidence = (
        [k for k in plain if k in rated],
        plain,
        called,
        [k for k in other if label[k]],
        other,
    )
    if not roles.choose("rating", "rating_column", *evidence):
        more = "A rating is a power, such as kVA: convert any that are in amperes."
        raise question(table, "the rating", "rating_column", more=more)
    unnamed = label[roles["rating"][0]].lower() in ("", "0", "1", "value")
    if not called and not (unnamed and len(table.headers) == 2):
        message = (
            f"The column {table.names(roles['rating'])} of {table.source} was taken as the rating. "
            f"If it is not, set {flag('rating_column')}."
        )
        roles.notes.add("rating_column", "warning", message)
    return [k for k in called if k not in roles.taken]


def _values(roles: Roles) -> tuple[Floats, Unit]:
    """Each column's ratings (K, n), in the first unit that the table states."""
    table = roles.table
    roles.unit_column(lambda cells: any(map(unit_in, cells)) or set(cells) <= _AMPERES)
    parts = [_column(roles, column) for column in roles["rating"]]
    values, found = np.array([own for own, _ in parts]), [u for _, units in parts for u in units]
    used = dict.fromkeys(unit for unit, value in zip(found, values.flat, strict=True) if value > 0)
    powers = all(u.known and _is_power(u.symbol) for u in used if u.symbol)
    if not powers or len({u.kind for u in used}) > 1:
        raise InputError(
            f"The ratings in {table.source} are in {listed(u.symbol or 'no unit' for u in used)}. "
            "Give them all as one kind of power, such as kVA."
        )
    unit, named = next(iter(used), Unit()), Unit.of(roles.options.rating_unit)
    if named.symbol and used and named not in used:
        message = f"{table.source} states its unit, {unit}, so {flag('rating_unit')} was not used."
        roles.notes.add("rating_unit", "warning", message)
    values = values * np.reshape([own.to(unit) for own in found], values.shape)
    total = np.where(np.isnan(values).all(0), np.nan, np.nansum(values, 0))
    for wrong, remedy in (
        (np.isinf(values).any(0), "Write a number there"),
        ((values < 0).any(0), "A rating cannot be negative: correct it"),
        (
            (values == 0).any(0) if _seasons(roles, roles["rating"]) else total == 0,
            "A rating must be positive: correct it",
        ),
    ):
        roles.refuse_or_skip(np.flatnonzero(wrong), roles["transformer"] + roles["rating"], remedy)
        values[:, wrong] = np.nan
    return values, unit


def _column(roles: Roles, column: int) -> tuple[Floats, list[Unit]]:
    """A column's numbers, and the unit of each. "3 x 50" is a bank of 150."""
    table, options, label = roles.table, roles.options, roles.table.label(column)
    if not _is_power(label) and len(roles["rating"]) == 1 and not options.rating_unit:
        raise InputError(
            f"The column {label!r} of {table.source} is not a power. Convert it to kVA or, if it "
            f"is a power after all, give its unit with {flag('rating_unit')}."
        )
    cells = pd.Series(table.texts(column), dtype=object)
    many, number, suffix = cells.str.extract(_CELL).fillna("").to_numpy().T
    if any(many) or any(suffix):
        table = table.with_cells(column, pa.chunked_array([number.tolist()], pa.string()))
    stated = unit_in(label) or unit_in_title(table.title)
    by_row = zip(suffix, *(table.texts(k) for k in roles["unit"]), strict=True)
    written = [next(filter(None, own), stated) or options.rating_unit for own in by_row]
    units = list(map(cache(Unit.of), written))
    return table.numbers([column], options).values * [int(n or 1) for n in many], units


def _units_in_bank(roles: Roles) -> Floats | float:
    """How many single-phase units each row stands for, if its rating is that of one."""
    table, header = roles.table, roles.table.headers[roles["rating"][0]]
    besides = words.word_set("bank transformers single phase")
    counts = [k for k in roles.free("number") if words.means(table.headers[k], _HOW_MANY, besides)]
    if not counts or words.mentions(header, _WHOLE):
        return 1.0
    units = np.nan_to_num(table.numbers(counts[:1], roles.options).values, nan=1, posinf=1).clip(1)
    if (units > 1).any() and words.mentions(header, _EACH):
        _note_banks(roles, f"as many units as {table.names(roles.give('units', counts[:1]))} says")
        return units
    if (units > 1).any() and not roles.options.rating_column:
        raise InputError(
            f"{table.source} counts units under {table.names(counts)}, so {header!r} may rate one "
            f"unit or the whole bank. For the bank, set {flag('rating_column', header)}. For one "
            f"unit, rename that column '{header} per unit'."
        )
    return 1.0


def _by_transformer(roles: Roles, values: Floats, who: Ints, names: Sequence[str]) -> Floats:
    """Rows for different phases of one transformer are a bank. Any others must agree."""
    table, ratings = roles.table, np.full(len(names), np.nan)
    phase = roles.headed(words.PHASE)[:1]
    banks: list[str] = []
    phases = [text.lower() for k in phase for text in table.texts(k)]
    rated = np.flatnonzero(np.isfinite(values))
    for k, positions in pd.Series(rated).groupby(who[rated]).indices.items():
        first, *others = rows = rated[positions]
        ratings[k], own = values[first], {phases[row]: values[row] for row in rows if phase}
        single = len(own) > 1 and all(map(_ONE_PHASE.fullmatch, own))
        if single and all(own[phases[row]] == values[row] for row in rows):
            ratings[k], banks = sum(own.values()), [*banks, names[k]]
        elif others:
            other = max(others, key=lambda row: values[row] != values[first])
            apart = table.differing(first, other, roles.caveats() + roles.left)
            place = f"The rating of {names[k]!r} in {table.origin.where(other)},"
            remedy = table.choosing(apart[0], other) if apart else "Keep one row"
            remedy += " or, for the units of a bank, give each its phase in a column 'phase'."
            if values[other] != ratings[k]:
                raise InputError(f"{place} conflicts with {table.origin.where(first)}. {remedy}")
            message = f"{place} repeats an earlier one, and was not added to it. {remedy}"
            roles.notes.add("repeated_rating", "warning", message, names[k])
    if banks:
        roles.give("phase", phase)
        _note_banks(roles, f"the rows for the phases of {listed(banks, 4)}")
    return ratings


def _note_banks(roles: Roles, parts: str) -> None:
    message = (
        f"The ratings in {roles.table.source} add up {parts}, as banks of single-phase units. A "
        "bank carries that much only if its units share the load in proportion to their ratings."
    )
    roles.notes.add("transformer_banks", "info", message)
