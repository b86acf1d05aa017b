"""Peaks, and the risk of overload."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.names import name_key
from aggbayes.data.side.ratings import scale_warnings
from aggbayes.fitting.fleet import FeederPeaks
from aggbayes.fitting.record import text_of
from aggbayes.results.changes import recorded_notes
from aggbayes.results.frames import long_table, summarise
from aggbayes.results.highest import Peaks
from aggbayes.results.question import Question
from aggbayes.results.warning import warn

Result = TypeVar("Result")
MONTHS = tuple(pd.date_range("2001", periods=12, freq="MS").month_name())
ABOVE_RATING = "The recorded peak is above the rating."
ABOVE_INTERVAL = "The recorded peak is above the interval."
_AT_ONCE = 500  # transformers whose draws of peaks are summarised together


class PeakTable(NamedTuple):
    table: pd.DataFrame
    overloads: Ints | None  # (B,) how many pass their ratings in the period, if it has both


def unit_of(question: Question) -> tuple[str, float]:
    """That of its peaks, and the factor to it. Beside ratings it is a unit of power."""
    record = question.record
    unit = str(record.unit if question.limits is None else record.unit.power)
    if (power := record.factor_to(unit)) != 1:
        warn(f"The loads are in {record.unit}, but peaks and ratings are in {unit}.")
    return unit, power


def peaks(question: Question) -> PeakTable:
    rows, period = PeakRows(question), question.period
    for batch in batches(question.rated.each(question.reader, period.length if period else 0)):
        rows.add(batch)
    return rows.finished()


def batches(results: Iterator[Result]) -> Iterator[list[Result]]:
    """Of as many transformers as are summarised together."""
    while batch := list(islice(results, _AT_ONCE)):
        yield batch


class PeakRows:
    """A table of peaks, which keeps only the summary of each transformer's draws."""

    def __init__(self, question: Question) -> None:
        self.question, self.parts = question, list[dict[str, Any]]()
        self.overloads: Ints | int = 0
        self.unit, self.power = unit_of(question)

    def add(self, batch: Sequence[Peaks]) -> None:
        stacked: list[Any] = [np.array(part) for part in zip(*batch, strict=True)]
        found = Peaks(*stacked)
        self.parts.append(_columns(self.question, found, self.power))
        self.overloads += (found.spare[..., -1] < 0).sum(0)

    def finished(self) -> PeakTable:
        question = self.question
        columns = {
            name: np.concatenate([part[name] for part in self.parts]) for name in self.parts[0]
        }
        counted = question.limits and question.period and question.record.has_bands
        table = _table(question, columns, self.power)
        table.attrs["unit"] = self.unit
        return PeakTable(table, np.asarray(self.overloads) if counted else None)


def _table(question: Question, columns: dict[str, Any], power: float) -> pd.DataFrame:
    record, names = question.record, question.scenario.names
    rows = [
        (kind, str(days.kind)) for kind in record.names("day_type") for days in question.typical
    ]
    rows += [("all", "highest")] * bool(question.period)
    if question.limits and question.request.flow is None:
        for message in scale_warnings(
            question.limits.ratings.lowest, columns["estimate"].max(1), names
        ):
            warn(message)
    table = long_table({"transformer": names, "row": range(len(rows))}, columns).drop(columns="row")
    for k, name in enumerate(("day_type", "day")):
        table.insert(k + 1, name, [row[k] for row in rows] * len(names))
    meters = _Meters(question)
    if question.period:
        table = meters.with_recorded(table, power)
    table["metered"] = np.repeat(meters.metered, len(rows))
    table["direction"] = np.where(table.pop("exports"), "export", "import").astype(object)
    table["loading"], table["headroom"] = table.pop("loading"), table.pop("headroom")
    return table


def _columns(question: Question, found: Peaks, power: float) -> dict[str, Any]:
    """Each is (n, rows), from the `Peaks` of n transformers stacked."""
    record, bands = question.record, question.record.has_bands
    draws, spare = (power * part.swapaxes(0, 1) for part in (found.draws, found.spare))
    known = bands & ~np.isnan(found.rating)
    columns = summarise(np.median(draws, 0), draws, question.level, bands) | {
        "peak_hour": record.hours[found.slot],
        "rating": power * found.rating,
        "p_exceeds": np.where(known, (spare < 0).mean(0), np.nan),
        "exports": found.exports,
        "loading": found.loading,
        "headroom": np.where(known, np.quantile(spare, 0.1, axis=0), np.nan),
    }
    if question.period:
        width = np.diff(record.hours, append=record.hours[0] + 24).min()
        more = {"hours_over": np.where(known[:, -1], width * found.slots_over, np.nan)}
        more = more if question.limits else {}
        rare = np.quantile(draws[..., -1], 0.9, axis=0) * (1 if bands else np.nan)
        more |= {"one_in_ten": rare, "peak_month": np.asarray(found.month)}
        last = np.arange(draws.shape[2]) == draws.shape[2] - 1
        columns |= {name: np.where(last, values[:, None], np.nan) for name, values in more.items()}
    return columns


class _Meters:
    """Which of a question's rows are metered, and the highest reading of those with one meter."""

    def __init__(self, question: Question) -> None:
        record, cases, self.question = question.record, question.scenario.cases, question
        wholes = [[m for m in case.members if m.whole or m.position is not None] for case in cases]
        self.metered = np.array([all(m.position is not None for m in own) for own in wholes])
        rows = np.flatnonzero(self.metered & (np.array([len(own) for own in wholes]) == 1))
        self.recorded = np.full((3, len(cases)), np.nan)
        positions = np.array([wholes[row][0].position for row in rows], int)
        self.states = np.full(len(cases), "", object)
        self.states[rows] = recorded_notes(record, positions)
        self.recorded[:, rows] = _readings(record.recorded)[:, positions]
        if (heads := FeederPeaks.find(record.estimates)) and question.request.groups is not None:
            known = {name_key(name): k for k, name in enumerate(text_of(heads.packed_names))}
            head = np.array([known.get(name_key(name), -1) for name in question.scenario.names])
            self.recorded[:, head >= 0] = _readings(heads)[:, head[head >= 0]]

    def with_recorded(self, table: pd.DataFrame, power: float) -> pd.DataFrame:
        """Name the months, and set each highest reading beside its row."""
        question, (peak, day, hour) = self.question, self.recorded
        table["peak_month"] = table["peak_month"].map(dict(enumerate(MONTHS))).astype(object)
        rows, known = np.flatnonzero(table["day"] == "highest"), ~np.isnan(peak)
        seconds = np.nan_to_num(day * 86400 + np.rint(hour * 3600)).astype(int)
        times = pd.Series(seconds.astype("M8[s]").astype("M8[ns]"), rows)
        table["recorded"] = pd.Series(power * peak, rows, float)
        table["recorded_at"] = times.where(known & question.record.days.dated)
        rating = pd.Series(np.nan, table.index)
        if question.limits:
            rating[rows] = question.limits.by_month[np.arange(len(rows)), times.dt.month - 1]
        # The reading is of either direction, so it says nothing of the interval for just one.
        upper = table["upper"] * (1 if question.request.flow is None else np.nan)
        notes = [
            np.where(table["recorded"] > limit, f"{note} ", "").astype(object)
            for limit, note in ((rating, ABOVE_RATING), (upper, ABOVE_INTERVAL))
        ]
        notes[1][rows] += self.states
        table["note"] = pd.Series([n.strip() or None for n in notes[0] + notes[1]], dtype=object)
        return table


def _readings(saved: Any) -> Floats:
    """(3, n) from `RecordedPeaks` or `FeederPeaks`."""
    return np.array([saved.peak, saved.day, saved.hour], float)
