"""Temperature and other covariates on the loads' days and hours, and lists of dates."""

import os
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from aggbayes.common.arrays import Floats
from aggbayes.data.network import Loads


def read_covariates(source: Any, loads: Loads) -> dict[str, Floats]:
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    known = pd.to_datetime(frame.iloc[:, 0]).to_numpy("M8[s]").astype(int)
    wanted = loads.days.astype(int)[:, None] * 86400 + loads.hours * 3600
    covered = np.isin(loads.days.astype(int), known // 86400)[:, None]
    return {
        name: np.where(covered, np.interp(wanted, known, frame[name]), np.nan)
        for name in frame.columns[1:]
    }


def read_dates(source: Any) -> NDArray[np.datetime64]:
    if isinstance(source, str | os.PathLike):
        source = pd.read_csv(source).iloc[:, 0]
    return pd.to_datetime(list(source)).to_numpy().astype("M8[D]")
