"""Numbers and tables worded for people, on a terminal, in a notebook or on a page."""

import math
from collections.abc import Callable

import pandas as pd

from aggbayes.fitting.record import Record
from aggbayes.results.breakdown import class_statistics


def number(value: float) -> str:
    """Three significant digits, without an exponent for any ordinary load."""
    if math.isnan(value):
        return ""
    if value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value:.3g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def clock(hour: float) -> str:
    minutes = round(hour * 60)
    return f"{minutes // 60:02d}:{minutes % 60:02d}"


def percent(share: float) -> str:
    return "" if math.isnan(share) else f"{share:.0%}"


def with_interval(row: pd.Series, word: Callable[[float], str] = number) -> str:
    """A row's estimate, then its lower and upper bounds if it has them."""
    if pd.isna(row["lower"]):
        return word(row["estimate"])
    return f"{word(row['estimate'])} ({word(row['lower'])}–{word(row['upper'])})".replace(
        "–-", " to -"
    )


def readable_statistics(record: Record) -> pd.DataFrame:
    """A row for each class and day type, per consumer, at the fit's own level."""
    unit = record.summary["unit"]
    columns: dict[str, tuple[str, Callable[[float], str]]] = {
        "peak": (f"Peak, {unit}" if unit else "Peak", number),
        "peak_hour": ("Time of peak", clock),
        "daily_energy": (f"Daily energy, {unit}h" if unit else "Daily energy", number),
        "load_factor": ("Load factor", percent),
    }
    rows = {
        (name, day_type): {"Class": name, "Day": day_type}
        for name in record.names("class")
        for day_type in record.names("day_type")
    }
    for _, row in class_statistics(record, record.summary["level"]).iterrows():
        heading, word = columns[row["statistic"]]
        rows[row["class"], row["day_type"]][heading] = with_interval(row, word)
    return pd.DataFrame(rows.values())


def headlines(record: Record) -> list[str]:
    """A sentence for each class, about its commonest type of day."""
    day_type = record.names("day_type")[
        int(record.estimates["days_observed"].values.sum(0).argmax())
    ]
    day = "an average day" if day_type == "all" else f"a typical {day_type}"
    unit = f" {record.summary['unit']}" if record.summary["unit"] else ""
    table = class_statistics(record, record.summary["level"])
    table = table.set_index(["day_type", "class", "statistic"])
    return [
        f"One {name} consumer peaks at {with_interval(table.loc[day_type, name, 'peak'])}{unit} "
        f"around {clock(table.loc[day_type, name, 'peak_hour']['estimate'])} on {day}."
        for name in record.names("class")
    ]


def readable_totals(record: Record) -> pd.DataFrame:
    """Consumers of each class in the whole network."""
    reported = record.estimates["reported_counts"].values.sum(0)
    table = pd.DataFrame({"Class": record.names("class"), "Reported": map("{:,}".format, reported)})
    if not record.summary["counts_taken_as_true"]:
        # Sums of rounded estimates would repeat one rounding error over every transformer.
        totals = record.expected_counts.sum(0)
        table["Estimated true"] = [f"{total:,.0f}" for total in totals]
    return table


def readable_inspection(rows: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Transformer": rows["transformer"],
            "Commonest error": [
                f"{row.likely_class} reported as {row.reported_as}" for row in rows.itertuples()
            ],
            "Consumers": rows["consumers"].map("{:,}".format),
            "Expected misreported": rows["expected_misreported"].map("{:.1f}".format),
            "Of them, that error": rows["expected_that_way"].map("{:.1f}".format),
        }
    )


def readable_peaks(peaks: pd.DataFrame) -> pd.DataFrame:
    """From `Fit.peaks`, each transformer's hardest type of day, those most at risk first."""
    single = peaks[peaks["day"] == "single"].sort_values(["p_exceeds", "estimate"], ascending=False)
    single = single.drop_duplicates("transformer")
    mean = single[["transformer", "day_type"]].merge(peaks[peaks["day"] == "mean"])
    table = {
        "Transformer": single["transformer"].tolist(),
        "Day": single["day_type"].tolist(),
        "Peak of mean day": [with_interval(row) for _, row in mean.iterrows()],
        "Peak of a single day": [with_interval(row) for _, row in single.iterrows()],
    }
    if single["rating"].notna().any():
        table["Rating"] = single["rating"].map(number).tolist()
        table["Chance a day exceeds it"] = single["p_exceeds"].map(percent).tolist()
    return pd.DataFrame(table)
