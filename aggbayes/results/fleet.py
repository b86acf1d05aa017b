"""The whole fleet of a fit: how it is saved, and its unmetered part as the tables need it."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from aggbayes.common.arrays import Bools
from aggbayes.common.errors import InputError
from aggbayes.common.findings import SEVERITIES
from aggbayes.data.customers.counts import Counts
from aggbayes.data.notes import Notes
from aggbayes.fitting.fleet import FeederPeaks, Fleet, UnmeteredConsumers, stacked_customers
from aggbayes.fitting.panels import Panels
from aggbayes.fitting.period import day_numbers
from aggbayes.fitting.problem import Problem, refuse_impossible
from aggbayes.fitting.record import Record, bytes_of
from aggbayes.numerics.count_law import CountLaw
from aggbayes.numerics.marginals import from_moments
from aggbayes.results.frames import NO_COUNTS
from aggbayes.results.models import model_of

_ENTRIES = 64  # in the distribution of an unmetered transformer's count


def with_fleet(record: Record, problem: Problem) -> Record:
    """The fit with what the records say of every transformer, where its counts do not say all."""
    network, notes, saved = problem.network, Notes(), dict[str, Any]()
    if meters := network.feeders:
        saved |= FeederPeaks(
            packed_names=bytes_of(meters.names),
            peak=meters.peak,
            day=day_numbers(network.loads.days)[meters.day],
            hour=network.loads.hours[meters.slot],
            losses=meters.losses,
        ).saved()
    if network.unmetered or network.bills:
        own = Counts(network.transformers, network.classes, network.reported_counts)
        own = replace(own, bills=network.bills, consumers=network.consumers, solar=network.solar)
        rows, _ = _rows(record, own, problem.verified, Notes())
        rows = {name: values[~network.is_feeder] for name, values in rows.items()}
        if others := network.unmetered:
            records, verified = others.records, problem.verified_unmetered
            refuse_impossible(records.values[~verified], problem.misreport, network.classes)
            more, law = _rows(record, records, verified, notes)
            more |= {"meter": np.full(len(verified), -1), "feeder": others.feeder}
            rows = {name: np.concatenate([values, more[name]]) for name, values in rows.items()}
            if (people := records.consumers) is not None and "consumer_chance" in record.estimates:
                saved |= UnmeteredConsumers(
                    names=bytes_of(people.names),
                    transformer=people.transformer.astype(np.int32),
                    reported=people.reported.astype(np.int8),
                    chance=law.consumer_chance(people.transformer, people.reported).astype("f4"),
                ).saved()
        saved |= Fleet(packed_names=bytes_of(network.fleet), **rows).saved()
    if not saved:
        return record
    findings = [*record.summary["findings"], *map(asdict, notes.findings())]
    findings.sort(key=lambda finding: list(SEVERITIES).index(finding["severity"]))
    summary = {**record.summary, "findings": findings}
    return replace(record, estimates=record.estimates.assign(saved), summary=summary)


def fleet_names(record: Record) -> list[str]:
    fleet = Fleet.find(record.estimates)
    return fleet.names if fleet else record.names("transformer")


def fleet_of(record: Record) -> Fleet:
    if fleet := Fleet.find(record.estimates):
        return fleet
    names, estimates = record.names("transformer"), record.estimates
    panels = Panels.find(record.variation)
    own = Counts(tuple(names), tuple(record.names("class")), estimates["reported_counts"].values)
    own = replace(own, solar=None if panels is None else panels.registered)
    rows, _ = _rows(record, own, estimates["verified"].values, Notes())
    return Fleet(packed_names=bytes_of(names), **rows)


def _rows(
    record: Record, records: Counts, verified: Bools, notes: Notes
) -> tuple[dict[str, Any], CountLaw]:
    """The arrays of a `Fleet` in which these transformers are the meters."""
    law, customers = model_of(record).customers(record, records, verified, notes)
    n, classes = records.values.shape
    return stacked_customers(customers) | {
        "meter": np.arange(n),
        "feeder": np.full(n, -1),
        "reported": records.values,
        "verified": verified,
        "solar": np.zeros(n) if records.solar is None else records.solar,
        "count_variance": np.diagonal(law.covariance, axis1=1, axis2=2)[:, :classes],
    }, law


def unmetered_record(record: Record) -> Record | None:
    """The unmetered transformers as the rows of a fit, with their counts and their consumers."""
    if not record.summary.get("unmetered"):
        return None
    fleet = Fleet.read(record.estimates)
    rows = np.flatnonzero(fleet.meter < 0)
    reported, expected = fleet.reported[rows], fleet.counts[rows]
    totals, classes = reported.sum(1), reported.shape[1]
    moments = expected.ravel(), fleet.count_variance[rows].ravel()
    found = from_moments(np.arange(reported.size), *moments, totals.repeat(classes), _ENTRIES)
    arrays: dict[str, Any] = {
        "reported_counts": (("transformer", "class"), reported),
        "expected_counts": (("transformer", "class"), expected),
        "true_counts": (("transformer", "class"), found.estimate(totals)),
        "verified": ("transformer", fleet.verified[rows]),
        "misreport": record.estimates["misreport"].variable,
        "entry_transformer": ("entry", found.cell // classes),
        "entry_consumer_class": ("entry", found.cell % classes),
        "entry_count": ("entry", found.count),
        "entry_probability": ("entry", found.probability),
    }
    if people := UnmeteredConsumers.find(record.estimates):
        arrays |= {
            "consumer_names": ("name_byte", people.names),
            "consumer_transformer": ("consumer", people.transformer.astype(int)),
            "consumer_class": ("consumer", people.reported),
            "consumer_chance": (("consumer", "class"), people.chance),
        }
    coords = {"transformer": np.array(fleet.names)[rows], "class": np.array(record.names("class"))}
    estimates = xr.Dataset(arrays, xr.Coordinates(coords, indexes={}))
    return Record(estimates, xr.Dataset(), {}, record.summary)


def for_fleet(table: Callable[[Record], pd.DataFrame], record: Record) -> pd.DataFrame:
    """A table with rows for each transformer, in which a feeder's meter gives way to its own."""
    if not record.counted:
        raise InputError(NO_COUNTS)
    rows = table(record)
    if (others := unmetered_record(record)) is None:
        return rows
    rows = rows[rows["transformer"].isin(Fleet.read(record.estimates).names)]
    return pd.concat([rows] * bool(len(rows)) + [table(others)], ignore_index=True)
