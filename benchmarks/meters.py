"""Predictions, daily peaks, counts and the inspection list, on transformers summed from meters.

python -m benchmarks.meters METERS [--classes A,B] [--replicates N]

METERS has the columns consumer, class, timestamp and load. Each replicate fits some
transformers and predicts 20 others from their reported counts.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

import aggbayes as ab
from aggbayes.data.calendar import day_types
from aggbayes.studies.meters import read_meters
from aggbayes.studies.summing import sum_network

HELD_OUT = 20


def rates(n_classes):
    """3% of the first class are reported as another, and 15% of the others as the first."""
    matrix = 0.85 * np.eye(n_classes)
    matrix[1:, 0] = 0.15
    matrix[0] = [0.97] + [0.03 / (n_classes - 1)] * (n_classes - 1)
    return matrix


def inside(table, values, shape):
    lower, upper = (table[bound].to_numpy(float).reshape(shape) for bound in ("lower", "upper"))
    return np.mean((lower <= values) & (values <= upper))


def peak_coverage(peaks, loads, day_type):
    """Of every single day's peak, and of the peak of each day type's mean day."""
    single = peaks[peaks["day"] == "single"]
    lower, upper = (
        single[b].to_numpy().reshape(len(loads), -1)[:, day_type] for b in ("lower", "upper")
    )
    mean_peaks = mean_days(loads, day_type).max(2)
    held = np.mean((lower <= loads.max(2)) & (loads.max(2) <= upper))
    return held, inside(peaks[peaks["day"] == "mean"], mean_peaks, mean_peaks.shape)


def mean_days(loads, day_type):
    return np.stack([loads[:, day_type == g].mean(1) for g in np.unique(day_type)], axis=1)


def replicate(meters, size, seed):
    rng, matrix = np.random.default_rng([size, seed]), rates(len(meters.classes))
    whole = sum_network(meters, matrix, rng, transformers=size + HELD_OUT)
    # Reports are drawn again here, because the inspector's yield needs the whole table.
    table = rng.multinomial(whole.true_counts, matrix)
    reported, wrong = table.sum(1), table.sum((1, 2)) - np.trace(table, axis1=1, axis2=2)
    known = replace(
        whole,
        transformers=whole.transformers[:size],
        loads=whole.loads[:size],
        reported_counts=reported[:size],
    )
    fit = ab.fit(known.network, matrix, seed=seed)
    new = pd.DataFrame(reported[size:], columns=list(meters.classes))
    new.insert(0, "transformer", whole.transformers[size:])
    day_type = day_types(meters.days)[1]
    means = mean_days(whole.loads[size:], day_type)
    single_peak, mean_peak = peak_coverage(fit.peaks(new), whole.loads[size:], day_type)

    top = size // 5
    listed = pd.Index(known.transformers).get_indexer(fit.inspection()["transformer"][:top])
    return {
        "mean day, curve": inside(fit.predict(new), means, means.shape),
        "mean day, peak": mean_peak,
        "single day, peak": single_peak,
        "single day, peak, metered": peak_coverage(fit.peaks(), known.loads, day_type)[0],
        "true counts": inside(fit.counts(), whole.true_counts[:size].ravel(), -1),
        "found by the list": wrong[listed].sum(),
        "found by size": wrong[np.argsort(-reported[:size].sum(1))[:top]].sum(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meters")
    parser.add_argument("--classes")
    parser.add_argument("--replicates", type=int, default=30)
    arguments = parser.parse_args()
    meters = read_meters(
        arguments.meters, classes=arguments.classes and arguments.classes.split(",")
    )
    columns = {}
    for size in (15, 60):
        rows = [replicate(meters, size, seed) for seed in range(arguments.replicates)]
        mean = pd.DataFrame(rows).mean()
        mean["lift over size"] = mean["found by the list"] / mean["found by size"]
        columns[f"{size} transformers"] = mean
    print("Coverage of 90% intervals; misreported consumers found in the top fifth of a ranking")
    print(pd.DataFrame(columns).round(2).to_string())


if __name__ == "__main__":
    main()
