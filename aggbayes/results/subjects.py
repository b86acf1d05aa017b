"""The transformers that a request is about, read and checked into a `Scenario`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.data.customers.counts import Counts, read_counts
from aggbayes.data.customers.joining import in_classes, with_bills_in
from aggbayes.data.names import match_names, name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.side.curves import OwnClass
from aggbayes.data.units import without_unit
from aggbayes.fitting.fleet import Fleet
from aggbayes.fitting.problem import refuse_impossible
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Customers, Member
from aggbayes.results.cases import Case
from aggbayes.results.fleet import fleet_of
from aggbayes.results.frames import NO_COUNTS
from aggbayes.results.models import model_of
from aggbayes.results.own_classes import own_classes
from aggbayes.results.request import Request
from aggbayes.results.scenario import Scenario
from aggbayes.results.solar import KW_COLUMN, kw_of
from aggbayes.results.sums import summed_by_group
from aggbayes.results.warning import reading, warn


def make_scenario(record: Record, request: Request) -> Scenario:
    """A case for each transformer, or with `groups` for each group."""
    own = own_classes(record, request.curves)
    given = None if request.counts is None else read_question_counts(record, request, own)
    warn_of_unused(given, own)
    return scenario_of(record, request, given, own)


def scenario_of(
    record: Record, request: Request, given: Counts | None, own: Mapping[str, OwnClass]
) -> Scenario:
    """The same, from counts and classes that have been read."""
    if request.counts_are not in ("reported", "true"):
        raise InputError(f"counts_are is {request.counts_are!r}. Use 'reported' or 'true'.")
    if not (request.meters or record.counted):
        raise InputError(NO_COUNTS)
    standing = _Standing(fleet := fleet_of(record), request.meters)
    if given is not None:
        names, cases = list(given.transformers), _cases(record, request, given, own, standing)
    else:
        names, cases = fleet.names, [standing[row] for row in range(len(fleet.names))]
    if request.groups is not None:
        asked = set(map(name_key, names))
        others = {n: standing[k] for k, n in enumerate(fleet.names) if name_key(n) not in asked}
        names, cases = summed_by_group(
            record, request, dict(zip(names, cases, strict=True)), others
        )
    return Scenario(
        record=record, names=names, cases=cases, scheduler=request.scheduler, cores=request.cores
    )


class _Standing:
    """The fit's transformers as they are, with their meters or from their records alone."""

    def __init__(self, fleet: Fleet, meters: bool) -> None:
        self.fleet, self.meters = fleet, meters

    def rows(self, names: tuple[str, ...]) -> Ints:
        """-1 for a name that the fit does not have."""
        known = {name_key(name): row for row, name in enumerate(self.fleet.names)}
        return np.array([known.get(name_key(name), -1) for name in names])

    def __getitem__(self, row: int) -> Case:
        fleet, name = self.fleet, self.fleet.names[row]
        if self.meters and fleet.meter[row] >= 0:
            return Case((Member(name=name, position=int(fleet.meter[row])),))
        member = Member(
            name=name,
            feeder=int(fleet.feeder[row]) if self.meters and fleet.feeder[row] >= 0 else None,
            customers=fleet.customers(row),
            whole=True,
            solar=float(fleet.solar[row]),
        )
        return Case((member,))


def read_question_counts(record: Record, request: Request, own: Mapping[str, OwnClass]) -> Counts:
    """Counts, with any bills like the fit's, in the order of the fit's classes and then `own`."""
    classes, about = [*record.names("class"), *own], record.summary.get("bills")
    # A filter that chose among the fit's own rows says nothing of these.
    settings: dict[str, Any] = {"solar_column": KW_COLUMN} | record.options.for_side_tables()
    settings["where"] = record.asked.get("where")
    settings |= {"bill_column": about["columns"], "bill_days": about["days"]} if about else {}
    given = read_counts(
        request.counts,
        ReadOptions(**settings),
        bills_optional=True,
        negative=True,
        adding=request.add,
        classes=classes,
    )
    given = with_bills_in(record.summary["unit"], given, Notes())
    for finding in given.findings:
        if finding.severity != "info":
            warn(finding.message)
    bare = (without_unit(name) if without_unit(name) in own else name for name in given.classes)
    given, counted = replace(given, classes=tuple(bare)), record.counted
    if not counted and not (
        request.add and set(map(name_key, given.classes)) <= set(map(name_key, own))
    ):
        raise InputError(f"{NO_COUNTS} As it is, you can only add classes of your own curves.")
    return in_classes(given, classes)


def warn_of_unused(given: Counts | None, own: Mapping[str, OwnClass]) -> None:
    if given is None and own:
        raise InputError(f"No counts say how many consumers are {listed(own)}. Give counts too.")
    used = abs(given.values).sum(0)[len(given.classes) - len(own) :] if given else np.zeros(0)
    if unused := [name for k, name in enumerate(own) if not used[k]]:
        warn(f"The counts have no consumers of {listed(unused)}, so that curve adds nothing.")


def _cases(
    record: Record,
    request: Request,
    given: Counts,
    own: Mapping[str, OwnClass],
    standing: _Standing,
) -> list[Case]:
    """A name that the fit has is that transformer, changed by any difference in its records."""
    fleet, names, n = standing.fleet, given.transformers, len(given.classes) - len(own)
    rows, kw, values = standing.rows(names), np.array(kw_of(record, given)), given.values.copy()
    if request.add:
        match_names(names, fleet.names, "transformer")
        known = rows >= 0
    else:
        _refuse_negative(given)
        read = request.meters & ((fleet.meter >= 0) | (fleet.feeder >= 0))[rows]
        # Without a meter, the records are all there is, and new bills make them new ones.
        known = (rows >= 0) & (read | (request.meters and given.bills is None))
        _warn_if_meant_as_a_change(given, fleet.reported[rows], known)
        values[known, :n] -= fleet.reported[rows[known]]
        kw[known] -= fleet.solar[rows[known]] * (given.solar is not None)
    reported = request.counts_are == "reported"
    # The bills of a whole transformer say nothing of the consumers who are new to it.
    unseen = _customers(record, given, values[:, :n].clip(0), reported, request.add | ~known)
    removed = _removed(record, given, values, fleet, rows, reported)
    cases = []
    for k, (name, customers) in enumerate(zip(names, unseen, strict=True)):
        added = dict(zip(own.values(), values[k, n:].tolist(), strict=True))
        if not known[k]:
            whole = Member(name=name, customers=customers, whole=True, solar=float(kw[k]))
            cases.append(Case((whole,), added))
        elif values[k].any() or abs(kw[k]) > 1e-9:
            (member,) = (was := standing[rows[k]]).members
            leaving = removed[k] if removed[k].any() else None
            changed = replace(member, removed=leaving, solar=member.solar + float(kw[k]))
            changed = replace(changed, added_solar=float(kw[k]))
            joining = Member(name=member.name, customers=replace(customers, group=None))
            cases.append(Case((changed, joining)[: 1 + (values[k, :n] > 0).any()], added, was=was))
        else:
            cases.append(replace(standing[rows[k]], own=added))
    alone = [names[k] for k in np.flatnonzero(~known) if unseen[k].group is None]
    if alone and "groups" in record.summary:
        warn(
            f"The groups given to the fit do not list {listed(alone)}, so each is taken to be in "
            "a new group and borrows nothing from metered neighbours. To change that, list "
            "unmetered transformers in the groups too, and fit again."
        )
    return cases


def _refuse_negative(given: Counts) -> None:
    if (negative := (given.values < 0).any(1)).any():
        raise InputError(
            f"{given.transformers[negative.argmax()]!r} has a negative count. To remove "
            f"consumers from one of the fit's transformers, use {flag('add')}."
        )


def _warn_if_meant_as_a_change(given: Counts, there: Ints, known: Any) -> None:
    """A few consumers under the fit's names look like additions, and would give too low a load."""
    if 2 * (now := given.values[known].sum()) < (before := there[known].sum()):
        warn(
            f"The counts give {listed(np.array(given.transformers)[known])} {now:,} consumers in "
            f"place of the {before:,} on record, so the others are taken away. To add these "
            f"consumers to the present ones, use {flag('add')}."
        )


def _removed(
    record: Record, given: Counts, changes: Ints, fleet: Fleet, rows: Ints, reported: bool
) -> Floats:
    """(n, C) the share of each true class that the negative `changes` take away."""
    leaving, there, meter = (-changes).clip(0), fleet.reported[rows], fleet.meter[rows]
    expected = np.where(meter[:, None] < 0, fleet.counts[rows], record.expected_counts[meter])
    n = there.shape[1]
    if not reported:
        true = record.estimates["true_counts"].values[meter]
        there = np.maximum(there, np.where(meter[:, None] < 0, np.rint(expected).astype(int), true))
    limit = np.pad(there, ((0, 0), (0, leaving.shape[1] - n)))
    for i, c in np.argwhere(leaving > limit)[:1]:
        raise InputError(
            f"Cannot remove {leaving[i, c]:,} consumers of class {given.classes[c]!r} from "
            f"{given.transformers[i]!r}, which has {limit[i, c]:,}. Correct the count."
        )
    if not reported:
        return ratio(leaving[:, :n], expected).clip(0, 1)
    # How each true class is spread over the reported ones, (n, C, C)
    joint = expected[:, :, None] * record.estimates["misreport"].values
    table = ratio(joint, joint.sum(1, keepdims=True)) * there[:, None]
    return ratio((table * ratio(leaving[:, :n], there)[:, None]).sum(2), table.sum(2))


def _customers(
    record: Record, given: Counts, values: Ints, reported: bool, billed: Any
) -> list[Customers]:
    """Of the `values` (n, C) in the fit's classes, with the bills of the rows that are `billed`."""
    n, misreport = values.shape[1], record.estimates["misreport"].values
    if reported:
        refuse_impossible(values, misreport, given.classes)
    if not values.any():
        return [Customers.exactly(np.zeros(n))] * len(values)
    model = model_of(record)
    plain = replace(given, classes=given.classes[:n], values=values, bills=None, consumers=None)
    with reading() as notes:
        verified = np.full(len(values), not reported)
        found = model.customers(record, plain, verified, notes)[1]
        if given.bills is None or not (own := values * billed[:, None]).any():
            return found
        has = own > 0
        bills = given.bills.mapped(lambda part: (part[:, :n].T * has.T).T)
        if (people := given.consumers) is not None:
            kept = (people.reported < n) & billed[people.transformer]
            people = replace(people, **{name: part[kept] for name, part in vars(people).items()})
        records = replace(plain, values=own, bills=bills, consumers=people)
        with_bills = model.customers(record, records, verified, notes)[1]
    return [pair[int(use)] for *pair, use in zip(found, with_bills, billed, strict=True)]
