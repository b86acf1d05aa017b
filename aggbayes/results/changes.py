"""The steps, episodes and reversed signs that a fit allowed for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Ints
from aggbayes.fitting.changes import Change, other_sides
from aggbayes.fitting.record import Record

IN_EPISODE = "The recorded peak came in an episode of abnormal running."
BEFORE_STEP = "The recorded peak came before a step in the load."


def changes(record: Record) -> pd.DataFrame:
    rows = record.changes.rows if record.changes else []
    return table_of(rows, record.names("transformer"), record.days.dated)


def table_of(rows: Sequence[Change], names: Sequence[str], dated: bool) -> pd.DataFrame:
    def days(name: str) -> Any:
        numbers = pd.Series([getattr(row, name) for row in rows], dtype=float)
        return (
            pd.to_datetime(numbers, unit="D").astype("M8[ns]") if dated else numbers.astype("Int64")
        )

    def words(values: Any) -> pd.Series:
        return pd.Series(list(values), dtype=object)

    sides = (", ".join(names[o.transformer] for o in others) for others in other_sides(rows))
    return pd.DataFrame(
        {
            "transformer": words(names[row.transformer] for row in rows),
            "kind": words(row.kind for row in rows),
            "start": days("start"),
            "end": days("end"),
            "factor": np.array([row.factor for row in rows], float),
            "action": words(row.action for row in rows),
            "source": words(row.source for row in rows),
            "other_side": words(side or None for side in sides),
        }
    )


def recorded_notes(record: Record, positions: Ints) -> list[str]:
    """For some metered transformers, a sentence if the recorded peak came in another state."""
    notes = []
    for position, day in zip(
        positions.tolist(), record.recorded.day[positions].tolist(), strict=True
    ):
        own = record.changes.of(position) if record.changes else []
        episode = any(c.action == "days left out" and c.covers(day) for c in own)
        earlier = any(c.moves_level and day < c.start for c in own)
        notes.append(IN_EPISODE if episode else BEFORE_STEP * earlier)
    return notes


def in_other_states(notes: pd.Series) -> str:
    """A sentence if some recorded peaks, which have these notes, are of a state that is past."""
    number = sum(str(note).endswith((IN_EPISODE, BEFORE_STEP)) for note in notes)
    where = "That" if number == len(notes) else f"At {number:,} of them, that"
    return f" {where} was in an episode of switching, or before a step." if number else ""
