"""Numbers and tables worded for people, on a terminal, in a notebook or on a page."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Ints
from aggbayes.data.calendar import WEEK
from aggbayes.data.notes import counted
from aggbayes.fitting.fleet import Fleet
from aggbayes.fitting.record import Record
from aggbayes.results.breakdown import class_statistics
from aggbayes.results.peaks import MONTHS
from aggbayes.results.views import ClassDays

_DAYS_A_MONTH = 5


def number(value: float, digits: int = 3) -> str:
    """So many significant digits, without an exponent for any ordinary load."""
    if math.isnan(value):
        return ""
    if value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value:.{digits}g}"
    return f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def clock(hour: float) -> str:
    minutes = round(hour * 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}"


def percent(share: float) -> str:
    return "" if math.isnan(share) else f"{share:z.0%}"


def chance(share: float) -> str:
    """A probability from a limited number of draws, which is never none or certain."""
    return "<1%" if share < 0.01 else ">99%" if share > 0.99 else percent(share)


def interval(lower: str, upper: str) -> str:
    return f"{lower}{' to ' if '-' in (lower[0], upper[0]) else '–'}{upper}"


def with_interval(row: pd.Series, word: Callable[[float], str] = number) -> str:
    """A row's estimate, then its lower and upper bounds if it has them."""
    if pd.isna(row["lower"]):
        return word(row["estimate"])
    return f"{word(row['estimate'])} ({interval(word(row['lower']), word(row['upper']))})"


def readable_fleet(summary: Mapping[str, Any]) -> str:
    """How many transformers a fit has, and how many meters."""
    feeders, unmetered = summary.get("feeder_meters", 0), summary.get("unmetered", 0)
    metered = summary["transformers"] - feeders
    if not unmetered:
        return f"{metered:,} transformers"
    meters = [f"{metered:,}"] * bool(metered) + [counted(feeders, "feeder")] * bool(feeders)
    return f"{metered + unmetered:,} transformers, with meters on {' and on '.join(meters)}"


def readable_statistics(record: Record, table: pd.DataFrame | None = None) -> pd.DataFrame:
    """A row for each class and day type, from `class_statistics` at the fit's own level."""
    table = class_statistics(record, record.summary["level"]) if table is None else table
    unit = record.summary["unit"]
    columns: dict[str, tuple[str, Callable[[float], str]]] = {
        "peak": (f"Peak, {unit}" if unit else "Peak", number),
        "peak_hour": ("Time of peak", clock),
        "daily_energy": (f"Daily energy, {record.unit.energy}".rstrip(", "), number),
        "load_factor": ("Load factor", percent),
    }
    rows = {
        (name, day_type): {"Class": name, "Day": day_type}
        for name in record.names("class")
        for day_type in record.names("day_type")
    }
    for _, row in table.iterrows():
        heading, word = columns[row["statistic"]]
        rows[row["class"], row["day_type"]][heading] = with_interval(row, word)
    return pd.DataFrame(rows.values())


def headlines(record: Record, statistics: pd.DataFrame, year: ClassDays | None) -> dict[str, str]:
    """Each class's peak on the commonest day of the week, in the month or season of its highest."""
    kinds, days = record.names("day_type"), record.estimates["days_observed"].values.sum(0)
    usual = next((day for day in WEEK if kinds[days.argmax()].endswith(day)), "")
    alike = [kind for kind in kinds if kind.endswith(usual)]
    on = np.flatnonzero(np.isin(kinds, alike)[record.days.day_type])
    unit = f" {record.summary['unit']}" if record.summary["unit"] else ""
    table, sentences = statistics.set_index(["class", "statistic", "day_type"]).sort_index(), {}
    for c, name in enumerate(record.names("class")):
        peaks = table.loc[name, "peak"].loc[alike]
        kind = peaks["estimate"].abs().idxmax()
        side = -1 if peaks.loc[kind, "estimate"] < 0 else 1
        peak = side * peaks.loc[kind]
        peak[["lower", "upper"]] = peak[["lower", "upper"]].to_numpy()[::side]
        day = "an average day" if kind == "all" else f"a typical {kind}{'' if usual else ' day'}"
        hour = clock(table.loc[name, "peak_hour", kind]["estimate"])
        does = f"The average {name} consumer {'peaks at' if side > 0 else 'exports up to'}"
        sentences[name] = f"{does} {with_interval(peak)}{unit}, around {hour} on {day}."
        if year is not None and len(months := _whole_months(year, on)) > 1:
            curves = side * year.by_month(on)[months, c]
            high, low = curves.max(1).argmax(), curves.max(1).argmin()
            sentences[name] = (
                f"{does} {number(curves[high].max())}{unit} in {MONTHS[months[high]]}, around "
                f"{clock(record.hours[curves[high].argmax()])} on a typical {usual or 'day'}. The "
                f"lowest month is {MONTHS[months[low]]}, at {number(curves[low].max())}{unit}. "
                f"Over all the days fitted, the figure for {day} is {with_interval(peak)}{unit}."
            )
    return sentences


def _whole_months(year: ClassDays, days: Ints) -> Ints:
    """The months with so many of those days that one odd day cannot set their peak."""
    return np.flatnonzero(np.bincount(year.month[days]) >= _DAYS_A_MONTH)


def places(inspection: pd.DataFrame) -> str:
    """How far transformers' loads are from what their consumers would be expected to draw."""
    ratios = inspection.set_index("transformer")["load_ratio"].dropna()
    if len(ratios) < 2:
        return ""
    low, high = ratios.quantile([0.25, 0.75])
    return (
        f"Half of the transformers draw between {low:.2f} and {high:.2f} times the load that their "
        f"records predict. The extremes are {ratios.idxmin()}, at {ratios.min():.2f} times, and "
        f"{ratios.idxmax()}, at {ratios.max():.2f} times."
    )


def absent_days(summary: Mapping[str, Any]) -> str:
    """A sentence on the types of day that the loads lack, or nothing."""
    fitted = summary["day_types"]
    seasons = [name.removesuffix(day) for name in fitted for day in WEEK if name.endswith(day)]
    absent = [
        f"{season}{day if day == 'weekday' else day.title()}s"
        for season in dict.fromkeys(seasons)
        for day in WEEK
        if season + day not in fitted
    ]
    if not absent:
        return ""
    return f"The loads have no {' or '.join(absent)}, so no curve or peak describes those days."


def readable_totals(record: Record) -> pd.DataFrame:
    """Consumers of each class in the whole network."""
    reported, totals = (
        record.estimates["reported_counts"].values.sum(0),
        record.expected_counts.sum(0),
    )
    if fleet := Fleet.find(record.estimates):
        others = (fleet.meter < 0) & (fleet.feeder < 0)
        reported, totals = (
            reported + fleet.reported[others].sum(0),
            totals + fleet.counts[others].sum(0),
        )
    table = pd.DataFrame({"Class": record.names("class"), "Reported": map("{:,}".format, reported)})
    if not record.summary["counts_taken_as_true"]:
        # Sums of rounded estimates would repeat one rounding error over every transformer.
        table["Estimated true"] = [f"{total:,.0f}" for total in totals]
    return table


def readable_misreport(record: Record) -> pd.DataFrame:
    classes = record.names("class")
    rows = [
        [name, *(f"{rate:.1%}" for rate in rates)]
        for name, rates in zip(classes, record.estimates["misreport"].values, strict=True)
    ]
    return pd.DataFrame(rows, columns=["True class", *(f"Reported as {name}" for name in classes)])


def readable_diversity(table: pd.DataFrame) -> pd.DataFrame:
    """From `Fit.diversity`, a row for each class and a column for each size of group."""
    groups, sizes = table.groupby("class", sort=False)["estimate"], table["consumers"].unique()
    rows = [[name, *map(number, estimates)] for name, estimates in groups]
    return pd.DataFrame(rows, columns=["Class", *(f"Group of {n}" for n in sizes)])


def readable_shares(table: pd.DataFrame, unit: str | None) -> pd.DataFrame:
    """From `Fit.contributions` for one group, a row for each class over the whole period."""
    table = table[table["period"] == "all"]
    own = table[["own_peak", "own_peak_lower", "own_peak_upper"]]
    own = own.set_axis(["estimate", "lower", "upper"], axis=1)
    shares = table.rename(columns={"share": "estimate"})
    return pd.DataFrame(
        {
            "Class": table["class"],
            "Share of the peak": shares.apply(with_interval, axis=1, word=percent),
            f"Its own peak{f', {unit}' if unit else ''}": own.apply(with_interval, axis=1),
        }
    )
