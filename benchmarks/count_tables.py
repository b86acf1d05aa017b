"""The error of the field model's sampled count tables, against exact ones where those exist.

python -m benchmarks.count_tables
"""

import numpy as np

from aggbayes.numerics.class_mix import gibbs, log_mix_term
from aggbayes.numerics.htable import count_table
from tests.networks import rates


def main():
    print("classes consumers  exact cells  draws  total variation, mean and worst  mean off by")
    for n_classes, consumers in ((3, 300), (4, 300), (5, 60), (8, 12)):
        rng = np.random.default_rng(n_classes)
        matrix, mix = rates(n_classes, 0.1), np.full(n_classes, 2.0)
        true = rng.multinomial(consumers, rng.dirichlet(mix, 6))
        reported = rng.multinomial(true, matrix).sum(1)
        tables = [count_table(report, matrix, depth=16) for report in reported]
        for size in (2000, 200):
            distances, errors = [], []
            for table, draws in zip(tables, gibbs(reported, matrix, mix, size, rng), strict=True):
                log_chance = table.log_h + log_mix_term(table.counts, mix)
                chance = np.exp(log_chance - log_chance.max())
                chance /= chance.sum()
                errors.append(abs(chance @ table.counts - draws.mean(0)).mean())
                for cells, drawn in zip(table.counts.T, draws.T, strict=True):
                    exact = np.bincount(cells, chance, consumers + 1)
                    distances.append(
                        abs(exact - np.bincount(drawn, None, consumers + 1) / size).sum() / 2
                    )
            cells = np.mean([len(table.counts) for table in tables])
            print(
                f"{n_classes:7} {consumers:9} {cells:12,.0f} {size:6} {np.mean(distances):18.3f} "
                f"{max(distances):10.3f} {np.mean(errors):22.2f}"
            )


if __name__ == "__main__":
    main()
