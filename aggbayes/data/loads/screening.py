"""Setting suspect readings aside: out of the pieces, and into a list and findings."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.loads.grid import Grid
from aggbayes.data.loads.health import SPAN, Health, Records, cells_between, day_key
from aggbayes.data.loads.suspects import REASONS, Verdict, merged
from aggbayes.data.network import Block
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import flag
from aggbayes.data.times.zones import show_time


@dataclass(frozen=True, eq=False)
class Screen:
    """Takes readings out of blocks whose days are counted from 1970, and renumbers what is left."""

    spans: Records  # in order of transformer and day
    seconds: Ints  # of the grid's slots
    transformers: Ints  # those that still have readings
    days: Ints  # likewise

    @classmethod
    def of(cls, suspect: dict[str, Records], health: Health, grid: Grid, notes: Notes) -> "Screen":
        spans = np.concatenate([np.zeros(0, SPAN), *suspect.values()])
        spans = spans[np.argsort(day_key(spans), kind="stable")]
        rows = np.searchsorted(day_key(health.days), day_key(spans))
        left = health.days["readings"] > np.bincount(rows, spans["readings"], len(health.days))
        if not left.any():
            raise InputError(
                "Every reading is an error code or comes from a dead or stuck meter. If they are "
                f"real loads, add {flag('keep_suspect')}."
            )
        transformers, days = (np.unique(health.days[k][left]) for k in ("transformer", "day"))
        for k in np.setdiff1d(np.arange(len(grid.names)), transformers):
            notes.about(grid.names[k], "no_readings", "has no usable readings, so it was left out.")
        return cls(spans, grid.seconds, transformers, days.astype(np.int64))

    def within(self, transformers: range, days: range) -> "Screen":
        """With only the spans that one piece needs."""
        first, stop = self.spans["transformer"].searchsorted(
            [transformers.start, transformers.stop]
        )
        spans = self.spans[first:stop]
        return replace(self, spans=spans[(spans["day"] >= days.start) & (spans["day"] < days.stop)])

    def __call__(self, block: Block) -> Block:
        """The block's values are overwritten."""
        kept: Bools | slice = slice(None)
        if len(spans := self.spans):
            rows = np.searchsorted(day_key(vars(block)), day_key(spans))
            midnight = spans["day"] * np.int64(DAY)
            first, stop = (
                np.searchsorted(self.seconds, spans[k] - midnight) for k in ("start", "end")
            )
            offset = rows * len(self.seconds)
            block.values.put(cells_between(offset + first, offset + stop), np.nan)
            if len(emptied := rows[np.isnan(block.values[rows]).all(1)]):
                kept = ~np.isin(np.arange(len(block.day)), emptied)
        return Block(
            np.searchsorted(self.transformers, block.transformer[kept]),
            np.searchsorted(self.days, block.day[kept]),
            block.values[kept],
        )


@dataclass(frozen=True, eq=False)
class Screened:
    """A piece without its suspect readings."""

    piece: Callable[[], Block]
    screen: Screen

    def __call__(self) -> Block:
        return self.screen(self.piece())


def listing(suspect: dict[str, Records], grid: Grid) -> pd.DataFrame:
    """The table that `Loads.suspect` describes."""
    parts = [_continued(spans) for spans in suspect.values()]
    reasons = np.repeat([REASONS[code] for code in suspect], np.array(list(map(len, parts)), int))
    spans = np.concatenate([np.zeros(0, SPAN), *parts])
    order = np.lexsort((spans["start"], spans["transformer"]))
    spans = spans[order]

    def times(seconds: Ints) -> object:
        return seconds.astype("M8[s]") if grid.calendar else [show_time(s, False) for s in seconds]

    return pd.DataFrame(
        {
            "transformer": np.array(grid.names, object)[spans["transformer"]],
            "start": times(spans["start"]),
            "end": times(spans["end"]),
            "readings": spans["readings"],
            "value": spans["value"],
            "reason": reasons[order].astype(object),
        }
    )


def report(verdict: Verdict, health: Health, grid: Grid, kept: bool, notes: Notes) -> str:
    """Add findings, the worst transformers first, and return the total in words."""
    fate = "kept" if kept else "set aside"
    totals = {code: int(spans["readings"].sum()) for code, spans in verdict.suspect.items()}
    total, summary = sum(totals.values()), "none"
    if total:
        kinds = ", ".join(f"{REASONS[code]} {n:,}" for code, n in totals.items() if n)
        share = 100 * total / health.sums["readings"].sum()
        summary = f"{counted(total, 'reading')} ({share:.2g}%) {fate}: {kinds}"
        remedy = (
            f"To set them aside, leave out {flag('keep_suspect')}."
            if kept
            else f"If they are real loads, add {flag('keep_suspect')}."
        )
        notes.add("suspect_readings", "warning", f"Suspect loads: {summary}. {remedy}")
    for code, spans in verdict.suspect.items():
        for name, readings, example in _by_transformer(spans, grid, code == "outage"):
            notes.about(name, code, f"{example} ({REASONS[code]}: {readings} {fate}).")
    for name, readings, example in _by_transformer(verdict.shut, grid):
        doubt = f"Its premises may have been shut, so {readings} were kept."
        notes.about(name, "shut", f"{example}. {doubt} Blank them if the meter was at fault.")
    return summary


def _continued(spans: Records) -> Records:
    """Spans of one value that meet, as at midnight, joined into one."""
    spans = spans[np.lexsort((spans["start"], spans["transformer"]))]
    a, b = spans[:-1], spans[1:]
    new = np.ones(len(spans), bool)
    new[1:] = (a["transformer"] != b["transformer"]) | (a["value"] != b["value"])
    new[1:] |= a["end"] != b["start"]
    return merged(spans, new)[0]


def _by_transformer(spans: Records, grid: Grid, dead: bool = False) -> list[tuple[str, str, str]]:
    """Each transformer's name, its number of such readings, and its longest span in words."""
    spans = _continued(spans)
    totals = np.bincount(spans["transformer"], spans["readings"]).astype(int)
    spans = spans[np.lexsort((-np.abs(spans["value"]), -spans["readings"]))]
    worst = spans[np.unique(spans["transformer"], return_index=True)[1]]
    found = []
    for span in worst[np.argsort(-totals[worst["transformer"]], kind="stable")]:
        time, hours = show_time(span["start"], grid.calendar), (span["end"] - span["start"]) / 3600
        when = f"for {hours:.4g} h from {time}" if span["readings"] > 1 else f"at {time}"
        readings = counted(totals[span["transformer"]], "reading")
        # A dead meter may hover, and its span then has its highest reading.
        value = "at most " * bool(dead and span["value"]) + f"{span['value']:.6g}"
        found.append((grid.names[span["transformer"]], readings, f"reads {value} {when}"))
    return found
