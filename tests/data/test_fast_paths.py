"""The quick ways of reading give what the obvious ways do."""

import warnings

import numpy as np
import pyarrow as pa
import pytest

from aggbayes.data.cells.columns import texts
from aggbayes.data.loads.health import how_many, medians
from aggbayes.data.names import clean_name
from aggbayes.data.reading import read_loads


def nanmedian(values):
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.nanmedian(values, -1, keepdims=True)


@pytest.mark.parametrize("width", [1, 2, 255, 256, 1440])
def test_counts_and_medians_of_rows(width):
    rng = np.random.default_rng(width)
    values = rng.normal(size=(11, width))
    values[rng.random(values.shape) < np.linspace(0, 1, 11)[:, None]] = np.nan
    assert np.array_equal(how_many(np.isnan(values)), np.isnan(values).sum(1))
    np.testing.assert_allclose(medians(values), nanmedian(values))


def test_many_cells_are_cleaned_as_one_is():
    rng = np.random.default_rng(0)
    letters = [*"aT1 '=\"-\n\t\xa0\u200b\x1a\u0301é"]
    cells = [None, *("".join(rng.choice(letters, n)) for n in rng.integers(0, 5, 3000))]
    assert texts(pa.chunked_array([cells])) == list(map(clean_name, cells))


@pytest.mark.parametrize("absent", [1, 20], ids=["nearly full", "sparse"])
def test_only_transformer_days_with_readings_get_a_row(absent):
    rng = np.random.default_rng(absent)
    values = rng.uniform(5, 6, (4, 10, 24))
    values.reshape(40, 24)[rng.choice(40, absent, replace=False)] = np.nan
    values[:, ::2, 0] = np.nan
    loads = read_loads(values)
    block, (transformer, day) = loads.whole(), np.nonzero(~np.isnan(values).all(2))
    assert np.array_equal(block.transformer, transformer)
    assert np.array_equal(loads.days[block.day], day + 1)
    np.testing.assert_array_equal(block.values, values[transformer, day])
    lacking = 4 * len(set(day)) - len(day)  # a day that all transformers lack is not counted
    assert f" {lacking} transformer-day" in dict(loads.understood)["Gaps"]
