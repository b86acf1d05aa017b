"""Step 7. Fitting the density of the levels, and what it says about each transformer."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import softmax

from aggbayes.common.arrays import Bools, Floats
from aggbayes.field.counts.bills import BillModel
from aggbayes.field.groups import Membership, level_effects
from aggbayes.field.levels.approximation import Particles, find_mode, particles, pooled
from aggbayes.field.levels.base_load import BaseEvidence, base_sizes, whole_base_from
from aggbayes.field.levels.density import (
    PLACE_KINDS,
    Anchor,
    LevelModel,
    Moments,
    Parameters,
    PriorSettings,
    Quantities,
)
from aggbayes.field.shapes.pilot import MeanDays, Pilot
from aggbayes.numerics.count_law import CountLaw

_METER_ERROR = 1e-3  # no level is known better than this share of itself
_FIRST_FIT = 400  # transformers
_WORK = 2_000_000  # particles times transformers
_FEWEST_PARTICLES = 50  # in a run
_FEWEST_RUNS = 4  # so that R-hat has runs to compare, however few chains are kept


@dataclass(frozen=True, eq=False, kw_only=True)
class Levels:
    """The level model, its particles, and their summary in the loads' unit."""

    model: LevelModel
    particles: Particles
    unit: float  # the average consumer's load, in which the model works
    usual: Quantities  # posterior medians, without the axis of draws
    base_scale: float  # a level that the base load may well have
    observed: Floats  # (I,)
    expected: Floats  # (I,)
    variance: Floats  # (I,) of the level about that, for the kind of place that it seems to be
    place_variance: Floats  # (I,) the part of it that does not shrink with more consumers
    ordinary_sd: Floats  # (I,) its root, if the place is of the commonest kind
    noise: Floats  # (I,) the part from few days, unread slots and the meter
    leverage: Floats  # (I,) how far the level pulls its own expectation
    outlier_probability: Floats  # (I,)

    @property
    def bill_slope(self) -> float:
        return float(self.usual.bill_slope[0])

    @property
    def magnitude(self) -> Floats:
        """(C,) the classes' levels, kept positive."""
        return np.hypot(self.usual.level, self.unit * self.model.signed_magnitude)

    @property
    def size_cv(self) -> float:
        """The spread between consumers of a class, over its level, for a typical class."""
        return float(np.exp(np.log(self.usual.consumer_sd / self.magnitude).mean()))

    @property
    def standardised(self) -> Floats:
        """(I,) the level's departure, in standard deviations."""
        return (self.observed - self.expected) / np.sqrt(self.variance)


def level_model(
    days: MeanDays,
    pilot: Pilot,
    few_days: Floats,
    law: CountLaw,
    bills: BillModel | None,
    signed: Bools,
    base: BaseEvidence | None,
    settings: PriorSettings,
    members: Membership | None = None,
) -> LevelModel:
    """`few_days` (I,) is the variance of each level that more days would remove.

    An outlier's level is Cauchy about the pilot's, and as wide as the level expected of it.
    """
    unit, weight = pilot.profile @ days.slot_weight, days.slot_weight
    level, magnitude = days.values @ weight / unit, pilot.scale @ weight / unit
    size = law.mean @ magnitude + 1e-9
    unread = (~days.seen @ weight) ** 2 * (law.mean @ magnitude**2 + (0.1 * size) ** 2) / 4
    used = (law.mean.sum(1) > 0) & days.seen.any(1)
    miss = level - law.exposure(1) @ (pilot.curves @ weight) / unit
    return LevelModel(
        level=level,
        noise=few_days / unit**2 + unread + (_METER_ERROR * (size + 1)) ** 2,
        log_outlier=-np.log(np.pi * size * (1 + (miss / size) ** 2)),
        used=used,
        law=law,
        bills=bills,
        signed=signed,
        signed_magnitude=signed * magnitude,
        skewed=not signed.any(),
        base_size=base_sizes(law.mean.sum(1), whole_base_from(law)),
        typical=float(np.median(size[used])),
        base=base,
        settings=settings,
        members=members,
    )


def named(model: LevelModel, points: Floats) -> dict[str, Floats]:
    """Points (B, d) as parameters by name."""
    sizes = [len(model.signed) if prior.by_class else 1 for prior in model.priors.values()]
    return dict(zip(model.priors, np.split(points, np.cumsum(sizes)[:-1], axis=1), strict=True))


def log_posterior(model: LevelModel, points: Floats) -> Floats:
    """(B,) up to a constant."""
    values, parameters = [], named(model, points)
    with np.errstate(all="ignore"):
        scaling = model.level_scale(np, parameters)
        every = model.quantities(np, parameters, scaling)
        priors = model.priors | {"level": model.level_prior(*scaling)}
        prior = sum(priors[name].log_density(p) for name, p in parameters.items())
        for q, moments in _batches(model, every):
            alone = model.log_likelihood(np, model.level, moments).sum(1)
            values.append(alone + model.log_groups(np, q, moments))
        total = np.concatenate(values) + model.log_other(np, every) + prior
    # Where the arithmetic overflows, the way back is towards the origin.
    return np.where(np.isfinite(total), total, -1e3 * len(model.level) - 1e6 - abs(points).sum(1))


def _batches(model: LevelModel, every: Quantities) -> Iterator[tuple[Quantities, Moments]]:
    """The draws with their moments, few enough at a time to stay in cache."""
    batch = max(1, 20_000 // len(model.level))
    for start in range(0, len(every.level), batch):
        q = Quantities(*(values[start : start + batch] for values in every))
        yield q, model.moments(np, q)


def group_effects(model: LevelModel, p: Parameters, rng: np.random.Generator) -> Floats:
    """Draws (B, groups) of the groups' effects on the levels, one for each of the parameters'."""
    assert model.members is not None
    effects = []
    for q, moments in _batches(model, model.quantities(np, p)):
        mean, precision = level_effects(np, model.members, *model.group_scores(np, q, moments))
        effects.append(rng.normal(mean, precision**-0.5).astype(np.float32))
    return np.vstack(effects)


def fit_levels(
    model: LevelModel, days: MeanDays, pilot: Pilot, rng: np.random.Generator, chains: int
) -> Levels:
    """The posterior and its summary, by a run of sequential Monte Carlo for each of `chains`."""
    unit = float(pilot.profile @ days.slot_weight)
    model, start = _anchored(model, _starts(model, pilot, days.slot_weight / unit))
    found = _particles(model, start, rng.spawn(max(chains, _FEWEST_RUNS)))
    drawn = model.quantities(np, named(model, found.points))
    usual = Quantities(*(np.median(values, axis=0) for values in in_unit(drawn, unit)))
    moments = model.moments(
        np, Quantities(*(values[: max(20, _WORK // 50 // len(model.level))] for values in drawn))
    )
    parts = np.broadcast_arrays(*model.log_parts(np, model.level, moments))
    outlier = softmax(parts, axis=0)[-1].mean(0)
    factor = np.array(PLACE_KINDS)[:, 1] @ softmax(parts[:-1], axis=0).mean(1)
    own, place = np.median(moments[1:], axis=1)
    variance = own + factor * place
    return Levels(
        model=model,
        particles=found,
        unit=unit,
        usual=usual,
        base_scale=unit * float(np.quantile(drawn.base, 0.7)),
        observed=unit * model.level,
        expected=unit * (model.law.exposure(usual.bill_slope[0]) @ usual.level / unit)
        + usual.base * model.base_size,
        variance=unit**2 * variance,
        place_variance=unit**2 * factor * place,
        ordinary_sd=unit * np.sqrt(own + PLACE_KINDS[0][1] * place),
        noise=unit**2 * model.noise,
        leverage=(moments.mean.var(0) / variance).clip(0, 0.9),
        outlier_probability=outlier * model.used,
    )


def _particles(model: LevelModel, start: Floats, streams: list[np.random.Generator]) -> Particles:
    """A run for each stream. They divide the work between them, and share only the first guess."""
    density = partial(log_posterior, model)
    mode = find_mode(density, [start])
    affordable = _WORK // len(model.level)
    moves = max(min(affordable // 1000, len(start) ** 2 // 3), 8)
    size = max(int(np.clip(affordable, 200, 1000)) // len(streams), _FEWEST_PARTICLES)
    return pooled([particles(density, mode, size, rng, moves) for rng in streams])


def in_unit(quantities: Quantities, unit: float) -> Quantities:
    """From units of the average consumer to the loads' own."""
    scaled = Quantities(*(unit * values for values in quantities))
    return scaled._replace(bill_slope=quantities.bill_slope, group_share=quantities.group_share)


def _anchored(model: LevelModel, starts: list[Floats]) -> tuple[LevelModel, Floats]:
    """The model with its levels anchored at a first mode, and that point in its own terms."""
    first = model.thinned(_FIRST_FIT)
    p = named(model, find_mode(partial(log_posterior, first), starts).point[None])
    q = first.quantities(np, p)
    moments = first.moments(np, q)
    root = (moments.variance + moments.place_variance).T ** -0.5
    # The levels' slope in the base load is a regression of it on the exposures, with a weak ridge.
    ridge = np.diag(1 / np.hypot(q.level[0], first.signed_magnitude))
    exposure = np.vstack([root * first.law.exposure(q.bill_slope[0, 0]), ridge])
    slope = np.linalg.lstsq(exposure, np.append(root[:, 0] * first.base_size, 0 * q.level[0]))[0]
    anchored = replace(model, anchor=Anchor(q.level[0], q.base[0, 0], slope))
    return anchored, np.hstack(list((p | {"level": 0 * p["level"]}).values()))[0]


def _starts(model: LevelModel, pilot: Pilot, to_level: Floats) -> list[Floats]:
    """The pilot's levels, with places that differ widely, so that none starts as an outlier.

    A small network can have a second peak where consumers are all alike, and starts there too.
    """
    level = np.where(model.signed, pilot.curves @ to_level, np.log(pilot.scale @ to_level))
    ones = {name: np.ones(len(level) if p.by_class else 1) for name, p in model.priors.items()}
    centre = {name: ones[name] * prior.centre for name, prior in model.priors.items()}
    wide = centre | {"level": level, "log_place_sd": np.log([pilot.spread + 0.01])}
    alike = centre | {"level": level, "size_cv": np.array([-2.0])}
    starts = [wide, alike] if len(model.level) < 100 else [wide]
    return [np.concatenate(list(start.values())) for start in starts]
