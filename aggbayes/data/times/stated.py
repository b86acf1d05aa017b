"""The clock that a table states for its stamps, and the evidence that it is another."""

import re

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.zone_names import LOCAL, abbreviations, fixed_zone, zone_in, zone_in_title
from aggbayes.data.notes import Notes
from aggbayes.data.options import flag
from aggbayes.data.tables.table import Table
from aggbayes.data.times import zones
from aggbayes.data.times.columns import TimeColumns

CODE = "stated_clock"
_TWO_WORDS = {"time", "zone"}, {"utc", "offset"}, {"gmt", "offset"}


def zone_columns(table: Table) -> list[int]:
    named = words.word_set("timezone tz zeitzone fuso")
    return [
        k
        for k, header in enumerate(table.headers)
        if words.mentions(header, named) or words.tokens(header) in _TWO_WORDS
    ][:1]


def zone_in_headers(
    table: Table, time: TimeColumns, network: str | None, option: str, notes: Notes
) -> str | None:
    text = " ".join(table.label(k) for k in (*time.date, *time.clock))
    if (zone := zone_in(text, network)) is None and network and re.search(r"\([A-Z]{2,4}T\)", text):
        message = (
            f"The zone in {text!r} in {table.source} is not known. Give it with {flag(option)}."
        )
        notes.add(CODE, "warning", message)
    return zone


def zone_beside(table: Table, network: str | None, option: str, notes: Notes) -> str | None:
    """The zone in a column of zones, or else in the lines above the table."""
    for column in zone_columns(table):
        cells = list(filter(None, table.coded(column).texts()))[:50]
        found = {zone_in(text, network) or zone_in_title(f"tz: {text}") for text in cells}
        if len(found) == 1 and None not in found:
            return found.pop()
        short = abbreviations(network)
        own = {"UTC", *map(str.upper, short), *map(fixed_zone, short.values())}
        if cells and network and not found <= own:
            message = (
                f"{table.showing(0, column)}, but that column does not give one known zone. Stamps "
                f"without an offset were taken to be local time. If they are not, set "
                f"{flag(option)}."
            )
            notes.add(CODE, "warning", message)
        if cells:
            return LOCAL
    return zone_in_title(table.title, network)


def is_abbreviation(zone: str | None) -> bool:
    return zone is not None and zone != "UTC" and zone.isalpha()


def confirmed(
    zone: str, stamps: Floats, network: str, where: str, option: str, notes: Notes
) -> str:
    """A name such as CET is also written for the clock that changes. The stamps may show which."""
    clock = stamps[np.abs(stamps) < 2**33].astype(np.int64)
    changes, distinct = zones.changes_with(clock, network), np.unique(clock)
    stated = zones.offsets_of_stamps(distinct, zone, network)
    apart = stated != zones.offsets_at(distinct - stated, network)
    if changes and not apart.all():
        message = (
            f"{where} states {zone}, but its stamps skip or repeat the hours that clocks do in "
            f"{network}, so they were taken to be local time."
        )
        notes.add(CODE, "info", message)
        return LOCAL
    if changes is not False and apart.any() and not zone.startswith("UTC"):
        message = (
            f"{where} states {zone}, so its stamps were moved to {network}. If they are local time "
            f"already, set {flag(option, network)}."
        )
        notes.add(CODE, "warning", message)
    return zone


def note_skipped(stamps: Floats, network: str, where: str, option: str, notes: Notes) -> None:
    """Readings in an hour that local clocks skipped show that the stamps keep another clock."""
    clock = stamps[zones.at_night(stamps) & (np.abs(stamps) < 2**33)].astype(np.int64)
    as_starts = zones.skipped(clock, network)
    # The stamp at either edge of the hour alone may start or end an interval that did exist.
    if as_starts.any() and zones.skipped(clock - 1, network).any():
        first = clock[as_starts].min(keepdims=True)
        standard = fixed_zone(int(zones.offsets_at(first - 86_400, network)[0]))
        message = (
            f"{where} has readings at {zones.show_time(first[0], True)}, a time that clocks in "
            f"{network} skipped, so its stamps may not be local time. Give their zone, such as "
            f"standard time all year, with {flag(option, standard)}."
        )
        notes.add("skipped_hour", "warning", message)
