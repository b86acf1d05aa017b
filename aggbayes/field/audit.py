"""Carrying an audit's uncertainty about the misreporting rates into curves and counts."""

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.field.design import Design
from aggbayes.numerics.class_mix import mean_field

_MATRICES = 200


def audit_shifts(
    design: Design, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats] | tuple[None, None]:
    """How expected counts (n, I, C) and curves (size, C, C) move under draws of the rates.

    Draw b uses the rates b mod n. Its curves are mixed so that the shifted counts still give
    the fitted loads. The loads do not feed back into the rates.
    """
    problem, counts = design.problem, design.counts.mean
    if (audit := problem.audit) is None:
        return None, None
    drawn = np.stack([rng.dirichlet(row, _MATRICES) for row in audit], axis=1)
    matrices = np.concatenate([problem.misreport[None], drawn])
    expected = mean_field(problem.network.reported_counts, matrices, design.counts.mix)
    shifts = (expected[1:] - expected[0]) * ~problem.verified[:, None]
    trust = design.levels.trust
    weight = trust / (counts @ design.levels.magnitude**2 + 1e-100)
    weighted = (counts + shifts).swapaxes(1, 2) * weight
    gram = weighted @ (counts + shifts) + np.diag(design.levels.magnitude**-2.0)
    mixing = np.eye(len(audit)) - np.linalg.solve(gram, weighted @ shifts)
    return shifts, mixing[np.arange(size) % _MATRICES]
