"""Text as it arrives, rows set aside, and the limits."""

import bz2
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from aggbayes.common import limits
from aggbayes.data.reading import read_loads
from aggbayes.data.tables import text_body
from tests.data.exports import assert_reads_as, codes, network, refused, saved

PLAIN = network()
TEXT = PLAIN.to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = TEXT.splitlines()


def lines(*rows):
    return "\n".join(rows) + "\n"


TEXTS = {
    "details above": "Meter export\nFrom,2025-01-13,2025-01-15\nCount,2\n\n" + TEXT,
    "padded title": "Demand,,\n,,\n" + TEXT,
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "units row": lines(HEADER, "-,-,kW", *ROWS),
    "header on every page": lines(HEADER, *ROWS[:50], "", HEADER, *ROWS[50:]),
    "total and footer": TEXT + "Total,,12345.6\nEnd of report\n",
    "blank rows": lines(HEADER, "", *ROWS[:5], "   ", ",,", *ROWS[5:], "", ""),
    "a sheet's worth of empty rows": TEXT + ",,\n" * 2**20,
    "trailing separators": lines(HEADER, *(row + "," for row in ROWS)),
    "some trailing separators": lines(HEADER, *ROWS[:9], ROWS[9] + ",,", *ROWS[10:]),
    "wrapped names": TEXT.replace("007,", '="007",').replace("012,", '"=""012""",'),
    "quoted with spaces": lines(*('"' + row.replace(",", '", "') + '"' for row in [HEADER, *ROWS])),
    "spaces": TEXT.replace(",", " "),
    "aligned": TEXT.replace(",", "    "),
    "row names": lines(HEADER, *(f"{k},{row}" for k, row in enumerate(ROWS, 1))),
    "unit in the cells": lines(HEADER, *(row + " kW" for row in ROWS)),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_reads_as_the_clean_file(tmp_path, name):
    loads = assert_reads_as(saved(tmp_path, TEXTS[name]), PLAIN)
    assert {finding.severity for finding in loads.findings} <= {"info"}


@pytest.mark.parametrize(
    "name, encoding",
    [
        ("Estação São João", "cp1252"),
        ("Подстанция Северная", "cp1251"),
        ("北区変電所のトランス", "cp932"),
        ("北京市朝阳区变电站", "gbk"),
        ("서울특별시 변전소", "cp949"),
    ],
)
def test_legacy_code_pages(tmp_path, name, encoding):
    path = saved(tmp_path, TEXT.replace("007", name).encode(encoding))
    loads = read_loads(path)
    assert (loads.transformers[0], codes(loads)) == (name, {"encoding"})
    assert not read_loads(path, encoding=encoding).findings


def test_line_breaks_within_quotes_survive_the_parser_s_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(text_body, "_BLOCK_BYTES", 256)
    assert_reads_as(saved(tmp_path, PLAIN.assign(remark="read\nby hand")), PLAIN)


def test_one_legacy_byte_in_utf8(tmp_path):
    data = TEXT.replace("007", "Zoë Müller-Façade").encode().replace("ë".encode(), b"\xeb")
    assert read_loads(saved(tmp_path, data)).transformers[0] == "Zoë Müller-Façade"


def with_loads(cells, separator):
    table = PLAIN.assign(load=np.resize(cells, len(PLAIN)))
    return table.to_csv(index=False, sep=separator)


@pytest.mark.parametrize(
    "cells, separator, values",
    [
        (["1.234,5", "987"], ";", [1234.5, 987]),
        (["1.234", "987"], ";", [1234, 987]),
        (["1,234", "987"], ",", [1234, 987]),
        (["1,234", "2,500"], ";", [1.234, 2.5]),
        (["112.608", "99.360"], ",", [112.608, 99.36]),
        (["1.234", "0.125"], ";", [1.234, 0.125]),
        (["1,234,567", "1,234"], "\t", [1234567, 1234]),
        (["(5.5)", "6.5-", "\u22127", "+1e2"], ",", [-5.5, -6.5, -7, 100]),
    ],
)
def test_number_marks(tmp_path, cells, separator, values):
    loads = read_loads(saved(tmp_path, with_loads(cells, separator)))
    assert loads.whole().values[0, : len(values)].tolist() == values


@pytest.mark.parametrize(
    "cells, separator",
    [(["1.234", "2.500"], ";"), (["1,234", "2,500"], ","), (["1.234", "987"], ",")],
)
def test_a_mark_that_may_be_either_is_refused(tmp_path, cells, separator):
    path = saved(tmp_path, with_loads(cells, separator))
    refused(path, "decimals or thousands.*--decimal")
    both = {read_loads(path, decimal=mark).whole().values[0, 0] for mark in ".,"}
    assert both == {1.234, 1234}


def test_long_columns_take_the_quick_way_to_the_same_values(tmp_path):
    plain = network(names="ABCDEFGH", days=30, minutes=15)
    plain.loc[5, "load"] = np.nan
    for how in ({"na_rep": "Null"}, {"sep": ";", "decimal": ","}):
        values = read_loads(saved(tmp_path, plain, **how)).whole().values
        np.testing.assert_array_equal(values.ravel(), plain["load"])
    refused(saved(tmp_path, plain.assign(load="1.234"), sep=";"), "--decimal")


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (TEXT.replace(".", ","), "row 2, has more cells than the header"),
        (lines(HEADER, *ROWS[:9], ROWS[9] + ",5", *ROWS[10:]), "row 11, has more cells"),
        (lines(HEADER, *ROWS[:9], '"' + ROWS[9], *ROWS[10:]), "quote"),
        (lines(HEADER, *ROWS[:-1], '012,2025-01-15 23:30,"1,5"'), "points.*commas"),
        (
            lines("time,A,B", "2025-01-13 00:00,1,2", "time,B,A", "2025-01-13 01:00,2,1"),
            "other col",
        ),
        ("transformer,date,load\nA,2025-01-13,1\nA,2025-01-14,2\n", "no daily curve"),
        ("transformer,class,count\nA,home,4\n", "no column of times"),
        (lines(HEADER, *ROWS[:250], "\n" * 10**7, ROWS[-1]), "empty lines"),
        (PLAIN.assign(load="high", x=1.5).to_csv(index=False), "not a finite number"),
        (bytes(range(256)), "not text"),
        (gzip.compress(TEXT.encode())[:-20], "damaged"),
        (b"PAR1" + bytes(50), "Parquet"),
    ],
    ids=range(14),
)
def test_refusals(tmp_path, text, message):
    refused(saved(tmp_path, text), message)


def test_missing_file_and_bad_options(tmp_path):
    refused(tmp_path / "none.csv", "No such file")
    refused(tmp_path, "holds no files")
    refused(PLAIN, "Unknown reading option 'zone'", zone="UTC")
    refused(PLAIN, "Unknown timezone", timezone="Mars/Olympus")
    refused(PLAIN, "duplicates cannot be 'keep'", duplicates="keep")


def test_gaps_zeros_and_negatives(tmp_path):
    cells = ["", "Null", "NaN", "#N/A", "-999", "0", "-2.5"]
    table = PLAIN.assign(load=[*cells, *PLAIN["load"][7:]])
    plain = PLAIN.assign(load=[*[np.nan] * 5, 0, -2.5, *PLAIN["load"][7:]])
    loads = assert_reads_as(saved(tmp_path, table), plain, missing=-999)
    assert "5 loads blank or null" in dict(loads.understood)["Gaps"]


def test_unreadable_rows_are_listed_by_number(tmp_path):
    bad = ["007,31/02/2025 00:00,5", "007,2025-01-20 00:00,about 5", ",2025-01-13 00:00,5"]
    path = saved(tmp_path, lines("Title", "", HEADER, ROWS[0], "", *bad, "short", *ROWS[1:]))
    loads = assert_reads_as(path, PLAIN)
    assert {entry.reason.code: entry.rows for entry in loads.set_aside} == {
        "title_rows": (1,),
        "unreadable_time": (6,),
        "unreadable_load": (7,),
        "no_transformer": (8,),
        "not_readings": (9,),
    }
    refused(path, "3 of 291 readings", bad_rows="error")


def test_a_damaged_first_row_is_not_taken_for_the_header(tmp_path):
    wide = PLAIN.pivot(index="timestamp", columns="transformer", values="load")
    text = wide.rename_axis("kiedy").to_csv().replace("00:00:00", "00:0O:00", 1)
    loads = read_loads(saved(tmp_path, text))
    assert (loads.transformers, loads.set_aside[0].rows) == (("007", "012"), (2,))


def test_many_unreadable_rows_are_refused(tmp_path):
    path = saved(tmp_path, TEXT + "007,soon,5\n" * 20)
    refused(path, "rows 290-309.*--bad-rows skip")
    assert_reads_as(path, PLAIN, bad_rows="skip")


def test_repeats_collapse_and_conflicts_are_refused(tmp_path):
    (entry,) = assert_reads_as(saved(tmp_path, TEXT + lines(*ROWS[3:6])), PLAIN).set_aside
    assert (entry.reason.code, entry.rows) == ("repeats", (290, 291, 292))
    path = saved(tmp_path, TEXT + "007,2025-01-13 00:00,10\n")
    refused(path, r"'007'.*2025-01-13 00:00.*row 2\) and 10 .*row 290.*--duplicates")
    first = PLAIN["load"][0]
    results = {"first": first, "last": 10, "mean": first / 2 + 5, "sum": first + 10, "drop": np.nan}
    for policy, value in results.items():
        plain = PLAIN.assign(load=[value, *PLAIN["load"][1:]])
        assert "conflicts" in codes(assert_reads_as(path, plain, duplicates=policy))


def test_a_table_of_details_above_the_readings(tmp_path):
    details = (
        "Meter;Type;Start date;End date;Energy;Unit\n77;curve;13/01/2025;16/01/2025;active;W\n"
    )
    text = details + PLAIN.to_csv(index=False, sep=";")
    assert assert_reads_as(saved(tmp_path, text), PLAIN).unit == "W"


@pytest.mark.parametrize("marks", ["Link down", "-5 Link down", ["Link down", -5]])
def test_a_mark_of_a_gap_may_have_spaces(tmp_path, marks):
    plain = PLAIN.assign(load=PLAIN["load"].mask(PLAIN.index % 9 == 4))
    path = saved(tmp_path, plain, na_rep="Link down")
    refused(path, "'Link down'.*--missing")
    assert_reads_as(path, plain, missing=marks)


def test_bzip2_at_a_low_level(tmp_path):
    assert_reads_as(saved(tmp_path, bz2.compress(TEXT.encode(), 1)), PLAIN)


def test_spellings_of_one_name_are_joined():
    plain = network(["Elm Road"])
    table = plain.assign(transformer=["Elm Road", " ELM  road"] * 72)
    assert codes(assert_reads_as(table, plain)) == {"name_spellings"}


@pytest.mark.parametrize("year, message", [(2925, "row 290.*2925"), (1970, "row 290.*30 years")])
def test_a_stray_date_is_refused(tmp_path, year, message):
    refused(saved(tmp_path, TEXT + f"007,{year}-01-13 00:00,5\n"), message)


def test_too_many_slots_are_refused():
    stamps = pd.date_range("2025-01-13", periods=8640, freq="10s")
    refused(pd.DataFrame({"transformer": "A", "timestamp": stamps, "load": 1.0}), "1,440 slots")
    refused(np.ones((1, 1, 2880)), "1,440")


def test_archives_that_expand_too_far_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EXPANSION_FREE_BYTES", 2**20)
    bomb, zipped = b"0" * 2**22, io.BytesIO()
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("loads.csv", bomb)
    for data in (gzip.compress(bomb), zipped.getvalue()):
        refused(saved(tmp_path, data), "limit of 200 times")
    monkeypatch.setattr(limits, "MAX_DECOMPRESSED_BYTES", 5000)
    refused(saved(tmp_path, gzip.compress(TEXT.encode())), "decompressed data")


def test_a_cell_in_the_far_corner_of_a_sheet_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "transformer", 1
    book.save(tmp_path / "loads.xlsx")
    refused(tmp_path / "loads.xlsx", "XFD1048576")
