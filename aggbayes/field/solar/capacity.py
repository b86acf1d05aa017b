"""Each metered transformer's installed kW, from its record and its slope on the sunshine.

    slope_i     = yield × (installed_i + roofs' error_i) + relief × level_i + habit_i + noise_i
    installed_i = registered_i + the kW of N_i roofs that are on no record
    N_i         ~ NegativeBinomial(mean = missed × registered_i / roof + hidden × consumers_i)

People also use less on bright days, which is the `relief`. It can be told from unregistered panels
because those come in whole roofs, are never negative, and are absent from many transformers.
Given N, everything is Gaussian, so N is summed over and only the shared `Parameters` are drawn.
"""

from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np
from scipy.special import gammaln, softmax

from aggbayes.common.arrays import Floats, Ints
from aggbayes.field.levels.approximation import find_mode, particles
from aggbayes.field.solar.saved import Parameters
from aggbayes.field.solar.slopes import Slopes

DRAWS = 400
ROOF_CV = 0.4  # of the kW on one roof
_PLACE_SD = 0.02  # of the yield of all the roofs of one place, such as from a hill's shade
_ALIKE_CONSUMERS = 200  # from which a place's habits count for more than its consumers' own
_ODD = 0.01  # the chance of an array of any size on no record, and that of registered ones failing
_MOST_TRANSFORMERS = 150  # that the shared parameters are learnt from
_AT_ONCE = 100  # transformers


# The median and the standard deviation of each prior. All but the relief's are log-normal. They
# are round figures, and `hidden` spans networks with no panels and ones with no register.
_PRIORS = {
    "yields": (1.0, 0.15),
    "relief": (0.0, 0.4),
    "habit_sd": (0.2, 1.0),
    "yield_sd": (0.1, 0.4),
    "roof": (4.5, 0.35),
    "missed": (0.15, 1.0),
    "hidden": (0.0003, 2.5),
    "alike": (10.0, 1.2),
}


def parameters_of(normals: Floats) -> Parameters:
    """From standard normals (B, 8), under which the priors hold."""
    found = {}
    for part, normal in zip(fields(Parameters), normals.clip(-8, 8).T, strict=True):
        median, sd = _PRIORS[part.name]
        found[part.name] = median * np.exp(sd * normal) if median else sd * normal
    return Parameters(**found)


def expected_roofs(p: Parameters, registered: Floats, consumers: Floats) -> Floats:
    """(B, n) the mean of N."""
    return np.outer(p.missed / p.roof, registered) + np.outer(p.hidden, consumers)


def yield_variance(p: Parameters, kw: Floats) -> Floats:
    """Of the kW that some installed kW (B, ...) act as."""
    each = (p.yield_sd**2 * p.roof).reshape(-1, *[1] * (kw.ndim - 1))
    return each * kw + (_PLACE_SD * kw) ** 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Cases:
    """For each draw and transformer, J values of N and then failed panels: (B, n, J + 1)."""

    log_chance: Floats  # jointly with the slope
    mean: Floats  # of the unregistered kW, given the slope
    sd: Floats
    excess: Floats  # (B, n, 1) the kW that the slope shows beyond the record
    trust: Floats  # the share of what the installed kW leave of that which is the roofs' own yield


@dataclass(frozen=True, eq=False)
class Evidence:
    slopes: Slopes
    registered: Floats  # (n,)
    consumers: Floats  # (n,)

    def take(self, rows: Ints) -> "Evidence":
        return Evidence(self.slopes.take(rows), self.registered[rows], self.consumers[rows])

    @cached_property
    def roofs(self) -> Floats:
        """(J,) the values of N that are summed over: each at first, and then ever fewer."""
        shown = self.slopes.slope[np.isfinite(self.slopes.variance)].max(initial=0)
        most = np.max([shown, self.registered.max(), 0.1 * self.consumers.max(), 20]) / 2
        return np.r_[0, np.unique(np.rint(1.3 ** np.arange(np.log(most) / np.log(1.3) + 1)))]

    def cases(self, p: Parameters) -> Cases:
        slopes, roofs, registered = self.slopes, self.roofs, self.registered[:, None]
        step, yields = np.gradient(roofs), p.yields[:, None, None]
        kw = np.outer(p.roof, np.r_[roofs, 0])[:, None]
        prior = p.roof[:, None, None] ** 2 * np.r_[ROOF_CV**2 * roofs + (step // 2 * 1.2) ** 2, 0]
        own = yield_variance(p, registered + kw)
        own[..., -1] += self.registered**2 / 4
        habits = slopes.level**2 * (1 / self.consumers.clip(1) + 1 / _ALIKE_CONSUMERS)
        noise: Floats = np.minimum(slopes.variance, 1e30) + np.outer(p.habit_sd**2, habits)
        noise = noise[..., None] / yields**2 + 1e-6
        excess = (slopes.slope - np.outer(p.relief, slopes.level))[..., None] / yields - registered
        total = prior + own + noise
        fit = -((excess - kw) ** 2 / total + np.log(total * yields**2)) / 2
        return Cases(
            log_chance=np.log(self._chances(p, step)) + fit,
            mean=kw + prior / total * (excess - kw),
            sd=np.sqrt(prior * (1 - prior / total)),
            excess=excess,
            trust=own / (own + noise),
        )

    def _chances(self, p: Parameters, step: Floats) -> Floats:
        """(B, n, J + 1) before the slope is seen."""
        mean, alike = expected_roofs(p, self.registered, self.consumers) + 1e-12, p.alike[:, None]
        ways = gammaln(self.roofs + alike) - gammaln(self.roofs + 1) + np.log(step)
        logs = ways[:, None] + np.log(mean / (mean + alike))[..., None] * self.roofs
        usual = (1 - 2 * _ODD) * softmax(logs, 2) + _ODD / len(step)
        return np.pad(usual, ((0, 0), (0, 0), (0, 1)), constant_values=_ODD)


@dataclass(frozen=True, eq=False, kw_only=True)
class Capacity:
    parameters: Parameters
    unregistered: Floats  # (I, DRAWS) kW, in ascending order
    p_unregistered: Floats  # (I,)
    effective: Floats  # (I,) the kW of average panels that would generate as much


def fit_capacity(evidence: Evidence, rng: np.random.Generator) -> Capacity:
    n = len(evidence.registered)
    density = partial(_log_density, evidence.take(rng.permutation(n)[:_MOST_TRANSFORMERS]))
    # The second start has many unregistered panels, which the relief may otherwise stand in for.
    starts = [np.zeros(len(_PRIORS)), 2.0 * np.isin(list(_PRIORS), ["missed", "hidden"])]
    p = parameters_of(particles(density, find_mode(density, starts), DRAWS, rng, 4).points)
    parts = (np.arange(start, min(start + _AT_ONCE, n)) for start in range(0, n, _AT_ONCE))
    found = [_given_parameters(evidence.take(rows), p, rng) for rows in parts]
    unregistered, chance, effective = map(np.concatenate, zip(*found, strict=True))
    return Capacity(
        parameters=p, unregistered=unregistered, p_unregistered=chance, effective=effective
    )


def _log_density(evidence: Evidence, normals: Floats) -> Floats:
    logs = evidence.cases(parameters_of(normals)).log_chance
    top = logs.max(2)
    return (top + np.log(np.exp(logs - top[..., None]).sum(2))).sum(1) - (normals**2).sum(1) / 2


def _given_parameters(
    evidence: Evidence, p: Parameters, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """The arrays of `Capacity`, from one draw of each transformer for each of the parameters."""
    cases = evidence.cases(p)
    chance = softmax(cases.log_chance, 2)
    picked = (chance.cumsum(2)[..., :-1] < rng.random(cases.excess.shape)).sum(2, keepdims=True)
    mean, sd, trust = (
        np.take_along_axis(values, picked, 2)[..., 0]
        for values in (cases.mean, cases.sd, cases.trust)
    )
    more = abs(mean + sd * rng.standard_normal(mean.shape))
    effective = evidence.registered + more + trust * (cases.excess[..., 0] - more)
    return np.sort(more.T), chance[..., 1:-1].sum(2).mean(0), np.median(effective, 0).clip(0)
