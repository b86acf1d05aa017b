"""The list of transformers at risk, ranked and worded for a page or a terminal."""

import math
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Ints
from aggbayes.data.notes import counted
from aggbayes.numerics.heat import Thermal
from aggbayes.results.changes import in_other_states
from aggbayes.results.frames import tails
from aggbayes.results.limits import Limits
from aggbayes.results.peaks import ABOVE_INTERVAL, ABOVE_RATING
from aggbayes.results.readable import chance, number, with_interval

AT_RISK = 0.05  # the chance of overload from which a transformer is counted as at risk
_NAMED = 5  # transformers in one sentence


def ranked_peaks(peaks: pd.DataFrame) -> pd.DataFrame:
    """From `Fit.peaks`, the hardest row of each transformer, those most at risk first.

    It is the season's highest load if there is one, and otherwise a single day's peak.
    """
    rows = peaks[peaks["day"] == ("highest" if peaks["day"].iloc[-1] == "highest" else "single")]
    rows = rows.assign(exceeded=_recorded_above(rows))
    rows = rows.sort_values(["p_exceeds", "exceeded", "loading", "estimate"], ascending=False)
    return rows.drop_duplicates("transformer")


def at_risk(ranked: pd.DataFrame) -> pd.Series:
    return (ranked["p_exceeds"] >= AT_RISK) | (ranked["loading"] > 1)


def peak_headings(ranked: pd.DataFrame) -> tuple[str, str]:
    """For the load, and for its chance of passing the rating."""
    if ranked["day"].iloc[0] == "highest":
        return "Highest load", "Chance of overload"
    return "Peak of a single day", "Chance a day exceeds it"


def shows_recorded(ranked: pd.DataFrame, subject: str) -> bool:
    """A group has a recorded peak only if it is one transformer, so a stray few are left out."""
    known = ranked.reindex(columns=["recorded"])["recorded"].notna()
    return bool(known.all() if subject == "group" else known.any())


def risk_sentences(ranked: pd.DataFrame, period: str | None, subject: str, dates: Any) -> list[str]:
    """The answer to "what will overload?", then anything that qualifies it. `dates` may be None."""
    when = period or "on one day"
    rated, risky = int(ranked["rating"].notna().sum()), int(at_risk(ranked).sum())
    among = f"{risky:,} of {counted(rated, subject)}"
    if not rated:
        sentences = [
            f"These are the highest loads {when}.",
            f"For the risk of overload, give ratings that name the {subject}s.",
        ]
    elif ranked["p_exceeds"].isna().all():
        sentences = [
            f"The estimated highest load {when} is above the rating at {among}.",
            "This method gives no bands, so the chance of overload is unknown.",
        ]
    else:
        sentences = [f"The chance of an overload {when} is {AT_RISK:.0%} or more at {among}."]
    if 0 < rated < len(ranked):
        sentences.append(f"Without a rating, and listed last: {len(ranked) - rated:,} more.")
    if "recorded" in ranked:
        for note, limit in (
            (ABOVE_RATING, "the rating"),
            (ABOVE_INTERVAL, "the interval given here"),
        ):
            above = ranked[_recorded_above(ranked, note)]
            if names := above["transformer"].tolist():
                more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
                who = ", ".join(names[:_NAMED]) + more
                sentences.append(
                    f"The meter has already recorded a load above {limit} at {who}."
                    + _out_of_season(above["recorded_at"], dates)
                    + in_other_states(above["note"])
                )
    if not period:
        sentences.append("A season's highest load is well above one day's. For that, add --days.")
    return sentences


def _out_of_season(times: pd.Series, dates: Any) -> str:
    """A winter's reading above a summer's interval is no cause for doubt."""
    if dates is None:
        return ""
    other = (~times.dropna().dt.month.isin(pd.DatetimeIndex(dates).month)).sum()
    where = "That" if other == len(times) else f"At {other:,} of them, that"
    return f" {where} was at another time of year." if other else ""


def readable_peaks(ranked: pd.DataFrame, subject: str) -> pd.DataFrame:
    """A few rows of `ranked_peaks`."""
    load, risk = peak_headings(ranked)
    table = {
        subject.title(): ranked["transformer"].tolist(),
        "Day": ranked["day_type"].tolist(),
        load: [with_interval(row) for _, row in ranked.iterrows()],
    }
    if "estimate_before" in ranked:
        table["Before"] = ranked["estimate_before"].map(number).tolist()
    if "peak_month" in ranked and ranked["peak_month"].notna().any():
        table["Month"] = ranked["peak_month"].str[:3].tolist()
    if shows_recorded(ranked, subject) and "estimate_before" not in ranked:
        table["Recorded"] = (
            ranked["recorded"].map(number).where(ranked["metered"], "no meter").tolist()
        )
    if "hot_spot" in ranked and "estimate_before" not in ranked:
        table["Hot spot"] = ranked["hot_spot"].map(degrees).tolist()
    if ranked["rating"].notna().any():
        table["Rating"] = ranked["rating"].map(number).tolist()
    if ranked["p_exceeds"].notna().any():
        table[risk] = ranked["p_exceeds"].map(chance).tolist()
        if "p_exceeds_before" in ranked:
            table["Chance before"] = ranked["p_exceeds_before"].map(chance).tolist()
    return pd.DataFrame(table)


def _recorded_above(rows: pd.DataFrame, note: str = ABOVE_RATING) -> pd.Series:
    notes = rows.reindex(columns=["note"])["note"].astype("string")
    return notes.str.contains(note, regex=False).fillna(False).astype(bool)


def degrees(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.0f} °C"


def about(mean: float) -> str:
    """An expected number of transformers."""
    return f"{mean:,.{int(mean < 9.95)}f}".removesuffix(".0")


def expected_overloads(
    ranked: pd.DataFrame, draws: Ints, period: str | None, subject: str, level: float
) -> str:
    """From the number in each draw, which allows for hard weather reaching all of them at once."""
    low, high = np.quantile(draws, tails(level), method="inverted_cdf")
    rated = counted(int(ranked["rating"].notna().sum()), subject)
    return (
        f"Of {rated}, expect about {about(draws.mean())} to pass their ratings {period}. The "
        f"{level:.0%} range is {low:,} to {high:,}."
    )


def heat_sentence(ranked: pd.DataFrame, limit: float) -> str:
    """Nothing if no transformer is rated."""
    if ranked["hot_spot"].isna().all():
        return ""
    hottest = ranked.loc[ranked["hot_spot"].idxmax()]
    sentences = [
        f"The hottest is {hottest['transformer']}, at about {degrees(hottest['hot_spot'])}."
    ]
    if ranked["p_too_hot"].notna().any():
        expected = about(ranked["p_too_hot"].sum())
        sentences.insert(0, f"Expect about {expected} to pass a hot spot of {limit:g} °C.")
    fast = int((ranked["ageing"] > 1).sum())
    return " ".join([*sentences, f"The paper ages faster than normal in {fast or 'none'} of them."])


def grade(ranked: pd.DataFrame, doubtful: bool) -> str:
    """The colour of the list's banner. A load over the rating is no alarm if it stays cool."""
    risky = (at_risk(ranked) | ranked["exceeded"]).any()
    cool = "hot_spot" in ranked and ranked["p_too_hot"].max() < AT_RISK
    if risky and not cool:
        return "bad"
    return "caution" if risky or doubtful or ranked["rating"].isna().all() else "good"


def thermal_sentence(limits: Limits) -> str:
    """For which transformers the default thermal constants were used."""
    usual, constants = Thermal(), limits.ratings.thermal
    rated = np.isfinite(limits.ratings.lowest)
    own = rated & np.any([~np.isnan(values) for values in constants.values()], 0)
    defaults = (
        f"the defaults for a distribution transformer, with an oil rise of {usual.oil_rise:g} K, a "
        f"gradient of {usual.gradient:g} K and ordinary paper"
    )
    if not own.any():
        return f"The ratings give no thermal constants, so all have {defaults}."
    return (
        f"The ratings give thermal constants for {own.sum():,} of {rated.sum():,}. Any that they "
        f"leave out are {defaults}."
    )
