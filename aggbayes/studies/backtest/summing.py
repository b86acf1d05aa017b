"""Synthetic networks summed from a sample of consumer meters."""

import numpy as np
import pandas as pd
from scipy import sparse, special

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.customers.separability import separability
from aggbayes.studies import settings
from aggbayes.studies.backtest.meters import Meters
from aggbayes.studies.simulated.cases import draw_reports, transformer_names
from aggbayes.studies.simulated.conditions import IDEAL, Conditions
from aggbayes.studies.simulated.own_curves import varied_counts
from aggbayes.studies.simulated.roster import make_roster
from aggbayes.studies.simulated.synthetic import Simulation, curves_by_day_type


def sum_network(
    meters: Meters,
    misreport: Floats,
    rng: np.random.Generator,
    *,
    transformers: int = 30,
    consumers: tuple[int, int] = (30, 90),
    conditions: Conditions = IDEAL,
) -> Simulation:
    """Sum meters, drawn with replacement, into transformers, and misreport their classes.

    The sample is then the whole population, so its class means are the exact true curves. The
    network has bills if the meters have.
    """
    settings.refuse_oversize(transformers, *meters.loads.shape[1:])
    settings.refuse_crowds(consumers[1], transformers * sum(consumers) // 2)
    (aside,) = rng.spawn(1)  # so that bills and conditions leave the other draws as they are
    sizes = meters.class_sizes
    # Between the sample's shares and equal ones, so that a rare class is still present.
    mix = 1 + len(sizes) * sizes / sizes.sum()
    for _ in range(100):
        counts = conditions.district_counts(varied_counts(transformers, mix, consumers, rng), aside)
        reports = draw_reports(counts, misreport, rng)
        findings = separability(reports.sum(1), meters.classes)
        if not (refusals := [finding for finding in findings if finding.severity == "error"]):
            break
    else:
        raise InputError(refusals[0].message)
    return sum_counts(meters, reports, misreport, conditions, rng, aside)


def sum_counts(
    meters: Meters,
    reports: Ints,
    misreport: Floats,
    conditions: Conditions,
    rng: np.random.Generator,
    aside: np.random.Generator,
) -> Simulation:
    """The network of given (I, C, C) counts, true by reported. `aside` draws the conditions."""
    counts, transformers = reports.sum(2), len(reports)
    copies = _draw_meters(meters, counts, conditions, rng)
    # A sparse product adds in one order, whatever the machine's BLAS does.
    loads = sparse.csr_array(copies.astype(float)) @ meters.loads.reshape(len(meters.loads), -1)
    members = [meters.consumer_class == position for position in range(counts.shape[1])]
    population = np.stack([meters.loads[member].mean(0) for member in members], axis=1)
    day_types, class_curves = curves_by_day_type(population, meters.days)
    billed = None
    if meters.billed_load is not None:
        order = np.argsort(meters.consumer_class, kind="stable")
        billed = np.tile(meters.billed_load[order], transformers).repeat(copies[:, order].ravel())
    ideal = Simulation(
        classes=meters.classes,
        transformers=transformer_names(transformers),
        days=meters.days,
        hours=meters.hours,
        loads=loads.reshape(transformers, *meters.loads.shape[1:]),
        reported_counts=reports.sum(1),
        misreport=pd.DataFrame(misreport, list(meters.classes), list(meters.classes)),
        true_counts=counts,
        day_types=day_types,
        class_curves=class_curves,
        unit=meters.unit,
        roster=make_roster(reports, billed, aside) if conditions or billed is not None else None,
    )
    return conditions.impose(ideal, aside)


def _draw_meters(
    meters: Meters, true_counts: Ints, conditions: Conditions, rng: np.random.Generator
) -> Ints:
    """(I, N): how many copies of each meter each transformer serves."""
    copies = np.zeros((len(true_counts), len(meters.loads)), int)
    shared = rng.standard_normal(len(copies)) if conditions.neighbourhoods else None
    for position, counts in enumerate(true_counts.T):
        members = np.flatnonzero(meters.consumer_class == position)
        if shared is None:
            copies[:, members] = rng.multinomial(counts, np.full(len(members), 1 / len(members)))
        else:
            home = np.arange(len(copies)).repeat(counts)
            scores = conditions.alike(rng.standard_normal(len(home)), shared[home])
            ranks = np.digitize(special.ndtr(scores), np.arange(1, len(members)) / len(members))
            by_size = members[meters.loads[members].mean((1, 2)).argsort()]
            np.add.at(copies, (home, by_size[ranks]), 1)
    return copies
