"""Predictions of readings and peaks on days that the fit never saw, beside a plain regression.

python -m benchmarks.year LOADS --next-year YEAR ... --temperature FILE
python -m benchmarks.year LOADS --alternate-weeks [--counts FILE] [--groups FILE]
python -m benchmarks.year LOADS --ahead DAYS [--counts FILE]

LOADS is a Parquet file of transformer, timestamp and load. `--next-year` fits each year named, and
predicts the next. `--alternate-weeks` fits every second week, and predicts the others. `--ahead`
fits so many days from the start of each quarter, and predicts the six weeks that follow. Without
counts there is one class, with a consumer for each kW of mean load.

The regression is fitted to each transformer and time of day. It has the day's type, two harmonics
of the year if it saw most of one, and a broken line in the temperature and in its mean over the
last day. Its draws add whole weeks of its cross-validated residuals, from within six weeks of the
same time of year. `--ahead` leaves it out, since it would have too few weeks to draw on.
Errors and 90% interval scores are shares of the load.

`--without NAME ...` also scores aggbayes with each of those adjustments switched off, and
`simulated` in place of LOADS uses two simulated years with their weather.
"""

import argparse
import warnings
from contextlib import ExitStack
from dataclasses import dataclass
from unittest import mock

import numpy as np
import pandas as pd

import aggbayes as ab
from aggbayes.data.calendar import day_types
from aggbayes.data.network import network_from_arrays

ADJUSTMENTS = {
    "drift": {"aggbayes.field.year.series.DRIFT": 0},
    "unseen-season": {"aggbayes.field.year.series.UNSEEN_SEASON": 0},
    "tail": {"aggbayes.fitting.timeline.TAIL_SPREAD": 0},
    "noise-scale": {"aggbayes.field.year.remainders._GROWTH": 0},
    "borrowed-days": {"aggbayes.field.year.loads._BORROWED_DAYS": 0},
    "memory": {"aggbayes.field.year.predictors.HALF_LIVES": (0.0,)},
}
QUANTILES, BANDS, DRAWS = [0.5, 0.05, 0.95], ["estimate", "lower", "upper"], 200


@dataclass
class Grid:
    """Loads (I, D, T) on consecutive days, with any temperature (D, T) and groups (I,)."""

    days: np.ndarray
    loads: np.ndarray
    counts: np.ndarray | None = None
    air: np.ndarray | None = None
    groups: np.ndarray | None = None

    @property
    def names(self):
        return [f"T{i + 1}" for i in range(len(self.loads))]

    def weather(self, days=slice(None)):
        steps = np.arange(0, 86400, 86400 // self.air.shape[1]).astype("m8[s]")
        times = self.days[days, None] + steps
        return pd.DataFrame({"timestamp": times.ravel(), "temperature": self.air[days].ravel()})

    def fit(self, seen):
        loads = self.loads[:, seen]
        counts = self.counts
        if counts is None:
            counts = np.nanmean(loads, (1, 2)).round().clip(1).astype(int)[:, None]
        classes = tuple("abcdefgh"[: counts.shape[1]])
        data = network_from_arrays(loads, counts, classes=classes, days=self.days[seen])
        return ab.fit(data, temperature=None if self.air is None else self.weather().dropna())

    def summed(self):
        return np.array([self.loads[self.groups == g].sum(0) for g in np.unique(self.groups)])


class Regression:
    def __init__(self, grid, loads, seen):
        self.grid, self.number = grid, grid.days.astype(int)
        self.long = bool(np.ptp(self.number[seen]) > 300)
        self.bends = [] if grid.air is None else np.nanquantile(grid.air[seen], [0.25, 0.5, 0.75])
        x, y = self.design(grid.air), np.nan_to_num(loads).transpose(2, 1, 0)
        usable = seen & ~np.isnan(loads).any((0, 2))
        self.weights, self.residuals = np.linalg.pinv(x[:, usable]) @ y[:, usable], 0 * y
        self.week = (self.number + 3) // 7
        fold = np.unique(self.week[usable]).searchsorted(self.week) % 5
        for out in (usable & (fold == k) for k in range(5)):
            weights = np.linalg.pinv(x[:, usable & ~out]) @ y[:, usable & ~out]
            self.residuals[:, out] = y[:, out] - x[:, out] @ weights
        weeks, sizes = np.unique(self.week[usable], return_counts=True)
        self.mondays = self.week.searchsorted(weeks[sizes == 7])

    def design(self, air):
        """(T, D, K)"""
        angle = self.number * 2 * np.pi / 365.25
        columns = list(np.eye(3)[day_types(self.grid.days)[1]].T)
        columns += [wave(k * angle) for k in (1, 2) * self.long for wave in (np.sin, np.cos)]
        columns = [np.tile(column, (self.grid.loads.shape[2], 1)) for column in columns]
        if air is not None:
            now = pd.Series(air.ravel()).interpolate(limit_direction="both")
            for series in now, now.rolling(air.shape[1], min_periods=1).mean():
                values = series.to_numpy().reshape(air.shape).T
                columns += [values, *((values - bend).clip(0) for bend in self.bends)]
        return np.stack(columns, 2)

    def bands(self, days, weathers):
        """Quantiles (3, I, d, T) of the readings of some days, and (3, I) of their highest."""
        rng = np.random.default_rng(0)
        means = [(self.design(air)[:, days] @ self.weights).astype("f4") for air in weathers]
        readings, highest = [], np.zeros((DRAWS, self.weights.shape[2]))
        for week in np.unique(self.week[days]):
            here = self.week[days] == week
            apart = abs((self.number[self.mondays] + 3 - 7 * week + 182.6) % 365.25 - 182.6)
            mondays = rng.choice(self.mondays[apart <= apart.min() + 42], DRAWS)
            rows = mondays[:, None] + (self.number[days][here] + 3) % 7
            mean = np.array([mean[:, here] for mean in means])
            draws = self.residuals[:, rows].swapaxes(0, 1) + mean[np.arange(DRAWS) % len(mean)]
            highest = np.maximum(highest, draws.max((1, 2)))
            if len(mean) == 1:
                pool = (self.mondays[apart <= apart.min() + 42, None] + np.arange(7)).ravel()
                limits = np.quantile(self.residuals[:, pool], QUANTILES, 1)
                readings.append(mean + (limits * [[[0]], [[1]], [[1]]])[:, :, None])
        each = np.concatenate(readings, 2).transpose(0, 3, 2, 1) if readings else None
        return each, np.quantile(highest, QUANTILES, 0)


def scores(bands, actual):
    scale = np.nanmean(abs(actual), tuple(range(1, actual.ndim)), keepdims=True)
    estimate, lower, upper = np.reshape(bands, (3, *actual.shape))
    missed = (lower - actual).clip(0) + (actual - upper).clip(0)
    return {
        "error": np.nanmean(abs(estimate - actual) / scale),
        "interval score": np.nanmean((upper - lower + 20 * missed) / scale),
        "coverage": (missed[~np.isnan(actual)] == 0).mean(),
    }


def dates(grid, days):
    return {"start": str(grid.days[days][0]), "end": str(grid.days[days][-1])}


def trial(grid, seen, withheld, periods, *, rival=True):
    """Fit the days `seen`, then score the readings of those `withheld` and the periods' peaks."""
    fit = grid.fit(seen)
    known = {} if grid.air is None else {"temperature": grid.weather().dropna()}
    span = slice(withheld.argmax(), len(withheld) - withheld[::-1].argmax())
    table = fit.profile(**dates(grid, span), **known)[BANDS].to_numpy().T
    ours = table.reshape(3, len(grid.loads), -1, grid.loads.shape[2])[:, :, withheld[span]]
    yield "readings", "aggbayes", scores(ours, grid.loads[:, withheld])
    if rival:
        theirs = Regression(grid, grid.loads, seen).bands(withheld, [grid.air])[0]
        yield "readings", "regression", scores(theirs, grid.loads[:, withheld])
    tasks = {"peak": (grid.loads, known, [grid.air])}
    if grid.groups is not None:
        groups = pd.DataFrame({"transformer": grid.names, "group": grid.groups})
        tasks["group's peak"] = grid.summed(), known | {"groups": groups}, [grid.air]
    year = grid.days.astype("M8[Y]")
    if known and len(others := np.setdiff1d(year, year[withheld])) > 1:
        history = {"weather": grid.weather(np.isin(year, others)).dropna()}
        lags = (year[withheld][0].astype("M8[D]") - others.astype("M8[D]")).astype(int)
        weathers = [np.roll(grid.air, lag + shift, 0) for lag in lags for shift in (-3, 0, 3)]
        tasks["peak, in other years' weather"] = grid.loads, history, weathers
    for task, (loads, options, weathers) in tasks.items():
        regression = rival and Regression(grid, loads, seen)
        for days in periods:
            table = fit.peaks(**dates(grid, days), **options)
            table = table.sort_values("transformer") if "groups" in options else table
            actual = np.fmax.reduce(abs(loads[:, days]).reshape(len(loads), -1), 1)
            yield task, "aggbayes", scores(table[BANDS].to_numpy().T, actual)
            if rival:
                yield task, "regression", scores(regression.bands(days, weathers)[1], actual)


def next_year(grid, year):
    """Its peaks are those of each quarter."""
    month = grid.days.astype("M8[M]").astype(int) - 12 * (year - 1970)
    quarters = [month // 3 == k for k in range(4, 8)]
    return month // 12 == 0, month // 12 == 1, [days for days in quarters if days.sum() > 60]


def alternate_weeks(grid):
    week = (grid.days.astype(int) + 3) // 7
    week -= week[0]
    weeks = [week == k for k in range(1, week[-1] + 1, 2)]
    return week % 2 == 0, week % 2 == 1, [days for days in weeks if days.sum() == 7]


def ahead(grid, length, quarter):
    day = np.arange(len(grid.days)) - 91 * quarter - (4 - grid.days[0].astype(int)) % 7
    later = (length <= day) & (day < length + 42)
    return (day >= 0) & (day < length), later, [later]


def measured(grid, designs, without=None, *, rival=False):
    """Mean scores by task and method."""
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        for target, value in ADJUSTMENTS.get(without, {}).items():
            stack.enter_context(mock.patch(target, value))
        rows = [
            {"task": task, "method": f"without {without}" if without else who, **found}
            for design in designs
            for task, who, found in trial(grid, *design, rival=rival)
        ]
    return pd.DataFrame(rows).groupby(["task", "method"]).mean()


def simulated(transformers=40, slots=24, seed=0):
    """From February 2025 to the end of 2027."""
    first = ab.simulate(weather=True, transformers=transformers, seed=seed)
    parts = first, first.following(697)
    loads, air = (
        np.concatenate([getattr(part, name) for part in parts], -2) for name in ("loads", "air")
    )
    loads, air = (x.reshape(*x.shape[:-1], slots, -1).mean(-1) for x in (loads, air))
    return Grid(first.days[0] + np.arange(len(air)), loads, first.network.reported_counts, air)


def read(args):
    wide = pd.read_parquet(args.loads).pivot(
        index="timestamp", columns="transformer", values="load"
    )
    first, last = wide.index[[0, -1]].normalize()
    days, step = pd.date_range(first, last), wide.index.diff().median()
    times = pd.date_range(first, last + pd.Timedelta(days=1), freq=step, inclusive="left")
    loads = wide.reindex(times).to_numpy(float).T.reshape(wide.shape[1], len(days), -1)
    grid, names = Grid(days.to_numpy().astype("M8[D]"), loads), wide.columns.astype(str)
    if args.counts:
        counts = pd.read_csv(args.counts).pivot(
            index="transformer", columns="class", values="count"
        )
        grid.counts = counts.loc[names].to_numpy()
    if args.temperature:
        air = pd.read_csv(args.temperature, index_col="timestamp", parse_dates=True)["temperature"]
        grid.air = air.reindex(times).to_numpy().reshape(len(days), -1)
    if args.groups:
        groups = pd.read_csv(args.groups, index_col="transformer", dtype=str).iloc[:, -1]
        grid.groups = groups[names].fillna("none").to_numpy()
    return grid


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("loads")
    design = parser.add_mutually_exclusive_group(required=True)
    design.add_argument("--next-year", nargs="+", type=int)
    design.add_argument("--alternate-weeks", action="store_true")
    design.add_argument("--ahead", type=int)
    for name in "counts", "temperature", "groups":
        parser.add_argument(f"--{name}")
    parser.add_argument("--without", nargs="+", choices=ADJUSTMENTS, default=[])
    args = parser.parse_args()
    grid = simulated() if args.loads == "simulated" else read(args)
    if args.next_year:
        designs = [next_year(grid, year) for year in args.next_year]
    elif args.ahead:
        designs = [ahead(grid, args.ahead, quarter) for quarter in range(4)]
    else:
        designs = [alternate_weeks(grid)]
    tables = [measured(grid, designs, rival=not args.ahead)]
    tables += [measured(grid, designs, name) for name in args.without]
    print(pd.concat(tables).sort_index().round(3).to_string())


if __name__ == "__main__":
    main()
