"""Faulty readings are set aside, and real ones that look odd are not."""

import numpy as np
import pandas as pd
import pytest

import aggbayes as ab
from aggbayes.data.notes import FINDINGS_A_CODE
from aggbayes.data.reading import read_loads
from tests.data.exports import codes, network, refused

HOURS = np.arange(96) / 4
MANY = {name: {"home": 40} for name in ("T1", "T2", "T3")}


def ordinary(transformers=3, days=14, level=50, seed=0):
    shape = 1 + 0.5 * np.sin(HOURS / 24 * 2 * np.pi) + 3 * (HOURS == 1)  # with a tariff step
    noise = np.random.default_rng(seed).lognormal(0, 0.15, (transformers, days, 96))
    return level * shape * noise


def smooth(**sizes):
    cube = ordinary(**sizes)
    cube[..., 4] = cube[..., 3] + 0.01
    return cube


def left_of(loads, shape):
    block, left = loads.whole(), np.full(shape, np.nan)
    rows = np.array([int(name[1:]) - 1 for name in loads.transformers])
    left[rows[block.transformer], loads.days[block.day] - 1] = block.values
    return left


def assert_sets_aside(cube, faulty, loads=None):
    loads = loads or read_loads(cube)
    np.testing.assert_array_equal(left_of(loads, cube.shape), np.where(faulty, np.nan, cube))
    assert loads.suspect["readings"].sum() == (faulty & ~np.isnan(cube)).sum()
    return loads


@pytest.mark.parametrize(
    "code, readings, value, evidence",
    [
        ("outage", 8, 0, "0 for 2 h from day 3 10:00"),
        ("outage", 500, 0, "0 for 125 h"),
        ("stuck_meter", 16, 42.5, "42.5 for 4 h from day 3 10:00"),
        ("stuck_meter", 300, 8888, "8888 for 75 h"),
        ("spike", 1, 2000, "2000 at day 3 10:00"),
        ("spike", 2, -1500, "-1500 for 0.5 h"),
        ("spike", 5, 123456, "123456 for 1.25 h"),
        ("error_code", 1, -9999, "-9999 at day 3 10:00"),
        ("error_code", 1, -1, "-1 at day 3 10:00"),
        ("error_code", 3, 327.67, "327.67 for"),
        ("error_code", 900, 65535, "65535 for 225 h"),
        ("error_code", 1, 1e300, "1e+300 at"),
    ],
)
def test_faults_are_named_and_set_aside(code, readings, value, evidence):
    cube, faulty = ordinary(), np.zeros((3, 14, 96), bool)
    faulty[1].flat[232 : 232 + readings] = True
    cube[faulty] = value
    loads = assert_sets_aside(cube, faulty)
    (finding,) = (finding for finding in loads.findings if finding.transformer)
    assert (finding.code, finding.transformer, len(loads.suspect)) == (code, "T2", 1)
    assert evidence in finding.message
    assert codes(loads) == {code, "suspect_readings"}
    assert dict(loads.understood)["Suspect"].startswith(f"{readings} reading")
    assert code in codes(
        assert_sets_aside(cube, faulty & False, read_loads(cube, keep_suspect=True))
    )


@pytest.mark.parametrize("seed", range(8))
def test_mixed_faults_among_gaps_are_exactly_what_goes(seed):
    rng, cube = np.random.default_rng(seed), smooth(days=28, seed=seed)
    clean = cube.copy()
    for own, times in zip(cube[:2], (0, 1), strict=True):
        start = rng.integers(2000)
        own.flat[start : start + rng.integers(40, 600)] = times * 61.5
    for wrong in (30 * cube, -9999, 65535, np.nan):
        cube = np.where(rng.random(cube.shape) < (0.05 if wrong is np.nan else 5e-4), wrong, cube)
    assert_sets_aside(cube, cube != clean)


def test_the_list_and_codes_in_energy():
    table = network(days=4)
    table.loc[40:59, "load"], table.loc[200, "load"] = 0, -999
    rows = read_loads(table, energy=True).suspect.astype(str).to_numpy().tolist()
    assert [row[:4] + row[5:] for row in rows] == [
        ["007", "2025-01-13 20:00:00", "2025-01-14 06:00:00", "20", "dead meter"],
        ["012", "2025-01-13 04:00:00", "2025-01-13 04:30:00", "1", "error code"],
    ]


def changed(where, value, cube=None):
    cube = smooth() if cube is None else cube
    cube[where] = value(cube[where]) if callable(value) else value
    return cube


SUN = np.sin((HOURS - 6) / 12 * np.pi).clip(0)
REAL = {
    "plain": ordinary(),
    "whole kilowatts": ordinary(level=4).round(),
    "mostly one or nothing": ordinary(level=0.7).round(),
    "repeated hours": ordinary()[..., ::4].repeat(4, 2),
    "net of solar": (ordinary() - 50).round(),
    "one sunny day": changed(np.s_[0, 5], lambda day: day - 600 * SUN),
    "export cut off": changed(np.s_[0, [1, 4, 9]], lambda days: (days - 75 * SUN).clip(0)),
    "a cold evening": changed(np.s_[0, 5, 68:80], lambda load: load + 400),
    "a brief peak": changed(np.s_[0, 5, 24], 250),
    "a peak that builds": changed(np.s_[0, 5, 22:27], [150, 300, 500, 310, 140]),
    "through 999": changed(np.s_[0, 5, 24], 999, smooth(level=600)),
    "shut at night": changed(np.s_[0, :, 72:], 0),
    "shut on Sundays and a holiday": changed(np.s_[0, [2, 6, 13]], 0),
    "steady at night": changed(np.s_[0, :, 72:], 30),
    "constant": np.ones((3, 14, 96)),
}


@pytest.mark.parametrize("name", REAL)
def test_real_loads_survive(name):
    loads = ab.read(REAL[name], MANY).loads
    assert_sets_aside(REAL[name], np.zeros((3, 14, 96), bool), loads)
    assert codes(loads) <= {"negative_loads", "shut"}


@pytest.mark.parametrize("value, consumers", [(0, 1), (1.5, 40)])
def test_a_long_closure_is_kept_and_named(value, consumers):
    data = ab.read(changed(np.s_[0, 3:9], value), MANY | {"T1": {"home": consumers}})
    assert (len(data.loads.suspect), codes(data)) == (0, {"shut"})


def test_a_single_weekend_without_load_is_kept():
    table = network(days=7)
    table.loc[240:335, "load"] = 0
    assert read_loads(table).suspect.empty


@pytest.mark.parametrize("value", [0, -9999, 900 + smooth()[0].cumsum().reshape(14, 96)])
def test_a_transformer_with_nothing_usable_is_left_out(value):
    cube = changed(0, value)
    data = ab.read(cube, MANY | {"T3": {"home": 7}})
    assert (data.transformers, data.reported_counts.tolist()) == (("T2", "T3"), [[40], [7]])
    assert_sets_aside(cube, cube != smooth(), data.loads)
    refused(np.full((2, 2, 24), -9999), "Every reading.*--keep-suspect")


@pytest.mark.parametrize(
    "who, factor, severity",
    [(np.s_[:], 0.1, "error"), (np.s_[:], 2, "warning"), (1, 10, "warning"), (1, 0.2, "warning")],
)
def test_a_change_of_scale_is_dated(who, factor, severity):
    cube = changed((who, np.s_[8:]), lambda load: load * factor, smooth(transformers=12))
    loads = read_loads(cube)
    (finding,) = loads.findings
    assert (finding.code, finding.severity, loads.suspect.empty) == ("scale_change", severity, True)
    assert "On day 9," in finding.message


def test_a_holiday_or_a_season_is_no_change_of_scale():
    assert not codes(read_loads(changed(np.s_[:, 7:], lambda load: 25 + load / 20)))
    assert not codes(read_loads(smooth() * np.geomspace(1, 10, 14)[:, None]))


def test_a_sparse_transformer_and_a_daily_register():
    cube = ordinary()
    cube[0], cube[2, :, 30:] = cube[0].cumsum(1), np.nan
    named = {f.code: f.transformer for f in read_loads(cube).findings if f.transformer}
    assert named == {"cumulative": "T1", "sparse": "T3"}


def test_many_faults_give_the_worst_and_a_count():
    cube = smooth(transformers=100, days=1)
    cube[:, 0, 10:14], cube[70, 0, 10:30] = 0, 0
    loads = read_loads(cube)
    findings = [finding for finding in loads.findings if finding.code == "outage"]
    assert (len(findings), findings[0].transformer) == (FINDINGS_A_CODE + 1, "T71")
    assert findings[-1].message.startswith("80 more")
    assert pd.unique(loads.suspect["transformer"]).size == 100
