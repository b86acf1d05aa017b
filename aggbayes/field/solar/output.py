"""The output of one kW of panels on each day fitted, from comparing transformers.

    net_id(t) = consumers_i · use_d(t) - registered_i output_d(t) + noise_id(t)

This is a regression across transformers for every reading. Without sunshine, its coefficient is
all that is known of the sun. With sunshine, it shows how the network's roofs differ from the
sensor: a tilted roof gains in winter, and one that faces east gains in the morning.
"""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.field.solar.saved import Gain, yearly
from aggbayes.field.solar.slopes import SPELL_HOURS

_LONGEST_HALF_DAY = 9.0  # hours from noon to dusk, at midsummer 60 degrees from the equator
_DUSK = 0.03  # of a usual day's highest output, below which it is dark
_SEASON_DAYS = 10.0  # the standard deviation of the window that gives a usual day
_CLOUDINESS = 0.45  # a reading's standard deviation over its usual value, in a temperate climate
_TILT_SD = 0.25  # of each term of the roofs' gain, beforehand


@dataclass(frozen=True, eq=False, kw_only=True)
class Compared:
    output: Floats  # (D, T) for each kW on record
    precision: Floats  # (D, T) from the noise of single readings; zero where it is unknown
    error: Floats  # (T,) of its mean over the days, from the transformers' lasting habits


def from_noon(hours: Floats, usual: Floats) -> Floats:
    """(T,) hours after the middle of a usual day's output (T,), whatever clock the loads keep."""
    middle = np.angle(usual.clip(0) ** 2 @ np.exp(2j * np.pi * hours / 24)) * 24 / (2 * np.pi)
    return (hours - middle + 12) % 24 - 12


def compare(net: Floats, counts: Floats, registered: Floats, hours: Floats) -> Compared:
    """From loads (n, D, T) in kW with NaN for gaps, counts (n, C) and the kW on record (n,)."""
    seen = ~np.isnan(net)
    mean = ratio(np.nansum(net, 1), seen.sum(1), np.nan)
    weight = 1 / counts.sum(1).clip(1)
    columns = np.column_stack([counts, -registered])
    usual = _regress(mean[:, None], columns, weight)[0][0, :, -1]
    # The load at night tells how large a transformer's consumers are, and panels cannot change it.
    night = abs(from_noon(hours, usual)) > _LONGEST_HALF_DAY
    size = ratio(np.nansum(mean[:, night], 1), (~np.isnan(mean[:, night])).sum(1))
    columns = np.column_stack([size, columns])
    for _ in range(2):
        found, variance = _regress(net, columns, weight)
        residual = np.where(seen, net - np.tensordot(columns, found, (1, 2)), 0)
        squares = ratio((residual**2).sum((1, 2)), seen.sum((1, 2)))
        used = weight
        # Half of the variance stays as the counts say, or a few transformers would fit themselves.
        weight = ratio(np.ones(1), squares + np.median(squares * weight) / weight, 1.0)
    free = max(len(net) - np.linalg.matrix_rank(columns), 0) / len(net)
    habit = ratio(residual.sum(1), seen.sum(1))
    noise = np.tensordot(used, (seen * (residual - habit[:, None]) ** 2).sum(1), 1)
    noise = ratio(noise, free * seen.sum((0, 1)), np.inf)
    lasting = _regress(mean[:, None], columns, used)[1][0] * (used @ habit**2) / len(net)
    return Compared(
        output=found[..., -1],
        precision=1 / (variance * noise + 1e-12) * (seen.sum(0) > columns.shape[1]),
        error=np.sqrt(ratio(lasting, np.array(free), np.inf)),
    )


def _regress(loads: Floats, columns: Floats, weight: Floats) -> tuple[Floats, Floats]:
    """Coefficients (D, T, P), and the last one's variance (D, T) for a unit of weighted noise."""
    seen, weighted = ~np.isnan(loads), columns * weight[:, None]
    gram = np.tensordot(seen, weighted[:, :, None] * columns[:, None], (0, 0))
    ridge = 1e-8 * (weighted * columns).sum(0) + 1e-30
    inverse = np.linalg.inv(gram + np.diag(ridge))
    moment = np.tensordot(np.where(seen, loads, 0), weighted, (0, 0))
    return (inverse @ moment[..., None])[..., 0], inverse[..., -1, -1]


def usual_days(values: Floats, weight: Floats, days: Ints) -> Floats:
    """(D, T) the weighted mean of each slot over the weeks about each day."""
    window = np.exp(-0.5 * ((days[:, None] - days) / _SEASON_DAYS) ** 2) + 1e-12
    return ratio(window @ (weight * values), window @ weight)


def learnt_output(compared: Compared, days: Ints, hours: Floats) -> tuple[Floats, float]:
    """The comparison (D, T) without its noise and zero in the dark, and its error at noon.

    Each principal component of the days' departures is kept as far as it stands above the noise.
    Those are well known, but the usual day is blurred by the consumers' habits. Clouds only take
    away from a clear day, so the size of the departures is a second witness to it.
    """
    usual = usual_days(compared.output, compared.precision, days)
    root = np.sqrt(compared.precision)
    left, singular, right = np.linalg.svd((compared.output - usual) * root, full_matrices=False)
    edge = np.sqrt(len(days)) + np.sqrt(len(hours))  # the largest that pure noise reaches
    departure = ratio(left * np.sqrt((singular**2 - edge**2).clip(0)) @ right, root)
    implied = np.sqrt(usual_days(departure**2, compared.precision, days)) / _CLOUDINESS
    doubt = (implied / 2 + _DUSK + 1 / len(days)) ** 2
    trust = doubt / (doubt + compared.error**2)
    usual = implied + trust * (usual - implied)
    offset = from_noon(hours, usual.mean(0))
    output = (usual + departure).clip(0) * _daylight(usual, offset)
    noon = abs(offset).argmin()
    error = np.sqrt(np.mean((1 - trust) * doubt, 0)[noon])
    return output, float(error) if np.isfinite(compared.error[noon]) else np.inf


def _daylight(usual: Floats, offset: Floats) -> Bools:
    """(D, T) the slots from noon outwards until the usual output has fallen to nothing."""
    lit = (usual > _DUSK * usual.max(1, keepdims=True)) & (abs(offset) < _LONGEST_HALF_DAY)
    for side in (offset >= 0, offset < 0):
        outwards = np.flatnonzero(side)[abs(offset[side]).argsort()]
        lit[:, outwards] = np.logical_and.accumulate(lit[:, outwards], axis=1)
    return lit


def fit_gain(
    compared: Compared, sunshine: Floats, surprise: Floats, days: Ints, hours: Floats, seasons: bool
) -> Gain:
    """The gain, whose mean over the sunshine is 1, from the days that were brighter than expected.

    `surprise` (D, T) is the part of the sunshine that the season and the temperature do not tell.
    """
    offset = from_noon(hours, sunshine.mean(0)).clip(-6, 6) / 6
    by_hour = np.column_stack([offset, offset**2 - np.average(offset**2, weights=sunshine.sum(0))])
    terms = np.zeros((*sunshine.shape, 5))
    terms[..., 0], terms[..., 1:3], terms[..., 3:] = 1, by_hour, seasons * yearly(days)[:, None]
    weight = compared.precision * min(24 / len(hours) / SPELL_HOURS, 1)
    departure = compared.output - usual_days(compared.output, weight, days)
    brighter = sunshine - usual_days(sunshine, weight, days)
    instruments = (weight * surprise)[..., None] * terms
    gram = np.tensordot(instruments, brighter[..., None] * terms, ((0, 1), (0, 1)))
    prior = np.diag([1.0, *[_TILT_SD**-2] * 4])
    found = np.linalg.solve(gram + prior, np.tensordot(departure, instruments, 2) + prior[0])
    tilt = found[1:] / max(found[0], 0.5)
    gain = Gain(by_hour=(1 + by_hour @ tilt[:2]).clip(0.2), by_season=tilt[2:].clip(-0.7, 0.7))
    mean = gain.output(sunshine, days).sum() / sunshine.sum()
    return Gain(by_hour=gain.by_hour / mean, by_season=gain.by_season)
