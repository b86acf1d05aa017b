"""What a meter on each transformer would tell the field model about the class curves.

The class levels and the base load are a regression of transformers' levels on their exposures,
with the variances of `LevelModel.moments`. Those come from the model's priors, or from a fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from aggbayes.common.arrays import Floats, ratio
from aggbayes.field.counts.record_errors import record_errors
from aggbayes.field.counts.records import Recorded, recorded
from aggbayes.field.levels.base_load import BaseEvidence, base_sizes, separable, whole_base_from
from aggbayes.field.levels.density import LevelModel, PriorSettings, Quantities
from aggbayes.fitting.problem import Problem
from aggbayes.fitting.record import Record
from aggbayes.numerics.optimal_design import Experiment

# How much a consumer's shape departs from its class's curve, relative to that curve. A fit assumes
# the same when it has no residuals to learn from.
_SHAPE_CV = 0.5
_PRIOR_POINTS = 201  # quantiles at which the base load's prior is averaged
_NEGLIGIBLE = 1e-9  # a relative variance


@dataclass(frozen=True, eq=False, kw_only=True)
class Beliefs:
    """What is assumed about the consumers, in any one unit of load."""

    usual: Quantities  # with one draw
    magnitude: Floats  # (C,) each class's mean absolute load, which its error is a share of
    products: Floats  # (C, C) the mean over the day of one class's curve times another's
    base_variance: float  # the mean square of the base load's level
    # The variance of a transformer's shape, for each of: a consumer of each class, a whole base
    # load, and a unit of the place's variance in level.
    shape_variance: Floats  # (C + 2,)

    @property
    def bill_slope(self) -> float:
        return float(self.usual.bill_slope[0, 0])


def make_experiment(problem: Problem, fitted: Record | None) -> Experiment:
    """A row a transformer. The coefficients are relative class levels, and the base load."""
    records = recorded(problem)
    model = _level_model(records)
    beliefs = _from_priors(model) if fitted is None else _from_fit(fitted)
    exposure = records.law.exposure(beliefs.bill_slope) * beliefs.magnitude
    terms = np.column_stack([exposure, model.base_size * beliefs.base_variance**0.5])
    return Experiment(
        rows=ratio(terms, np.sqrt(_load_variance(model, beliefs))[:, None]),
        prior_variance=np.append(np.full(len(records.mix), model.settings.level_sd**2), 1),
        floor=_shared_error(problem, records, beliefs),
        side_precision=_bill_precision(records, beliefs.bill_slope),
    )


def _load_variance(model: LevelModel, beliefs: Beliefs) -> Floats:
    """(I,) of a transformer's mean load at one time of day, from its level and from its shape."""
    _, own, place = (part[0] for part in model.moments(np, beliefs.usual))
    shape = (
        np.column_stack([model.floored_exposure, model.base_size**2, place])
        @ beliefs.shape_variance
    )
    # Misreporting costs more than the usual levels show, since the curves differ beyond those.
    beyond = beliefs.products - beliefs.usual.level.T @ beliefs.usual.level
    misreported = np.tensordot(model.law.exposure_covariance(beliefs.bill_slope), beyond)
    return own + place + shape + misreported.clip(0)


def _shared_error(problem: Problem, records: Recorded, beliefs: Beliefs) -> Floats:
    """(C,) the relative variance from uncertain rates and class mix, which no meter removes.

    A `size_cv` of zero leaves out consumers who are on record under the wrong transformer.
    """
    rng = np.random.default_rng(0)
    moved = record_errors(problem, records.mix, bill_root=None, size_cv=0, rng=rng).on_curves
    return (moved @ beliefs.products * moved).sum((0, 2)) / beliefs.magnitude**2


def _bill_precision(records: Recorded, slope: float) -> Floats | None:
    """(I, C) what each transformer's bills tell of the classes' mean bills, relatively.

    A fit takes a class's average consumer from the bills of the metered transformers alone.
    """
    bills, law = records.bills, records.law
    if bills is None or law.unbilled is None or law.surplus is None:
        return None
    billed = law.mean - law.unbilled
    variance = slope**2 * ratio((law.surplus**2).sum(0), billed.sum(0))  # of one consumer's bill
    return np.where(bills.mean > 0, billed / (variance + _NEGLIGIBLE), 1 / _NEGLIGIBLE)


def _level_model(records: Recorded) -> LevelModel:
    """The model before any level has been observed."""
    law, consumers = records.law, records.law.mean.sum(1)
    nothing, unsigned = np.zeros(len(consumers)), np.zeros(len(records.mix))
    return LevelModel(
        level=nothing,
        noise=nothing,
        log_outlier=nothing,
        used=consumers > 0,
        law=law,
        bills=records.bills,
        signed=unsigned > 0,
        signed_magnitude=unsigned,
        skewed=True,
        base_size=base_sizes(consumers, whole_base_from(law)),
        typical=float(np.median(consumers[consumers > 0])),
        base=BaseEvidence(np.zeros(0), np.zeros(0), np.zeros(0), separable(law)),
        settings=PriorSettings(),
    )


def _from_priors(model: LevelModel) -> Beliefs:
    """The priors' medians. Classes draw in proportion to their bills, or else all alike."""
    level, shares = np.ones(len(model.signed)), model.law.mean.sum(0)
    if model.bills is not None and (billed := model.bills.mean > 0).any():
        average = np.average(model.bills.mean[billed], weights=shares[billed])
        level = np.where(billed, model.bills.mean / average, 1)

    def at(scores: Floats) -> Quantities:
        points = {
            name: prior.centre
            + prior.scale * scores[:, None] * np.ones(len(level) ** prior.by_class)
            for name, prior in model.priors.items()
        }
        return model.quantities(np, points | {"level": np.log(level) + 0 * scores[:, None]})

    usual = at(np.zeros(1))
    spread = at(ndtri((np.arange(_PRIOR_POINTS) + 0.5) / _PRIOR_POINTS))
    return Beliefs(
        usual=usual,
        magnitude=level,
        products=np.outer(level, level) + np.diag((model.settings.shape_sd * level) ** 2) / 2,
        base_variance=float(np.mean(spread.base**2)),
        shape_variance=_SHAPE_CV**2 * np.append(level, [usual.base_sd[0, 0], 1]) ** 2,
    )


def _from_fit(record: Record) -> Beliefs:
    """The posterior's medians. A term that an older saved fit lacks is zero."""
    draws = record.drawn("class_curves").swapaxes(1, 2)
    days = record.estimates["days_observed"].values.sum(0)
    weight = np.repeat(days / days.sum() / draws.shape[-1], draws.shape[-1])
    draws = draws.reshape(*draws.shape[:2], -1)
    curves = np.median(draws, 0)

    def median(name: str, size: int = len(curves)) -> Floats:
        values = record.drawn(name) if record.has(name) else np.zeros((1, size))
        return np.median(values, 0).reshape(1, size)

    def over_day(name: str) -> Floats:
        if name not in record.variation:
            return np.zeros(1)
        values = record.variation[name].transpose(..., "day_type", "hour").values
        return values.reshape(-1, len(weight)) @ weight

    base = record.drawn("base_level") if record.has("base_level") else np.zeros(1)
    return Beliefs(
        usual=Quantities(
            level=median("class_levels"),
            consumer_sd=median("consumer_sd"),
            shared_sd=median("shared_sd"),
            place_sd=median("place_sd"),
            base=median("base_level", 1),
            base_sd=median("base_sd", 1),
            group_share=np.zeros((1, 1)),  # the choice takes places to be independent
            bill_slope=np.array([[record.summary.get("bills", {}).get("slope", 0)]]),
        ),
        magnitude=abs(draws).mean(0) @ weight,
        products=(curves * weight) @ curves.T,
        base_variance=float(np.mean(base**2)),
        shape_variance=np.hstack(
            [over_day(f"{of}shape_variance") for of in ("", "base_", "place_")]
        ),
    )
