"""Step 8. The curves given their levels, which are Gaussian.

For mean days y, exposures X and a level's departure e = level - X a:

    y_i = X_i curves + e_i loading_i + residual_i

The loadings, variances and correlations are estimated here and then held fixed.
"""

from dataclasses import dataclass, replace

import numpy as np

from aggbayes.common.arrays import Bools, Floats, ratio
from aggbayes.field.groups import GroupShapes, fit_group_shapes
from aggbayes.field.levels.fit import Levels
from aggbayes.field.shapes.pilot import MeanDays, Pilot
from aggbayes.field.shapes.regression import GaussianCurves, Scatter, regress, slot_regression
from aggbayes.field.shapes.terms import Terms, expected_loading, loading_correction, make_terms
from aggbayes.field.shapes.variances import class_variances

ODD_SHAPE = 25.0  # times the median transformer's misfit, past which one is set aside


@dataclass(frozen=True, eq=False, kw_only=True)
class Shapes:
    terms: Terms
    blocks: tuple[GaussianCurves, ...]  # one for each day type
    roots: list[Floats]  # likewise
    curves: Floats  # (K, P) at the usual levels
    scatter: Scatter
    loading: Floats  # (I, P) the curve of a unit departure in a transformer's level
    term_loading: Floats  # (K, P) and in one term's level
    variance: Floats  # (C + 2, P) per unit of each of `variance_sources`
    misfit: Floats  # (I,) the mean square standardised residual, about 1 if all is well
    odd: Bools  # (I,) set aside for its shape
    groups: GroupShapes | None

    @property
    def dof(self) -> float:
        return float(self.scatter.dof.sum(0).mean())


@dataclass(frozen=True, eq=False, kw_only=True)
class _Regressed:
    curves: Floats  # (K, P)
    loading: Floats  # (I, P) with the correction
    correction: Floats  # (I, P)
    residual: Floats  # (I, P)
    free: Floats  # (I, P) the share of each residual that the regression leaves free


def fit_shapes(days: MeanDays, noise: Floats, levels: Levels, pilot: Pilot, n_slots: int) -> Shapes:
    """`noise` (I, P) is the variance of the mean days that more days would remove.

    The curves and the variances depend on each other, so they are estimated in turn.
    """
    terms, n_classes = make_terms(levels, pilot.profile, days.slot_weight), len(pilot.curves)
    curves = np.vstack([pilot.curves, terms.level[n_classes:, None] * terms.usual[n_classes:]])
    sources, variance = variance_sources(levels), 0.1 * default_variance(levels, terms, curves)
    weight = ordinary = (levels.model.used * (1 - levels.outlier_probability))[:, None] * days.seen
    for _ in range(3):
        known = noise + count_variance(levels, terms, curves) + 1e-12 * levels.variance[:, None]
        total = sources @ variance + known
        found = regress_slots(days, levels, terms, curves, total, weight)
        odd = odd_shapes(misfit(found.residual, total, days.seen), found.free, levels, days.size)
        curves, weight = found.curves, ordinary * ~odd[:, None]
        scatter = Scatter(
            residual=found.residual, variance=total, weight=weight, dof=weight * found.free
        )
        variance = residual_variance(
            scatter, sources, default_variance(levels, terms, curves), known
        )
    scatter = replace(scatter, variance=sources @ variance + known)
    roots, loading = scatter.roots(n_slots), np.vstack([found.loading, terms.usual])
    values = days.values - levels.observed[:, None] * found.loading
    groups = None
    if (members := levels.model.members) is not None:
        rows = terms.exposure * np.sqrt(scatter.weight / scatter.variance).mean(1, keepdims=True)
        groups = fit_group_shapes(members, scatter.standardised, scatter.weight, rows)
    blocks = regress(scatter, roots, values, loading, terms.exposure, terms.prior_sd, groups)
    correction = ratio((weight * found.correction).sum(0), weight.sum(0))
    return Shapes(
        terms=terms,
        blocks=blocks,
        roots=roots,
        curves=np.hstack([block.mean(terms.level) for block in blocks]),
        scatter=scatter,
        loading=found.loading,
        term_loading=terms.loading(curves) + correction,
        variance=variance,
        misfit=misfit(scatter.residual, scatter.variance, days.seen),
        odd=odd,
        groups=groups,
    )


def regress_slots(
    days: MeanDays, levels: Levels, terms: Terms, curves: Floats, variance: Floats, weight: Floats
) -> _Regressed:
    """Regress y - e × loading on the terms in each slot, with loadings from the earlier curves."""
    excess, loading = (
        (levels.observed - levels.expected)[:, None],
        expected_loading(levels, terms, curves),
    )
    target, prior_mean = days.values - excess * loading, terms.level[:, None] * terms.usual
    curves, leverage = slot_regression(
        target, weight / variance, terms.exposure, prior_mean, terms.prior_sd**-2.0
    )
    residual = target - terms.exposure @ curves
    change, more = loading_correction(levels, residual, variance, weight, terms.slot_weight)
    return _Regressed(
        curves=curves,
        loading=loading + change,
        correction=change,
        residual=residual - excess * change,
        free=(1 - leverage - more).clip(0),
    )


def residual_variance(scatter: Scatter, sources: Floats, default: Floats, known: Floats) -> Floats:
    """(C + 2, P) such that a residual's variance is sources @ this + known."""
    if scatter.dof.sum(0).max() < 0.5:  # an exact fit says nothing: assume consumers as elsewhere
        return 0.25 * default
    return class_variances(
        scatter.weight * scatter.residual**2, scatter.dof, sources, default, known
    )


def variance_sources(levels: Levels) -> Floats:
    """What a residual's variance grows with (I, C + 2): each class, the base and the place."""
    model = levels.model
    return np.column_stack([model.floored_exposure, model.base_size**2, levels.place_variance])


def default_variance(levels: Levels, terms: Terms, curves: Floats) -> Floats:
    """(C + 2, P) up to a factor: the squared curve, in the proportions that the levels show."""
    n_classes, profile = len(levels.magnitude), terms.usual[0]
    size_cv = max(levels.size_cv, levels.model.settings.size_cv / 3)
    others = np.outer([levels.usual.base_sd[0], 1], profile / size_cv)
    return np.vstack([terms.scale(curves)[:n_classes], others]) ** 2


def count_variance(levels: Levels, terms: Terms, curves: Floats) -> Floats:
    """(I, P) the diagonal of S'VS, for exposures of covariance V and curves S without level."""
    covariance = levels.model.law.exposure_covariance(levels.bill_slope)
    shapes = (curves - np.outer(curves @ terms.slot_weight, terms.usual[0]))[: covariance.shape[1]]
    pairs = (shapes[:, None] * shapes).reshape(-1, shapes.shape[1])
    return (covariance.reshape(len(covariance), -1) @ pairs).clip(0)


def misfit(residual: Floats, variance: Floats, seen: Bools) -> Floats:
    """(I,) the mean of residual² / variance."""
    return ratio((seen * residual**2 / variance).sum(1), seen.sum(1))


def odd_shapes(misfits: Floats, free: Floats, levels: Levels, size: Floats) -> Bools:
    """Transformers whose shape is far more unusual than their size and leverage account for."""
    misfits, used = misfits / free.mean(1).clip(0.05) / np.maximum(size, 1) ** 2, levels.model.used
    return used & (misfits > ODD_SHAPE * max(float(np.median(misfits[used])), 0.01))
