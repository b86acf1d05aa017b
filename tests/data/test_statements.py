"""What a file of loads states is used or asked about, and a word needs values to match it."""

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.reading import read_loads
from aggbayes.data.units import multiple_in, multiple_in_title
from tests.data.exports import assert_reads_as, codes, network, readings_of, refused, saved

PLAIN = network(["Elm", "Oak"], minutes=60)
WIDE = PLAIN.pivot(index="timestamp", columns="transformer", values="load").reset_index()
COUNTS = {"Elm": {"home": 30, "shop": 2}, "Oak": {"home": 9, "shop": 8}}


def scaled(factor, plain=PLAIN):
    return plain.assign(load=plain["load"] * factor)


def warned(loads):
    return {finding.code for finding in loads.findings if finding.severity != "info"}


@pytest.mark.parametrize(
    "header, factor",
    [
        *(("Load (x10 kW)", 10), ("需要(万kW)", 1e4), ("load_x100kW", 100), ("P [0.1 kW]", 0.1)),
        *(("Load ('000 kW)", 1e3), ("Load in thousands of kW", 1e3), ("Load (10³ kW)", 1e3)),
        *(("Load (kW, 15 min avg)", 1), ("energy (kW/hh)", 1)),
    ],
)
def test_a_multiplier_before_the_unit_is_applied(header, factor):
    loads = assert_reads_as(PLAIN.rename(columns={"load": header}), scaled(factor))
    assert (loads.unit, "unit_multiplier" in codes(loads)) == ("kW", factor != 1)


def test_multipliers_in_titles_cells_and_wide_headers(tmp_path):
    for name, title in (("Elm", "Unit: x10 kW"), ("Oak", "Unit: kW")):
        rows = PLAIN[PLAIN["transformer"] == name][["timestamp", "load"]]
        saved(tmp_path, f"{title}\n{rows.to_csv(index=False)}", f"{name}.csv")
    elm = PLAIN["transformer"] == "Elm"
    wanted = scaled(np.where(elm, 10, 1))
    assert_reads_as(tmp_path, wanted)
    assert_reads_as(PLAIN.assign(unit=np.where(elm, "x10 kW", "kW")), wanted)
    under = WIDE.to_csv(index=False).replace("\n", "\n,x10 kW,kW\n", 1)
    assert_reads_as(saved(tmp_path, under, "wide/loads.csv"), wanted)
    assert_reads_as(WIDE.rename(columns={"Elm": "Elm (x10 kW)", "Oak": "Oak (kW)"}), wanted)


@pytest.mark.parametrize("header", ["Load (kW x 10)", "kW/10", "Load (lakh kW)", "Load (kW) x100"])
def test_what_else_stands_beside_the_unit_is_asked_about(header):
    refused(table := PLAIN.rename(columns={"load": header}), "may change the unit.*--multiplier")
    assert_reads_as(table, scaled(40), multiplier=40)


def test_names_and_ratings_are_no_multipliers():
    for header in ("Thousand Oaks (MW)", "X10 kW", "Feeder 10 kW", "Box 100 kW"):
        assert multiple_in(header) == (1, "")
    for title in ("2 x 500 kVA", "Site (100 kW)", "100 kW solar farm", "Multiplier: 1"):
        assert multiple_in_title(title) == (1, "")


def test_extremes_unknown_words_and_columns_of_multipliers_are_not_passed_over():
    assert warned(read_loads(PLAIN.rename(columns={"load": "Max kW"}))) == {"not_mean"}
    assert warned(read_loads(PLAIN.rename(columns={"load": "15 min kW"}))) == set()
    assert warned(read_loads(PLAIN.assign(statistic="max"))) == {"not_mean"}
    for header in ("Load (kW per customer)", "Load lakh kW", "kW_div10"):
        assert warned(read_loads(PLAIN.rename(columns={"load": header}))) == {"unit_word"}
    assert "unit_multiplier" in warned(read_loads(PLAIN.assign(multiplier=40)))


ZONE = "Australia/Adelaide"  # its clocks went forward on 5 October 2025, and back on 6 April


def on_clock(zone, start="2025-10-02", days=6, minutes=15):
    """Readings by local time, and their stamps in another zone."""
    times = pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min", tz=ZONE)
    plain = network(["Elm"], days=days, minutes=minutes).assign(timestamp=times.tz_localize(None))
    return plain, plain.assign(timestamp=times.tz_convert(zone).tz_localize(None))


@pytest.mark.parametrize(
    "header, title, column, options",
    [
        ("Time (AEST)", "", {}, {}),
        ("timestamp_aest", "", {}, {}),
        ("Time (UTC+10:00)", "", {}, {}),
        ("Time (Australia/Brisbane)", "", {}, {}),
        ("time", "All times are AEST\n", {}, {}),
        ("time", "Exported 2025-11-01 09:00 UTC\nTime zone,10\n", {}, {}),
        ("time", "", {"Time Zone": "AEST"}, {}),
        ("time", "", {}, {"load_timezone": "UTC+10"}),
        ("Time (UTC)", "", {}, {"load_timezone": "Australia/Brisbane"}),
    ],
)
def test_a_stated_zone_is_used(tmp_path, header, title, column, options):
    plain, written = on_clock("Australia/Brisbane")
    text = written.rename(columns={"timestamp": header}).assign(**column).to_csv(index=False)
    assert_reads_as(saved(tmp_path, title + text), plain, timezone=ZONE, **options)


@pytest.mark.parametrize("start", ["2025-10-02", "2025-04-03"])
def test_a_name_for_standard_time_gives_way_to_stamps_that_follow_the_clocks(start):
    plain, _ = on_clock(ZONE, start)
    named = read_loads(plain.rename(columns={"timestamp": "Time (ACST)"}), timezone=ZONE)
    assert readings_of(named) == readings_of(read_loads(plain, timezone=ZONE))


def test_a_name_that_the_stamps_cannot_confirm_is_used_with_a_warning():
    plain, _ = on_clock(ZONE, "2025-01-06")
    loads = read_loads(plain.rename(columns={"timestamp": "Time (ACST)"}), timezone=ZONE)
    assert min(readings_of(loads))[1].hour == 1
    assert "stated_clock" in warned(loads)


@pytest.mark.parametrize(
    "title",
    [
        "Generated at 2025-02-01 10:00 (UTC)\nEST. LOAD, WEST DISTRICT\n",
        "GMT Engineering Ltd\nTimes are not in UTC\n",
        "Time zone: (UTC+09:30) Adelaide\n",
    ],
)
def test_titles_that_state_no_other_clock(tmp_path, title):
    assert_reads_as(saved(tmp_path, title + PLAIN.to_csv(index=False)), PLAIN, timezone=ZONE)


def test_readings_in_an_hour_that_never_was_bring_the_option_for_the_zone():
    straight = network(["Elm"], "2025-10-02", 6)
    (found,) = (f for f in read_loads(straight, timezone=ZONE).findings if f.code == "skipped_hour")
    assert "--load-timezone UTC+9:30" in found.message
    assert "skipped_hour" not in codes(read_loads(on_clock(ZONE)[0], timezone=ZONE))


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Atlantic/Azores", "Asia/Kolkata"])
@pytest.mark.parametrize("ends", [0, 1])
@pytest.mark.parametrize("whole_in", ["UTC", "local"])
def test_whole_days_are_judged_on_the_files_clock_and_then_the_networks(zone, ends, whole_in):
    starts = PLAIN["timestamp"].dt.tz_localize("UTC" if whole_in == "UTC" else zone)
    stamps = (starts + pd.Timedelta(hours=ends)).dt.tz_convert("UTC")
    if whole_in == "local" and stamps[0].hour in (0, 1):  # whole in UTC too, which comes first
        starts = stamps - pd.Timedelta(hours=stamps[0].hour)
    local = starts.dt.tz_convert(zone).dt.tz_localize(None)
    assert_reads_as(PLAIN.assign(timestamp=stamps), PLAIN.assign(timestamp=local), timezone=zone)


def test_one_missing_reading_does_not_make_a_files_stamps_ends():
    plain = PLAIN[1:]
    local = plain.assign(timestamp=plain["timestamp"] + pd.Timedelta(hours=1))
    assert_reads_as(plain, local, utc=True, timezone="Europe/Berlin")


def test_a_header_or_a_title_outranks_the_pattern(tmp_path):
    late = PLAIN.assign(timestamp=PLAIN["timestamp"] + pd.Timedelta(hours=1))
    glued = late.rename(columns={"timestamp": "INTERVALSTARTTIME_GMT"})
    assert_reads_as(glued, late, timezone="UTC")
    text = "Stamps mark the start of each interval\n" + late.to_csv(index=False)
    assert_reads_as(saved(tmp_path, text), late)


def test_hour_25_is_the_repeated_hour_where_it_stands():
    days = {"2025-11-01": range(1, 25), "2025-11-02": [1, 2, 25, *range(3, 25)]}
    rows = [(day, hour, 100.0 + hour) for day, hours in days.items() for hour in hours]
    loads = read_loads(pd.DataFrame(rows, columns=["date", "hour", "kW"]), timezone="US/Pacific")
    assert loads.whole().values[1].tolist() == [101, (102 + 125) / 2, *range(103, 125)]


@pytest.mark.parametrize("options", [{}, {"interval": 60}])
def test_columns_past_2400_are_for_the_long_day(options):
    values = PLAIN["load"].to_numpy().reshape(-1, 24)
    table = pd.DataFrame(values, columns=[f"HR{hour:02}00_QTY" for hour in range(1, 25)])
    days = PLAIN.iloc[::24, :2].reset_index(drop=True)
    assert_reads_as(days.join(table).assign(HR2500_QTY=np.nan), PLAIN, **options)


def test_the_counts_names_outrank_a_headers_word():
    plain = PLAIN.replace({"Elm": "71", "Oak": "72"})
    table = plain.rename(columns={"transformer": "area"}).assign(meter=np.repeat([501, 502], 72))
    data = ab.read(table, dict(zip(("71", "72"), COUNTS.values(), strict=True)))
    assert readings_of(data.loads) == readings_of(read_loads(plain))
    assert_reads_as(table.rename(columns={"meter": "num_meter", "area": "area_code"}), plain)


def test_a_transformer_may_be_called_as_a_time_is():
    assert_reads_as(WIDE.rename(columns={"Elm": "TS"}), PLAIN.replace({"Elm": "TS"}))


def test_files_names_are_cut_to_those_in_the_counts(tmp_path):
    for (name, day), rows in PLAIN.groupby(["transformer", PLAIN["timestamp"].dt.day]):
        saved(tmp_path, rows[["timestamp", "load"]], f"scada_{name}_202501{day}.csv")
    data = ab.read(tmp_path, COUNTS)
    assert readings_of(data.loads) == readings_of(read_loads(PLAIN))
    assert "file_names" in codes(data)


def test_files_in_a_folder_may_differ_in_their_headers(tmp_path):
    elm, oak = (rows.drop(columns="transformer") for _, rows in PLAIN.groupby("transformer"))
    saved(
        tmp_path, elm.set_axis(["when", "MW Inst"], axis=1).assign(MVA=elm["load"] + 1), "Elm.csv"
    )
    saved(tmp_path, oak.set_axis(["time", "MW"], axis=1), "Oak.csv")
    assert_reads_as(tmp_path, PLAIN)
    assert_reads_as(tmp_path, PLAIN, load_column="MW Inst,MW", time_column="when,time")
    refused(tmp_path, "has no column", load_column="MW,MW Isnt")


def stacked(*measures):
    blank = "," * (len(measures) - 1)
    rows = (
        f"{time},{','.join(str(v + k) for v in pair for k in range(len(measures)))}"
        for time, *pair in WIDE.to_numpy()
    )
    head = f"Region,North{blank},North{blank}\nName,Elm{blank},Oak{blank}"
    return "\n".join([head, ",".join(["Time", *measures * 2]), *rows])


def test_names_above_blocks_of_columns(tmp_path):
    assert_reads_as(path := saved(tmp_path, stacked("MW", "MVAr", "MVA")), PLAIN)
    assert_reads_as(path, PLAIN.assign(load=PLAIN["load"] + 2), load_column="MVA")
    refused(saved(tmp_path, stacked("Import kW", "Export kW")), "several columns.*--load-column")


@pytest.mark.parametrize("names", [["Elm", "Oak"], [71, 72]])
def test_a_filtered_frame_reads_as_it_would_with_its_index_reset(names):
    rows = [(100 + k, names[k % 2], "shop" if k > 2 else "home", 9e3 + k, 7e3) for k in range(5)]
    bills = pd.DataFrame(rows, columns=["account", "transformer", "class", "Jan", "Feb"])
    loads = PLAIN.replace(dict(zip(COUNTS, map(str, names), strict=True)))[5:]
    for kept in (bills[1:], bills[::-1], pd.concat([bills[2:], bills[:2]])):
        found, wanted = (
            ab.read(*pair, bill_column="Jan,Feb", bill_days=59)
            for pair in ((loads, kept), [frame.reset_index(drop=True) for frame in (loads, kept)])
        )
        assert found.reported_counts.tolist() == wanted.reported_counts.tolist()
        assert (found.findings, found.understood) == (wanted.findings, wanted.understood)


def test_an_index_of_numbers_still_names_rows_that_nothing_else_does():
    counts = pd.DataFrame({"home": [30, 9], "shop": [2, 8]}, [72, 71])
    data = ab.read(PLAIN.replace({"Elm": "71", "Oak": "72"}), counts)
    assert data.reported_counts.tolist() == [[9, 8], [30, 2]]
