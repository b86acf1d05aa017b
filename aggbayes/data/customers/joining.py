"""The loads and the counts, joined by transformer."""

from dataclasses import replace

import numpy as np

from aggbayes.common.errors import InputError
from aggbayes.common.findings import Finding
from aggbayes.data.customers.bills import check_scale
from aggbayes.data.customers.counts import Counts
from aggbayes.data.names import match_names
from aggbayes.data.network import Loads, Network
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import flag
from aggbayes.data.units import Unit

_PIECES = 3  # of large data: enough to find the loads' scale


def network_of(readings: Loads, reported: Counts, findings: tuple[Finding, ...]) -> Network:
    """The counts in the order of the loads. `findings` are those of matching the two files."""
    rows = np.array(match_names(readings.transformers, reported.transformers, "transformer"))
    notes, consumers = Notes(), None
    reported = with_bills_in(readings.unit, reported, notes)
    counts, bills, listed = reported.values[rows], reported.bills, reported.consumers
    if bills is not None:
        from aggbayes.data.loads.summaries import mean_curves  # SciPy would slow every `check`

        _refuse_energy(readings)
        bills = bills.of(rows)
        pieces = readings.pieces[:: -(-len(readings.pieces) // _PIECES)]
        curves = mean_curves(replace(readings, pieces=pieces))[0][:, 0]
        check_scale(bills, counts, curves, readings.unit, notes)
        if not bills.consumers.any():
            message = "No metered transformer has any bills, so none were used."
            notes.add("bills_missing", "warning", message)
            bills = None
    if listed is not None:
        consumers = listed.of(rows)
        if dropped := len(listed.names) - len(consumers.names):
            lost = counted(dropped, "listed consumer")
            message = f"The transformers that were left out have {lost}."
            notes.add("consumers_left_out", "info", message)
    findings = readings.findings + reported.findings + findings + notes.findings()
    solar = None if reported.solar is None else reported.solar[rows]
    return Network(
        readings, reported.classes, counts, findings, bills, consumers, reported.understood, solar
    )


def with_bills_in(unit: str | None, counts: Counts, notes: Notes) -> Counts:
    """The counts, with any bills converted to suit loads in `unit`, if both units are known."""
    bills, listed, energy = counts.bills, counts.consumers, Unit.of(unit).energy
    if bills is None or (factor := bills.unit.to(energy)) == 1:
        return counts
    notes.add("bill_unit", "info", f"The bills were converted from {bills.unit} to {energy}.")
    listed = listed and replace(listed, billed_load=listed.billed_load * factor)
    by_month = None if bills.by_month is None else bills.by_month * factor
    bills = replace(bills, load=bills.load * factor, by_month=by_month, unit=energy)
    return replace(counts, bills=bills, consumers=listed)


def _refuse_energy(readings: Loads) -> None:
    if Unit.of(readings.unit).is_energy and (readings.interval != 1).any():
        raise InputError(
            f"The loads are in {readings.unit} for each interval, so bills cannot be compared with "
            f"them. Convert them to power with {flag('energy')}."
        )
