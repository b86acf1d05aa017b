"""Steps 1 and 2 alone: what the records say about the transformers, for work that fits no loads."""

from typing import NamedTuple

from aggbayes.common.arrays import Floats
from aggbayes.field.counts.bills import BillModel, fit_bills, with_bills
from aggbayes.field.counts.law import refined_mix
from aggbayes.fitting.problem import Problem
from aggbayes.numerics.class_mix import learn_mix
from aggbayes.numerics.count_law import CountLaw, count_law


class Recorded(NamedTuple):
    mix: Floats  # (C,)
    law: CountLaw  # by its moments, without exact tables
    bills: BillModel | None = None


def recorded(problem: Problem) -> Recorded:
    network = problem.network
    records = network.reported_counts, problem.misreport, problem.verified
    mix = refined_mix(*records, learn_mix(*records))
    law = count_law(*records, mix)
    if network.bills is None:
        return Recorded(mix, law)
    model = fit_bills(law, network.bills, network.consumers, mix)[0]
    return Recorded(mix, with_bills(law, network.bills, network.consumers, model, mix), model)
