"""The transformers that a prediction is asked for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.common.progress import track
from aggbayes.data.counts import read_counts
from aggbayes.data.names import match_names
from aggbayes.fitting.problem import refuse_impossible
from aggbayes.numerics.class_mix import candidates, log_mix_term
from aggbayes.results.record import Record
from aggbayes.results.simulator import Simulator, simulator


@dataclass(frozen=True, eq=False)
class Scenario:
    names: list[str]
    new_counts: Ints  # (n, C) consumers that no meter has seen
    reported: bool  # whether those may be misreported
    metered: list[int] | None  # positions of the metered transformers that they join
    simulator: Simulator

    def mean_days(self) -> Iterator[tuple[Floats, Ints, int | None]]:
        """For each transformer: draws of its mean day and true counts, and its metered position."""
        source = self.simulator
        known = None if self.metered is None else source.drawn("true_counts")
        for k, counts in enumerate(track(self._true_counts(), "Predicting", len(self.names))):
            load = source.class_loads(counts).sum(2) if counts.any() else 0 * source.curves[:, :, 0]
            if self.metered is None or known is None:
                yield load, counts, None
            else:
                position = self.metered[k]
                present = known[:, position].astype(int)
                yield load + source.metered(position, present), counts + present, position

    def _true_counts(self) -> Iterator[Ints]:
        record, size = self.simulator.record, self.simulator.size
        misreport = record.estimates["misreport"].values
        learnt = record.has_bands and "class_mix" in record.draws["posterior"]
        # A Dirichlet of ones is the paper model's flat prior on the counts.
        mix = np.median(record.drawn("class_mix"), 0) if learnt else np.ones(len(misreport))
        spots = (self.simulator.rng.permutation(size) + 0.5) / size
        for report in self.new_counts:
            if not self.reported or not report.any():
                yield np.tile(report, (size, 1))
                continue
            found = candidates(report[None], misreport, mix, np.random.default_rng(0))
            chance = found.normalised(found.log_weight + log_mix_term(found.counts, mix))
            yield found.counts[np.searchsorted(chance.cumsum(), spots)].astype(int)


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
    classes, transformers = record.names("class"), record.names("transformer")
    metered: list[int] | None
    if counts is None:
        names, metered = transformers, list(range(len(transformers)))
        values = np.zeros((len(names), len(classes)), int)
    else:
        given = read_counts(counts)
        names, values = list(given.transformers), np.zeros((len(given.values), len(classes)), int)
        values[:, match_names(given.classes, classes, "class")] = given.values
        metered = match_names(names, transformers, "metered transformer") if add else None
    if counts_are == "reported":
        refuse_impossible(values, record.estimates["misreport"].values, tuple(classes))
    conditions = dict(covariates or {}) | (
        {} if temperature is None else {"temperature": temperature}
    )
    source = simulator(record, len(names), conditions)
    return Scenario(names, values, counts_are == "reported", metered, source)
