"""Bills by period, as the way that each consumer's use moves through the months of the year."""

import re
from collections.abc import Sequence

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.stamps import month_number
from aggbayes.data.customers.periods import Spans

_DAYS = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_LONGEST = 200  # days; a longer bill tells nothing of the seasons
_NUMBERED = re.compile(r"(?:(?:19|20)\d\d[-/_ ]?|(?<![a-z])(?:m|month)[_ ]?)(\d\d?)(?!\d)")
_QUARTER = re.compile(r"(?<![a-z])q[_ ]?([1-4])(?!\d)")


def months_of_spans(energy: Floats, spans: Spans, consumer: Ints, size: int) -> Floats | None:
    """(size, 12) each consumer's energy a day in each month, or NaN where no bill covers it."""
    short = spans.stop - spans.start <= _LONGEST
    if not (spans.dated and short.any()):
        return None
    from scipy import sparse  # it would slow every `check`

    start, stop = (days[short].astype(np.int64) for days in (spans.start, spans.stop))
    month = np.arange(start.min(), stop.max()).astype("M8[D]").astype("M8[M]").astype(int) % 12
    elapsed = np.cumsum(np.vstack([np.zeros(12), np.eye(12)[month]]), 0)

    def spread(rate: Floats) -> Floats:
        """The sum over each consumer's bills of a daily rate times their days in each month."""
        cells = np.tile(consumer[short], 2), np.append(stop, start) - start.min()
        return sparse.coo_array((np.append(rate, -rate), cells), (size, len(elapsed))) @ elapsed

    days = spread(np.ones(len(start)))
    return np.where(days > _DAYS / 2, ratio(spread(energy[short] / (stop - start)), days), np.nan)


def months_of_columns(headers: Sequence[str], cells: Floats) -> Floats | None:
    """The same from columns (n, K) of bills, if each header names a month or a quarter."""
    covers = np.array([np.isin(np.arange(1, 13), _months_in(header)) for header in headers])
    if not covers.any(1).all() or len(np.unique(covers, axis=0)) < 2:
        return None
    return ratio(
        np.nan_to_num(cells / (covers @ _DAYS)) @ covers, ~np.isnan(cells) @ (1.0 * covers), np.nan
    )


def _months_in(header: str) -> list[int]:
    text = words.fold(header)
    if quarter := _QUARTER.search(text):
        return [3 * int(quarter[1]) - k for k in range(3)]
    named = [month for month in map(month_number, words.tokens(header)) if month]
    return named[:1] or [int(number) for number in _NUMBERED.findall(text)[:1]]


def summed_months(
    daily: Floats | None, energy: Floats, cell: Ints, shape: tuple[int, ...]
) -> Floats | None:
    """(I, C, 12) the bills `energy` (n,), each as it would be at a month's rate, summed by `cell`.

    A month that one consumer lacks follows the others'. One that all lack is NaN.
    """
    if daily is None:
        return None
    known, energy = ~np.isnan(daily), np.nan_to_num(energy)
    daily = np.where(known, daily, 0)
    mean = ratio(daily.sum(1), known.sum(1))
    usual = ratio(daily.sum(0), mean @ known, np.nan)
    mean = ratio(daily.sum(1), known @ np.nan_to_num(usual))
    relative = np.where(known & (mean > 0)[:, None], ratio(daily, mean[:, None]), usual)
    sums = [np.bincount(cell, energy * column, int(np.prod(shape))) for column in relative.T]
    return np.stack(sums, -1, dtype=float).reshape(*shape, 12)
