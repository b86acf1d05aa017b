"""Each weather service's clock, scale and flags. Every number is made up."""

import zipfile

import numpy as np
import pandas as pd
import pytest

from tests.data.exports import saved
from tests.data.test_weather import AIR, CLOCK, PLAIN, STANDARD, UTC, ZONE, read, text


def hours_ending(times):
    """As the hours 1 to 24 of each date."""
    return [(t - pd.Timedelta(hours=1)) for t in times]


def numbered(header, row, times):
    rows = (
        row.format(t=t, h=t.hour + 1, c=c, n=round(10 * c))
        for t, c in zip(hours_ending(times), AIR, strict=True)
    )
    return "\n".join([header, *rows, ""])


EPW = "LOCATION,Plains,CO,USA,own,1,39.7,-105.0,-7.0,1600\nDESIGN CONDITIONS,1,Own" + ",2.5" * 60
FILES = {
    "epw": numbered(
        f"{EPW}\nCOMMENTS 1,none\nDATA PERIODS,1,1,Data,Sunday, 1/ 1,12/31",
        "{t.year},{t.month},{t.day},{h},0,?9?9,{c},-9.5" + ",0" * 27,
        STANDARD,
    ),
    "knmi": numbered("# STN,YYYYMMDD,HH,FH,T,TD", " 260,{t:%Y%m%d}, {h}, 30, {n}, -5", UTC),
    "a legend that says when hours end": numbered(
        "hour = hour of the day in UT\ntemp = read as the hour ends\ndate,hour,temp",
        "{t:%Y-%m-%d},{h},{c}",
        UTC,
    ),
    "nsrdb": text(
        "Source,Latitude,Time Zone,Elevation,Local Time Zone\nNSRDB,39.7,0,1600,-7\n"
        "Year,Month,Day,Hour,Minute,GHI,Dew Point,Temperature",
        "{t.year},{t.month},{t.day},{t.hour},0,0,{d:.1f},{c}",
        UTC,
    ),
    "power in solar time, far west in its zone": text(
        "-BEGIN HEADER-\nDates (month/day/year): 03/04/2025 through 03/13/2025 in LST\n"
        "Location: Latitude  43.6   Longitude -116.2\n-END HEADER-\nYEAR,MO,DY,HR,TS,T2M",
        "{t.year},{t.month},{t.day},{t.hour},{d:.2f},{c}",
        UTC.tz_convert("Etc/GMT+8"),
    ),
    "knmi's legend in dutch": numbered(
        "# T : Temperatuur (in 0.1 graden Celsius)\n# STN,YYYYMMDD,H,T", "1,{t:%Y%m%d},{h},{n}", UTC
    ),
    "humidity called HR": text("fecha,hora,temp,HR", "{t:%Y-%m-%d,%H},{c},{c:.0f}"),
    "a column called TS": text("year,month,day,hour,TS,temp", "{t:%Y,%m,%d,%H},{d:.2f},{c}"),
    "tables above, and remarks beside": text(
        "Station;Number;Height\nPlains;7;2.0\n\nFrom;To;Height;Latitude;Longitude\n"
        "2001-01-01 00:00:00;2025-12-31 23:59:59;10.0;39.0;-105.0\n\n"
        "Datum;Tid (UTC);Lufttemperatur;Kvalitet;;Remarks:",
        "{t:%Y-%m-%d;%H:%M:%S};{c};G",
        UTC,
    ).replace(";G\n", ";G;;a remark\n", 2),
    "one header over values and flags": text(
        "日時,気温(℃),気温(℃),気温(℃)\n,,品質,番号", "{t:%Y/%m/%d %H:%M},{c},8,1"
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_formats_land_on_the_loads_clock(tmp_path, name):
    found, warned = read(saved(tmp_path, FILES[name]), timezone=ZONE)
    np.testing.assert_allclose(found, AIR)
    assert warned <= {"columns_ignored"}


def test_the_dwds_archive(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "stundenwerte.zip", "w") as archive:
        archive.writestr("Metadaten_Geographie_1.txt", "Stations_id;Hoehe;von_datum\n1;44;19690101")
        rows = text("STATIONS_ID;MESS_DATUM;TT_TU;RF_TU", "1;{t:%Y%m%d%H};{c};80.0", UTC)
        archive.writestr("produkt_tu_stunde.txt", rows)
    np.testing.assert_allclose(read(path, timezone=ZONE)[0], AIR)


def test_lcd_is_in_fahrenheit_and_marks_suspect_values(tmp_path):
    cells = (AIR * 1.8 + 32).round().astype(int).astype(str).astype(object)
    cells[30] = "70s"
    table = pd.DataFrame({"DATE": STANDARD.tz_localize(None), "HourlyDryBulbTemperature": cells})
    found, warned = read(saved(tmp_path, table), timezone=ZONE, temperature_unit="C")
    np.testing.assert_allclose(found, AIR, atol=0.45)
    assert warned == {"weather_gap_code"}


DAYS = pd.date_range("2025-03-04", periods=10)
MEANS = np.arange(10) / 2 + 1


@pytest.mark.parametrize(
    "columns",
    [
        {"TEMP": MEANS * 1.8 + 32, "DEWP": 20.5, "MAX": 60.5, "MIN": 30 + MEANS**2},
        {"PRCP": "0", "TMAX": (MEANS * 10 + 20).astype(int), "TMIN": (MEANS * 10 - 20).astype(int)},
        {"PRCP": "0.00", "TAVG": (MEANS * 1.8 + 32).round().astype(int)},
        {"TAVG": np.nan, "TMAX": MEANS + 3.1, "TMIN": MEANS - 3.1},
    ],
    ids=["gsod", "ghcn in tenths", "ghcn in fahrenheit", "ghcn in celsius"],
)
def test_noaas_daily_files(tmp_path, columns):
    path = saved(tmp_path, pd.DataFrame({"STATION": "US01", "DATE": DAYS, **columns}))
    np.testing.assert_allclose(read(path, temperature_unit="C")[0], MEANS[CLOCK.day - 4], atol=0.3)


def test_ghcns_quality_flags_are_gaps():
    flags = np.where(DAYS.day == 6, ",I,7", "H,,7")
    table = pd.DataFrame({"STATION": "US01", "DATE": DAYS, "TAVG": MEANS, "TAVG_ATTRIBUTES": flags})
    assert np.isnan(read(table)[0]).tolist() == (CLOCK.day == 6).tolist()


@pytest.mark.parametrize("header", ["TMIN", "temperature_2m_max", "MinTemp", "TN"])
def test_an_extreme_alone_gets_a_warning(header):
    table = pd.DataFrame({"date": DAYS, header: MEANS})
    assert read(table)[1] == read(table, temperature_column=header)[1] == {"temperature_column"}


def test_a_scale_in_the_preamble_is_used(tmp_path):
    hot = PLAIN.assign(temperature=AIR * 1.8 + 32).to_csv(index=False)
    path = saved(tmp_path, f"Air temperature in degrees Fahrenheit\n{hot}")
    np.testing.assert_allclose(read(path, temperature_unit="C")[0], AIR)
