"""Step 8. The curves given their levels, which are Gaussian.

For mean days y, exposures X and a level's departure e = level - X a:

    y_i = X_i curves + e_i loading_i + residual_i

The base load is one more column of X, so K terms stand for C classes. The loadings,
variances and correlations are estimated here and then held fixed.
"""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, ratio
from aggbayes.field.levels import Levels
from aggbayes.field.pilot import MeanDays, Pilot
from aggbayes.field.regression import GaussianCurves, gaussian_curves, slot_regression
from aggbayes.field.variances import class_variances, correlation_root

BORROWED_DOF = 4.0  # what pooling over slots adds to each slot's variance estimate
TILT_EVIDENCE = 6.0  # transformers' worth of belief that a big consumer has its class's shape
ODD_SHAPE = 25.0  # times the median transformer's misfit, past which one is set aside
_LEAST_SCALE = 0.2  # share of a class's level that its variance follows even where its curve is 0


@dataclass(frozen=True, eq=False, kw_only=True)
class Terms:
    """What the mean days are regressed on, and the priors of the curves."""

    exposure: Floats  # (I, K)
    level: Floats  # (K,)
    magnitude: Floats  # (K,) positive
    usual: Floats  # (K, P) the shape expected of each term, with a level of 1
    prior_sd: Floats  # (K, P)
    signed: Bools  # (K,)

    def scale(self, curves: Floats) -> Floats:
        """The curves' magnitude, kept away from zero."""
        floor = _LEAST_SCALE * self.magnitude[:, None] * self.usual
        return np.hypot(np.where(self.signed[:, None], curves, curves.clip(0)), floor)


@dataclass(frozen=True, eq=False, kw_only=True)
class Scatter:
    """Transformers' residuals about a regression. P runs over blocks of slots."""

    residual: Floats  # (I, P)
    variance: Floats  # (I, P) that the model gives them
    weight: Floats  # (I, P) zero where nothing was read, or the transformer is set aside
    dof: Floats  # (I, P) the share of each that is left for estimating variances

    @property
    def standardised(self) -> Floats:
        return self.residual * np.sqrt(self.weight / self.variance)

    def roots(self, n_slots: int) -> list[Floats]:
        """A root of the correlation between the slots of each block."""
        blocks = self.residual.shape[1] // n_slots
        parts = zip(np.hsplit(self.standardised, blocks), np.hsplit(self.dof, blocks), strict=True)
        return [correlation_root(part.T @ part, float(dof.sum()) / n_slots) for part, dof in parts]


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

    @property
    def dof(self) -> float:
        return float(self.scatter.dof.sum(0).mean())


def make_terms(levels: Levels, profile: Floats, slot_weight: Floats) -> Terms:
    """A class is expected to follow the network's profile, and the base load to be flat."""
    model = levels.model
    kept = slice(len(model.signed) + model.base_load)
    usual = np.vstack(
        [np.tile(profile / (profile @ slot_weight), (len(model.signed), 1)), 1 + 0 * profile]
    )
    magnitude = np.append(levels.magnitude, levels.base_scale)
    return Terms(
        exposure=np.column_stack([model.law.exposure(levels.bill_slope), model.base_size])[:, kept],
        level=np.append(levels.usual.level, levels.usual.base)[kept],
        magnitude=magnitude[kept],
        usual=usual[kept],
        prior_sd=(model.settings.shape_sd * magnitude[:, None] * np.hypot(usual, 1))[kept],
        signed=np.append(model.signed, False)[kept],
    )


def fit_shapes(days: MeanDays, noise: Floats, levels: Levels, pilot: Pilot, n_slots: int) -> Shapes:
    """`noise` (I, P) is the variance of the mean days that more days would remove.

    The curves, loadings and variances depend on each other, so they are estimated in turn.
    """
    terms = make_terms(levels, pilot.profile, days.slot_weight)
    n_classes, excess = len(pilot.curves), levels.observed - levels.expected
    curves = np.vstack([pilot.curves, terms.level[n_classes:, None] * terms.usual[n_classes:]])
    sources, variance = variance_sources(levels), 0.1 * default_variance(levels, terms, curves)
    ordinary = (levels.model.used * (1 - levels.outlier_probability))[:, None] * days.seen
    odd = np.zeros(len(excess), bool)
    for _ in range(3):
        weight = ordinary * ~odd[:, None]
        term_loading = terms.scale(curves) / (terms.scale(curves) @ days.slot_weight)[:, None]
        loading = expected_loading(levels, terms, curves, term_loading, days.slot_weight)
        known = noise + count_variance(levels, curves, terms.usual[0], days.slot_weight)
        total = sources @ variance + known + 1e-12 * levels.variance[:, None]
        target = days.values - excess[:, None] * loading
        prior_mean = terms.level[:, None] * terms.usual
        curves, leverage = slot_regression(
            target, weight / total, terms.exposure, prior_mean, terms.prior_sd**-2.0
        )
        residual = target - terms.exposure @ curves
        tilt, spent = loading_tilt(levels, residual, total, weight, days.slot_weight)
        residual -= excess[:, None] * tilt
        misfit = ratio((days.seen * residual**2 / total).sum(1), days.seen.sum(1))
        odd = odd_shapes(misfit / (1 - leverage.mean(1)).clip(0.05), levels, days.size)
        weight = ordinary * ~odd[:, None]
        dof = weight * (1 - leverage - spent).clip(0)
        default = default_variance(levels, terms, curves)
        # An exact fit says nothing about the scatter, so consumers are taken to be as elsewhere.
        variance = 0.25 * default
        if dof.sum(0).max() >= 0.5:
            variance = class_variances(weight * residual**2, dof, sources, default, known)
    total = sources @ variance + known + 1e-12 * levels.variance[:, None]
    scatter = Scatter(residual=residual, variance=total, weight=weight, dof=dof)
    loading += tilt
    roots = scatter.roots(n_slots)
    values = days.values - levels.observed[:, None] * loading
    blocks = regress(
        scatter, roots, values, np.vstack([loading, terms.usual]), terms.exposure, terms.prior_sd
    )
    return Shapes(
        terms=terms,
        blocks=blocks,
        roots=roots,
        curves=np.hstack([block.mean(terms.level) for block in blocks]),
        scatter=scatter,
        loading=loading,
        term_loading=term_loading + ratio((weight * tilt).sum(0), weight.sum(0)),
        variance=variance,
        misfit=ratio((days.seen * residual**2 / total).sum(1), days.seen.sum(1)),
        odd=odd,
    )


def variance_sources(levels: Levels) -> Floats:
    """What a residual's variance grows with (I, C + 2): each class, the base and the place."""
    return np.column_stack([levels.model.bulk, levels.model.base_size**2, levels.place_variance])


def default_variance(levels: Levels, terms: Terms, curves: Floats) -> Floats:
    """(C + 2, P) up to a factor: the squared curve, in the proportions that the levels show."""
    n_classes, profile = len(levels.magnitude), terms.usual[0]
    size_cv = max(levels.size_cv, levels.model.settings.size_cv / 3)
    others = np.outer([levels.usual.base_sd[0], 1], profile / size_cv)
    return np.vstack([terms.scale(curves)[:n_classes], others]) ** 2


def count_variance(levels: Levels, curves: Floats, profile: Floats, slot_weight: Floats) -> Floats:
    """(I, P) the diagonal of S'VS, for exposures of covariance V and curves S without level."""
    covariance = levels.model.law.exposure_covariance(levels.bill_slope)
    shapes = (curves - np.outer(curves @ slot_weight, profile))[: covariance.shape[1]]
    pairs = (shapes[:, None] * shapes).reshape(-1, shapes.shape[1])
    return (covariance.reshape(len(covariance), -1) @ pairs).clip(0)


def expected_loading(
    levels: Levels, terms: Terms, curves: Floats, term_loading: Floats, slot_weight: Floats
) -> Floats:
    """(I, P) Cov(curve, level) / Var(level), if whatever is larger keeps its own shape."""
    usual, bulk, n_classes = levels.usual, levels.model.bulk, len(levels.magnitude)
    covariance = levels.model.law.exposure_covariance(levels.bill_slope)
    by_class = bulk * usual.consumer_sd**2 + (bulk * usual.place_sd) ** 2
    by_class += (bulk @ usual.shared_sd)[:, None] * bulk * usual.shared_sd
    loading = by_class @ term_loading[:n_classes] + (covariance @ usual.level) @ curves[:n_classes]
    loading += np.outer(
        levels.noise + (usual.base_sd * levels.model.base_size) ** 2, terms.usual[0]
    )
    return loading / np.maximum(loading @ slot_weight, 1e-100)[:, None]


def loading_tilt(
    levels: Levels, residual: Floats, variance: Floats, weight: Floats, slot_weight: Floats
) -> tuple[Floats, Floats]:
    """A change (I, P) to the loadings, as large consumers differ in shape; and its leverage.

    It is a ridge regression, in each slot, of standardised residuals on the levels' surprise.
    """
    surprise, sd = levels.surprise, np.sqrt(variance)
    evidence = surprise**2 @ weight + TILT_EVIDENCE
    tilt = sd * (surprise @ (weight * residual / sd) / evidence) / np.sqrt(levels.variance)[:, None]
    tilt -= sd * (tilt @ slot_weight / (sd @ slot_weight))[:, None]
    return tilt, weight * surprise[:, None] ** 2 / evidence


def odd_shapes(misfit: Floats, levels: Levels, size: Floats) -> Bools:
    """Transformers whose shape is far more unusual than their size can account for."""
    misfit, used = misfit / np.maximum(size, 1) ** 2, levels.model.used
    return used & (misfit > ODD_SHAPE * max(float(np.median(misfit[used])), 0.01))


def regress(
    scatter: Scatter,
    roots: list[Floats],
    values: Floats,
    loading: Floats,
    exposure: Floats,
    prior_sd: Floats,
) -> tuple[GaussianCurves, ...]:
    """The Gaussian curves of each block. A prior is one more row, with a single consumer."""
    inverse_sd = np.vstack([np.sqrt(scatter.weight / scatter.variance), 1 / prior_sd])
    rows = np.vstack([values, 0 * prior_sd]), loading, inverse_sd
    exposure = np.vstack([exposure, np.eye(len(prior_sd))])
    blocks = zip(*(np.hsplit(part, len(roots)) for part in rows), roots, strict=True)
    return tuple(gaussian_curves(y, g, w, exposure, root @ root.T) for y, g, w, root in blocks)
