"""Step 16. The highest loads that unmetered transformers are given, held against metered ones'.

Each metered transformer is simulated from its records alone, over the days that it was read. What
that gets wrong is put down to the size of the remainder, which sets a small transformer's peak and
leaves its energy alone:

    log(recorded / simulated peak) = share of the peak that is remainder × log factor + error

The factor's logarithm is linear in the root of the transformer's size, plus a random effect. The
error of the level is taken out first, since the levels' own model has already learnt from it.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.field.design import Design
from aggbayes.field.simulator import FieldSimulator
from aggbayes.field.year.loads import FieldLoad
from aggbayes.field.year.noise import UnmeteredNoise
from aggbayes.fitting.period import Period
from aggbayes.fitting.record import Record
from aggbayes.fitting.simulator import Customers, Member
from aggbayes.numerics.series import Series

FEWEST_DAYS, FEWEST_METERS = 28, 5  # below which highest readings show too little
MOST_METERS = 60
_DRAWS = 200
# Prior standard deviations of the coefficients: the remainder is right to within about a third,
# and its power of the size to within about a quarter.
_PRIOR_SD = np.array([0.3, 0.25])
_DEGREES = 4  # of freedom of the errors, as is usual for a robust regression
_SPREADS = np.linspace(0, 0.8, 33)  # that the random effect's standard deviation may take


class Trial(NamedTuple):
    """(n, B) draws for each metered transformer, as if it had no meter."""

    peak: Floats  # logarithms
    level: Floats  # likewise
    share: Floats  # of the peak that is remainder

    def louder(self, log_factor: Floats) -> Floats:
        """(n, B) the factor on the peaks, from one on the remainder."""
        return 1 + self.share * np.expm1(log_factor)


@dataclass(frozen=True, eq=False)
class _Evidence:
    miss: Floats  # (n,) of the peak's logarithm, given the level
    variance: Floats  # (n,) of that in the draws
    share: Floats  # (n,)

    @staticmethod
    def of(trial: Trial, peak: Floats, level: Floats, effects: Floats) -> "_Evidence":
        """The random `effects` (B,) on the log factor move the median that is to be matched."""
        x, y = (draws - draws.mean(1, keepdims=True) for draws in (trial.level, trial.peak))
        slope = ratio((x * y).mean(1), x.var(1) + 1e-4)
        left = y - slope[:, None] * x
        miss = peak - trial.peak.mean(1) - slope * (level - trial.level.mean(1))
        miss -= np.median(left + np.log(trial.louder(effects)), 1)
        return _Evidence(miss, left.var(1) + 1e-4, trial.share.mean(1))


def check_peaks(
    design: Design, record: Record, customers: list[Customers]
) -> tuple[UnmeteredNoise, dict[str, Any] | None]:
    """The correction, and how the corrected peaks compare with the recorded ones.

    `customers` are what the records say of each meter's consumers.
    """
    source = FieldSimulator(record, _DRAWS)
    sizes = abs(np.array([own.exposure for own in customers])) @ source.year.class_levels
    sizes = sizes.clip(1e-6 * sizes.max() + 1e-100)
    used = design.weight > 0.5 if (design.weight > 0.5).any() else design.weight >= 0
    correction = UnmeteredNoise(
        smallest=sizes[used].min(),
        largest=sizes[used].max(),
        lumpiness=_lumpiness(customers),
        coefficients=np.zeros(len(_PRIOR_SD)),
        log_sd=0.0,
    )
    daily, interval = design.days.recorded.daily, design.problem.network.loads.interval
    # A coarser meter's peaks are lower than those that are simulated.
    usable = (daily >= 0).sum(1) >= FEWEST_DAYS
    usable &= (interval == interval.min()) & (daily.max(1) > 0) & design.levels.model.used
    if (usable & used).sum() < FEWEST_METERS:
        return correction, None
    rows = np.flatnonzero(usable)[sizes[usable].argsort()]
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, MOST_METERS).round().astype(int))]
    days = record.days
    period = Period(kind="dates", dates=days.day.astype("M8[D]"), day_type=days.day_type)
    names, peak = record.names("transformer"), np.log(daily[rows].max(1))
    level = np.log(source.year.level(source.mean_days.load[rows]) + 1e-100)
    members = [Member(name=names[i], customers=customers[i], whole=True) for i in rows]
    terms, taught = correction.terms(sizes[rows]), used[rows]
    normals = source.normals()
    for _ in range(2):  # steps of Gauss and Newton
        source.year.noise = before = replace(correction, log_sd=0.0)
        trial = _tried(source, members, period, daily[rows] >= 0)
        evidence = _Evidence.of(trial, peak, level, correction.log_sd * normals)
        coefficients, log_sd, moved = _regressed(evidence, terms, taught, before.coefficients)
        correction = replace(correction, coefficients=coefficients, log_sd=log_sd)
    draws = np.exp(trial.peak) * trial.louder(moved[:, None] + log_sd * normals)
    return correction, _compared(draws, np.exp(peak), rows, record)


def _lumpiness(customers: list[Customers]) -> Floats:
    """(C,) that of all their billed consumers together."""
    billed = [own for own in customers if own.lumpiness is not None]
    sizes = np.reshape([abs(own.exposure) for own in billed], (-1, len(customers[0].exposure)))
    return ratio(
        (sizes * np.reshape([own.lumpiness for own in billed], sizes.shape)).sum(0),
        sizes.sum(0),
        1.0,
    )


def _tried(source: FieldSimulator, members: list[Member], period: Period, read: Any) -> Trial:
    found, draws = [], np.arange(source.size)
    for member, days in zip(members, read, strict=True):
        (load,) = source.loads([member])
        assert isinstance(load, FieldLoad)
        part = load.over(period)
        top = Series((part,)).highest(among=days)
        noise = replace(part, layers=part.layers[-1:], floor=-np.inf).at(draws, top.day)
        share = ratio(noise[draws, top.slot] * (1 - 2 * top.exports), top.load) * load.sd.any()
        level = source.year.level(load.mean_days)
        level = level * (1 if part.mean_factor is None else part.mean_factor.mean())
        found.append([np.log(top.load + 1e-100), np.log(level + 1e-100), share.clip(0, 1)])
    return Trial(*np.swapaxes(found, 0, 1))


def _regressed(
    evidence: _Evidence, terms: Floats, taught: Any, start: Floats
) -> tuple[Floats, float, Floats]:
    """The coefficients, the random effect's spread, and each log factor's move from `start`.

    The moves are those of a regression without the transformer itself.
    """
    x = evidence.share[:, None] * terms
    y = evidence.miss + x @ start

    def solved(weight: Floats) -> tuple[Floats, Floats]:
        covariance = np.linalg.inv(x.T * weight @ x + np.diag(_PRIOR_SD**-2))
        return covariance @ (x.T @ (weight * y)), covariance

    def precision(spread: float) -> Floats:
        return taught / (evidence.variance + (evidence.share * spread) ** 2)

    def likelihood(spread: float) -> float:
        mean, covariance = solved(weight := precision(spread))
        fixed = np.log(weight[taught]).sum() + np.linalg.slogdet(covariance)[1]
        return fixed - (weight * y) @ (y - x @ mean)

    spread = max(_SPREADS, key=likelihood)
    weight = precision(spread)
    for _ in range(8):  # one freak reading can set a peak, so the errors are Student's t
        squares = precision(spread) * (y - x @ solved(weight)[0]) ** 2
        weight = precision(spread) * (_DEGREES + 1) / (_DEGREES - 2 + squares)
    weight *= (_DEGREES + 1) / (_DEGREES + 3)  # the information that such errors hold
    mean, covariance = solved(weight)
    leverage = weight * np.einsum("nk,kl,nl->n", x, covariance, x)
    left_out = mean - (x @ covariance) * (weight * (y - x @ mean) / (1 - leverage))[:, None]
    error = np.einsum("nk,kl,nl->n", terms, covariance, terms).mean()
    return mean, float(np.sqrt(spread**2 + error)), (terms * (left_out - start)).sum(1)


def _compared(draws: Floats, recorded: Floats, rows: Ints, record: Record) -> dict[str, Any]:
    tail = (1 - record.summary["level"]) / 2
    estimate, lower, upper = np.quantile(draws, [0.5, tail, 1 - tail], axis=1)
    names = record.names("transformer")
    columns = {"recorded": recorded, "estimate": estimate, "lower": lower, "upper": upper}
    return {
        "transformers": len(rows),
        "error": np.mean(abs(estimate / recorded - 1)),
        "bias": np.median(estimate / recorded) - 1,
        "coverage": np.mean((lower <= recorded) & (recorded <= upper)),
        "peaks": {"transformer": [names[i] for i in rows], **columns},
    }
