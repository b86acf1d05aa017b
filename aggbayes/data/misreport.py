"""Misreporting rates and audit tallies."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError
from aggbayes.data.names import match_names


def read_audit(source: Any, classes: Sequence[str]) -> Floats:
    if isinstance(source, str | os.PathLike):
        source = pd.read_csv(source, index_col=0)
    if isinstance(source, Mapping):
        source = pd.DataFrame(source).T.fillna(0)
    if not isinstance(source, pd.DataFrame):
        return np.asarray(source, dtype=float)
    rows = match_names(classes, list(source.index), "class")
    columns = match_names(classes, list(source.columns), "class")
    return source.iloc[rows, columns].to_numpy(float)


def read_misreport(source: Any, classes: Sequence[str]) -> Floats:
    matrix = read_audit(source, classes)
    if not np.allclose(matrix.sum(1), 1):
        raise InputError("The rows of the misreport matrix must sum to 1.")
    return matrix
