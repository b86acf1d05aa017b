"""Whether stamps that nothing marks stand at the start or the end of their intervals."""

from collections.abc import Mapping

import numpy as np

from aggbayes.common.arrays import Bools, Ints
from aggbayes.common.errors import listed
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.loads.cadence import Cadence
from aggbayes.data.notes import Notes
from aggbayes.data.options import flag


def look_like_ends(
    names: list[str],
    cadences: list[Cadence],
    spans: Ints,
    moved: Mapping[int, int],
    alone: bool,
    notes: Notes,
) -> Bools:
    """Whole days that run from one interval after midnight to midnight are stamped at the end.

    `spans` holds each transformer's first and last local time, and `moved` how far a zone moved
    them. Days are those of the file's own clock, unless more are whole on the network's.
    `alone` is false if other transformers are known to be stamped at the end.
    """
    step = np.array([cadence.step for cadence in cadences])
    local = np.empty_like(spans.T)
    for cadence in set(cadences):
        own = np.array([other == cadence for other in cadences])
        local[:, own] = cadence.snap(spans[own].T)[0] % DAY
    shift: Ints = np.array([[moved.get(time, 0) for time in row] for row in spans.T.tolist()])
    written = (local - shift) % DAY

    def whole(times: Ints) -> Bools:
        return np.isin(times[0] / step, (0, 1)) & ((times[0] - step) % DAY == times[1])

    first, last = local if whole(local).sum() > whole(written).sum() else written
    ends, starts = (first == step) & (last == 0), (first == 0) & (last == DAY - step)
    earliest, latest = spans[:, 0].argmin(), spans[:, 1].argmax()
    if alone and first[earliest] == step[earliest] and last[latest] == 0:
        ends = ~starts
    elif 2 * (ends | starts).sum() <= len(names):  # among odd spans, one may fit by chance
        ends[:] = False
    if ends.any():
        whose = "The readings" if ends.all() else f"The readings of {listed(np.array(names)[ends])}"
        message = (
            f"{whose} start one interval after midnight and end at midnight, so their stamps were "
            "taken to mark the intervals' ends. If they mark starts, set "
            f"{flag('stamps', 'start')}."
        )
        notes.add("interval_ends", "warning", message)
    elif 2 * ((first != 0) & ((first == step) | (last == 0))).sum() > len(names):
        message = (
            "The stamps were taken to mark the intervals' starts, but the readings begin one "
            "interval after midnight or stop at midnight, as stamps at the end do. Say which they "
            f"are with {flag('stamps')}: start or end."
        )
        notes.add("interval_ends", "warning", message)
    return ends
