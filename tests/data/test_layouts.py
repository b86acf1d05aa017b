import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aggbayes as ab
from aggbayes.data.reading import read_loads
from tests.data.exports import assert_reads_as, codes, network, refused, saved

PLAIN = network()
STAMPS = PLAIN["timestamp"]
WIDE = PLAIN.pivot(index="timestamp", columns="transformer", values="load")
CUBE = PLAIN["load"].to_numpy().reshape(2, 3, 48)
NOISE = np.random.default_rng(1).random(len(PLAIN))
COUNTS = {"007": {"home": 5, "shop": 1}, "012": {"home": 2, "shop": 4}}


def daily(labels):
    table = pd.DataFrame(CUBE.reshape(6, 48), columns=labels)
    return pd.concat([PLAIN.iloc[::48, :2].reset_index(drop=True), table], axis=1)


HALF_HOURS = [f"{k // 2:02}:{k % 2 * 30:02}" for k in range(49)]
TABLES = {
    "reversed columns": PLAIN.iloc[:, ::-1],
    "shuffled rows": PLAIN.sample(frac=1, random_state=0),
    "row numbers": PLAIN.reset_index(),
    "id numbers rows": PLAIN.rename(columns={"transformer": "kto"}).reset_index(names="id"),
    "other measures": PLAIN.assign(voltage=230 + NOISE, kvar=NOISE, quality="A"),
    "export stamp": PLAIN.assign(exported="2025-02-01 10:11:12"),
    "start and end": PLAIN.assign(end=STAMPS + pd.Timedelta("30min")).iloc[:, [0, 3, 1, 2]],
    "utc and local": PLAIN.assign(time_utc=STAMPS - pd.Timedelta("3h")).iloc[:, [0, 3, 1, 2]],
    "transformer within substation": PLAIN.assign(substation="North").iloc[:, [3, 0, 1, 2]],
    "date parts": PLAIN[["transformer", "load"]].assign(
        **{part: getattr(STAMPS.dt, part) for part in ("year", "month", "day", "hour", "minute")}
    ),
    "decimal hours": PLAIN.assign(
        timestamp=STAMPS.dt.date, hour=STAMPS.dt.hour + STAMPS.dt.minute / 60
    ),
    "hhmm": PLAIN.assign(timestamp=STAMPS.dt.strftime("%Y%m%d"), time=STAMPS.dt.strftime("%H%M")),
    "hh.mm": PLAIN.assign(timestamp=STAMPS.dt.date, ora=STAMPS.dt.strftime("%H.%M")),
    "minutes": PLAIN.assign(
        timestamp=STAMPS.dt.date, minute=STAMPS.dt.hour * 60 + STAMPS.dt.minute
    ),
    "periods from 0": PLAIN.assign(timestamp=STAMPS.dt.date, slot=np.arange(288) % 48),
    "wide with a total": WIDE.assign(Total=WIDE.sum(axis=1), temperature=3.5).reset_index(),
    "wide with units": WIDE.add_suffix(" (kW)").reset_index(),
    "wide, date and period": WIDE.reset_index(drop=True).assign(
        date=WIDE.index.date, period=np.arange(144) % 48 + 1
    ),
    "a column a stamp": WIDE.T.reset_index(),
    "a column a date": PLAIN.assign(date=STAMPS.dt.date, time=STAMPS.dt.time)
    .pivot(index=["transformer", "time"], columns="date", values="load")
    .reset_index(),
    "slots to 24:00": daily(HALF_HOURS[1:]),
    "slots to 00:00": daily([*HALF_HOURS[1:48], "00:00"]),
    "prefixed slots": daily([f"kW_{clock}" for clock in HALF_HOURS[:48]]),
    "prefixed periods": daily([f"HH{k:02}" for k in range(1, 49)]).assign(Total=1.0),
    "room for 50 periods": daily([f"P{k}" for k in range(1, 49)]).assign(P49=None, P50=None),
    "periods with flags": daily([f"V{k}" for k in range(1, 49)]).assign(
        **{f"F{k}": "A" for k in range(1, 49)}
    ),
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("form", ["frame", "csv", "xlsx"])
def test_table_reads_as_the_plain_one(tmp_path, name, form):
    source = TABLES[name]
    if form == "csv":
        source = saved(tmp_path, source)
    elif form == "xlsx":
        source.to_excel(source := tmp_path / "loads.xlsx", index=False)
    assert_reads_as(source, PLAIN)


CUBE_ARRAY = xr.DataArray(
    CUBE,
    {"transformer": ["007", "012"], "day": STAMPS[:144:48].to_numpy(), "hour": np.arange(48) / 2},
)
OBJECTS = {
    "indexed": PLAIN.set_index(["transformer", "timestamp"]),
    "series": PLAIN.set_index(["transformer", "timestamp"])["load"],
    "wide with an index": WIDE.rename_axis(index=None),
    "two levels of columns": PLAIN.pivot(index="timestamp", columns="transformer"),
    "categories": PLAIN.astype({"transformer": pd.CategoricalDtype(["x", "012", "007"])}),
    "objects": PLAIN.astype(object),
    "nullable": PLAIN.convert_dtypes(),
    "mapping": PLAIN.to_dict("list"),
    "cube": CUBE_ARRAY,
    "transposed cube": CUBE_ARRAY.transpose(),
    "cube without hours": CUBE_ARRAY.drop_vars("hour").rename(hour="slot"),
    "a variable a transformer": WIDE.to_xarray(),
    "data set": PLAIN.set_index(["transformer", "timestamp"]).assign(volts=1).to_xarray(),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_object_reads_as_the_plain_table(name):
    assert_reads_as(OBJECTS[name], PLAIN)


@pytest.mark.parametrize("cube", [CUBE, xr.DataArray(CUBE)], ids=["numpy", "xarray"])
def test_bare_array_takes_the_names_of_the_counts(cube):
    loads = ab.read(cube, COUNTS).loads
    assert (loads.transformers, loads.days.tolist()) == (("007", "012"), [1, 2, 3])
    np.testing.assert_array_equal(loads.whole().values, CUBE.reshape(6, 48))
    np.testing.assert_array_equal(loads.hours, np.arange(48) / 2)


def test_array_of_the_wrong_shape_is_refused():
    refused(CUBE[0], r"\(transformer, day, slot\)")
    with pytest.raises(ab.InputError, match="loads for 1 transformers and the counts have 2"):
        ab.read(CUBE[:1], COUNTS)


@pytest.mark.parametrize("headers", [("day", "hour"), ("Dia", "Hora"), ("dzien", "godzina")])
@pytest.mark.parametrize("first_hour", [0, 1])
def test_day_numbers_need_no_calendar(tmp_path, headers, first_hour):
    table = network(names=["A", "B"], minutes=60).drop(columns="timestamp")
    table.insert(1, headers[0], np.arange(144) // 24 % 3 + 1)
    table.insert(2, headers[1], np.arange(144) % 24 + first_hour)
    loads = read_loads(saved(tmp_path, table))
    assert (loads.has_calendar, loads.days.tolist()) == (False, [1, 2, 3])
    np.testing.assert_array_equal(loads.hours, np.arange(24))
    np.testing.assert_array_equal(loads.whole().values.ravel(), table["load"])


@pytest.mark.parametrize("names", [("1", "2"), ("Feeder 1", "Feeder 2"), ("Station A", "Load B")])
def test_headers_that_look_like_roles_are_transformers(tmp_path, names):
    renamed = dict(zip(WIDE.columns, names, strict=True))
    path = saved(tmp_path, WIDE.rename(columns=renamed).reset_index())
    assert_reads_as(path, PLAIN.replace({"transformer": renamed}))


def test_24_numbered_transformers_are_not_periods(tmp_path):
    plain = network(names=[str(k) for k in range(1, 25)], days=1, minutes=60)
    wide = plain.pivot(index="timestamp", columns="transformer", values="load")
    assert_reads_as(saved(tmp_path, wide.reset_index()), plain)
    assert_reads_as(saved(tmp_path, plain.set_axis(["a", "b", "c"], axis=1)), plain)


def test_pandas_own_exports(tmp_path):
    PLAIN.set_index(["transformer", "timestamp"]).to_excel(merged := tmp_path / "merged.xlsx")
    assert_reads_as(merged, PLAIN)
    two_headers = PLAIN.pivot(index="timestamp", columns="transformer").to_csv()
    assert_reads_as(io.StringIO(two_headers), PLAIN)


def test_the_counts_tell_names_from_the_rest_of_a_header():
    table = WIDE.add_prefix("load_").reset_index().assign(site="North")
    assert ab.read(table, COUNTS).transformers == ("007", "012")


def test_columns_that_run_past_midnight_end_on_the_next_day():
    table = daily([*HALF_HOURS[12:48], *HALF_HOURS[:12]])
    assert_reads_as(table, PLAIN.assign(timestamp=STAMPS + pd.Timedelta("6h")))


def test_table_without_a_header(tmp_path):
    assert_reads_as(saved(tmp_path, PLAIN, header=False), PLAIN)


def test_several_load_columns_are_asked_about():
    table = PLAIN.rename(columns={"load": "kW import"}).assign(**{"kW export": NOISE})
    refused(table, "'kW import', 'kW export'.*--load-column")
    assert assert_reads_as(table, PLAIN, load_column="kw  IMPORT").unit == "kW"
    refused(table, "no column 'power'", load_column="power")


def test_several_measures_in_one_column_are_refused():
    refused(
        pd.concat([PLAIN.assign(unit="kW"), PLAIN.assign(unit="kVA")]), "several units.*--where"
    )
    refused(WIDE.set_axis(["A (kW)", "B (MW)"], axis=1), "several units")


def test_options_name_the_columns():
    table = PLAIN.set_axis(["a", "b", "c"], axis=1).assign(
        transformer="other", timestamp=STAMPS + pd.Timedelta("1h"), load=NOISE
    )
    assert_reads_as(table, PLAIN, transformer_column="a", time_column="b", load_column="c")


def test_the_counts_tell_which_column_has_the_names():
    table = PLAIN.assign(transformer_name=PLAIN["transformer"].map({"007": "Elm", "012": "Oak"}))
    assert ab.read(table, COUNTS).transformers == ("007", "012")
    assert ab.read(table, {"Oak": {"a": 1}, "Elm": {"a": 2}}).transformers == ("Elm", "Oak")


def test_a_file_a_transformer_beside_the_counts(tmp_path):
    for name, rows in PLAIN.groupby("transformer"):
        saved(tmp_path, rows[["timestamp", "load"]].assign(status="ok"), f"{name}.CSV")
    assert_reads_as(str(tmp_path / "0*"), PLAIN)
    assert_reads_as(sorted(tmp_path.iterdir()), PLAIN)
    counts = saved(tmp_path, "transformer,home\n007,4\n012,5\n", "counts.csv")
    saved(tmp_path, "Some words\non the survey\n", "notes.txt")
    data = ab.read(tmp_path, counts)
    assert data.transformers == ("007", "012")
    assert [f.message for f in data.findings if f.code == "file_skipped" and "notes" in f.message]


def test_a_file_a_day_decides_the_date_order_together(tmp_path):
    plain = network(start="2025-01-11")
    for day, rows in plain.groupby(plain["timestamp"].dt.day):
        saved(tmp_path, rows, f"{day}.csv", date_format="%m/%d/%Y %H:%M")
    assert not codes(assert_reads_as(tmp_path, plain))


def test_sheets(tmp_path):
    path = tmp_path / "survey.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Made in winter"]}).to_excel(book, sheet_name="About", index=False)
        for name, rows in PLAIN.groupby("transformer"):
            rows[["timestamp", "load"]].to_excel(book, sheet_name=name, index=False)
        pd.DataFrame(COUNTS).T.to_excel(book, sheet_name="Counts", index_label="Substation")
    assert_reads_as(path, PLAIN)
    assert ab.read(path, path).reported_counts.tolist() == [[5, 1], [2, 4]]
    assert read_loads(path, sheet="012").whole().values[0, 0] == CUBE[1, 0, 0]
    refused(path, "Unknown sheet 'May'", sheet="May")
