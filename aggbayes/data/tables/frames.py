"""DataFrames, xarray objects and arrays as tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from aggbayes.common.arrays import Floats
from aggbayes.common.errors import InputError, listed
from aggbayes.common.limits import MAX_SLOTS
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.cells.columns import column_of, texts
from aggbayes.data.cells.kinds import column_kind
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.options import flag
from aggbayes.data.tables.table import NotThisTable, Origin, Part, Table
from aggbayes.data.units import unit_in


def is_xarray(source: Any) -> bool:
    return type(source).__module__.startswith("xarray.")


def read_frame(frame: pd.DataFrame | pd.Series, what: str) -> Table:
    """An index that says anything becomes the first columns. Rows are numbered from 0."""
    source = f"the {what} table"
    if isinstance(frame, pd.Series):
        frame = frame.to_frame(what if frame.name is None else frame.name)
    if frame.empty:
        raise NotThisTable(f"The {what} table is empty. Give it rows and columns.")
    index = frame.index
    levels = (
        [] if _numbers_rows(frame) else [index.get_level_values(k) for k in range(index.nlevels)]
    )
    labels = frame.columns
    if isinstance(labels, pd.MultiIndex):
        varying = [k for k in range(labels.nlevels) if labels.get_level_values(k).nunique() > 1]
        labels = [" ".join(str(label[k]) for k in varying or [-1]).strip() for label in labels]
    headers = texts(column_of([*(level.name for level in levels), *labels]))
    values = [*levels, *(column for _, column in frame.items())]
    columns = tuple(_column(column) for column in values)
    origin = Origin((Part(source, None, len(frame), 0),))
    return Table(tuple(headers), columns, origin, "a table in memory")


def _numbers_rows(frame: pd.DataFrame) -> bool:
    """Whether the index is what filtering, sorting or joining leaves of the rows' numbers.

    Unnamed whole numbers are names or times only if no column could say whose each row is.
    """
    index, headers = frame.index, [str(label) for label in frame.columns]
    if index.name is not None or not pd.api.types.is_integer_dtype(index.dtype):
        return False
    if index.equals(pd.RangeIndex(len(index))):
        return True
    kinds = {column_kind(_column(cells.iloc[:50])) for _, cells in frame.iloc[:, :20].items()}
    if any(words.means(header, words.TRANSFORMER) for header in headers[:20]):
        return True
    timed = "date" in kinds or any(words.means(h, words.DATE | words.YEAR) for h in headers[:20])
    # Names recur in runs or in turn, whereas joined frames each count up from their own start.
    recurs = 4 * index.nunique() <= len(index) and index.min() > 0
    return not recurs and (timed or ("text" in kinds and len(headers) > 1))


def _column(values: pd.Series | pd.Index) -> pa.ChunkedArray:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp()
    try:
        if values.dtype == object and pd.api.types.infer_dtype(values) not in ("string", "date"):
            raise TypeError("mixed cells")  # Arrow would put every stamp in the first one's zone
        column = pa.array(values, from_pandas=True)
        if pa.types.is_nested(column.type) or isinstance(column.type, pa.BaseExtensionType):
            raise TypeError("not plain cells")
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        column = column_of(values.tolist())
    return column if isinstance(column, pa.ChunkedArray) else pa.chunked_array([column])


def frame_of_array(source: Any, transformers: Sequence[str] | None) -> pd.DataFrame:
    """A (transformer, day, slot) array whose slots divide the day evenly, as a long table."""
    try:
        values: Floats = np.ma.filled(np.ma.asarray(source, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Cannot read loads from this {type(source).__name__}. Give a path, a DataFrame, an "
            "xarray object or an array of numbers."
        ) from error
    if values.ndim != 3 or not values.size:
        raise InputError(
            f"An array of loads needs the shape (transformer, day, slot), not {values.shape}."
        )
    if transformers is not None and len(transformers) != len(values):
        raise InputError(
            f"The array has loads for {len(values)} transformers and the counts have "
            f"{len(transformers)}. Give them in the same order."
        )
    names = transformers or [f"T{k + 1}" for k in range(len(values))]
    axes = [pd.Index(names), np.arange(1, values.shape[1] + 1), _even_slots(values.shape[2])]
    index = pd.MultiIndex.from_product(axes, names=["transformer", "day", "time"])
    return pd.DataFrame({"load": values.ravel()}, index)


def _even_slots(slots: int) -> pd.TimedeltaIndex:
    if not 0 < slots <= MAX_SLOTS or DAY % slots:
        raise InputError(
            f"{slots:,} slots do not divide a day into whole seconds, or are past the limit of "
            f"{MAX_SLOTS:,}. The axes must be (transformer, day, slot)."
        )
    return pd.to_timedelta(np.arange(slots) * (DAY // slots), unit="s")


def frame_of_xarray(
    source: Any, wanted: Sequence[str], transformers: Sequence[str] | None
) -> pd.DataFrame:
    """Loads in xarray, as a long table. Axes without usual names are (transformer, day, slot)."""
    variable = next(iter(wanted), None)
    if len(wanted) > 1 and set(wanted) <= set(getattr(source, "data_vars", ())):
        return pd.concat([frame_of_xarray(source, [name], transformers) for name in wanted], axis=1)
    if hasattr(source, "data_vars"):
        names = list(source.data_vars)
        usual = [name for name in names if words.mentions(str(name), words.LOAD)]
        chosen = [n for n in names if n == variable] if variable else usual or names
        if len(source.dims) == 1 and variable is None:
            return source.to_dataframe()  # a variable a transformer, or a table's columns
        if len(chosen) != 1:
            raise InputError(
                f"The data set has the variables {listed(names)}. Name the loads with "
                f"{flag('load_column')}."
            )
        source = source[chosen[0]]
    array = source.reset_coords(drop=True)
    if array.ndim == 3 and not any(words.is_usual(str(dim)) for dim in array.dims):
        array = array.rename(dict(zip(array.dims, ("transformer", "day", "slot"), strict=True)))
    for dim, size in array.sizes.items():
        numbered = words.means(str(dim), words.PERIOD) and array.ndim == 3
        if dim in array.coords and not (numbered and list(array[dim].values) == list(range(size))):
            continue
        if words.mentions(str(dim), words.DAY):
            array = array.assign_coords({dim: np.arange(1, size + 1)})
        elif words.mentions(str(dim), words.TIME) and array.ndim == 3:
            array = array.assign_coords({dim: _even_slots(size)})
        elif not words.mentions(str(dim), words.TIME):
            fits = transformers is not None and len(transformers) == size
            labels = transformers if fits else [f"T{k + 1}" for k in range(size)]
            array = array.assign_coords({dim: list(labels or ())})
    if not array.ndim:
        raise InputError("The xarray object is a single number. Give it transformers and times.")
    unit = unit_in(str(array.attrs.get("units", "")))
    name = variable or (f"load ({unit})" if unit else "load")
    return array.to_dataframe(name)
