"""The loads and the counts, joined by transformer."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from aggbayes.common.arrays import Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.common.findings import Finding
from aggbayes.common.limits import MAX_CONSUMERS
from aggbayes.data.customers.bills import check_scale
from aggbayes.data.customers.counts import Counts
from aggbayes.data.customers.records import Bills
from aggbayes.data.names import match_names, name_key
from aggbayes.data.network import Loads, Network, Unmetered
from aggbayes.data.notes import Notes, counted
from aggbayes.data.options import flag
from aggbayes.data.side.groups import Groups
from aggbayes.data.units import Unit

ALL_LOAD = "load"  # the one class of a network without counts
_UNITS = 100  # of load on its median transformer, which is enough to tell sizes to a per cent
_PIECES = 3  # of large data: enough to find the loads' scale


def network_of(
    readings: Loads, reported: Counts, groups: Groups | None, findings: tuple[Finding, ...]
) -> Network:
    """The counts in the order of the loads. `findings` are those of matching the two files."""
    notes, names = Notes(), reported.transformers
    reported = with_bills_in(readings.unit, reported, notes)
    meter, feeder = _meters_of(names, readings, groups)
    wanted = readings.options.unmatched != "drop"
    unmetered = np.flatnonzero((meter < 0) & reported.values.any(1) & wanted)
    feeders, rows = None, np.arange(len(readings.transformers))
    if len(heads := np.setdiff1d(rows, meter)):
        from aggbayes.data.loads.feeders import with_feeders

        feeder_of, below = np.full(len(rows), -1), (meter >= 0) & (feeder >= 0)
        feeder_of[meter[below]] = heads.searchsorted(feeder[below])
        has_rest = np.isin(heads, feeder[unmetered])
        readings, feeders = with_feeders(readings, heads, feeder_of, has_rest, notes)
        meter, feeder = _meters_of(names, readings, groups)
    elif readings.options.losses is not None:
        raise InputError(
            f"No series of loads is a feeder's, so {flag('losses')} has nothing to apply to. Name "
            f"the feeders with {flag('groups')}, or leave it out."
        )
    row = meter.copy()
    row[unmetered] = feeder[unmetered]
    metered = summed_counts(reported, row, readings.transformers)
    bills = _checked_bills(readings, metered, notes)
    if reported.consumers is not None and not wanted and (lost := reported.values[row < 0].sum()):
        people = counted(int(lost), "listed consumer")
        message = f"The transformers that were left out have {people}."
        notes.add("consumers_left_out", "info", message)
    others = None
    if len(unmetered):
        own = np.full(len(names), -1)
        own[unmetered] = np.arange(len(unmetered))
        records = summed_counts(reported, own, tuple(names[k] for k in unmetered))
        others = Unmetered(records, feeder[unmetered])
        fed = int((others.feeder >= 0).sum())
        message = (
            f"{len(unmetered):,} of the {len(names):,} transformers in the counts have no loads, "
            f"and are taken to be unmetered: {listed(records.transformers, 5)}."
        ) + f" A feeder's meter reads {fed:,} of them." * bool(fed)
        notes.add("unmetered", "info", message)
    return Network(
        loads=readings,
        classes=reported.classes,
        reported_counts=metered.values,
        findings=readings.findings + reported.findings + findings + notes.findings(),
        bills=bills,
        consumers=metered.consumers,
        understood=reported.understood,
        solar=metered.solar,
        unmetered=others,
        groups=groups,
        feeders=feeders,
        moves=reported.moves,
    )


def network_of_loads(readings: Loads, groups: Groups | None) -> Network:
    """Loads alone. Each transformer counts as so many units of load, in proportion to its own."""
    from aggbayes.data.loads.summaries import mean_curves

    names = np.array(readings.transformers, object)
    feeders = {name_key(name) for name in groups.names} if groups else set()
    feeders -= {name_key(name) for name in groups.transformers} if groups else set()
    own = np.array([name_key(name) not in feeders for name in names])
    if not own.any():
        raise InputError(
            "Every series of loads is a feeder's, and nothing says how to share it among the "
            "transformers. Give the counts too, or leave out the groups."
        )
    level = np.nan_to_num(np.nanmean(abs(mean_curves(readings)[0][own, 0]), 1))
    units = np.rint(_UNITS * ratio(level, np.median(level), 1.0)).clip(1, MAX_CONSUMERS)
    stand_in = Counts(tuple(names[own]), (ALL_LOAD,), units.astype(np.int64)[:, None])
    return replace(network_of(readings, stand_in, groups, ()), counted=False)


def _meters_of(names: Sequence[str], loads: Loads, groups: Groups | None) -> tuple[Ints, Ints]:
    """The position in the loads of each transformer's own meter, and of its feeder's; or -1."""
    rows = {name_key(name): k for k, name in enumerate(loads.transformers)}
    keys = list(map(name_key, names))
    meter = np.array([rows.pop(key, -1) for key in keys])
    feeder = {
        name_key(name): rows.get(name_key(group), -1)
        for group, members in (groups.members() if groups else {}).items()
        for name in members
    }
    return meter, np.array([feeder.get(key, -1) for key in keys])


def summed_counts(counts: Counts, row: Ints, names: tuple[str, ...]) -> Counts:
    """The records added up by `row` (n,), a position in `names`. Those of row -1 are left out."""

    def summed(values: Any) -> Any:
        total = np.zeros((len(names), *values.shape[1:]), values.dtype)
        np.add.at(total, row[row >= 0], values[row >= 0])
        return total

    if (people := counts.consumers) is not None:
        people = replace(people, transformer=row[people.transformer]).of(np.arange(len(names)))
    return replace(
        counts,
        transformers=names,
        values=summed(counts.values),
        bills=counts.bills and counts.bills.mapped(summed),
        consumers=people,
        solar=None if counts.solar is None else summed(counts.solar),
    )


def in_classes(counts: Counts, classes: Sequence[str]) -> Counts:
    """The records with these classes, among which theirs must be."""
    place = np.array(match_names(counts.classes, classes, "class"))

    def spread(values: Any) -> Any:
        wider = np.zeros((len(values), len(classes), *values.shape[2:]), values.dtype)
        wider[:, place] = values
        return wider

    people = counts.consumers and replace(
        counts.consumers, reported=place[counts.consumers.reported]
    )
    bills, values = counts.bills and counts.bills.mapped(spread), spread(counts.values)
    return replace(counts, classes=tuple(classes), values=values, bills=bills, consumers=people)


def _checked_bills(readings: Loads, metered: Counts, notes: Notes) -> Bills | None:
    if (bills := metered.bills) is None:
        return None
    from aggbayes.data.loads.summaries import mean_curves  # SciPy would slow every `check`

    _refuse_energy(readings)
    pieces = readings.pieces[:: -(-len(readings.pieces) // _PIECES)]
    curves = mean_curves(replace(readings, pieces=pieces))[0][:, 0]
    check_scale(bills, metered.values, curves, readings.unit, notes)
    if not bills.consumers.any():
        message = "No metered transformer has any bills, so none were used."
        notes.add("bills_missing", "warning", message)
        return None
    return bills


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
