"""Findings on the readings' health. They are reported, and the readings stay as they are."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.errors import InputError
from aggbayes.data.loads.grid import Grid
from aggbayes.data.loads.health import SPIKE_RATIO, Health
from aggbayes.data.loads.zones import show_time
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import ReadOptions, flag

_CHANCE = 0.01  # a run is reported if the transformer's own habits make it less likely than this
# A transformer's position, and the rest of a sentence about it; the worst come first.
Problems = Iterator[tuple[int, str]]


def report(health: Health, grid: Grid, options: ReadOptions, notes: Notes) -> None:
    sums = health.sums.assign(hours=grid.interval[health.sums.index])

    def events(kind: str) -> pd.DataFrame:
        own = health.worst[health.worst["kind"] == kind]
        times = [show_time(int(time), grid.calendar) for time in own["time"]]
        return own.assign(time=times).set_index(own["transformer"].astype(int)).join(sums)

    problems = {
        "outage": _outages(events("outage")),
        "stuck_meter": _stuck_meters(events("stuck")),
        "spike": _spikes(events("peak"), events("level")["size"]),
        "cumulative": _registers(sums),
        "interval_changes": _changed_intervals(sums),
        "sparse": _sparse(sums),
    }
    for code, found in problems.items():
        for position, rest in found:
            message = f"Transformer {grid.names[position]!r} {rest}"
            if code == "interval_changes" and options.energy:
                raise InputError(f"{message} Convert its energy to power first, day by day.")
            notes.add(code, "warning", message, grid.names[position])
    if negatives := sums["negatives"][sums["negatives"] > 0].tolist():
        message = (
            f"Negative loads were kept, as net export: {counted(int(sum(negatives)), 'reading')} "
            f"of {counted(len(negatives), 'transformer')}."
        )
        notes.add("negative_loads", "info", message)


def _ranked(table: pd.DataFrame, chosen: pd.Series, score: pd.Series) -> Iterator[Any]:
    scored = table.assign(score=score.round(6), chosen=chosen).sort_index()
    return (
        scored[scored["chosen"]].sort_values("score", ascending=False, kind="stable").itertuples()
    )


def _outages(runs: pd.DataFrame) -> Problems:
    habit = (runs["zero_runs"] - runs["outages"]) / runs["readings"]
    advice = "The zeros were kept: blank them if the supply or the meter was off."
    return _unusual_runs(runs.assign(number=runs["outages"]), habit ** runs["size"], advice)


def _stuck_meters(runs: pd.DataFrame) -> Problems:
    # Half the exponent, since repeats come in clusters where the load is low and steady.
    chance = (runs["repeats"] / runs["readings"]) ** ((runs["size"] - 1) / 2)
    advice = "The readings were kept: blank them if the meter was stuck."
    return _unusual_runs(runs.assign(number=runs["stuck_runs"]), chance, advice)


def _unusual_runs(runs: pd.DataFrame, chance: pd.Series, advice: str) -> Problems:
    """`chance` is that of each transformer's longest run starting at any one reading."""
    for run in _ranked(runs, runs["readings"] * chance < _CHANCE, runs["size"] * runs["hours"]):
        number = counted(int(run.number), "such run")
        yield (
            run.Index,
            f"stays at {run.value:.6g} for {run.score:.3g} h from {run.time} ({number}). {advice}",
        )


def _spikes(peaks: pd.DataFrame, level: pd.Series) -> Problems:
    other_days = (peaks["log_peaks"] - np.log(peaks["size"])) / (peaks["peak_days"] - 1).clip(1)
    typical_peak = np.exp(other_days).where(peaks["peak_days"] > 1, 0)
    usual = np.maximum(level.reindex(peaks.index), typical_peak)
    ratio = peaks["size"] / usual
    for peak in _ranked(peaks, (ratio > SPIKE_RATIO) & (usual > 0), ratio):
        message = (
            f"reads {peak.value:.6g} at {peak.time}, {peak.score:,.0f} times its usual peak "
            f"({counted(int(peak.spike_days), 'day')} with a spike). It was kept: blank it if it "
            f"is wrong, or list it in {flag('missing')} if it marks a gap."
        )
        yield peak.Index, message


def _registers(sums: pd.DataFrame) -> Problems:
    rising = (sums["rising_days"] >= 0.9 * sums["days"]) & (sums["readings"] >= 24)
    message = (
        "does not fall within a day, like a meter's register. If so, take the differences and "
        f"read them with {flag('energy')}."
    )
    return ((position, message) for position in sums.index[rising])


def _changed_intervals(sums: pd.DataFrame) -> Problems:
    for row in _ranked(sums, sums["coarse_days"] > 0, sums["coarse_days"]):
        days = f"{row.coarse_days:.0f} of its {row.days:.0f} days"
        yield row.Index, f"has a longer interval on {days}, where the slots between count as gaps."


def _sparse(sums: pd.DataFrame) -> Problems:
    missing = 1 - sums["readings"] / (sums["days"] * 24 / sums["hours"])
    for row in _ranked(sums, (missing > 0.5) & (sums["coarse_days"] == 0), missing):
        yield row.Index, f"lacks {row.score:.0%} of the readings of its days."
