"""Curves from the transformers that `choose_meters` picks, and the time that it takes.

python -m benchmarks.choosing_meters METERS [--classes A,B] [--labels FILE] [--replicates N]
    [--bills] [--seed N]
python -m benchmarks.choosing_meters --loss
python -m benchmarks.choosing_meters --speed

METERS has the columns consumer, class, timestamp and load. They are summed into networks of 300
transformers with 15 to 150 consumers, either all mixed or in districts. The field model is fitted
to 12 of them: chosen by the priors, at random, the largest, and chosen by the random ones' fit.
With --labels, a table of consumer and class, METERS may be in any layout of loads.

--loss shows how much the expected errors grow when the worst one of 12 meters is lost.
"""

import argparse
import itertools
import time
import warnings
from unittest import mock

import numpy as np
import pandas as pd

import aggbayes as ab
from aggbayes.metering.choice import make_choice
from aggbayes.numerics import optimal_design
from aggbayes.studies.backtest.backtesting import score
from aggbayes.studies.backtest.choice import metered_part, only, records_of
from aggbayes.studies.backtest.meters import read_meters
from aggbayes.studies.backtest.summing import sum_counts
from aggbayes.studies.scoring import fitted
from aggbayes.studies.simulated.cases import draw_reports
from aggbayes.studies.simulated.conditions import IDEAL
from benchmarks.meters import rates

CANDIDATES, METERS = 300, 12


def true_counts(transformers, n_classes, districts, rng):
    """In districts, three quarters are estates of the first class, and the rest evenly mixed."""
    weights = np.tile([2.6] + [1.4] * (n_classes - 1), (transformers, 1))
    if districts:
        estate = rng.random((transformers, 1)) < 0.75
        weights = np.where(estate, [40] + [1] * (n_classes - 1), 7)
    shares = rng.gamma(weights)
    sizes = np.exp(rng.uniform(np.log(15), np.log(150), transformers)).astype(int)
    return rng.multinomial(sizes, shares / shares.sum(1, keepdims=True))


def summed(meters, transformers, districts, rng):
    matrix = rates(len(meters.classes))
    reports = draw_reports(true_counts(transformers, len(matrix), districts, rng), matrix, rng)
    return sum_counts(meters, reports, matrix, IDEAL, rng, rng)


def measure(whole, seed):
    parts = {way: metered_part(whole, METERS, way, seed) for way in ("chosen", "random", "largest")}
    pilot = ab.fit(parts["random"][0].network, whole.misreport)
    table = ab.choose_meters(records_of(whole), METERS, fit=pilot, metered=[])
    rows = pd.Index(whole.transformers).get_indexer(table["transformer"])
    parts["chosen by a fit"] = only(whole, rows), table.iloc[-1, 2:].to_numpy(float)
    for way, (part, expected) in parts.items():
        scores = score(fitted(part, 0.9, seed=seed), part)
        means = {name: np.mean(scores[name]) for name in ("error", "coverage")}
        yield {"way": way, "expected": expected.mean(), **means}


def accuracy(meters, replicates, seed):
    for districts in (False, True):
        rows = []
        for number in range(replicates):
            rng = np.random.default_rng([seed, number, districts])
            rows += measure(summed(meters, CANDIDATES, districts, rng), number)
        groups = pd.DataFrame(rows).groupby("way", sort=False)
        table = groups.mean().assign(error_se=groups["error"].sem())
        table["over expected"] = table["error"] / table["expected"]
        for way in ("random", "largest"):
            table[f"over {way}"] = table["error"] / table.at[way, "error"]
        print(f"\n{'Districts' if districts else 'Mixed'}, {replicates} networks")
        print(table.rename_axis(None).round(3).to_string(), flush=True)


def loss(replicates, seed):
    """The largest factor by which any class's expected error grows, with and without the guard."""
    for n_classes, districts in itertools.product((2, 3), (False, True)):
        for weight in (optimal_design.LOSS_WEIGHT, 0):
            growth = []
            for number in range(replicates):
                rng = np.random.default_rng([seed, number, districts])
                counts = true_counts(CANDIDATES, n_classes, districts, rng)
                with mock.patch.object(optimal_design, "LOSS_WEIGHT", weight):
                    choice = make_choice(counts, METERS, rates(n_classes))
                without = choice.experiment.worst_loss(choice.chosen)[1]
                growth.append((without / choice.errors()[-1]).max())
            print(
                f"{n_classes} classes, {'districts' if districts else 'mixed'}, weight {weight}: "
                f"median {np.median(growth):.2f}, largest {max(growth):.2f}"
            )


def speed():
    for n_classes in (3, 8):
        counts = true_counts(100_000, n_classes, False, np.random.default_rng(0))
        start = time.process_time()
        ab.choose_meters(counts, 200, rates(n_classes))
        print(f"200 of 100,000, {n_classes} classes: {time.process_time() - start:.1f} CPU seconds")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meters", nargs="?")
    parser.add_argument("--classes")
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--bills", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--labels")
    parser.add_argument("--loss", action="store_true")
    parser.add_argument("--speed", action="store_true")
    arguments = parser.parse_args()
    if arguments.loss:
        return loss(arguments.replicates, arguments.seed)
    if arguments.speed or arguments.meters is None:
        return speed()
    warnings.simplefilter("ignore", ab.FitWarning)
    classes = arguments.classes and arguments.classes.split(",")
    meters = read_meters(
        arguments.meters, labels=arguments.labels, classes=classes, bills=arguments.bills
    )
    return accuracy(meters, arguments.replicates, arguments.seed)


if __name__ == "__main__":
    main()
