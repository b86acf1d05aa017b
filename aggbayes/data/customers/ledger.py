"""Bills in long form: several rows for a consumer, which add up to one bill."""

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.data.cells.columns import pair
from aggbayes.data.customers import header_evidence as says
from aggbayes.data.customers.bills import add_periods
from aggbayes.data.customers.cell_evidence import distinct
from aggbayes.data.customers.histories import REPEATED, Histories, firsts
from aggbayes.data.customers.months import months_of_spans
from aggbayes.data.customers.periods import Spans, daily_energy, month_spans, reading_spans
from aggbayes.data.notes import Reason, counted
from aggbayes.data.options import flag
from aggbayes.data.roles import Roles
from aggbayes.data.times.dates import days_in

REPLACED = Reason("bills_replaced", "info", "an estimated bill that an actual one replaces")
_APART = 1e4  # days between periods whose dates are not known, so that they never overlap


def consumer_bills(history: Histories, energy: Floats) -> tuple[Floats, Floats | None]:
    """Each consumer's energy over `bill_days`, and its `months_of_spans`, from that of each row."""
    roles, size = history.roles, history.consumer.max() + 1
    told = [*roles.left, *roles["bill"], *roles["count"], *roles["period"], *roles["estimate"]]
    bills = firsts(pair(pair(history.consumer, history.place)[0], history.codes(told))[0])
    history.set_aside(np.delete(np.arange(len(energy)), bills), REPEATED)
    if not len(bills := bills[~np.isnan(energy[bills])]):
        return np.full(size, np.nan), None
    spans = _spans(history, bills)
    replaced = _replaced(history, bills, spans, energy[bills])
    history.set_aside(bills[replaced], REPLACED)
    bills = bills[~replaced]
    spans = Spans(spans.start[~replaced], spans.stop[~replaced], spans.dated)
    _note_doubles(history, bills, spans)
    roles.give("period", roles["period"] or history.periods)
    by_month = months_of_spans(energy[bills], spans, history.consumer[bills], size)

    # Bills of two months overlap other consumers' bills of one, so they cannot be lined up.
    staggered = np.diff(np.unique(spans.stop)) < 0.8 * np.max(spans.stop - spans.start)
    own = history.spans or _are_annual(roles) or (spans.dated and history.months is None)
    if own or (spans.dated and staggered.any()):
        daily = daily_energy(energy[bills], spans, history.consumer[bills], size)
        return daily * roles.options.days_billed, by_month
    return _added(history, bills, spans, energy[bills]), by_month


def _spans(history: Histories, bills: Ints) -> Spans:
    """From the table's own dates or lengths, its months or its dates of reading.

    Without any of those, each period is given a day.
    """
    apart, roles = history.period[bills] * _APART, history.roles
    if own := history.spans:
        shift = 0 if own.dated else apart
        return Spans(own.start[bills] + shift, own.stop[bills] + shift, own.dated)
    if _are_annual(roles):
        return Spans(apart, apart + roles.options.days_billed, False)
    if history.months is not None:
        return month_spans(history.months[bills], history.consumer[bills])
    dated = [k for k in history.periods if roles.table.kinds[k] == "date"]
    if dated and roles.options.bill_days is None:
        dates = days_in(roles, [dated[:1]])[0, 0, history.rows[bills]]
        if spans := reading_spans(dates, history.consumer[bills]):
            return spans
    return Spans(apart, apart + 1, False)


def _are_annual(roles: Roles) -> bool:
    """Whether each bill is a year's energy, however often it is stated."""
    annual = any(says.is_annual(roles.table.headers[k]) for k in roles["bill"])
    return annual and roles.options.days_billed <= 366


def _replaced(history: Histories, bills: Ints, spans: Spans, energy: Floats) -> Bools:
    """Estimates whose middle lies in an actual bill's period, unless a credit cancels them."""
    if not (estimated := history.estimated[bills]).any():
        return estimated
    who, start, stop = history.register[bills], spans.start, spans.stop
    offset = who * (stop.max() - start.min() + 1)  # puts each consumer's days after the last's
    actual = ~estimated & (energy >= 0)
    begun, ended = (
        np.sort((offset + days)[actual]).searchsorted(offset + (start + stop) / 2)
        for days in (start, stop)
    )
    amounts = pd.MultiIndex.from_arrays([who, start, np.abs(energy)])
    return estimated & (begun > ended) & ~amounts.isin(amounts[energy < 0])


def _note_doubles(history: Histories, bills: Ints, spans: Spans) -> None:
    """Two bills for the same days are suspect, unless a column such as the register differs."""
    who = pair(history.register, history.place)[0][bills]
    order = np.lexsort((spans.start, who))
    middle = (spans.start + spans.stop)[order] / 2
    double = bills[order][1:][(np.diff(who[order]) == 0) & (middle[1:] < spans.stop[order][:-1])]
    if len(double) and (history.periods or history.spans):
        place = history.roles.table.origin.where(history.rows[double.min()])
        message = (
            f"In {counted(len(double), 'row')}, such as {place}, a consumer has a second bill for "
            "one period. The two were added. If one replaces the other, leave it out with "
            f"{flag('where')}."
        )
        history.roles.notes.add("bills_overlap", "warning", message)


def _added(history: Histories, bills: Ints, spans: Spans, energy: Floats) -> Floats:
    """Sums over periods that all consumers share, with an allowance for any that one lacks."""
    roles, consumer, days = history.roles, history.consumer, history.roles.options.days_billed
    covered = spans.stop.max() - spans.start.min()
    if spans.dated and roles.options.bill_days is None and covered not in (365, 366):
        energy = energy * days / covered
    elif added := len(bills) - distinct(consumer[bills]):
        message = (
            f"Each consumer's bills were added up ({counted(added, 'further row')} in all), and "
            f"the sum was taken to cover {days:g} days. If it covers more or fewer, set "
            f"{flag('bill_days')}."
        )
        roles.notes.add("bills_added", "info", message)
    shared = spans.dated or 2 * len(consumer) > (consumer.max() + 1) * (history.period.max() + 1)
    period = history.period * shared
    shape = consumer.max() + 1, period.max() + 1
    cells = np.ravel_multi_index((consumer[bills], period[bills]), shape)
    sums, known = (np.bincount(cells, w, shape[0] * shape[1]) for w in (energy, None))
    return add_periods(np.where(known, sums, np.nan).reshape(shape), roles.notes)
