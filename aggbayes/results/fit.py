"""The result of every method."""

import copy
import os
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from aggbayes.results import storage, tables
from aggbayes.results.record import Record


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    record: Record

    def curves(self, level: float = 0.9, *, simultaneous: bool = False) -> pd.DataFrame:
        return tables.curves(self.record, level, simultaneous)

    def counts(self, level: float = 0.9) -> pd.DataFrame:
        return tables.counts(self.record, level)

    def count_probabilities(self) -> pd.DataFrame:
        return tables.count_probabilities(self.record)

    def summary(self) -> dict[str, Any]:
        return copy.deepcopy(dict(self.record.summary))

    @cached_property
    def idata(self) -> Any:
        from aggbayes.model.compat import as_idata

        return as_idata({name: group.copy(deep=True) for name, group in self.record.draws.items()})

    def save(self, path: str | os.PathLike[str]) -> None:
        storage.save(self.record, path)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` or `aggbayes fit` wrote. Nothing is compiled or unpickled."""
    return Fit(storage.load(path))
