"""The transformers that a request is about, read and checked into a `Scenario`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.common.errors import InputError, listed
from aggbayes.data.customers.counts import Counts, read_counts
from aggbayes.data.customers.joining import with_bills_in
from aggbayes.data.names import match_names, name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions
from aggbayes.data.side.curves import OwnClass
from aggbayes.data.units import without_unit
from aggbayes.fitting.panels import Panels
from aggbayes.fitting.problem import refuse_impossible
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Customers, Member
from aggbayes.results.cases import Case
from aggbayes.results.models import model_of
from aggbayes.results.own_classes import own_classes
from aggbayes.results.request import Request
from aggbayes.results.scenario import Scenario
from aggbayes.results.solar import KW_COLUMN, kw_of
from aggbayes.results.sums import summed_by_group
from aggbayes.results.warning import reading, warn


def make_scenario(record: Record, request: Request) -> Scenario:
    """A case for each transformer, or with `groups` for each group."""
    counts, counts_are, add = request.counts, request.counts_are, request.add
    curves, groups = request.curves, request.groups
    if counts_are not in ("reported", "true"):
        raise InputError(f"counts_are is {counts_are!r}. Use 'reported' or 'true'.")
    own, metered = own_classes(record, curves), record.names("transformer")
    if counts is not None:
        given = _read(record, counts, own)
        names, cases = list(given.transformers), _cases(record, given, own, counts_are, add)
        if not add:
            _warn_if_meant_as_a_change(record, given)
        if groups is not None and not add:
            cases = _with_meters(record, given, cases)
    elif own:
        raise InputError(f"No counts say how many consumers are {listed(own)}. Give counts too.")
    else:
        names, cases = metered, [Case((Member(name=n, position=k),)) for k, n in enumerate(metered)]
    if groups is not None:
        names, cases = summed_by_group(metered, names, cases, groups, record.options, changes=add)
    first: dict[Any, tuple[int, Case]] = {}
    which = [first.setdefault(_key(case), (len(first), case))[0] for case in cases]
    return Scenario(
        record=record,
        names=names,
        cases=[case for _, case in first.values()],
        which=np.array(which),
        scheduler=request.scheduler,
        cores=request.cores,
    )


def _key(case: Case) -> Any:
    """Equal for unmetered transformers with equal reports."""
    member = case.members[0]
    if len(case.members) > 1 or member.position is not None or member.customers is None:
        return case
    parts = *vars(member.customers).values(), list(case.own.values()), member.solar
    return b"".join(np.asarray(part, float).tobytes() for part in parts)


def _warn_if_meant_as_a_change(record: Record, given: Counts) -> None:
    """A few consumers under metered names look like additions, and would give too low a load."""
    totals = record.estimates["reported_counts"].values.sum(1)
    known = dict(zip(map(name_key, record.names("transformer")), totals, strict=True))
    there = np.array([known.get(name_key(name), np.nan) for name in given.transformers]).sum()
    if 2 * given.values.sum() < there:
        warn(
            f"The counts give {listed(given.transformers)} {given.values.sum():,} consumers in "
            f"place of the {there:,} on record, and the meters' readings are not used. To "
            "add these consumers to the present ones, use the add option (--add)."
        )


def _with_meters(record: Record, given: Counts, cases: list[Case]) -> list[Case]:
    """In a sum, a transformer with a metered one's name and counts is that metered one."""
    known = {name_key(name): k for k, name in enumerate(record.names("transformer"))}
    reported = record.estimates["reported_counts"].values
    panels, found = Panels.find(record.variation), []
    for name, counts, case in zip(given.transformers, given.values, cases, strict=True):
        k = known.get(name_key(name))
        same = k is not None and np.array_equal(counts[: reported.shape[1]], reported[k])
        if k is not None and panels and given.solar is not None:
            same = same and bool(np.isclose(case.members[0].solar, panels.registered[k]))
        found.append(replace(case, members=(Member(name=name, position=k),)) if same else case)
    return found


def _read(record: Record, counts: Any, own: Mapping[str, OwnClass]) -> Counts:
    """Counts, with any bills like the fit's, in the order of the fit's classes and then `own`."""
    classes, about = [*record.names("class"), *own], record.summary.get("bills")
    # A filter that chose among the fit's own rows says nothing of these.
    settings: dict[str, Any] = {"solar_column": KW_COLUMN} | record.options.for_side_tables()
    settings["where"] = record.asked.get("where")
    settings |= {"bill_column": about["columns"], "bill_days": about["days"]} if about else {}
    options = ReadOptions(**settings)
    given = read_counts(counts, options, bills_optional=True, negative=True, classes=classes)
    given = with_bills_in(record.summary["unit"], given, Notes())
    for finding in given.findings:
        if finding.severity != "info":
            warn(finding.message)
    bare = [without_unit(name) if without_unit(name) in own else name for name in given.classes]
    place = np.array(match_names(bare, classes, "class"))
    spread = np.eye(len(classes), dtype=int)[place]
    values, n = given.values @ spread, len(classes) - len(own)
    if unused := [name for name, used in zip(own, values[:, n:].any(0), strict=True) if not used]:
        warn(f"The counts have no consumers of {listed(unused)}, so that curve adds nothing.")
    bills, people = given.bills, given.consumers
    if bills is not None:
        load, billed = ((a @ spread * (values > 0))[:, :n] for a in (bills.load, bills.consumers))
        bills = replace(bills, load=load, consumers=billed)
    if people is not None:
        people = replace(people, reported=place[people.reported])
        people = replace(people, **{k: a[people.reported < n] for k, a in vars(people).items()})
    return replace(given, classes=tuple(classes), values=values, bills=bills, consumers=people)


def _cases(
    record: Record, given: Counts, own: Mapping[str, OwnClass], counts_are: str, add: bool
) -> list[Case]:
    names, n = list(given.transformers), len(given.classes) - len(own)
    reported, joining = counts_are == "reported", given.values[:, :n].clip(0)
    unseen = _customers(record, replace(given, values=joining), reported)
    if add:
        positions = match_names(names, record.names("transformer"), "metered transformer")
        shares = _removed(record, given, np.array(positions), reported)
        members = [
            Member(
                name=name,
                position=k,
                customers=replace(customers, group=None) if joins else None,
                removed=share if share.any() else None,
            )
            for name, k, customers, joins, share in zip(
                names, positions, unseen, joining.sum(1), shares, strict=True
            )
        ]
    elif (given.values < 0).any():
        raise InputError(
            f"{names[(given.values < 0).any(1).argmax()]!r} has a negative count. To remove "
            "consumers from a metered transformer, use the add option (--add)."
        )
    else:
        alone = [name for name, own in zip(names, unseen, strict=True) if own.group is None]
        if alone and "groups" in record.summary:
            warn(
                f"The groups given to the fit do not list {listed(alone)}, so each is taken to be "
                "in a new group and borrows nothing from metered neighbours. To change that, list "
                "unmetered transformers in the groups too, and fit again."
            )
        members = [
            Member(name=name, customers=customers, whole=True)
            for name, customers in zip(names, unseen, strict=True)
        ]
    return [
        Case((replace(member, solar=kw),), dict(zip(own.values(), counts, strict=True)))
        for member, kw, counts in zip(
            members, kw_of(record, given), given.values[:, n:].tolist(), strict=True
        )
    ]


def _removed(record: Record, given: Counts, positions: Ints, reported: bool) -> Floats:
    """(n, C) the share of each true class that the negative counts take away."""
    leaving, listed_as = (-given.values).clip(0), record.estimates["reported_counts"].values
    there, n = listed_as[positions], listed_as.shape[1]
    if not reported:
        there = np.maximum(there, record.estimates["true_counts"].values[positions])
    limit = np.pad(there, ((0, 0), (0, leaving.shape[1] - n)))
    for i, c in np.argwhere(leaving > limit)[:1]:
        raise InputError(
            f"Cannot remove {leaving[i, c]:,} consumers of class {given.classes[c]!r} from "
            f"{given.transformers[i]!r}, which has {limit[i, c]:,}. Correct the count."
        )
    expected = record.expected_counts[positions]
    if not reported:
        return ratio(leaving[:, :n], expected).clip(0, 1)
    # How each true class is spread over the reported ones, (n, C, C)
    joint = expected[:, :, None] * record.estimates["misreport"].values
    table = ratio(joint, joint.sum(1, keepdims=True)) * there[:, None]
    return ratio((table * ratio(leaving[:, :n], there)[:, None]).sum(2), table.sum(2))


def _customers(record: Record, given: Counts, reported: bool) -> list[Customers]:
    misreport, n = record.estimates["misreport"].values, len(given.values)
    if reported:
        refuse_impossible(given.values, misreport, given.classes)
    if not given.values.any():
        return [Customers.exactly(np.zeros(len(misreport)))] * n
    with reading() as notes:
        return model_of(record).customers(record, given, reported, notes)
