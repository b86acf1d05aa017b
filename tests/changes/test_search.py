"""Steps, episodes and reversed signs are found, and seasons, weather and exports are left alone."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from aggbayes.field.changes import detection, robust
from aggbayes.fitting.changes import other_sides
from tests.changes.loads import bump, dated, found, scaled, span, steady

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("seed", range(6))
def test_a_step_and_an_episode_are_dated_and_sized(seed):
    rng = np.random.default_rng(seed)
    step, factor, first = rng.integers(20, 340), rng.choice([0.5, 0.75, 1.3]), rng.integers(5, 340)
    days = rng.integers(1, 12)
    cube = scaled(steady(6, seed=seed), 1, factor, step)
    changes = found(scaled(cube, 4, 1.5, first + 0.4, first + days + 0.6))
    assert dated(changes) == [(1, "step", step, None), (4, "episode", first, first + days)]
    assert [c.factor for c in changes] == pytest.approx([factor, 1.5], rel=0.04)


def test_the_unit_of_the_loads_makes_no_difference():
    cube = scaled(steady(4, 60), 1, 0.6, 35)
    (small,), (large,) = found(cube / 1e3), found(cube * 1e6)
    assert (small.start, small.factor) == (large.start, pytest.approx(large.factor, rel=1e-3))


def test_one_substation_alone_shows_its_switching_by_its_edges():
    cube = scaled(scaled(steady(1, noise=0.015), 0, 1.5, 100.5, 103.2), 0, 1.6, 300.3, 300.7)
    assert dated(found(cube)) == [(0, "episode", 100, 103), (0, "episode", 300, 300)]


def test_two_steps_that_undo_each_other_are_an_episode():
    assert dated(found(scaled(steady(6), 2, 1.5, 100, 170))) == [(2, "episode", 100, 169)]


def test_a_shift_of_the_last_two_days_is_not_yet_a_step():
    assert dated(found(scaled(steady(6, 60), 2, 1.7, 58))) == [(2, "episode", 58, 59)]


def moved(cube, giver, takers, share, first, stop=None):
    load = share * cube[giver].flat[span(first, stop)]
    cube[giver].flat[span(first, stop)] -= load
    for taker in takers:
        cube[taker].flat[span(first, stop)] += load / len(takers)
    return cube


@pytest.mark.parametrize("takers", [[3], [0, 3], [0, 3, 5]])
@pytest.mark.parametrize("first, stop", [(9, 12), (8, 19), (20, None)])
def test_the_other_sides_of_a_transfer_are_named(takers, first, stop):
    changes = found(moved(steady(10, 42), 1, takers, 0.5, first, stop))
    kind = ("step", first, None) if stop is None else ("episode", first, stop - 1)
    assert dated(changes) == [(row, *kind) for row in sorted([1, *takers])]
    sides = dict(zip((c.transformer for c in changes), other_sides(changes), strict=True))
    assert [other.transformer for other in sides[1]] == takers


def test_a_rise_that_does_not_match_a_fall_is_not_its_partner():
    changes = found(scaled(scaled(steady(8, 42), 1, 0.7, 9, 12), 3, 2.5, 9, 12))
    assert len(changes) == 2 and other_sides(changes) == [[], []]


def heat_wave(cube, rows):
    time = np.arange(cube[0].size).reshape(cube.shape[1:]) / 24
    cube[rows] *= 1 + 0.7 * np.exp(-0.5 * ((time - 200) / 1.5) ** 2)
    return cube


def irrigated(cube):
    """Pumps that all start on one day, and stop one by one over the next summer."""
    day = np.arange(365)
    cube[0] *= (1 + np.where(day >= 300, 0.8, 0.8 * (1 - (day - 40) / 80).clip(0, 1)))[:, None]
    return cube


def heated(cube):
    """A heater that comes on at once in autumn, and goes off less clearly in spring."""
    for day in (*range(100), 104, 109, 113, *range(320, 365)):
        cube[0, day] *= 1.6
    return cube * np.random.default_rng(0).lognormal(0, 0.3, cube.shape)


def school_holidays(cube):
    lessons = 2.0 * (bump(12, 3) > 0.3) * np.ones((365, 1))
    lessons[190:230] = lessons[90:100] = 0
    cube[0] *= 1 + lessons
    return cube


def with_panels(cube):
    cloud = np.random.default_rng(0).uniform(0.1, 1, (365, 1)) * (np.arange(365) > 150)[:, None]
    cube[:3] -= np.array([30, 70, 300])[:, None, None] * cloud * (bump(12, 2.5) - 0.1).clip(0)
    return cube


def with_wind(cube):
    speed = lfilter([0.2], [1, -0.98], np.random.default_rng(0).normal(size=365 * 24))
    cube[:3] -= (
        np.array([10, 70, 300])[:, None, None] * (1 + speed.reshape(365, 24)).clip(0, 2) ** 2 / 2
    )
    return cube


def few_homes(cube):
    rng = np.random.default_rng(0)
    cube *= rng.lognormal(0, 0.45, cube.shape)
    return scaled(scaled(cube, 0, 6, 100.5, 100.7), 1, 4, 200, 203)


REAL = {
    "nothing": lambda cube: cube,
    "a heat wave": lambda cube: heat_wave(cube, slice(None)),
    "a heat wave at one": lambda cube: heat_wave(cube, 0),
    "a heat wave alone": lambda cube: heat_wave(cube, 0)[:1],
    "a sudden cold spell": lambda cube: (
        cube * np.where(abs(np.arange(365) - 40) < 3, 1.5, 1)[:, None]
    ),
    "a lockdown": lambda cube: cube * np.where(np.arange(365) > 250, 0.7, 1)[:, None],
    "irrigation": irrigated,
    "a heating season": heated,
    "school holidays": school_holidays,
    "a holiday at the end": lambda cube: scaled(cube, 0, 0.8, 358),
    "panels": with_panels,
    "wind farms": with_wind,
    "a few homes": few_homes,
    "alternate weeks": lambda cube: np.where(np.arange(365)[:, None] // 7 % 2, np.nan, cube),
}


@pytest.mark.parametrize("name", REAL)
def test_nothing_real_is_taken_for_a_change(name):
    assert found(REAL[name](steady())) == []


def test_an_episode_that_comes_again_next_year_is_the_season():
    cube = scaled(steady(3, 500), 0, 1.6, 50, 54)
    assert dated(found(cube)) == [(0, "episode", 50, 53)]
    assert found(scaled(cube, 0, 1.6, 417, 421)) == []


def test_frequent_episodes_are_how_a_transformer_is_run():
    cube = steady(4)
    for first in range(20, 350, 45):
        scaled(cube, 0, 1.6, first, first + 1)
    assert [change.action for change in found(cube)] == ["kept"] * 8


def test_a_load_that_grows_manyfold_is_not_made_from_its_few_first_consumers():
    (step,) = found(scaled(steady(4, 60), 0, 0.05, 0, 30))
    assert (step.action, step.factor) == ("earlier days left out", pytest.approx(20, rel=0.05))


def test_the_quick_test_passes_over_no_shift(monkeypatch):
    cube, rng = steady(12, 90, noise=0.08), np.random.default_rng(0)
    for row, first in enumerate(rng.uniform(10, 70, 12)):
        scaled(cube, row, rng.uniform(1.15, 1.7), first, first + 3 * row if row % 4 else None)
    quick = found(cube)
    monkeypatch.setattr(detection, "worth_searching", lambda _, rows: rows >= 0)
    assert len(quick) > 3 and quick == found(cube)


@pytest.mark.parametrize("first, stop", [(0, None), (9, None), (9.6, None), (0, 9), (5, 12)])
@pytest.mark.parametrize("transformers", [1, 5])
def test_a_reversed_sign_is_dated(first, stop, transformers):
    changes = found(scaled(steady(transformers, 21), 0, -1, first, stop))
    assert dated(changes) == [(0, "reversed", int(first), stop and stop - 1)]


@pytest.mark.parametrize(
    "export",
    [
        lambda own: own - 400,
        lambda own: own - 400 * (np.arange(21) > 9)[:, None],
        lambda own: -0.1 - 200 * bump(12, 2.5) + 0 * own,
        lambda own: -np.random.default_rng(0).gamma(2, 30, 63).repeat(8).reshape(21, 24),
    ],
    ids=["steady generator", "new generator", "solar farm", "wind farm"],
)
def test_a_true_exporter_stays_one(export):
    cube = steady(5, 21)
    cube[0] = export(cube[0])
    assert found(cube) == []


def test_a_class_that_may_export_is_not_taken_for_reversed_throughout():
    assert found(scaled(steady(5, 21), 0, -1, 0), may_export=np.ones(5, bool)) == []


@pytest.mark.parametrize("seed", range(24))
def test_any_loads_give_changes_within_their_days(seed):
    rng = np.random.default_rng(seed)
    days, slots = rng.choice([1, 7, 9, 30, 80]), rng.choice([1, 2, 6, 24])
    cube = steady(rng.integers(1, 5), days, rng.choice([0, 0.05, 1]), seed)[..., :: 24 // slots]
    cube *= rng.choice([1, 1, 1, 1, 0, -1, 5, np.nan], (len(cube), 4)).repeat(20, 1)[:, :days, None]
    cube[rng.random(cube.shape) < rng.choice([0, 0.5])] = np.nan
    cube[:, 0, 0] = 1
    for change in found(cube):
        assert 0 <= change.start <= (change.start if change.end is None else change.end) < days
        assert np.isfinite(change.factor)


@pytest.mark.parametrize("width", [1, 2, 5])
def test_the_quick_summaries_are_the_obvious_ones(width):
    rng = np.random.default_rng(width)
    values = np.where(rng.random((6, 20)) < np.linspace(0, 1, 6)[:, None], np.nan, rng.random(20))
    with warnings.catch_warnings(action="ignore"):
        means = [np.nanmean(values[:, max(k - width, 0) : k], 1) for k in range(21 + width)]
        medians = [np.nanmedian(values[:, max(k - width, 0) : k + width + 1], 1) for k in range(20)]
        upper = np.nanquantile(values, 0.8, 1)
    np.testing.assert_allclose(robust.window_means(values, width, 0), np.transpose(means))
    np.testing.assert_allclose(robust.running_median(values, width), np.transpose(medians))
    np.testing.assert_allclose(robust.quantile(values, 0.8), upper)
