"""The transformers that a prediction is asked for, and work spread over them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from aggbayes.common.parallel import map_tasks
from aggbayes.common.progress import track
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Simulator
from aggbayes.results.cases import Case
from aggbayes.results.fleet import fleet_names
from aggbayes.results.models import simulator

Result = TypeVar("Result")
Work = Callable[[Simulator, Case], Result]
FEWEST_DRAWS, MOST_DRAWS = 100, 1000
_DRAWS_IN_ALL = 400_000  # over all the transformers of a job
_BATCH = 500  # cases in one task
_WORTH_PROCESSES = 4000  # cases of a few days, from which the work outweighs starting processes
_DAYS_A_CASE = 100  # so many simulated days take as long as the rest of a case


@dataclass(frozen=True, eq=False, kw_only=True)
class Scenario:
    record: Record
    names: list[str]
    cases: list[Case]  # one for each name
    most_draws: int = MOST_DRAWS
    scheduler: Any = None
    cores: int | None = None

    @cached_property
    def size(self) -> int:
        """The number of draws.

        It is the same for any of a fit's own transformers, so that a change to one of them can be
        compared, draw by draw, with the table of all of them.
        """
        return min(draws_for(self.breadth), self.most_draws)

    @cached_property
    def breadth(self) -> int:
        """The transformers that it has, or the fit's if they are more and it has any of those."""
        members = [member for case in self.cases for member in case.members]
        own = set(fleet_names(self.record))
        fitted = any(member.position is not None for member in members)
        fitted |= not own.isdisjoint(member.name for member in members)
        return max(len(self.names), len({m.name for m in members}), fitted * len(own))

    def each(self, work: Work[Result], days: int = 0) -> Iterator[Result]:
        """`work(simulator, case)` for every case in order, wherever it is done."""
        batches = [self.cases[k : k + _BATCH] for k in range(0, len(self.cases), _BATCH)]
        few = self.cores is None and len(self.cases) * (1 + days / _DAYS_A_CASE) < _WORTH_PROCESSES
        if self.scheduler is None and (few or self.cores == 1):
            source = simulator(self.record, self.size)
            results: Any = (_work_through(work, source, batch) for batch in batches)
        else:
            parcels = (_parcel(self.record, batch) for batch in batches)
            task = partial(_task, work, self.size)
            results = map_tasks(task, parcels, scheduler=self.scheduler, cores=self.cores)
        return chain.from_iterable(track(results, "Predicting", len(batches)))


def draws_for(transformers: int) -> int:
    """Fewer draws when many transformers are asked for."""
    return int(np.clip(_DRAWS_IN_ALL // max(transformers, 1), FEWEST_DRAWS, MOST_DRAWS))


def _parcel(record: Record, cases: Sequence[Case]) -> tuple[Record, list[Case]]:
    """Some cases, with no more of the fit than they need."""
    every = [member for case in cases for member in case.members]
    positions = sorted({member.position or member.feeder or 0 for member in every})
    moved: dict[int | None, int] = {position: k for k, position in enumerate(positions)}

    def renumbered(case: Case) -> Case:
        members = tuple(
            replace(member, position=moved.get(member.position), feeder=moved.get(member.feeder))
            for member in case.members
        )
        stages = {id(stage): stage for stage in case.later}
        stages = {key: renumbered(stage) for key, stage in stages.items()}
        return replace(
            case, members=members, was=None, later=tuple(stages[id(s)] for s in case.later)
        )

    return record.take(np.array(positions)), list(map(renumbered, cases))


def _task(work: Work[Result], size: int, parcel: tuple[Record, list[Case]]) -> list[Result]:
    return _work_through(work, simulator(parcel[0], size), parcel[1])


def _work_through(work: Work[Result], source: Simulator, cases: Sequence[Case]) -> list[Result]:
    # The matrices are small, so threads would cost more than they save.
    with threadpool_limits(1, "blas"):
        return [work(source, case) for case in cases]
