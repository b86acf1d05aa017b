"""The transformers that a prediction is asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.common.progress import track
from aggbayes.data.counts import Counts, read_counts
from aggbayes.data.names import match_names
from aggbayes.data.options import ReadOptions
from aggbayes.field.bills import with_bills
from aggbayes.field.counts import count_law
from aggbayes.field.simulator import FieldSimulator, bill_model, supplies_of
from aggbayes.fitting.problem import refuse_impossible
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Simulator, Supply
from aggbayes.paper.simulator import PaperSimulator


@dataclass(frozen=True, eq=False)
class Scenario:
    names: list[str]
    supplies: list[Supply] | None  # consumers that no meter has seen
    metered: list[int] | None  # positions of the metered transformers that they join
    simulator: Simulator

    def mean_days(self) -> Iterator[tuple[Floats, Floats, int | None]]:
        """For each transformer: draws of its mean day, its exposures, and its metered position."""
        source = self.simulator
        for k in track(range(len(self.names)), "Predicting"):
            position = None if self.metered is None else self.metered[k]
            load: Any = 0.0
            exposure: Any = 0.0
            if position is not None:
                load, exposure = source.metered(position), source.record.exposure[position]
            if self.supplies is not None:
                load = load + source.unmetered(self.supplies[k], whole=position is None)
                exposure = exposure + self.supplies[k].exposure
            yield load, exposure, position


def simulator(
    record: Record, transformers: int, covariates: Mapping[str, Any] | None = None
) -> Simulator:
    """The fit's own kind, with fewer draws when many transformers are asked for."""
    kind = FieldSimulator if record.summary["model"] == "field" else PaperSimulator
    return kind(
        record, int(np.clip(1_000_000 // max(transformers, 1), 200, 1000)), covariates or {}
    )


def make_scenario(
    record: Record,
    counts: Any,
    counts_are: str,
    add: bool,
    temperature: Any,
    covariates: Mapping[str, Any] | None,
) -> Scenario:
    if counts_are not in ("reported", "true"):
        raise InputError(f"counts_are is {counts_are!r}. Use 'reported' or 'true'.")
    transformers, supplies = record.names("transformer"), None
    metered: list[int] | None
    if counts is None:
        names, metered = transformers, list(range(len(transformers)))
    else:
        given = _read(record, counts)
        names, supplies = (
            list(given.transformers),
            _supplies(record, given, counts_are == "reported"),
        )
        metered = match_names(names, transformers, "metered transformer") if add else None
    conditions = dict(covariates or {}) | (
        {} if temperature is None else {"temperature": temperature}
    )
    return Scenario(names, supplies, metered, simulator(record, len(names), conditions))


def _read(record: Record, counts: Any) -> Counts:
    """Counts, with any bills like the fit's, in the order of the fit's classes."""
    classes, about = record.names("class"), record.summary.get("bills")
    options = ReadOptions(bill_column=about["columns"], bill_days=about["days"]) if about else None
    given = read_counts(counts, options, bills_optional=True, classes=classes)
    place = np.array(match_names(given.classes, classes, "class"))
    spread = np.eye(len(classes), dtype=int)[place]
    bills, listed = given.bills, given.consumers
    return replace(
        given,
        classes=tuple(classes),
        values=given.values @ spread,
        bills=bills
        and replace(bills, load=bills.load @ spread, consumers=bills.consumers @ spread),
        consumers=listed and replace(listed, reported=place[listed.reported]),
    )


def _supplies(record: Record, given: Counts, reported: bool) -> list[Supply]:
    misreport, n = record.estimates["misreport"].values, len(given.values)
    if reported:
        refuse_impossible(given.values, misreport, given.classes)
    learnt = record.has("class_mix")
    # A Dirichlet of ones is the paper model's flat prior on the counts.
    mix = np.median(record.drawn("class_mix"), 0) if learnt else np.ones(len(misreport))
    law, slope = count_law(given.values, misreport, np.full(n, not reported), mix), 0.0
    if given.bills is not None and (bills := bill_model(record)) is not None:
        law, slope = with_bills(law, given.bills, given.consumers, bills[0], mix), bills[1]
    return list(supplies_of(law, slope, range(n), reported or given.bills is not None))
