"""Reported consumer counts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from aggbayes.common.arrays import Ints
from aggbayes.common.findings import Finding


@dataclass(frozen=True, eq=False)
class Counts:
    transformers: tuple[str, ...]
    classes: tuple[str, ...]
    values: Ints  # (I, C)
    findings: tuple[Finding, ...] = ()


def read_counts(source: Any) -> Counts:
    if isinstance(source, Mapping):
        source = pd.DataFrame(source).T.fillna(0).rename_axis("transformer").reset_index()
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype=str)
    if "transformer" in frame:
        frame = frame.set_index("transformer")
    if "class" in frame:
        wide = frame.pivot(columns="class", values="count")
        frame = wide.loc[frame.index.unique(), frame["class"].unique()].fillna(0)
    return Counts(
        tuple(map(str, frame.index)), tuple(map(str, frame.columns)), frame.to_numpy().astype(int)
    )
