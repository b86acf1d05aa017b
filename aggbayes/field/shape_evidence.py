"""What the shape of a transformer's load says about its counts.

Only as many principal components of the residuals are used as there are transformers to
estimate them. A likelihood on every slot would make the counts overconfident.
"""

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.field.design import Design

_COMPONENTS = 8
_DOF_A_COMPONENT = 4
_DOF_SPENT = 3  # on estimating each component; the evidence is tempered by that share
_LEAST_NOISE = 0.3  # share of a component's variance that is never put down to wrong counts


def shape_evidence(design: Design, curves: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """A Gaussian log likelihood for counts about the expected ones.

    Given draws of curves (B, C, P) and levels (B, C), these are its linear (I, B, C) and
    quadratic (I, C, C) terms.
    """
    shapes, counts = design.shapes, design.counts.mean
    n, n_classes = counts.shape
    weight = shapes.inverse_sd * np.sqrt(design.levels.slot_weight)
    _, sizes, directions = np.linalg.svd(shapes.residual * weight, full_matrices=False)
    k = min(_COMPONENTS, int(shapes.dof // _DOF_A_COMPONENT), int((sizes > 1e-6).sum()))
    if k < 1:
        return np.zeros((n, len(curves), n_classes)), np.zeros((n, n_classes, n_classes))
    whiten = directions[:k].T * np.sqrt(shapes.dof) / sizes[:k]

    def components(values: Floats) -> Floats:
        return (values * weight) @ whiten

    loading = components(np.hstack([part.loading[:n] for part in shapes.regressions]))
    data = components(np.hstack([part.values[:n] for part in shapes.regressions]))

    def effect(curves: Floats, levels: Floats) -> Floats:
        """What one consumer of each class adds to the components (I, C, k)."""
        whole = np.stack([components(curve) for curve in curves], 1)
        return whole - levels[:, None] * loading[:, None]

    typical = effect(shapes.curves, design.levels.by_class)
    from_counts = (typical.swapaxes(1, 2) @ design.counts.covariance @ typical).mean(0)
    values, vectors = np.linalg.eigh(np.eye(k) - from_counts)
    weighted = typical @ (vectors / np.maximum(values, _LEAST_NOISE)) @ vectors.T
    weighted *= shapes.dof / (shapes.dof + _DOF_SPENT * k)
    fitted = [counts[:, None] @ effect(*draw) for draw in zip(curves, levels, strict=True)]
    residuals = data[:, None] - np.concatenate(fitted, axis=1)
    return residuals @ weighted.swapaxes(1, 2), weighted @ typical.swapaxes(1, 2)
