"""The page's charts over time: the classes' year, and the transformers at risk."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats, Ints
from aggbayes.fitting.record import Record
from aggbayes.report.changes import marks
from aggbayes.report.charts import CLOCK, Axis, Chart, Series, chart, heat_map, spanning_axis
from aggbayes.report.pictures import with_unit
from aggbayes.results.peaks import MONTHS
from aggbayes.results.readable import number
from aggbayes.results.views import Band, ClassDays, daily_peaks, toward_peak

_MOST_DOTS = 750
_MOST_TICKS = 6


def by_month(record: Record, days: ClassDays) -> list[Chart]:
    """A class that exports is shaded by its export, so that darker always means more."""
    months, unit, charts = [month[:3] for month in MONTHS], record.summary["unit"] or "", []
    for name, means in zip(record.names("class"), days.by_month().swapaxes(0, 1), strict=True):
        exports = -np.nanmin(means) > np.nanmax(means)
        title, shown = (f"{name}, export", -means) if exports else (name, means)
        charts.append(heat_map(title, record.hours, months, shown, number, unit))
    return charts


def by_temperature(record: Record, days: ClassDays) -> list[Chart]:
    """A dot for each day, with the commonest type of day apart from the others."""
    assert days.temperature is not None
    x = spanning_axis(days.temperature, "The day's mean temperature")
    label, kinds = (
        with_unit("Mean load per consumer", record.summary["unit"]),
        record.names("day_type"),
    )
    weekday = np.array([kind.endswith("weekday") for kind in kinds])[record.days.day_type]
    shown = np.arange(len(weekday)) % (len(weekday) // _MOST_DOTS + 1) == 0
    sets = {"weekday": weekday, "weekend or holiday": ~weekday} if weekday.any() else {"": ~weekday}
    return [
        chart(
            name,
            [
                Series(days.temperature[on & shown], loads[on & shown], style, kind, dots=True)
                for (kind, on), style in zip(sets.items(), ("small s0", "small s4"), strict=False)
            ],
            label,
            x,
        )
        for name, loads in zip(record.names("class"), days.loads.mean(2).T, strict=True)
    ]


def at_risk(record: Record, ranked: pd.DataFrame, level: float, unit: str) -> list[Chart]:
    """Each day's highest reading beside the fit, the rating and the recorded peak."""
    names, days = record.names("transformer"), record.days.day
    positions = [names.index(name) for name in ranked["transformer"]]
    x, label = (_calendar(days, record.days.dated), with_unit("The day's highest load", unit))
    charts = []
    for position, rating, (read, band, exports) in zip(
        positions, ranked["rating"], daily_peaks(record, positions, level, unit), strict=True
    ):
        # Weekly means of the model's line, so that weekends do not fill a long chart with zigzags.
        length = 7 if len(days) > 120 else 1
        week = (np.arange(len(days)) // length).clip(max=len(days) // length - 1)
        at, middle, lower, upper = (
            pd.Series(values).groupby(week).agg(how).to_numpy()
            for values, how in zip(
                (days, *band.values()), ("mean", "mean", "min", "max"), strict=True
            )
        )
        peak, day = (
            record.estimates[name].values[[position]] for name in ("recorded", "recorded_day")
        )
        lines = [
            Series(at, middle, "s0", "the fit", (lower, upper)),
            Series(days, read, "small s6", "metered", dots=True),
            *marks(record, position, read),
            *_rating(x, rating),
            Series(day, record.factor_to(unit) * peak, "large s4", "recorded peak", dots=True),
        ]
        title = names[position] + ", which peaks as an export" * exports
        charts.append(chart(title, lines, label, x))
    return charts


def peak_days(
    record: Record, ranked: pd.DataFrame, days: Sequence[tuple[Band | None, Band]], unit: str
) -> list[Chart]:
    """From `views.peak_days`, for the same rows."""

    def line(band: Band, style: str, name: str) -> Series:
        return Series(record.hours, band["estimate"], style, name, (band["lower"], band["upper"]))

    charts, label = [], with_unit("Load", unit)
    after = "after" if any(before is not None for before, _ in days) else "predicted"
    for name, rating, (was, now) in zip(ranked["transformer"], ranked["rating"], days, strict=True):
        lines = [] if was is None else [line(was, "before", "before")]
        lines += [line(now, "s0", after), *_rating(CLOCK, toward_peak(now) * rating)]
        charts.append(chart(name, lines, label))
    return charts


def _rating(x: Axis, rating: float) -> list[Series]:
    ends: Floats = np.array([x.low, x.high])
    return [] if np.isnan(rating) else [Series(ends, [rating] * 2, "s1", "rating")]


def _calendar(days: Ints, dated: bool) -> Axis:
    if not dated:
        return spanning_axis(days.astype(float), "Day")
    dates = pd.DatetimeIndex(np.arange(days[0], days[-1] + 1).astype("M8[D]"))
    long = len(dates) > 100
    marked = dates[dates.day == 1] if long else dates
    marked = marked[:: -(-len(marked) // _MOST_TICKS)]
    words = [f"{date.day} " * (not long) + MONTHS[date.month - 1][:3] for date in marked]
    ticks = dict(zip(marked.to_numpy().astype("M8[D]").astype(float), words, strict=True))
    years = " to ".join(dict.fromkeys(str(date.year) for date in dates[[0, -1]]))
    return Axis(days[0] - 0.5, days[-1] + 0.5, ticks, years)
