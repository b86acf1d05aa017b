import numpy as np
import pandas as pd
import pytest

from aggbayes import InputError
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions
from aggbayes.data.side.ratings import limits_of, scale_warnings
from tests.data.exports import saved

NAMES = ["007", "Elm Road", "T3"]
RATINGS = {"elm road": 315, "007": 500.5, "other": 100}


def read_ratings(source, names=("A1", "B2"), unit="kVA", notes=None, **options):
    return limits_of(source, names, unit, None, ReadOptions(**options), notes)[0].lowest


def test_forms(tmp_path):
    text = "Baujahr;Station;Nennleistung (kVA)\n1990;007;500,5\n2001;Elm Road;315\n2011;T3;\n"
    series = pd.Series(RATINGS)
    for source in (RATINGS, series, series.to_frame("limit"), saved(tmp_path, text)):
        np.testing.assert_array_equal(read_ratings(source, NAMES), [500.5, 315, np.nan])


@pytest.mark.parametrize(
    "source, message",
    [
        ({"other": 1}, "names none"),
        ({"007": 0}, "positive"),
        ({"007": -5}, "negative"),
        ({"007": "big"}, "Write a number"),
        ({"T3": 1, "t3": 2}, "conflicts"),
        (pd.DataFrame({"a": 1, "b": 2}, NAMES), "which column"),
    ],
)
def test_refusals(source, message):
    with pytest.raises(InputError, match=message):
        read_ratings(source, NAMES)


@pytest.mark.parametrize(
    "text",
    [
        "asset,rated_voltage_kv,rated_current_a,rated_power_kva\nA1,11,4,75\nB2,11,16,300",
        "COD_ID;TEN_LIN_SE;POT_NOM;PER_FER\nA1;0,38;75;210\nB2;0,38;300;640",
        "id,size,spare_capacity_kva,peak_load_kva\nA1,75,5,70\nB2,300,90,210",
        "Trafo;Nennspannung;Nennstrom;Nennleistung\nA1;400;108;75\nB2;400;433;300",
        "name,Sn,Un,installed\nA1,75,20,1990\nB2,300,20,2004",
        "transformer,kva\nA1,75\nB2,300\nZ8,0\nZ9,unknown\nZ9,50\n,10",
        "row,feeder,transformer,rating_mva\n1,F,A1,0.075\n2,F,B2,0.3",
        "transformer,rating\n,MVA\nA1,0.075\nB2,0.3",
        "transformer,rating,unit\nA1,75,kVA\nB2,0.3,MVA",
        "transformer,rating\nA1,75 kVA\nB2,0.3MVA",
        "Ratings in MVA\ntransformer,rating\nA1,0.075\nB2,0.3",
        "transformer,rating\nA1,3 x 25\nB2,300",
        "transformer,phase,kva\nA1,A,25\nA1,B,25\nA1,C,25\nB2,ABC,300",
        "transformer,kva_a,kva_b,kva_c\nA1,50,25,\nB2,100,100,100",
        "transformer,kva_a,kva_b,kva_c,total_kva\nA1,50,25,0,75\nB2,100,100,100,300",
        "transformer,units,kva_per_unit\nA1,3,25\nB2,1,300",
        "transformer,phases,kva\nA1,3,75\nB2,1,300",
        "Station;Trafoleistung;Oberspannung\nA1;75;20000\nB2;300;20000",
        "id,size,hosting_capacity_kw,oil capacity (l)\nA1,75,12,90\nB2,300,40,260",
        "A1,75\nB2,300",
    ],
    ids=lambda text: text.split("\n")[0],
)
def test_asset_registers(tmp_path, text):
    notes = Notes()
    np.testing.assert_allclose(read_ratings(saved(tmp_path, text), notes=notes), [75, 300])
    assert notes.warnings() == []


@pytest.mark.parametrize(
    "text, message, options",
    [
        ("id,rating (A)\nA1,108\nB2,433", "amperes", None),
        ("id,rating,unit\nA1,108,A\nB2,433,A", "'A'", None),
        ("id,rating_kwh\nA1,75\nB2,300", "a power", None),
        (
            "id,normal_kva,emergency_kva\nA1,75,90\nB2,300,360",
            "could be",
            {"rating_column": "normal_kva"},
        ),
        ("id,units,kva\nA1,3,75\nB2,1,300", "whole bank", {"rating_column": "kva"}),
        ("id,kva,status\nA1,50,old\nA1,75,live\nB2,300,live", "--where", {"where": "status=live"}),
        ("id,kva\nA1,75\nA1,tbc\nB2,300", "Write a number", {"missing": "tbc"}),
        ("id,kva\nA1,75\nA1,0\nB2,300", "positive", {"bad_rows": "skip"}),
    ],
    ids=range(8),
)
def test_questions_and_their_answers(tmp_path, text, message, options):
    with pytest.raises(InputError, match=message):
        read_ratings(saved(tmp_path, text))
    if options:
        assert read_ratings(saved(tmp_path, text), **options).tolist() == [75, 300]


@pytest.mark.parametrize(
    "text, word",
    [
        ("id,rating_kva,emergency_rating_kva\nA1,75,99\nB2,300,400", "emergency"),
        ("id,peak_kva\nA1,75\nB2,300", "peak_kva"),
        ("id,kva\nA1,75\nA1,75\nA1,75\nB2,300", "bank"),
        ("id,kva,status\nA1,75,removed\nB2,300,in service", "status"),
    ],
)
def test_what_could_change_a_rating_is_not_ignored_silently(tmp_path, text, word):
    limits, (warning,) = limits_of(saved(tmp_path, text), ["A1", "B2"], "kVA", None)
    assert limits.lowest.tolist() == [75, 300]
    assert word in warning


@pytest.mark.parametrize(
    "header, unit, factor, limit, warned",
    [
        ("rating", "kW", None, 100, False),
        ("rating", "kW", 0.9, 90, False),
        ("rating", "MW", 0.9, 90, False),
        ("rating", None, 0.9, 90, False),
        ("kVA", "kWh", 0.9, 90, False),
        ("kVA", "Wh", 0.9, 90_000, False),
        ("kVA", "MW", None, 0.1, True),
        ("kW", "kVA", 0.8, 125, False),
        ("kW", "kW", 0.9, 100, True),
    ],
)
def test_limits_are_in_the_loads_unit_of_power(header, unit, factor, limit, warned):
    limits, warnings = limits_of(pd.Series({"A1": 100}, name=header), ["A1"], unit, factor)
    assert (limits.lowest[0], bool(warnings)) == (pytest.approx(limit), warned)


def test_ratings_out_of_scale_are_questioned():
    peaks, names = np.array([60.0, 0.5, 200]), ["A1", "idle", "B2"]
    limits = np.array([75.0, 50, 300])
    assert scale_warnings(limits, peaks, names) == []
    for factor in (1000, 0.001):
        assert "'A1'" in scale_warnings(limits * factor, peaks, names)[0]


@pytest.mark.parametrize(
    ("unit", "factor", "taken"),
    [("kWh", None, "in kW"), ("MW", 0.9, "in MVA"), (None, None, "in the loads' unit")],
)
def test_ratings_without_a_unit_are_described_as_they_are_taken(unit, factor, taken):
    limits_of({"A1": 50}, ["A1"], unit, factor, notes=(notes := Notes()))
    assert notes.understood[0][1].endswith(f"unit not stated, so taken to be {taken}")
