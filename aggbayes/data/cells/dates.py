"""Day or month first, decided from a whole column of dates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data.cells.stamps import ORDERS, date_readings
from aggbayes.data.notes import Notes
from aggbayes.data.options import flag

_SPOKEN = ("day first", "month first", "year first")
_STRAY_SHARE = 0.02


def parse_dates(
    written: Sequence[str], order: str | None, source: str, notes: Notes | None
) -> Floats:
    """Days since 1970, NaN where the text is no date.

    If two orders both give dates, the one that gives consecutive days wins, with a note. Without
    `notes` to tell the user, that is refused too.
    """
    codes, distinct = pd.factorize(np.array(written, dtype=object))
    days = np.array([date_readings(text) for text in distinct], dtype=float).reshape(-1, 3).T
    if order or not len(codes):
        return days[ORDERS.index(order or "dmy")][codes]
    readable = ~np.isnan(days)
    fits = readable @ np.bincount(codes)
    rivals = [k for k in range(3) if fits[k] and fits[k] >= (1 - _STRAY_SHARE) * fits.max()]
    if not rivals:
        return days[0][codes]
    best = max(rivals, key=lambda k: (fits[k], *_compactness(days[k])))
    if best == 2 and fits[rivals[0]] == fits[2] and not _closer(days[2], days[rivals[0]]):
        best = rivals[0]  # a two-digit year comes last unless the dates show otherwise

    for other in (k for k in range(3) if k != best):
        clash = readable[other] & (days[other] != days[best])
        if not clash.any():
            continue
        example = distinct[clash.argmax()]
        strays = readable[other] & ~readable[best]
        if other < 2 and strays @ np.bincount(codes) > _STRAY_SHARE * fits[best]:
            raise InputError(
                f"{source} mixes dates that are {_SPOKEN[best]} with others, such as "
                f"{distinct[strays.argmax()]!r}. Write them all in one order."
            )
        if other not in rivals or (other == 2 and not _closer(days[2], days[best])):
            continue
        if fits[other] < fits[best] and not _closer(days[other], days[best]):
            continue
        if notes is None or not _closer(days[best], days[other]):
            raise InputError(
                f"Dates in {source} such as {example!r} can be read {_SPOKEN[best]} or "
                f"{_SPOKEN[other]}. Say which with {flag('date_order')}: {ORDERS[best]} or "
                f"{ORDERS[other]}."
            )
        notes.add(
            "date_order",
            "warning",
            f"Dates in {source} such as {example!r} were read {_SPOKEN[best]}, because that makes "
            f"them consecutive days. If they are not, set {flag('date_order')}.",
        )
    _refuse_half_converted(days, best, source)
    return days[best][codes]


def _compactness(days: Floats) -> tuple[int, float]:
    """Steps of one day, and the negated span: both are greater for the likelier reading."""
    ordered = np.unique(days[~np.isnan(days)])
    return int((np.diff(ordered) == 1).sum()), ordered[0] - ordered[-1]


def _closer(days: Floats, rival: Floats) -> bool:
    return all(a > b for a, b in zip(_compactness(days), _compactness(rival), strict=True))


def _refuse_half_converted(days: Floats, best: int, source: str) -> None:
    """A spreadsheet in another locale turns 01/02 into the wrong date and leaves 13/02 as text."""
    converted = (days == days[0]).all(0)
    as_text = ~converted & ~np.isnan(days[best])
    if not converted.any() or not as_text.any() or (~np.isnan(days[:2, as_text])).all(0).any():
        return
    swapped = days[best].copy()
    for position in np.flatnonzero(converted):
        year, month, day = str(np.datetime64(int(swapped[position]), "D")).split("-")
        if (reading := date_readings(f"{year}-{day}-{month}")[0]) is None:
            return
        swapped[position] = reading
    if _closer(swapped, days[best]):
        raise InputError(
            f"In {source}, a spreadsheet seems to have swapped day and month in the dates up to "
            "the 12th and left the others as text. Export the file again without opening it."
        )
