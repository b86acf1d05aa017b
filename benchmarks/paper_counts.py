"""Why transformer 2's estimated counts differ from the paper's table at five days.

It repeats the paper's eight studies under two possible explanations, and prints the total
variation distance of each from the published row. docs/paper-study.md discusses the results.

- The paper's curves may be more alike, or less, than the stand-ins. `--gaps` multiplies the
  difference between the commercial and the residential curve.
- The paper's program may have counted each transformer's report once for every day of loads.

python -m benchmarks.paper_counts [--gaps 0.5 1 2] [--replicates 200]
"""

import argparse
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from aggbayes.fitting.options import make_spec
from aggbayes.fitting.problem import make_problem
from aggbayes.paper.model.inputs import prepare
from aggbayes.paper.model.objective import Objective, make_objective
from aggbayes.paper.search.climb import paper_search
from aggbayes.studies.paper.scenarios import Scenario
from aggbayes.studies.simulated.cases import PUBLISHED_COUNTS
from aggbayes.studies.simulated.simulation import draw


@dataclass(frozen=True, eq=False)
class RepeatedReports(Objective):
    times: int

    def count_mass(self, counts):
        return self.times * self.tables.lookup(counts)


def with_gap(design, gap):
    homes, businesses = design.class_curves[0]
    return replace(design, class_curves=np.array([[homes, homes + gap * (businesses - homes)]]))


def estimates(scenario, gap, replicates):
    """The frequencies of transformer 2's estimate, by how many times the reports are counted.

    The random numbers are those of `aggbayes study`, so a gap of 1 repeats its table.
    """
    design, found = with_gap(scenario.design, gap), {1: Counter(), scenario.days: Counter()}
    for number in range(replicates):
        data = draw(design, scenario.days, np.random.default_rng([*scenario, number]))
        spec = make_spec(misreport=data.misreport, model="paper", method="mle")
        inputs = prepare(make_problem(data.network, spec))
        for times, frequencies in found.items():
            objective = RepeatedReports(**vars(make_objective(inputs)), times=times)
            frequencies[int(paper_search(inputs, objective).peak.point.counts[1, 0])] += 1
    return found


def distance(ours, published):
    first, second = ours.total(), sum(published.values())
    values = ours.keys() | published.keys()
    return sum(abs(ours[m] / first - published.get(m, 0) / second) for m in values) / 2


def by_chance(published, replicates):
    """The distance that 95% of pairs of studies stay within, if both follow the published row."""
    rng, shares = np.random.default_rng(0), np.array(list(published.values())) / 200
    first, second = (rng.multinomial(size, shares, 10_000) / size for size in (replicates, 200))
    return np.quantile(np.abs(first - second).sum(1) / 2, 0.95)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gaps", type=float, nargs="+", default=[0.25, 0.5, 1, 1.5, 2])
    parser.add_argument("--replicates", type=int, default=200)
    options = parser.parse_args()
    for (case, days), published in sorted(PUBLISHED_COUNTS.items()):
        chance = by_chance(published, options.replicates)
        print(f"Case {case}, days {days}: published {published}; chance gives up to {chance:.2f}")
        for gap in options.gaps:
            found = estimates(Scenario(case, 5, days, 0), gap, options.replicates)
            for times, ours in found.items():
                print(
                    f"  gap {gap:<4} reports x{times}: distance {distance(ours, published):.2f}, "
                    f"{dict(sorted(ours.items()))}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
