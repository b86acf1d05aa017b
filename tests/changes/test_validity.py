"""Records with dates of validity give the latest counts, and the days on which those changed."""

import io

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.customers.counts import read_counts
from aggbayes.data.options import ReadOptions

JULY = int(np.datetime64("2024-07-01").astype(int))
MOVE = (("A", JULY, 2, 1), ("B", JULY, 1, 2))


def read(text, **options):
    counts = read_counts(pd.read_csv(io.StringIO(text), dtype=str), ReadOptions(**options))
    totals = dict(zip(counts.transformers, counts.values.sum(1).tolist(), strict=True))
    return totals, counts.moves, counts


@pytest.mark.parametrize("last", ["2024-06-30", "2024-07-01"])
@pytest.mark.parametrize("no_end", ["", "9999-12-31", "2099-01-01", "2024-12-31"])
@pytest.mark.parametrize("headers", ["valid_from,valid_to", "Effective Start Date,EffectiveEnd"])
def test_a_consumer_who_moves_is_counted_where_it_is_now(last, no_end, headers):
    totals, moves, counts = read(
        f"consumer,transformer,class,{headers}\nc1,B,home,2024-07-01,{no_end}\n"
        f"c1,A,home,2020-01-01,{last}\nc2,A,home,2020-01-01,{no_end}\nc3,B,shop,2020-01-01,{no_end}"
    )
    assert (totals, tuple(sorted(moves))) == ({"A": 1, "B": 2}, MOVE)
    assert [finding.code for finding in counts.findings] == ["records_expired"]


@pytest.mark.parametrize(
    "text",
    [
        "consumer,transformer,class,valid_from\nc1,A,home,2020-01-01\nc2,A,home,2020-01-01\n"
        "c3,B,home,2020-01-01\nc1,B,home,2024-07-01",
        "transformer,class,count,valid_from\nA,home,2,2020-01-01\nB,home,1,2020-01-01\n"
        "A,home,1,2024-07-01\nB,home,2,2024-07-01",
        "transformer,home,shop,valid_from,valid_to\nA,1,1,,2024-06-30\nB,1,0,,2024-06-30\n"
        "A,1,0,2024-07-01,\nB,1,1,2024-07-01,",
    ],
    ids=["a list without ends", "a table without ends", "a wide table"],
)
def test_every_form_of_counts_may_be_dated(text):
    assert read(text)[:2] == ({"A": 1, "B": 2}, MOVE)


def test_a_transformer_that_everyone_has_left_has_no_consumers():
    totals, moves, _ = read("consumer,transformer,class,valid_to\nc1,A,home,2024-06-30\nc2,B,home,")
    assert (totals, moves) == ({"A": 0, "B": 1}, (("A", JULY, 1, 0),))


def test_a_movers_bill_follows_it():
    *_, counts = read(
        "consumer,transformer,class,kwh,valid_from,valid_to\nc1,A,home,8760,2020-01-01,2024-06-30\n"
        "c1,B,home,8760,2024-07-01,\nc2,A,home,17520,2020-01-01,\nc3,B,home,26280,2020-01-01,",
        bill_column="kwh",
    )
    assert dict(zip(counts.transformers, counts.bills.load[:, 0], strict=True)) == {"A": 2, "B": 4}


@pytest.mark.parametrize(
    "dates, message",
    [("2024-07-01,2024-01-01", "cannot end before"), ("2024-07-01,soon", "'soon'")],
)
def test_faulty_dates_are_refused(dates, message):
    with pytest.raises(ab.InputError, match=message):
        read(f"consumer,transformer,class,valid_from,valid_to\nc1,A,home,{dates}\nc2,A,home,,")
