"""On a real network: held-out transformers, and whether temperature predicts held-out days.

python -m benchmarks.held_out LOADS COUNTS [--temperature FILE]
"""

import argparse
from dataclasses import replace

import numpy as np

import aggbayes as ab
from aggbayes.data.calendar import day_types
from aggbayes.data.covariates import read_covariates
from aggbayes.data.network import Block


def held_out_transformers(data):
    flagged = [
        f["transformer"]
        for f in ab.fit(data).summary()["findings"]
        if f["code"] == "unexplained_load"
    ]
    print("Flagged:", flagged)
    for name, options in {
        "field": {},
        "paper, 24 splines": {"model": "paper", "method": "mle", "basis": 24},
    }.items():
        scores = ab.leave_one_out(data, **options).set_index("transformer").drop(columns="note")
        print(f"\n{name}, each transformer left out in turn\n{scores.round(3).to_string()}")
        print("Mean without the flagged:", scores.drop(flagged).mean().round(3).to_dict())


def held_out_weeks(data, source):
    """Fit without one week, and predict its days for the metered transformers."""
    loads, block = data.loads, data.loads.whole()
    temperature = next(iter(read_covariates(source, loads).values()))
    names, day_type = day_types(loads.days)
    week = (loads.days.astype(int) + 3) // 7
    none = {name: dict.fromkeys(data.classes, 0) for name in data.transformers}
    consumers = data.reported_counts.sum(1)[:, None]
    errors = {}
    for k in np.unique(week):
        kept, rows = week != k, week[block.day] != k
        piece = Block(
            block.transformer[rows], (kept.cumsum() - 1)[block.day[rows]], block.values[rows]
        )
        rest = replace(data, loads=replace(loads, days=loads.days[kept], pieces=(piece,)))
        fits = ab.fit(rest, draws=25), ab.fit(rest, temperature=source, draws=25)
        for day in np.flatnonzero(~kept & ~np.isnan(temperature).any(1)):
            who, actual = block.transformer[block.day == day], block.values[block.day == day]
            pair = []
            for fit, conditions in zip(fits, ({}, {"temperature": temperature[day]}), strict=True):
                table = fit.predict(none, add=True, **conditions)
                curve = table.loc[table["day_type"] == names[day_type[day]], "estimate"].to_numpy()
                miss = (curve.reshape(len(consumers), -1)[who] - actual) / consumers[who]
                pair.append([np.nanmean(miss**2), np.mean(np.nanmean(miss, 1) ** 2)])
            errors.setdefault(k, []).append(pair)
    without, with_it = np.sqrt(np.concatenate(list(errors.values())).mean(0))
    wins = sum(np.diff(np.mean(days, 0)[:, 0])[0] < 0 for days in errors.values())
    print("\nRoot mean square error per consumer on held-out weeks, without and with temperature")
    for what, before, after in zip(("a reading", "a day's mean"), without, with_it, strict=True):
        print(f"{what}: {before:.4f}, {after:.4f} ({after / before - 1:+.1%})")
    print(f"Readings are predicted better in {wins} of {len(errors)} weeks.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("loads")
    parser.add_argument("counts")
    parser.add_argument("--temperature")
    arguments = parser.parse_args()
    data = ab.read(arguments.loads, arguments.counts)
    held_out_transformers(data)
    if arguments.temperature:
        held_out_weeks(data, arguments.temperature)


if __name__ == "__main__":
    main()
