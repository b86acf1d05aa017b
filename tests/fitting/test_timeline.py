import numpy as np
import pytest

from aggbayes.data.calendar import day_types
from aggbayes.fitting.period import History
from aggbayes.fitting.timeline import NEAR_DAYS, FittedDays, history_rows


def numbers(first, end):
    return np.arange(first, end, dtype="M8[D]").astype(int)


def kinds(days):
    return day_types(days.astype("M8[D]"))[1]


@pytest.fixture(scope="module")
def fitted():
    days = numbers("2023-01-02", "2024-01-01")
    return FittedDays(day=days, day_type=kinds(days), dated=True, seed=0)


def test_a_week_repeats_one_fitted_week_of_the_same_time_of_year(fitted):
    days = numbers("2025-12-29", "2026-01-05")  # from a Monday
    rows = fitted.analogues(days, kinds(days), 300, 1)
    assert (fitted.day_type[rows] == kinds(days)).all()
    assert abs(fitted.apart(days, fitted.day[rows])).max() <= NEAR_DAYS + 7
    assert (np.sort(rows) - rows.min(1, keepdims=True) == np.arange(7)).all()
    assert (rows.min(1) % 7 == 0).all()
    # One date has every weekday of those weeks to draw on, and the nearest of them most often.
    found, times = np.unique(rows[:, 1], return_counts=True)
    apart = abs(fitted.apart(days[1], fitted.day[found]))
    assert len(found) >= 55
    assert times[apart < 14].mean() > 2 * times[apart > 28].mean()


def test_a_date_has_the_same_analogues_in_any_period(fitted):
    days = numbers("2025-03-01", "2025-05-01")
    whole = fitted.analogues(days, kinds(days), 50, 1)
    assert (fitted.analogues(days[17:40], kinds(days)[17:40], 50, 1) == whole[:, 17:40]).all()


def test_each_year_of_a_history_takes_its_turn_and_missing_years_are_passed_over():
    days = numbers("2000-01-01", "2006-01-01")
    year = days.astype("M8[D]").astype("M8[Y]").astype(int) + 1970
    known, winter = ~np.isin(year, [2001, 2002]), numbers("2030-02-01", "2030-03-01")
    rows = history_rows(History(days, np.zeros((len(days), 1))), known, winter, 56)
    assert (np.diff(rows) == 1).all()
    assert dict(
        zip(*np.unique(year[rows[:, 0]], return_counts=True), strict=True)
    ) == dict.fromkeys((2000, 2003, 2004, 2005), 14)
    first = np.array([f"{y}-02-01" for y in year[rows[:, 0]]], "M8[D]").astype(int)
    assert abs(days[rows[:, 0]] - first).max() <= 4
    summers = known & (days.astype("M8[D]").astype("M8[M]").astype(int) % 12 == 6)
    assert (history_rows(History(days, np.zeros((len(days), 1))), summers, winter, 8) == -1).all()
