"""The part of a synthetic network that gets meters: at random, as chosen, or the largest."""

from dataclasses import replace

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.data.customers.counts import Counts
from aggbayes.data.customers.separability import separability
from aggbayes.fitting.spec import UNKNOWN
from aggbayes.metering.choice import make_choice
from aggbayes.studies.simulated.synthetic import Simulation

WAYS = ("chosen", "largest")  # any other name stands for the random choice
_TRIES = 100


def metered_part(whole: Simulation, size: int, way: str, seed: int) -> tuple[Simulation, Floats]:
    """The network of `size` transformers, and each class's expected error from metering them."""
    counts = records_of(whole)
    choice = make_choice(counts, size, whole.misreport if whole.rates_known else UNKNOWN)
    if way == "chosen":
        rows = choice.chosen
    elif way == "largest":
        rows = np.argsort(-counts.values.sum(1), kind="stable")[:size]
    else:
        rows = _at_random(counts, size, np.random.default_rng(seed))
    return only(whole, np.sort(rows)), choice.experiment.errors(rows)


def records_of(whole: Simulation) -> Counts:
    """The counts and any bills, as `read_counts` gives them."""
    counts = Counts(whole.transformers, whole.classes, whole.reported_counts)
    if whole.roster is not None and whole.roster.has_bills:
        counts = replace(counts, bills=whole.roster.bills(), consumers=whole.roster.consumers())
    return counts


def _at_random(counts: Counts, size: int, rng: np.random.Generator) -> Ints:
    """A choice that a fit would refuse is drawn again."""
    for _ in range(_TRIES):
        rows = rng.permutation(len(counts.values))[:size]
        if all(f.severity != "error" for f in separability(counts.values[rows], counts.classes)):
            break
    return rows


def only(whole: Simulation, rows: Ints) -> Simulation:
    names = ("loads", "reported_counts", "true_counts", "unmetered", "faulty", "ratings")
    arrays = {name: part[rows] for name in names if (part := getattr(whole, name)) is not None}
    return replace(
        whole,
        transformers=tuple(whole.transformers[i] for i in rows),
        roster=whole.roster and whole.roster.only(rows),
        **arrays,
    )
