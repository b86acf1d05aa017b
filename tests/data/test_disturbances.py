"""Meters that hover near zero, and lumps after gaps."""

import numpy as np
import pytest

from tests.data.exports import codes
from tests.data.test_quality import assert_sets_aside, smooth


def nowhere(cube):
    return np.zeros(cube.shape, bool)


@pytest.mark.parametrize(
    "start, readings", [(232, 12), (280, 20), (232, 500), (0, 400), (300, 1044)]
)
@pytest.mark.parametrize("offset", [0, 0.05])
def test_a_meter_that_hovers_near_zero_is_dead(start, readings, offset):
    faulty = nowhere(cube := smooth())
    faulty[1].flat[start : start + readings] = True
    cube[faulty] = np.random.default_rng(0).normal(offset, 0.01, readings).round(2)
    loads = assert_sets_aside(cube, faulty)
    assert (codes(loads), len(loads.suspect)) == ({"outage", "suspect_readings"}, 1)


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_load_in_another_unit_is_not_dead(factor):
    cube = smooth()
    cube[1, 7:] *= factor
    assert codes(assert_sets_aside(cube, nowhere(cube))) == {"scale_change"}


def test_a_load_that_is_switched_off_every_night_is_not_dead():
    cube = smooth()
    cube[1, :, :8] /= 2000
    assert not codes(assert_sets_aside(cube, nowhere(cube)))


def test_a_low_reading_makes_no_lump_of_the_one_before_it():
    cube = smooth()[:, :1] * np.random.default_rng(0).uniform(0.8, 1, smooth()[:, :1].shape)
    cube[1, 0, [10, 12, 14]] = np.nan
    cube[1, 0, 16] /= 30
    assert "lump" not in codes(assert_sets_aside(cube, np.isnan(cube)))


@pytest.mark.parametrize("start, missed", [(232, 2), (232, 12), (280, 8), (280, 20), (200, 150)])
@pytest.mark.parametrize("gap", [np.nan, 0.0])
def test_the_lump_after_a_gap_is_set_aside(start, missed, gap):
    faulty = nowhere(cube := smooth())
    missed = max(missed, 4) if gap == 0 else missed  # briefer zeros are no outage
    cube[1].flat[start + missed] += cube[1].flat[start : start + missed].sum()
    cube[1].flat[start : start + missed] = gap
    faulty[1].flat[start : start + missed + 1] = True
    assert "lump" in codes(assert_sets_aside(cube, faulty))


def test_a_daily_leap_that_follows_one_of_many_gaps_is_no_lump():
    cube = smooth()
    cube[..., 40] *= 2.5
    cube[:, 3, 39] = cube[:, 1:, 60] = np.nan
    assert codes(assert_sets_aside(cube, nowhere(cube))) == {"gaps"}


def with_steep_evenings():
    hours = np.arange(24)
    day = 20 + 55 * np.exp(-0.5 * ((hours - 19) / 1.5) ** 2)
    return day * np.random.default_rng(0).lognormal(0, 0.04, (3, 28, 24))


@pytest.mark.parametrize("hour, missed", [(17, 2), (17, 3), (18, 2), (18, 3), (19, 1)])
def test_a_lump_on_the_evening_rise_is_set_aside(hour, missed):
    faulty = nowhere(cube := with_steep_evenings())
    cube[1, 9, hour] += cube[1, 9, hour - missed : hour].sum()
    cube[1, 9, hour - missed : hour] = np.nan
    faulty[1, 9, hour - missed : hour + 1] = True
    assert "lump" in codes(assert_sets_aside(cube, faulty))


@pytest.mark.parametrize("missed", [1, 3, 6])
def test_an_ordinary_reading_after_a_gap_is_no_lump_at_any_hour(missed):
    cube = with_steep_evenings()
    for day in range(24):
        cube[1].flat[24 * (day + 1) + day - missed : 24 * (day + 1) + day] = np.nan
    assert "lump" not in codes(assert_sets_aside(cube, np.isnan(cube)))
