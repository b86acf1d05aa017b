"""The error of the field model's approximate law of the true counts, against exact H tables.

python -m benchmarks.count_tables
"""

import numpy as np

from aggbayes.numerics.class_mix import exact_table
from aggbayes.numerics.count_law import count_law
from aggbayes.numerics.marginals import from_moments
from tests.networks import rates


def distances(n_classes, consumers, wrong=0.1, transformers=6):
    """The total variation of each count, and the error of its mean."""
    rng = np.random.default_rng(n_classes)
    matrix, mix = rates(n_classes, wrong), np.full(n_classes, 1.5)
    true = rng.multinomial(consumers, rng.dirichlet(mix, transformers))
    reported = rng.multinomial(true, matrix).sum(1)
    law = count_law(reported, matrix, np.zeros(transformers, bool), mix)
    variance = np.diagonal(law.covariance, axis1=1, axis2=2).ravel()
    cells = np.arange(reported.size)
    found = from_moments(cells, law.mean.ravel(), variance, np.full(len(cells), consumers), 10_000)
    approximate = np.zeros((len(cells), consumers + 1))
    approximate[found.cell, found.count] = found.probability
    tables = (exact_table(report, matrix, mix) for report in reported)
    exact = [np.bincount(c, chance, consumers + 1) for counts, chance in tables for c in counts.T]
    return abs(approximate - exact).sum(1) / 2, abs(
        (approximate - exact) @ np.arange(consumers + 1)
    )


def main():
    print("classes consumers  total variation, mean and worst  mean off by")
    for n_classes, consumers in ((2, 5000), (3, 10), (3, 300), (4, 300), (5, 60), (8, 12)):
        distance, error = distances(n_classes, consumers)
        print(
            f"{n_classes:7} {consumers:9} {distance.mean():21.3f} "
            f"{distance.max():10.3f} {error.mean():12.2f}"
        )


if __name__ == "__main__":
    main()
