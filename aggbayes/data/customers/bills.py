"""Billed energy: reading it as a mean load, and checking its scale against the meters."""

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.common.errors import InputError
from aggbayes.data.customers import header_evidence as says
from aggbayes.data.customers.months import months_of_columns
from aggbayes.data.customers.records import Bills
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import flag
from aggbayes.data.roles import Roles
from aggbayes.data.tables.table import Table
from aggbayes.data.units import Unit

_FEWEST_PERIODS = 4  # fewer columns than quarters are registers, such as day and night
_ERROR_CODES = [*(1 - 10**n for n in range(3, 11)), *(10**n - 1 for n in range(6, 11))]
# Seasons alone can part bills from loads by two or three times. A wrong unit parts them by 1000.
_DOUBTFUL, _IMPOSSIBLE = 3.5, 100.0


def bill_unit(roles: Roles) -> Unit:
    """The unit that the bills are read in: the first that their headers or a column state."""
    table = roles.table
    cells = [text for k in roles["unit"] for text in table.coded(k).texts()]
    units = map(Unit.of, (*cells, *map(table.label, roles["bill"])))
    return next((unit for unit in units if unit.is_energy), Unit())


def note_unused_bills(table: Table, left: list[int], notes: Notes) -> None:
    numeric = [k for k in left if table.kinds[k] == "number"]
    months = [k for k in numeric if says.names_a_month(table.headers[k])]
    found = months if len(months) >= _FEWEST_PERIODS else []
    found = found or [k for k in numeric if says.is_bill(table.headers[k])]
    if found:
        example = ",".join(table.headers[k] for k in (found if found is months else found[:1]))
        message = (
            f"{table.source} seems to have billed energy in {table.names(found)}, which was not "
            f"used. Bills make curves and predictions sharper: add {flag('bill_column', example)}, "
            f"and {flag('bill_days')} unless a bill covers a year."
        )
        notes.add("bills_unused", "info", message)


def read_bills(roles: Roles, rows: Ints) -> tuple[Floats, Floats | None]:
    """Each row's energy, and its `months_of_columns`.

    The energy is NaN where the row's cells are blank, an error code or one of a few words.
    """
    table, columns, options, notes = roles.table, roles["bill"], roles.options, roles.notes
    cells = table.numbers(columns, options, marks=options.gap_marks).values
    cells = cells.reshape(len(columns), -1).T[rows]
    unreadable = np.isinf(cells)
    if (bad := unreadable | np.isin(cells, _ERROR_CODES)).any():
        row, column = np.argwhere(unreadable if unreadable.any() else bad)[0]
        place = table.showing(rows[row], columns[column])
        allowed = {"error": 0, "skip": np.inf}.get(options.bad_rows or "", 0.02 * cells.size + 1)
        if unreadable.sum() > allowed:
            raise InputError(
                f"{place}, which is not a bill ({counted(int(unreadable.sum()), 'such cell')}). "
                f"Write a number or leave it blank, or add {flag('bad_rows', 'skip')}."
            )
        message = (
            f"Bills that hold an error code or no number were taken as missing ({bad.sum():,} in "
            f"all). For example, {place}."
        )
        notes.add("bills_unreadable", "warning", message)
    roles.unit_column(lambda cells: any(Unit.of(cell).is_energy for cell in cells))
    unit = bill_unit(roles)
    factors = np.array([Unit.of(table.label(k)).to(unit) for k in columns])
    for coded in map(table.coded, roles["unit"]):
        factors = np.array([[Unit.of(text).to(unit)] for text in coded.texts()])[coded.codes[rows]]
    cells = np.where(bad, np.nan, cells) * factors
    by_month = months_of_columns([table.headers[k] for k in columns], cells)
    return _add_columns(table, columns, cells, notes), by_month


def _add_columns(table: Table, columns: list[int], cells: Floats, notes: Notes) -> Floats:
    """Each row's bill. A blank month is estimated, whereas a blank register is 0."""
    monthly = all(says.names_a_month(table.headers[k]) for k in columns)
    if monthly or len(columns) >= _FEWEST_PERIODS:
        return add_periods(cells, notes)
    blank = np.isnan(cells)
    if partly := int((blank.any(1) & ~blank.all(1)).sum()):
        message = (
            f"In {counted(partly, 'row')}, some of {table.names(columns)} are blank. They were "
            "taken to be 0."
        )
        notes.add("bills_partial", "info", message)
    return np.where(blank.all(1), np.nan, np.nansum(cells, 1))


def add_periods(cells: Floats, notes: Notes) -> Floats:
    """Sums of rows, over the share of the energy that their known periods usually hold."""
    known = ~np.isnan(cells)
    whole, enough = known.all(1), 2 * known.sum(1) >= cells.shape[1]
    # Complete rows show the seasons best, since the same consumers are behind every period.
    model = whole if 2 * whole.sum() >= enough.sum() else enough
    usual = ratio(np.nansum(np.abs(cells[model]), 0), known[model].sum(0), np.nan)
    usual = (
        np.where(np.isnan(usual), np.nanmean(usual), usual)
        if np.nansum(usual)
        else np.ones(len(usual))
    )
    share = np.where(whole, 1, known @ usual / usual.sum())
    if (partial := known.any(1) & ~whole).any():
        message = (
            f"In {counted(int(partial.sum()), 'bill')}, some of {len(usual)} periods are blank. "
            f"Those with at least half ({(partial & enough).sum():,}) were scaled up by the share "
            "of the energy that their periods usually hold, and any others count as missing. "
            "Write 0 where a period's energy is in another period's bill."
        )
        notes.add("bills_partial", "info", message)
    return np.where(enough, ratio(np.nansum(cells, 1), share, np.nan), np.nan)


def check_scale(bills: Bills, counts: Ints, curves: Floats, unit: str | None, notes: Notes) -> None:
    """Warn of bills far from the mean `curves` (I, T), and refuse those in another unit."""
    typical = ratio(bills.load.sum(0), bills.consumers.sum(0), 0)
    billed = np.abs(bills.load.sum(1) + (counts - bills.consumers) @ typical)
    seen = (~np.isnan(curves)).sum(1)
    # Exports can cancel imports in the mean, so bills pass if they suit the net or the gross load.
    net = np.abs(ratio(np.nansum(curves, 1), seen, 0))
    gross = ratio(np.nansum(np.abs(curves), 1), seen, 0)
    if not (both := (billed > 0) & (net > 0) & bills.consumers.any(1)).any():
        return
    over, under = np.median(billed[both] / gross[both]), np.median(net[both] / billed[both])
    if (factor := float(max(over, under))) < _DOUBTFUL:
        return
    large = over > under
    message = (
        f"Over {bills.days:g} days, the bills are about {_rounded(factor):,g} times too "
        f"{'large' if large else 'small'} for the loads. "
    )
    power = round(np.log10(factor) / 3)
    if power and abs(np.log(factor / 1000**power)) < np.log(_DOUBTFUL):
        example = (
            "Wh against kW, or kWh against MW" if large else "MWh against kW, or kWh against W"
        )
        message += (
            f"That suggests a factor of {1000**power} between their units, as with {example}. "
            f"{'Divide' if large else 'Multiply'} the bills by {1000**power}"
            + f", so that they are in {Unit.of(unit).energy}" * Unit.of(unit).known
            + f", or else correct {flag('bill_days')}."
        )
    else:
        days = bills.days * (factor if large else 1 / factor)
        message += (
            f"They would suit a period of about {_rounded(days):,g} days. Check "
            f"{flag('bill_days')}, that a bill is energy in the loads' unit times hours, and that "
            f"loads given as energy are converted with {flag('energy')}."
        )
    if factor > _IMPOSSIBLE:
        raise InputError(message)
    notes.add("bill_scale", "warning", message)


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
