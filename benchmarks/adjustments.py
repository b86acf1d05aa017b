"""The field model with each of its adjustments switched off in turn.

python -m benchmarks.adjustments [NAME ...] [--replicates N] [--meters FILE]

Each adjustment is scored on simulated networks of the kind that it is for. With --meters (the
columns consumer, class, timestamp and load), all are scored on sums of those meters instead.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import aggbayes as ab
import aggbayes.field.fit
from aggbayes.data.calendar import day_types
from aggbayes.field.levels.approximation import Particles
from aggbayes.field.levels.fit import level_model
from aggbayes.studies.backtest.meters import read_meters
from aggbayes.studies.backtest.summing import sum_network
from tests import networks


def plain(transformers, **settings):
    return lambda seed: networks.simulate(seed, transformers, **{"slots": 12} | settings)


def lit(seed):
    return networks.places(seed, 60, (20, 150), base=0.1, slots=24)


def places_with_giants(seed):
    truth = networks.places(seed, 40, (1000, 10_000), spread=0.08)
    truth.loads[:4] *= np.array([0.75, 0.8, 1.2, 1.3])[:, None, None]
    return truth


def large_loads(seed):
    """One node in eight has an unrecorded load."""
    truth = networks.places(seed, 40, (1000, 10_000), spread=0.1)
    truth.loads[:5] *= np.random.default_rng(seed).uniform(1.3, 1.6, (5, 1, 1))
    return truth


def districts(seed):
    """Three housing estates for every mixed district."""
    kinds = [(60, (40, 1)), (20, (6, 8))]
    parts = [networks.simulate(seed, n, days=1, slots=6, mix=mix, wrong=0.05) for n, mix in kinds]
    joined = {
        name: np.vstack([getattr(part, name) for part in parts])
        for name in ("loads", "true_counts", "reported")
    }
    return replace(parts[0], **joined)


def misplaced(seed):
    """6% of each transformer's load is that of consumers on record under the next."""
    truth = plain(200, size_cv=0.8, wrong=0, days=2)(seed)
    return replace(truth, loads=0.94 * truth.loads + 0.06 * np.roll(truth.loads, 1, axis=0))


def flat_giants(seed):
    """Whatever a transformer draws beyond what its counts predict, it draws around the clock."""
    truth = plain(30, size_cv=0.1, wrong=0)(seed)
    extra = np.random.default_rng(seed).normal(0, 0.12, (30, 1, 1))
    return replace(truth, loads=truth.loads + extra * truth.loads.mean((1, 2), keepdims=True))


def wrong_clock(seed):
    truth = plain(20)(seed)
    truth.loads[0] = np.roll(truth.loads[0], 6, axis=1)
    return truth


def cluster(seed):
    truth = plain(30, size_cv=0.15, consumers=(55, 65), wrong=0.02, slots=24)(seed)
    truth.reported[truth.reported[:, 1].argmax()] += [20, -20]
    return truth


def rough(seed):
    truth = plain(12, slots=48, size_cv=0.1, wrong=0)(seed)
    truth.loads *= np.random.default_rng(seed).normal(1, 0.15, (12, 1, 48))
    return truth


def unequal_bills(seed):
    curves = networks.class_curves(2, 12) * [[1], [5]]
    return networks.simulate(seed, 30, days=2, curves=curves, size_cv=1.0, bills=True)


def laplace_only(log_density, mode, n, rng, moves):
    return Particles(rng.multivariate_normal(mode.point, mode.covariance, n), n, n, 1)


def normal_levels(*arguments):
    return replace(level_model(*arguments), skewed=False)


class Adjustment(NamedTuple):
    off: dict  # the names in aggbayes.field to replace, and their values
    scenario: Callable
    gain: str  # the score that it is there to improve


ADJUSTMENTS = {
    "base evidence": Adjustment({"HARMONICS": 0}, lit, "error"),
    "skewed levels": Adjustment(
        {"level_model": normal_levels}, plain(20, size_cv=2.0, consumers=(5, 30)), "score"
    ),
    "heavy tails": Adjustment({"PLACE_KINDS": ((1.0, 1.0),)}, places_with_giants, "error"),
    "wrong transformer": Adjustment({"WRONG_TRANSFORMER": 0.0}, misplaced, "coverage"),
    "particles": Adjustment({"particles": laplace_only}, plain(8, size_cv=1.2), "score"),
    "loading correction": Adjustment({"CORRECTION_PRIOR_SIZE": np.inf}, flat_giants, "score"),
    "odd shapes": Adjustment({"ODD_SHAPE": np.inf}, wrong_clock, "error"),
    "smoothing": Adjustment({"SIZES": ()}, rough, "error"),
    "likeliest mix": Adjustment({"MIX_ROUNDS": 0}, districts, "count error"),
    "shape evidence": Adjustment({"COMPONENTS": 0}, plain(30), "count error"),
    "misreported streets": Adjustment({"SUSPECT": np.inf}, cluster, "count error"),
    "bill bands": Adjustment({"BEND": 100.0, "SPARSITY": 0.0}, unequal_bills, "error"),
    "upper stretch": Adjustment({"STRETCH_PRIOR_SIZE": np.inf}, large_loads, "exceeded"),
}
SCORES = "error", "coverage", "score", "count error", "exceeded"


@contextmanager
def switched_off(values):
    modules = [m for name, m in sys.modules.items() if name.startswith("aggbayes.field.")]
    with ExitStack() as stack:
        for name, value in values.items():
            holders = [module for module in modules if hasattr(module, name)]
            assert holders, f"No module has {name}."
            for module in holders:
                stack.enter_context(mock.patch.object(module, name, value))
        yield


def exceeded(fit, network):
    """The share of the mean days above the upper limits predicted from the records."""
    counts = pd.DataFrame(network.reported_counts, network.transformers, network.classes)[:40]
    upper = fit.predict(counts)["upper"]
    return (fit.residuals()["observed"][: len(upper)] > upper).mean()


def scores(cases, off):
    """Means over (network, rates, curves, counts): errors are shares of each class's mean load."""
    rows = []
    for seed, (network, misreport, curves, counts) in enumerate(cases):
        with switched_off(off):
            fit = ab.fit(network, misreport, seed=seed, day_types="pooled", draws=150)
        table = fit.curves()
        estimate, lower, upper = (
            table[name].to_numpy().reshape(curves.shape) for name in ("estimate", "lower", "upper")
        )
        scale = abs(curves).mean(1, keepdims=True)
        miss = np.maximum(lower - curves, curves - upper).clip(0)
        rows.append(
            [
                np.sqrt((((estimate - curves) / scale) ** 2).mean()),
                (miss == 0).mean(),
                ((upper - lower + 20 * miss) / scale).mean(),
                abs(fit.counts()["estimate"] - counts.ravel()).mean(),
                exceeded(fit, network),
            ]
        )
    return dict(zip(SCORES, np.mean(rows, 0), strict=True))


def simulated(scenario, replicates):
    truths = map(scenario, range(replicates))
    return [(t.network, t.misreport, t.population.mean(0), t.true_counts) for t in truths]


def summed(path, replicates):
    """Small networks, since most adjustments matter only where evidence is thin."""
    meters, cases = read_meters(path), []
    for seed in range(replicates):
        matrix, rng = networks.rates(len(meters.classes), 0.05), np.random.default_rng(seed)
        made = sum_network(meters, matrix, rng, transformers=(8, 12, 30)[seed % 3])
        days = np.bincount(day_types(made.days)[1])
        curves = np.average(made.class_curves, axis=0, weights=days)
        cases.append((made.network, matrix, curves, made.true_counts))
    return cases


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(ADJUSTMENTS))
    parser.add_argument("--replicates", type=int, default=20)
    parser.add_argument("--meters")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", ab.FitWarning)
    print("With the adjustment, then without. Score is the 90% interval score; lower is better.")
    print(f"{'':20}" + "".join(f"{name:>17}" for name in SCORES))
    cases = on = None
    for name in arguments.names:
        if cases is None or not arguments.meters:
            source = arguments.meters or ADJUSTMENTS[name].scenario
            cases = (summed if arguments.meters else simulated)(source, arguments.replicates)
            on = scores(cases, {})
        off = scores(cases, ADJUSTMENTS[name].off)
        print(f"{name:20}" + "".join(f"{on[s]:10.3f} {off[s]:6.3f}" for s in SCORES), flush=True)


if __name__ == "__main__":
    main()
