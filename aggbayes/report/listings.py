"""The page's long tables, with a row for each transformer, packed for sorting and searching.

A column is its distinct texts and a code for each row. Figures are rounded first, so there are few
texts to word however many rows there are, and their codes are in order of size.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from aggbayes.data.units import Unit
from aggbayes.report import risk
from aggbayes.results.changes import BEFORE_STEP, IN_EPISODE
from aggbayes.results.peaks import ABOVE_INTERVAL, ABOVE_RATING
from aggbayes.results.readable import chance, clock, number, percent

PAGE = 10  # rows shown at first
_RECORDED = ["recorded", "recorded_at", "note"]
_BEFORE = ["estimate_before", "p_exceeds_before"]
_HEAT = ["hot_spot", "hot_spot_lower", "hot_spot_upper", "p_too_hot", "ageing"]
_OPTIONAL = [*_HEAT, "hours_over", "one_in_ten", "peak_month", *_RECORDED, *_BEFORE]
_ABOVE = {
    ABOVE_RATING: "rating",
    ABOVE_INTERVAL: "interval",
    f"{ABOVE_RATING} {ABOVE_INTERVAL}": "rating and interval",
}


class Coded(NamedTuple):
    texts: list[str]
    codes: list[int]  # -1 where the cell is empty


class Column(NamedTuple):
    heading: str
    is_figure: bool
    parts: list[Coded]  # the value, then any lower and upper bound

    def cell(self, row: int) -> list[str]:
        return [texts[codes[row]] if codes[row] >= 0 else "" for texts, codes in self.parts]


def words(heading: str, values: Any) -> Column:
    codes, texts = pd.factorize(values)
    return Column(heading, False, [Coded(texts.tolist(), codes.tolist())])


def figures(heading: str, word: Callable[[float], str], *parts: Any) -> Column:
    return Column(heading, True, [_coded(word, np.asarray(part, float)) for part in parts])


def _coded(word: Callable[[float], str], values: Any) -> Coded:
    values = np.where(np.isfinite(values), values, np.nan)
    # Five significant digits, and every whole number as it is, are more than any wording shows.
    scale = 10 ** (4 - np.floor(np.log10(abs(values).clip(1e-30, 1e4))))
    codes, distinct = pd.factorize(np.round(values * scale) / scale, sort=True)
    merged, texts = pd.factorize(np.array([word(value) for value in distinct.tolist()], object))
    return Coded(texts.tolist(), np.append(merged, -1)[codes].tolist())


def _filled(columns: list[Column]) -> list[Column]:
    return [column for column in columns if column.parts[0].texts]


def peaks(ranked: pd.DataFrame, unit: str | None, subject: str, years: bool) -> list[Column]:
    """From `Outlook.ranked`. `years` says whether the period was tried in a history of weather."""
    load, overload = risk.peak_headings(ranked)
    unit = f", {unit}" if unit else ""
    absent = [] if risk.shows_recorded(ranked, subject) else _RECORDED
    ranked = ranked.drop(columns=absent + ["one_in_ten"] * (not years), errors="ignore")
    ranked = ranked.reindex(columns=ranked.columns.union(_OPTIONAL))
    when = ranked["peak_hour"].map(clock)
    month = ranked["peak_month"].astype(str).str[:3]
    when = when.where(ranked["peak_month"].isna(), month + ", " + when)
    when = when.where(ranked["direction"] != "export", when + ", export")
    metered = ranked["metered"].map({True: "yes", False: "no"})
    recorded_on = pd.to_datetime(ranked["recorded_at"]).dt.strftime("%Y-%m-%d")
    note = ranked["note"].astype("string")
    came = note.str.extract("(in an episode|before a step)")[0]
    above = note.str.removesuffix(IN_EPISODE).str.removesuffix(BEFORE_STEP).str.strip()
    return _filled(
        [
            words(subject.title(), ranked["transformer"]),
            words(
                "Meter", metered if subject != "group" and (metered == "no").any() else metered[:0]
            ),
            figures(overload, chance, ranked["p_exceeds"]),
            figures("Chance before", chance, ranked["p_exceeds_before"]),
            figures(load + unit, number, ranked["estimate"], ranked["lower"], ranked["upper"]),
            figures("Load before" + unit, number, ranked["estimate_before"]),
            figures("Rating" + unit, number, ranked["rating"]),
            figures("Loading", percent, ranked["loading"]),
            figures("Headroom" + unit, number, ranked["headroom"]),
            figures(
                "One year in ten" + unit,
                number,
                ranked["one_in_ten"].where(ranked["rating"].isna()),
            ),
            figures("Hours over", _tenths, ranked["hours_over"]),
            figures("Hot spot, °C", "{:.0f}".format, *(ranked[name] for name in _HEAT[:3])),
            figures("Ageing", "{:,.2f}".format, ranked["ageing"]),
            words("Likeliest time", when),
            words("Day", ranked["day_type"].where(ranked["day_type"] != "all")),
            figures("Recorded peak" + unit, number, ranked["recorded"]),
            words("Recorded on", recorded_on.where(ranked["hot_spot"].isna())),  # for want of room
            words("Recorded peak is above", above.map(_ABOVE)),
            words("Recorded peak came", came),
        ]
    )


def plan(table: pd.DataFrame, subject: str) -> list[Column]:
    """From `Fit.plan`, a row for each transformer, with the earliest overloads first."""
    start, end = table["year"].min(), table["year"].max()
    first, last = (table[table["year"] == year].set_index("transformer") for year in (start, end))
    last = last.sort_values(
        ["first_overload", "p_exceeded_by", "loading"], ascending=[True, False, False]
    )
    first, unit = first.loc[last.index], f", {table.attrs['unit']}".rstrip(", ")
    return _filled(
        [
            words(subject.title(), last.index),
            figures("Likely first overload", "{:.0f}".format, last["first_overload"].astype(float)),
            figures(f"Chance by {end}", chance, last["p_exceeded_by"]),
            figures(f"Loading in {start}", percent, first["loading"]),
            figures(f"Loading in {end}", percent, last["loading"]),
            figures(
                f"Highest load in {end}{unit}",
                number,
                last["estimate"],
                last["lower"],
                last["upper"],
            ),
        ]
    )


def group_shares(table: pd.DataFrame, unit: str | None) -> list[Column]:
    """From `Fit.contributions`, a row for each group, with the largest first."""
    table = table[table["period"] == "all"].sort_values(
        "group_peak", ascending=False, kind="stable"
    )
    parts = dict(list(table.groupby("class", sort=False)))
    first = next(iter(parts.values()))
    return [
        words("Group", first["group"]),
        figures(f"Peak, {unit}" if unit else "Peak", number, first["group_peak"]),
        *(
            figures(str(name), percent, part["share"], part["lower"], part["upper"])
            for name, part in parts.items()
        ),
    ]


def _tenths(value: float) -> str:
    return f"{value:,.{1 if value < 99.95 else 0}f}"


def inspection(table: pd.DataFrame) -> list[Column]:
    classes = table[["likely_class", "reported_as"]].astype("string")
    return _filled(
        [
            words("Transformer", table["transformer"]),
            words("Flagged", pd.Series("yes", table.index).where(table["unexplained"])),
            figures("On record", "{:,.0f}".format, table["consumers"]),
            figures("Load over expected", "{:.2f}".format, table["load_ratio"]),
            figures("Likely in the wrong class", _tenths, table["expected_misreported"]),
            figures("As a share", "{:.1%}".format, table["misreported_share"]),
            words(
                "Usual error", classes["likely_class"] + " on record as " + classes["reported_as"]
            ),
        ]
    )


def balance(table: pd.DataFrame, unit: str | None) -> list[Column]:
    table = table.sort_values("unbilled_share", ascending=False, kind="stable")
    unit = f", {Unit.of(unit).energy}".rstrip(", ")
    return _filled(
        [
            words("Transformer", table["transformer"]),
            figures("Unbilled", percent, table["unbilled_share"], table["lower"], table["upper"]),
            figures("Metered" + unit, number, table["metered"]),
            figures("Billed" + unit, number, table["billed"]),
        ]
    )
