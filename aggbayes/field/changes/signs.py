"""Meters that count import as negative, throughout or for some days.

Such a meter reads below zero in the dark, on every day, and its days are an importer's turned
upside down. A true exporter is least negative when demand is highest, or reads nothing at night,
or has no daily rhythm.
"""

from collections.abc import Iterator

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.field.changes.robust import mean, median
from aggbayes.fitting.changes import Change

_NIGHT, _EVENING = (0, 5), (17, 22)  # hours
_ALIKE = 0.7  # the correlation between the mean day, turned over, and an importer's
_RHYTHM = 0.4  # the usual correlation between one day and the mean day
_DARK_LOAD = 0.1  # of the mean day's highest: what consumers draw at night, and panels do not
_SAME_SIZE = 1.5  # the most by which the load may differ across a change of sign
_MOST_SPELLS = 3  # of negative days; wind has more
_NEAR = 7  # days on each side of a change of sign
_IMPORTERS = 256  # that are compared with


def reversals(parts: Floats, hours: Floats, days: Ints, may_export: Bools) -> Iterator[Change]:
    """`parts` (I, D, P) start at `hours` (P,). `may_export` (I,) is what the user allowed."""
    night = hours < _NIGHT[1]
    negative = np.fmin.reduce(parts, (1, 2)) < 0
    if not (negative.any() and night.any() and len(hours) > 3):
        return
    importers = mean(parts[np.flatnonzero(~negative)[:_IMPORTERS]].swapaxes(1, 2))
    for row in np.flatnonzero(negative).tolist():
        sign = np.sign(mean(parts[row][:, night]))
        known = np.flatnonzero(abs(sign) == 1)
        edges = np.flatnonzero(np.diff(np.r_[0, sign[known] < 0, 0]))
        if not 0 < len(edges) <= 2 * _MOST_SPELLS:
            continue
        own = parts[row, known]
        for first, stop in edges.reshape(-1, 2).tolist():
            if stop - first == len(own):
                mirrored = not may_export[row] and _like_an_importer(-own, importers, hours)
            else:
                mirrored = _like_its_other_days(own, sign[known] > 0, first, stop)
            if mirrored:
                start = known[first] if first else 0
                # A meter that is turned round after the small hours has a night of the old sign.
                start -= bool(start) and parts[row, start - 1, -1] < 0
                yield Change(
                    transformer=row,
                    kind="reversed",
                    start=int(days[start]),
                    end=None if stop == len(own) else int(days[known[stop - 1]]),
                    factor=-1.0,
                    action="sign mended",
                )


def _like_an_importer(turned: Floats, importers: Floats, hours: Floats) -> bool:
    """Like most importers, or with none to compare, lighter at night than in the evening."""
    day = mean(turned.T)
    dark = mean(day[hours < _NIGHT[1]])
    if not (dark > _DARK_LOAD * np.nanmax(day) and median(_correlation(turned, day)) > _RHYTHM):
        return False
    if len(importers):
        return bool(
            _correlation(median((importers / mean(importers)[:, None].clip(1e-30)).T), day) > _ALIKE
        )
    return bool(mean(day[(_EVENING[0] <= hours) & (hours < _EVENING[1])]) > 1.2 * dark)


def _like_its_other_days(own: Floats, positive: Bools, first: int, stop: int) -> bool:
    """At each end of the spell, the days inside mirror those outside in shape and in size."""
    ends = [
        (slice(first, min(first + _NEAR, stop)), slice(max(first - _NEAR, 0), first)),
        (slice(max(stop - _NEAR, first), stop), slice(stop, stop + _NEAR)),
    ]
    for inside, outside in ends:
        if len(usual := own[outside][positive[outside]]):
            turned, day = median(-own[inside].T), median(usual.T)
            sizes = mean(turned), mean(day)
            if not (_correlation(turned, day) > _ALIKE and max(sizes) < _SAME_SIZE * min(sizes)):
                return False
    return True


def _correlation(days: Floats, day: Floats) -> Floats:
    first, second = (np.nan_to_num(x - mean(x)[..., None]).astype(float) for x in (days, day))
    return first @ second / (np.linalg.norm(first, axis=-1) * np.linalg.norm(second)).clip(1e-300)
