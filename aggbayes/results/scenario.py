"""The transformers that a prediction is asked for, and work spread over them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from aggbayes.common.arrays import Ints
from aggbayes.common.parallel import map_tasks
from aggbayes.common.progress import track
from aggbayes.field.simulator import FieldSimulator
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import FEWEST_DRAWS, Simulator
from aggbayes.paper.simulator import PaperSimulator
from aggbayes.results.cases import Case

Result = TypeVar("Result")
Work = Callable[[Simulator, Case], Result]
_BATCH = 500  # cases in one task
_WORTH_PROCESSES = 8  # batches, from which the work outweighs starting processes


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    record: Record
    names: list[str]
    cases: list[Case]  # each different one once, in order of first appearance
    which: Ints  # the case of each name
    conditions: Mapping[str, Any]  # covariates, as one number or one for each slot
    scheduler: Any = None
    cores: int | None = None

    @cached_property
    def simulator(self) -> Simulator:
        return simulator(self.record, len(self.names), self.conditions)

    def map(self, work: Work[Result]) -> Iterator[Result]:
        """`work(simulator, case)` for every case in order, wherever it is done."""
        source = self.simulator  # bad conditions are refused here rather than in a worker
        batches = [self.cases[k : k + _BATCH] for k in range(0, len(self.cases), _BATCH)]
        few = self.cores is None and len(batches) < _WORTH_PROCESSES
        if self.scheduler is None and (few or self.cores == 1):
            results: Any = (_work_through(work, source, batch) for batch in batches)
        else:
            task = partial(_task, work, len(self.names), self.conditions)
            parcels = (_parcel(self.record, batch) for batch in batches)
            results = map_tasks(task, parcels, scheduler=self.scheduler, cores=self.cores)
        return chain.from_iterable(track(results, "Predicting", len(batches)))

    def each(self, work: Work[Result]) -> Iterator[Result]:
        """The same for every name. A result is kept only while a later name shares it."""
        results, left = self.map(work), np.bincount(self.which)
        kept: dict[int, Result] = {}
        for case in self.which.tolist():
            if case not in kept:
                kept[case] = next(results)
            left[case] -= 1
            yield kept[case] if left[case] else kept.pop(case)
        next(results, None)  # lets the workers finish


def simulator(
    record: Record, transformers: int, covariates: Mapping[str, Any] | None = None
) -> Simulator:
    """The fit's own kind, with fewer draws when many transformers are asked for."""
    kind = FieldSimulator if record.summary["model"] == "field" else PaperSimulator
    return kind(
        record,
        int(np.clip(1_000_000 // max(transformers, 1), FEWEST_DRAWS, 1000)),
        covariates or {},
    )


def _parcel(record: Record, cases: Sequence[Case]) -> tuple[Record, list[Case]]:
    """Some cases, with no more of the fit than they need."""
    positions = [case.position or 0 for case in cases]
    return record.take(np.array(positions)), [
        case if case.position is None else replace(case, position=k) for k, case in enumerate(cases)
    ]


def _task(
    work: Work[Result],
    transformers: int,
    conditions: Mapping[str, Any],
    parcel: tuple[Record, list[Case]],
) -> list[Result]:
    return _work_through(work, simulator(parcel[0], transformers, conditions), parcel[1])


def _work_through(work: Work[Result], source: Simulator, cases: Sequence[Case]) -> list[Result]:
    # The matrices are small, so threads would cost more than they save.
    with threadpool_limits(1, "blas"):
        return [work(source, case) for case in cases]
