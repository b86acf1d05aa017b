"""How often the field model's 90% bands and count intervals hold, on simulated networks.

python -m benchmarks.field_calibration [--replicates N] [SCENARIO ...]
"""

import argparse
import time

import numpy as np

import aggbayes as ab
from tests import networks


def plain(**settings):
    def scenario(seed):
        truth = networks.simulate(seed, **settings)
        return truth, {"misreport": truth.misreport}

    return scenario


def gaps(seed):
    """Staggered recording windows under strong weather, and a tenth of the rest missing."""
    truth, options = plain(transformers=30, days=28, weather=0.2)(seed)
    rng = np.random.default_rng(seed)
    for load in truth.loads:
        start, length = rng.integers(28), rng.integers(3, 20)
        load[(np.arange(28) - start) % 28 >= length] = np.nan
    truth.loads[rng.random(truth.loads.shape) < 0.1] = np.nan
    return truth, options


def outliers(seed):
    truth, options = plain(transformers=30)(seed)
    truth.loads[:2] *= np.array([2.5, 0.2])[:, None, None]
    return truth, options


def solar(seed):
    curves = networks.class_curves(2, 24)
    curves[1] = curves[0] - 2 * networks.bump(np.arange(24), 12.5, 2.5)
    truth, options = plain(transformers=30, curves=curves)(seed)
    return truth, options | {"allow_negative": "b"}


def audit(seed):
    """The rates are known only from 40 audited consumers a class."""
    truth, _ = plain(transformers=100, wrong=0.2)(seed)
    return truth, {"audit": np.random.default_rng(seed).multinomial(40, truth.misreport)}


def audit_as_exact(seed):
    truth, options = audit(seed)
    return truth, {"misreport": (options["audit"] + 0.5) / 41}


def nodes(transformers, sizes, **settings):
    def scenario(seed):
        truth = networks.places(seed, transformers, sizes, **settings)
        return truth, {"misreport": truth.misreport}

    return scenario


def unknown(wrong):
    return lambda seed: (plain(transformers=60, wrong=wrong)(seed)[0], {"misreport": "unknown"})


def paper(case, days):
    def scenario(seed):
        truth = ab.simulate(case, days=days, seed=seed)
        return truth, {"misreport": truth.misreport, "day_types": "pooled"}

    return scenario


SCENARIOS = {
    "ordinary": plain(transformers=30),
    "six transformers": plain(transformers=6),
    "single day": plain(days=1),
    "gaps": gaps,
    "rare class": plain(transformers=30, mix=(3, 1.5, 0.08), wrong=0.02),
    "outliers": outliers,
    "solar": solar,
    "audit": audit,
    "audit as exact": audit_as_exact,
    **{f"unknown, {wrong:.0%}": unknown(wrong) for wrong in (0, 0.05, 0.15)},
    "bills": plain(transformers=30, bills=True),
    "base load": nodes(60, (30, 150), base=0.1, wrong=0.1),
    **{f"places {s}": nodes(60, (1, 1e8), spread=s, wrong=0.1) for s in (0.05, 0.3, 0.7)},
    "1000 transformers": plain(transformers=1000, size_cv=1.2),
    "eight classes": plain(transformers=80, mix=[2.0] * 8, consumers=(280, 320)),
    **{f"paper {c} x{days}": paper(c, days) for c in (1, 2, 3, 4) for days in (1, 5, 30)},
}


def score(scenario, seed):
    truth, options = scenario(seed)
    start = time.process_time()
    fit = ab.fit(truth.network, seed=seed, **options)
    seconds = time.process_time() - start
    curves, counts = fit.curves(), fit.counts()
    true = truth.curves if isinstance(truth, networks.Truth) else truth.class_curves.ravel()
    true_counts = truth.true_counts.ravel()
    return [
        networks.coverage(curves, true),
        np.sqrt(((curves["estimate"] - true) ** 2).mean()) / abs(true).mean(),
        (curves["upper"] - curves["lower"]).mean() / abs(true).mean(),
        networks.coverage(counts, true_counts),
        abs(counts["estimate"] - true_counts).mean(),
        abs(counts["reported"] - true_counts).mean(),
        sum(f["code"] == "unexplained_load" for f in fit.summary()["findings"]),
        seconds,
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", help="the beginnings of their names")
    parser.add_argument("--replicates", type=int, default=40)
    arguments = parser.parse_args()
    print(
        f"{'':18} coverage  (s.e.)   error   width  counts held  count error  reported  "
        "flagged  CPU s"
    )
    for name, scenario in SCENARIOS.items():
        if name.startswith(tuple(arguments.scenarios or [""])):
            scores = np.array([score(scenario, seed) for seed in range(arguments.replicates)])
            error = scores[:, 0].std() / len(scores) ** 0.5
            row = (
                "{:18} {:8.2f} {se:7.2f} {:7.3f} {:7.3f} {:12.2f} {:12.2f} {:9.2f} {:8.2f} {:6.1f}"
            )
            print(row.format(name, *scores.mean(0), se=error), flush=True)


if __name__ == "__main__":
    main()
