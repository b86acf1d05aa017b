"""Findings on whole transformers: registers, changing intervals, sparse readings and export."""

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.loads.grid import Grid
from aggbayes.data.loads.health import Health, Records, day_key
from aggbayes.data.loads.suspects import registers
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import ReadOptions, flag


def refuse_registers(health: Health, grid: Grid, options: ReadOptions) -> None:
    """A few registers among true loads are set aside instead, since no option would suit both."""
    rising = registers(health)
    if 2 * rising.sum() > len(rising) and not (options.keep_suspect or options.cumulative):
        raise InputError(
            f"The readings of {listed(np.array(grid.names)[rising], 4)} keep rising, like a "
            f"meter's register. Take their differences with {flag('cumulative')}, and add "
            f"{flag('energy')} to turn those into power. If they are loads after all, add "
            f"{flag('keep_suspect')}."
        )


def report(
    health: Health, aside: dict[str, Records], grid: Grid, options: ReadOptions, notes: Notes
) -> None:
    sums = health.sums
    rising = (sums["rising_days"] >= 0.9 * sums["days"]) & (sums["readings"] >= 24)
    for k in np.flatnonzero(rising & ~registers(health)).tolist():
        rest = f"like a daily register. If it is one, add {flag('cumulative')}."
        notes.about(grid.names[k], "cumulative", f"never falls within a day, {rest}")
    for k in _worst_first(sums["coarse_days"] > 0, sums["coarse_days"]):
        days = f"{sums['coarse_days'][k]} of its {sums['days'][k]} days"
        rest = f"has a longer interval on {days}, where the slots between count as gaps."
        if options.energy:
            raise InputError(
                f"Transformer {grid.names[k]!r} {rest} Convert its energy to power first, day by "
                "day."
            )
        notes.about(grid.names[k], "interval_changes", rest)
    missing = 1 - sums["readings"] / (sums["days"].clip(1) * 24 / grid.interval)
    for k in _worst_first((missing > 0.5) & (missing < 1) & (sums["coarse_days"] == 0), missing):
        notes.about(grid.names[k], "sparse", f"lacks {missing[k]:.0%} of the readings of its days.")
    by_day, keys = health.days["negatives"].copy(), day_key(health.days)  # without error codes
    for code in aside.keys() - {"error_code"}:
        spans = aside[code]  # the value of a span of varying readings is their greatest size
        spans = spans[spans["value"] != 0 if code == "outage" else spans["value"] < 0]
        np.subtract.at(by_day, np.searchsorted(keys, day_key(spans)), spans["readings"])
    negatives = np.bincount(health.days["transformer"], by_day.clip(0)).astype(int)
    if len(negatives := negatives[negatives > 0]):
        message = (
            f"Negative loads were kept, as net export: {counted(negatives.sum(), 'reading')} of "
            f"{counted(len(negatives), 'transformer')}. The field model mends the sign of any "
            "meter that looks reversed."
        )
        notes.add("negative_loads", "info", message)


def _worst_first(chosen: Bools, score: Floats | Ints) -> Ints:
    return np.flatnonzero(chosen)[np.argsort(-score[chosen], kind="stable")]
