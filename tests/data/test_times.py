import numpy as np
import pandas as pd
import pytest

from aggbayes.data.reading import read_loads
from tests.data.exports import assert_reads_as, codes, network, refused, saved

PLAIN = network()
STAMPS = PLAIN["timestamp"]
HALF_HOUR = pd.Timedelta("30min")


def written(plain, pattern):
    return plain.assign(timestamp=plain["timestamp"].dt.strftime(pattern))


@pytest.mark.parametrize(
    "pattern",
    [
        "%Y-%m-%dT%H:%M:%S.000",
        "%Y%m%d%H%M",
        "%Y%m%dT%H%M%S",
        "%d/%m/%y %H:%M",
        "%y/%m/%d %H:%M",
        "%m/%d/%y %I:%M:%S %p",
        "%d%b%Y:%H:%M:%S",
        "%d-%b-%y %I.%M.%S.000000 %p",
        "%A, %B %d, %Y %I:%M%p",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M %d/%m/%Y",
        "%d/%m/%Y %H.%M",
        "%d de janeiro de %Y às %Hh%M",
        "%d. Januar %Y, %H:%M Uhr",
        "%d gen %Y %H:%M",
        "%Y-%m-%d %H:%M-05:00",
        "%Y-%m-%d %H:%M:%S CET",
    ],
)
def test_ways_to_write_a_stamp(pattern):
    assert_reads_as(written(PLAIN, pattern), PLAIN)


def test_serial_numbers_and_unix_time():
    seconds = STAMPS.astype("int64")
    assert_reads_as(PLAIN.assign(timestamp=(seconds / 86400 + 25569).round(5)), PLAIN)
    assert "timezone" in codes(assert_reads_as(PLAIN.assign(timestamp=seconds * 1000), PLAIN))


def test_ranges_within_stamps():
    ends = (STAMPS + HALF_HOUR).dt.strftime
    for until in ("-%H:%M", " - %d.%m.%Y %H:%M"):
        stamps = STAMPS.dt.strftime("%d.%m.%Y %H:%M") + ends(until)
        assert_reads_as(PLAIN.assign(timestamp=stamps), PLAIN, timezone="Asia/Tokyo")


def test_date_order_that_nothing_settles_is_refused():
    plain = network(start="2025-02-01", days=1)
    refused(written(plain, "%d/%m/%Y %H:%M"), "day first or month first.*--date-order")
    assert_reads_as(written(plain, "%d/%m/%Y %H:%M"), plain, date_order="dmy")
    assert_reads_as(written(plain, "%m/%d/%Y %H:%M"), plain, date_order="mdy")


@pytest.mark.parametrize("pattern", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d/%m/%y %H:%M"])
def test_consecutive_days_settle_the_order_with_a_warning(pattern):
    plain = network(start="2025-02-03")
    assert "date_order" in codes(assert_reads_as(written(plain, pattern), plain))


def test_mixed_date_orders_are_refused():
    both = [written(PLAIN[:144], "%d/%m/%Y %H:%M"), written(PLAIN[144:], "%m/%d/%Y %H:%M")]
    refused(pd.concat(both), "mixes dates")


def test_one_mistyped_date_does_not_turn_the_others():
    table = written(network(start="2025-01-02", days=8), "%m/%d/%Y %H:%M")
    table.loc[5, "timestamp"] = "13/01/2025 02:30"
    refused(table, "--date-order")


def test_dates_half_converted_by_a_spreadsheet_are_refused():
    table = network(start="2025-02-10", days=5)
    stamps = table["timestamp"].dt
    table["timestamp"] = stamps.strftime("%Y-%d-%m %H:%M").where(
        stamps.day <= 12, stamps.strftime("%d/%m/%Y %H:%M")
    )
    refused(table, "swapped day and month")


def test_stamps_at_the_end():
    late = PLAIN.assign(timestamp=STAMPS + HALF_HOUR)
    assert not codes(assert_reads_as(late, PLAIN, stamps="end"))
    assert not codes(assert_reads_as(late.rename(columns={"timestamp": "Period End"}), PLAIN))
    assert "interval_ends" in codes(assert_reads_as(late, PLAIN))
    assert_reads_as(late, late, stamps="start")
    assert_reads_as(PLAIN.assign(timestamp=late["timestamp"] - pd.Timedelta("1s")), PLAIN)


@pytest.mark.parametrize("midnight", ["24:00", "00:00", "23:59"])
def test_midnight_on_the_day_that_it_ends(midnight):
    clocks = (STAMPS + HALF_HOUR).dt.strftime("%H:%M").replace("00:00", midnight)
    assert_reads_as(PLAIN.assign(timestamp=STAMPS.dt.date, time=clocks), PLAIN)


def test_each_transformer_keeps_its_own_interval():
    parts = {
        15: network(["A"], minutes=15),
        60: network(["B"], minutes=60),
        10: network(["C"], minutes=10),
    }
    plain = pd.concat(parts.values())
    loads = assert_reads_as(plain, plain)
    np.testing.assert_allclose(loads.interval, [1 / 4, 1, 1 / 6])
    assert len(loads.hours) == 24 * 8
    assert codes(loads) == {"mixed_intervals"}
    energy = pd.concat(
        part.assign(
            timestamp=part["timestamp"] + pd.Timedelta(minutes=m), load=part["load"] * m / 60
        )
        for m, part in parts.items()
    )
    assert_reads_as(energy, plain, stamps="end", energy=True)


def test_periods_of_different_lengths():
    plain = pd.concat([network(["A"]), network(["B"], minutes=60)])
    period = plain.groupby(["transformer", plain["timestamp"].dt.date]).cumcount() + 1
    table = plain.assign(timestamp=plain["timestamp"].dt.date, period=period.to_numpy())
    assert "interval_differs" in codes(assert_reads_as(table, plain))


def test_periods_that_do_not_fill_a_day_need_the_interval():
    plain = PLAIN[STAMPS.dt.hour < 10]
    table = plain.assign(timestamp=STAMPS.dt.date, period=np.arange(len(plain)) % 20 + 1)
    refused(table, "--interval")
    assert_reads_as(table, plain, interval=30)


def test_offset_grids_take_the_union_of_clock_times():
    plain = PLAIN.assign(timestamp=STAMPS + pd.to_timedelta(np.repeat([0, 5], 144), "min"))
    loads = assert_reads_as(plain, plain)
    assert (len(loads.hours), loads.interval.tolist()) == (96, [0.5, 0.5])


@pytest.mark.parametrize("unit, most", [("s", 3), ("s", 50), ("min", 1), ("min", 2)])
def test_drifting_clocks_go_to_the_nearest_slot(unit, most):
    drift = np.random.default_rng(0).integers(-most, most + 1, len(PLAIN))
    table = PLAIN.assign(timestamp=STAMPS + pd.to_timedelta(drift, unit))
    assert codes(assert_reads_as(table, PLAIN)) == {"stamps_moved"}


@pytest.mark.parametrize("stamp", ["2025-01-14 15:13:41", "2025-01-14 15:15:00"])
def test_a_stray_stamp_is_set_aside(tmp_path, stamp):
    path = saved(tmp_path, PLAIN.to_csv(index=False) + f"007,{stamp},5.5\n")
    (entry,) = assert_reads_as(path, PLAIN).set_aside
    assert (entry.reason.code, entry.rows) == ("off_interval", (290,))


def test_irregular_stamps_are_refused():
    seconds = np.random.default_rng(0).choice(3 * 1440, 100, replace=False) * 60
    refused(PLAIN[:100].assign(timestamp=STAMPS[0] + pd.to_timedelta(seconds, "s")), "no regular")


@pytest.mark.parametrize("energy", [False, True])
def test_irregular_stamps_are_averaged_or_summed_over_an_interval(energy):
    seconds = np.sort(np.random.default_rng(0).choice(3 * 86400, 288, replace=False))
    table = PLAIN.assign(timestamp=STAMPS[0] + pd.to_timedelta(seconds, "s"), transformer="A")
    by_slot = table.groupby(["transformer", table["timestamp"].dt.floor("2h")])["load"]
    plain = (by_slot.sum() / 2 if energy else by_slot.mean()).reset_index()
    assert_reads_as(pd.concat([table, table[:5]]), plain, interval=120, energy=energy)
    refused(pd.concat([table, table[:1].assign(load=1.0)]), "conflicting", interval=120)
    refused(table, "do not divide a day", interval=50)


def test_finer_readings_are_averaged_and_coarser_ones_are_not():
    fine, coarse = network(["A"], minutes=15).drop(index=9), network(["B"], minutes=120)
    hourly = fine.groupby(["transformer", fine["timestamp"].dt.floor("h")])["load"].mean()
    assert_reads_as(
        pd.concat([fine, coarse]), pd.concat([hourly.reset_index(), coarse]), interval=60
    )
    late = fine.assign(timestamp=fine["timestamp"] + HALF_HOUR / 2, load=fine["load"] / 4)
    assert_reads_as(late, hourly.reset_index(), interval=60, energy=True)


@pytest.mark.parametrize("readings", [300, 4000])
def test_readings_every_45_seconds_are_past_the_limit(readings):
    stamps = pd.date_range("2025-01-13", periods=readings, freq="45s")
    table = pd.DataFrame({"timestamp": stamps, "load": np.random.default_rng(0).random(readings)})
    refused(table, "limit of 1,440 slots.*--interval")
    assert read_loads(table, interval=15).whole().values[0, 0] == pytest.approx(
        table["load"][:20].mean()
    )


def test_each_transformer_may_be_stamped_at_its_own_end():
    mixed = PLAIN.assign(timestamp=STAMPS.where(PLAIN["transformer"] == "007", STAMPS + HALF_HOUR))
    (finding,) = assert_reads_as(mixed, PLAIN).findings
    assert (finding.severity, "of '012' start" in finding.message) == ("warning", True)


@pytest.mark.parametrize("absent", [[143, 287], [0, 144]])
def test_end_stamps_without_their_first_or_last_get_a_warning(absent):
    late = PLAIN.assign(timestamp=STAMPS + HALF_HOUR).drop(index=absent)
    assert "interval_ends" in codes(read_loads(late))
    assert "interval_ends" not in codes(read_loads(PLAIN.drop(index=absent[0])))


def test_the_repeated_hour_may_be_marked():
    table, plain = across_a_change("America/Denver", "2024-11-02", 60)
    starts = table["timestamp"].dt.tz_localize(None)
    stamps = starts.dt.strftime("%Y-%m-%d ") + (starts.dt.hour + 1).astype(str) + ":00"
    marked = table.assign(timestamp=stamps + np.where(stamps.duplicated(), " DST", ""))
    assert_reads_as(marked, plain, timezone="America/Denver")


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo"])
def test_phases_are_summed_whether_or_not_the_clocks_go_back(zone):
    table, plain = across_a_change(zone, "2024-11-02")
    table["timestamp"] = table["timestamp"].dt.tz_localize(None)
    phases = [table.assign(load=table["load"] * share) for share in (0.25, 0.25, 0.5)]
    assert "partial_sums" not in codes(assert_reads_as(pd.concat(phases), plain, duplicates="sum"))
    assert "partial_sums" in codes(read_loads(pd.concat(phases)[1:], duplicates="sum"))


def test_energy_in_different_intervals_must_be_converted():
    plain = pd.concat([network(["A"]), network(["B"], minutes=60)])
    refused(plain.rename(columns={"load": "kWh"}), r"differ \(30, 60 minutes\).*--energy")


def test_an_interval_that_changes_is_reported_and_stops_conversion():
    plain = pd.concat([network(minutes=60), network(start="2025-01-16")])
    assert "interval_changes" in codes(assert_reads_as(plain, plain))
    refused(plain, "longer interval", energy=True)


def across_a_change(zone, start, minutes=30):
    """Readings at true instants, and what they are by the clock."""
    last = pd.Timestamp(start) + pd.Timedelta(days=3)
    instants = pd.date_range(start, last, freq=f"{minutes}min", tz=zone, inclusive="left")
    loads = np.random.default_rng(0).uniform(20, 90, len(instants)).round(2)
    table = pd.DataFrame({"transformer": "A", "timestamp": instants, "load": loads})
    by_clock = table.assign(timestamp=instants.tz_localize(None))
    return table, by_clock.groupby(["transformer", "timestamp"], as_index=False).mean()


CHANGES = [
    ("Europe/London", "2024-10-26"),
    ("Europe/London", "2024-03-30"),
    ("Europe/Rome", "2024-10-26"),
    ("America/New_York", "2024-11-02"),
    ("America/New_York", "2024-03-09"),
    ("America/Sao_Paulo", "2018-02-16"),
]


@pytest.mark.parametrize("zone, start", CHANGES)
def test_clock_changes(tmp_path, zone, start):
    table, plain = across_a_change(zone, start)
    instants = table["timestamp"]
    assert ("clock_change" in codes(assert_reads_as(table, plain))) == (len(table) > len(plain))
    assert_reads_as(saved(tmp_path, table), plain)
    assert_reads_as(table.astype(object), plain)
    assert_reads_as(table.assign(timestamp=instants.dt.tz_localize(None)), plain)
    utc = table.assign(timestamp=instants.dt.tz_convert("UTC"))
    assert_reads_as(saved(tmp_path, utc), plain, timezone=zone)
    assert_reads_as(written(utc, "%Y-%m-%d %H:%M"), plain, timezone=zone, utc=True)
    late = table.assign(timestamp=instants + HALF_HOUR)
    assert_reads_as(late, plain, stamps="end")
    assert_reads_as(saved(tmp_path, late), plain, stamps="end")
    by_clock = late["timestamp"].dt.tz_localize(None)
    assert_reads_as(table.assign(timestamp=by_clock), plain, stamps="end", timezone=zone)
    assert_reads_as(table.assign(timestamp=by_clock), plain, timezone=zone)
    assert_reads_as(late, plain)


@pytest.mark.parametrize("zone, start", CHANGES)
@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_periods_on_clock_change_days(zone, start, minutes):
    table, plain = across_a_change(zone, start, minutes)
    dates = table["timestamp"].dt.date
    table = table.assign(timestamp=dates, period=table.groupby(dates).cumcount() + 1)
    assert_reads_as(table, plain, timezone=zone)
    daily = table.pivot(index=["transformer", "timestamp"], columns="period", values="load")
    assert_reads_as(daily, plain, timezone=zone)
    if (zone, minutes) in (("Europe/London", 30), ("Europe/Rome", 15), ("America/New_York", 60)):
        (finding, *_) = assert_reads_as(table, plain).findings
        assert (finding.severity, "--timezone" in finding.message) == ("warning", True)


def test_a_repeated_hour_on_an_ordinary_night_is_a_conflict():
    again = PLAIN[STAMPS.between("2025-01-14 01:00", "2025-01-14 01:30")].assign(load=1.0)
    refused(pd.concat([PLAIN, again]), "conflicting readings")


def test_offsets_of_different_clocks_need_the_zone():
    east = written(PLAIN[:144].assign(timestamp=STAMPS + pd.Timedelta("3h")), "%Y-%m-%d %H:%MZ")
    table = pd.concat([east, written(PLAIN[144:], "%Y-%m-%d %H:%M-03:00")])
    refused(table, "--timezone")
    assert_reads_as(table, PLAIN, timezone="America/Sao_Paulo")


def test_an_offset_in_the_header():
    table = PLAIN.assign(timestamp=STAMPS + pd.Timedelta("1h"))
    assert_reads_as(table.rename(columns={"timestamp": "Time (UTC+1)"}), PLAIN, timezone="UTC")


def test_energy():
    table = PLAIN.assign(load=PLAIN["load"] / 2).rename(columns={"load": "Energy (kWh)"})
    loads = read_loads(table)
    assert (loads.unit, codes(loads)) == ("kWh", {"energy_unit"})
    assert assert_reads_as(table, PLAIN, energy=True).unit == "kW"
    refused(PLAIN.rename(columns={"load": "kW"}), "power already", energy=True)
    assert read_loads(PLAIN).unit is None
