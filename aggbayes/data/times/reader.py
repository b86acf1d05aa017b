"""The distinct times of a table, as local clock time."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.common.limits import YEARS
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import Coded, encode, join, pair
from aggbayes.data.cells.dates import parse_dates
from aggbayes.data.cells.stamps import DAY, Clock, parse_clock, split_stamp
from aggbayes.data.cells.zone_names import LOCAL, ends_in_title
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.tables.table import Table
from aggbayes.data.times import stated
from aggbayes.data.times.columns import TimeColumns
from aggbayes.data.times.periods import Periods, as_numbers, place_periods, read_numbers
from aggbayes.data.times.zones import before_jumps, offsets_at, offsets_of_stamps

Moment = tuple[str, str]  # the texts of a date or timestamp, and of a separate time of day
_FIRST, _LAST = (np.datetime64(str(y), "s").astype(int) for y in (YEARS.start, YEARS.stop))
_TICKS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DAY_NUMBER = re.compile(r"(?:day|dia|tag|giorno|d)?[ _]?(-?[0-9]{1,4})(?:\.0)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Times:
    local: Floats  # whole seconds since 1970, or since day 0; NaN if unreadable
    offset: Floats  # seconds east of UTC, where known
    calendar: bool = True
    ends: bool | None = None  # whether stamps mark the intervals' ends; None if nothing says
    period: int = 0  # seconds in a numbered period, if they were worked out from their number
    moved: Floats | None = None  # seconds from each stamp as written to `local`, if any differ
    as_ends: "Times | None" = None  # if they prove to be ends, which clock changes move otherwise

    def take(self, positions: Ints) -> "Times":
        local, offset = self.local[positions], self.offset[positions]
        as_ends = self.as_ends and self.as_ends.take(positions)
        moved = None if self.moved is None else self.moved[positions]
        return replace(self, local=local, offset=offset, moved=moved, as_ends=as_ends)

    def followed_by(self, local: Floats, offset: Floats) -> "Times":
        local, offset = np.append(self.local, local), np.append(self.offset, offset)
        return replace(self, local=local, offset=offset, moved=None, as_ends=None)

    @property
    def out_of_range(self) -> Bools:
        return (self.local < _FIRST) | (self.local >= _LAST)


@dataclass(frozen=True)
class TimeReader:
    """What the header and the options say about a table's times."""

    source: str
    header: str
    options: ReadOptions
    zone: str | None = None  # of stamps that give no offset, unless they are in local time
    from_headers: bool = False  # the times of day are the columns' headers
    asking: str | None = None  # the option that names the times, if the table is not of loads
    titled_ends: bool | None = None  # what the lines above the table say of `ends`

    @classmethod
    def of(cls, table: Table, time: TimeColumns, options: ReadOptions) -> "TimeReader":
        """For the stamps as they are written."""
        header = " ".join(table.label(k) for k in time.clock or time.date)
        return cls(table.source, header, options, titled_ends=ends_in_title(table.title))

    def in_stated_zone(self, table: Table, time: TimeColumns, notes: Notes) -> "TimeReader":
        """For loads: the option comes first, then the headers, `utc`, a column and the title."""
        options, network = self.options, self.options.timezone
        asking = "load_timezone", notes
        zone = options.load_timezone or stated.zone_in_headers(table, time, network, *asking)
        if options.utc and not (zone or "").startswith("UTC"):
            zone = "UTC"
        sure = options.load_timezone or (zone or "").startswith("UTC")
        zone = zone or stated.zone_beside(table, network, *asking)
        if network is None:  # only an offset says anything without a zone to move to
            usable = sure or zone == "UTC"
            return replace(self, zone=zone if usable else None)
        if zone and not sure and zone != LOCAL and "/" not in zone:
            written = replace(self, options=options.but(timezone=None)).rows(table, time, Notes())
            bare = written.local[np.isnan(written.offset)]
            zone = stated.confirmed(zone, bare, network, self.source, *asking)
        if zone in (None, LOCAL, network):
            return self
        if not sure:
            notes.add(stated.CODE, "info", f"{self.source} states that its stamps are in {zone}.")
        return replace(self, zone=zone)

    @property
    def ends(self) -> bool | None:
        if self.options.stamps:
            return self.options.stamps == "end"
        start, end = (words.mentions(self.header, side) for side in (words.START, words.END))
        return not start if start or end else self.titled_ends

    def rows(self, table: Table, time: TimeColumns, notes: Notes) -> Times:
        """The time of each row of a table."""
        if (stamps := stored_stamps(table, time)) is not None:
            return self.stored(stamps.distinct, notes).take(stamps.codes)
        codes, moments = written_moments(table, time)
        return self.written(moments, np.ones(len(moments), bool), notes).take(codes)

    def stored(self, stamps: pa.Array, notes: Notes) -> Times:
        """From timestamps that are stored as such."""
        ticks = _TICKS[stamps.type.unit]
        counts = stamps.cast(pa.int64()).fill_null(0).to_numpy()
        seconds = (counts // ticks + (counts % ticks * 2 >= ticks)).astype(float)
        seconds[stamps.is_null().to_numpy(zero_copy_only=False)] = np.nan
        zone = stamps.type.tz
        times = Times(seconds, np.full(len(seconds), np.nan if zone is None else 0), ends=self.ends)
        return self._localise(times, None if zone in ("UTC", "+00:00") else zone, notes)

    def written(self, moments: list[Moment], used: Bools, notes: Notes) -> Times:
        """From text, in order of first appearance. `used` marks the moments that have readings."""
        stamps = [split_stamp(date) for date, _ in moments]
        days, calendar = self._days([date for date, _ in moments], stamps, notes)
        if not any(clock for _, clock in moments):
            clocks = [parse_clock(clock) if clock else Clock(0) for _, clock in stamps]
        else:
            clocks = [parse_clock(split_stamp(clock)[1]) for _, clock in moments]
            numbers = as_numbers([clock for _, clock in moments])
            if np.count_nonzero(~np.isnan(numbers)) > sum(clock is not None for clock in clocks):
                return self._numbered(numbers, days, used, calendar, notes)

        seconds, offsets, untils = np.array([c or (None,) * 3 for c in clocks], float).T
        ends = self.ends
        lengths = (untils - seconds) % DAY
        ranged = ~np.isnan(lengths)
        # Ranges are short, whatever the hour; a negative offset read as an end is not.
        if ranged.any() and np.mean(lengths[ranged] <= 4 * 3600) > 0.9:
            offsets, ends = np.where(ranged, np.nan, offsets), False
            seconds -= 60 * ((seconds % 300 == 60) & (lengths % 300 == 240))  # "00:01-00:30"
        return self._on_days(Times(seconds, offsets, calendar, ends), days, notes)

    def _days(self, dates: list[str], stamps: list[Moment], notes: Notes) -> tuple[Floats, bool]:
        if not any(dates):
            return np.ones(len(dates)), False
        days = parse_dates([day for day, _ in stamps], self.options.date_order, self.source, notes)
        if 2 * np.isnan(days).sum() > len(days):
            matches = (_DAY_NUMBER.fullmatch(date) for date in dates)
            numbers = np.array([int(match[1]) if match else np.nan for match in matches])
            if np.isnan(numbers).sum() < np.isnan(days).sum():
                return numbers, False
        return days, True

    def _numbered(
        self, numbers: Floats, days: Floats, used: Bools, calendar: bool, notes: Notes
    ) -> Times:
        read = read_numbers(numbers, self.header, self.ends, self.options, self.source, self.asking)
        unknown = np.full(len(days), np.nan)
        if not isinstance(read, Periods):
            seconds = np.where(read <= DAY, read, np.nan)
            return self._on_days(Times(seconds, unknown, calendar, self.ends), days, notes)
        period = 0 if self.options.interval else read.seconds
        if self.zone:
            seconds, offsets = place_periods(read, days, used, "/" in self.zone, self.zone, notes)
            times = Times(days * DAY + seconds, offsets, calendar, False)
            return self._localise(times, None, notes)
        seconds, offsets = place_periods(read, days, used, calendar, self.options.timezone, notes)
        return Times(days * DAY + seconds, offsets, calendar, False, period)

    def _on_days(self, times: Times, days: Floats, notes: Notes) -> Times:
        seconds = times.local
        if self.from_headers:
            seconds = _past_midnight(seconds)
        elif times.ends is not False and _midnight_comes_last(seconds, days):
            seconds = np.where(seconds == 0, DAY, seconds)
        closes_day = (seconds == DAY).any() and not ((seconds == 0) | (seconds > DAY)).any()
        if times.ends is None and closes_day:
            times = replace(times, ends=True)
        return self._localise(replace(times, local=days * DAY + seconds), None, notes)

    def _localise(self, times: Times, own_zone: str | None, notes: Notes) -> Times:
        local = self._in_zone(times, own_zone, notes)
        if times.ends is not None or not (self.options.timezone or np.isfinite(local.offset).any()):
            return local
        return replace(local, as_ends=self._in_zone(replace(times, ends=True), own_zone, Notes()))

    def _in_zone(self, times: Times, own_zone: str | None, notes: Notes) -> Times:
        """Convert stamps that have an offset to the network's zone, if that is known."""
        offsets = times.offset.copy()
        usable = ~np.isnan(times.local) & ~times.out_of_range & times.calendar
        bare = usable & np.isnan(offsets)
        if self.zone:
            clock = times.local[bare].astype(np.int64) - bool(times.ends)
            offsets[bare] = offsets_of_stamps(clock, self.zone, self.options.timezone)
        zoned = usable & ~np.isnan(offsets)
        zone = self.options.timezone or own_zone
        if not zoned.any():
            if self.options.timezone:
                message = (
                    f"Stamps in {self.source} have no offset, so they were taken to be local time "
                    f"already. If they are in UTC, add {flag('utc')}. For another zone, set "
                    f"{flag('load_timezone')}."
                )
                notes.add("timezone", "info", message)
            if self.options.timezone and times.ends and times.calendar:
                return replace(times, local=before_jumps(times.local, self.options.timezone))
            return times
        instants = (times.local - offsets)[zoned].astype(np.int64)
        if zone is None:
            offsets[zoned] = self._own_offsets(instants, offsets[zoned], bool(times.ends), notes)
        else:
            try:
                # The interval that ends at a clock change lies wholly before it.
                offsets[zoned] = offsets_at(instants - bool(times.ends), zone)
            except (KeyError, ValueError, OSError) as error:
                message = f"{self.source} is in an unknown zone, {zone!r}. Set {flag('timezone')}."
                raise InputError(message) from error
        local = times.local.copy()
        local[zoned] = instants + offsets[zoned]
        if "/" in (
            self.zone or ""
        ):  # a bare stamp does not say which pass of a repeated hour it is
            offsets[bare] = np.nan
        return replace(times, local=local, offset=offsets, moved=local - times.local)

    def _own_offsets(self, instants: Ints, offsets: Floats, ends: bool, notes: Notes) -> Floats:
        """With no zone given, the offsets as written must be those of one local clock."""
        if not offsets.any():
            message = (
                f"Stamps in {self.source} are in UTC, and curves need local clock time. If the two "
                f"differ, set {flag('timezone')}."
            )
            notes.add("timezone", "warning", message)
            return offsets
        order = np.argsort(instants, kind="stable")
        changes = np.flatnonzero(np.diff(offsets[order])) + 1
        if np.ptp(offsets) > 3600 or (np.diff(instants[order][changes]) < 14 * DAY).any():
            raise InputError(
                f"Stamps in {self.source} have offsets that no one local clock has. Give the "
                f"network's zone with {flag('timezone')}."
            )
        message = (
            f"Stamps in {self.source} have an offset, and their clock time was taken as local."
        )
        notes.add("timezone", "info", f"{message} To convert them, set {flag('timezone')}.")
        new, old = order[changes], order[changes - 1]
        at_change = ends & (instants[new] % 1800 == 0) & (instants[new] - instants[old] <= 3600)
        at_change &= (instants[new] + offsets[new]) % 3600 == 0
        offsets[new[at_change]] = offsets[old[at_change]]
        return offsets


def _past_midnight(seconds: Floats) -> Floats:
    """Columns that run on past midnight, as 00:30 to 00:00 does, end on the next day."""
    order = pd.unique(seconds[~np.isnan(seconds)])
    wraps = len(order) > 2 and np.count_nonzero(np.diff(order) < 0) == 1 and order[-1] < order[0]
    return np.where(seconds < order[0], seconds + DAY, seconds) if wraps else seconds


def _midnight_comes_last(seconds: Floats, days: Floats) -> bool:
    """Whether every date runs 00:30, ..., 23:30, 00:00, so that its 00:00 stands for 24:00."""
    known = ~np.isnan(seconds + days)
    seconds, days = seconds[known], days[known]
    midnight = np.flatnonzero(seconds == 0)
    if len(midnight) < 2 or midnight[0] < 2:
        return False
    after_evening = (days[midnight - 1] == days[midnight]) & (seconds[midnight - 1] >= DAY * 0.75)
    return bool((after_evening & (seconds[midnight - 2] < seconds[midnight - 1])).all())


def _joined(table: Table, columns: tuple[int, ...]) -> tuple[Ints, list[str]]:
    """Codes and distinct texts of one column, of year, month and day, or of hour and minute."""
    if not columns:
        return np.zeros(len(table), np.int32), [""]
    pattern = "{}-{:0>2}" if len(columns) == 3 else "{}:{:0>2}"
    codes, written = join([table.columns[k] for k in columns], pattern)
    # A part that was once a float, as in 2025.0-3.0-1.0, is still whole.
    return codes, [text.replace(".0", "") for text in written] if columns[1:] else written


def stored_stamps(table: Table, time: TimeColumns) -> Coded | None:
    """The one column that tells the time, if it holds timestamps as such."""
    if len(time.date) != 1 or time.clock:
        return None
    column = table.columns[time.date[0]]
    kind = getattr(column.type, "value_type", column.type)
    return encode(column) if pa.types.is_timestamp(kind) else None


def written_moments(table: Table, time: TimeColumns) -> tuple[Ints, list[Moment]]:
    """A code for each row, and the distinct moments."""
    codes, dates = _joined(table, time.date)
    if not time.clock:
        return codes, [(date, "") for date in dates]
    clock_codes, clocks = _joined(table, time.clock)
    codes, left, right = pair(codes, clock_codes)
    return codes, [(dates[a], clocks[b]) for a, b in zip(left, right, strict=True)]
