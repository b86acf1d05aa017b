"""Shifts against the seasons: one that comes back each year is no change.

The sizes of a transformer's steps come from one regression of its daily departure:

    departure_d = level + predictors_d · response + c peers_d + Σ_k size_k [d ≥ start_k]

`peers` is the median of its peers' usual levels, without their own steps. The predictors have the
time of year, and the weather once more, since its first regression took up a little of each step.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.field.changes.departures import QUIET, REACH
from aggbayes.field.changes.robust import mean, median, running_median, spread
from aggbayes.field.changes.shifts import SPELL, STEP_WINDOW, Search, Shift
from aggbayes.field.year.predictors import Predictors
from aggbayes.fitting.timeline import YEAR

_YEAR = round(YEAR)
_NEARLY = 35  # days by which a record may fall short of a year, and still show its ends meet
_SAME_WEEK = 7  # days by which a yearly event may move
_GROWTH, _PEERS_SD = 0.03, 0.3  # priors: on growth in a year, and on c about the brief slope
_WANDER = 0.02  # of a level in a month, beyond what the regression follows


def recurs(search: Search, shift: Shift) -> bool:
    """Whether the days of an episode stand off nearly as much in the year before or after."""
    assert shift.stop is not None
    day, daily = search.departures.day, search.daily
    first, last = day[[shift.start // search.n_parts, (shift.stop - 1) // search.n_parts]]
    reach, found = max(last - first, SPELL), []
    for years in (-1, 1):
        shares = []
        for moved in range(-_SAME_WEEK, _SAME_WEEK + 1):
            then = day - years * _YEAR - moved
            inside = (first <= then) & (then <= last)
            beside = (first - reach <= then) & (then <= last + reach) & ~inside
            shares.append((mean(daily[inside]) - median(daily[beside])) / shift.size)
        found.append(np.fmax.reduce(shares))
    return bool(np.fmax(*found) > 2 / 3)


def across_the_year(search: Search, step: Shift, others: Sequence[Shift]) -> Shift | None:
    """The step with the evidence of days a year apart about it, or None if they undo it.

    `search` has had its steps taken out, so those days are alike if the step lasted. The `others`
    are put back, since one of them may be the season's way down.
    """
    found, daily, cut = search.departures, search.daily, round(step.start / search.n_parts)
    for other in (other for other in others if other != step):
        daily[round(other.start / search.n_parts) :] += other.size
    known = np.flatnonzero(np.isfinite(daily))
    before, after = known[known < cut], known[known >= cut]
    apart = abs(found.day[after] - found.day[before, None] - _YEAR)
    first, second = np.nonzero(apart <= min(apart.min(initial=_YEAR) + STEP_WINDOW, _NEARLY))
    if len(first) < SPELL**2:
        return step
    first, second, peers = before[first], after[second], found.usual[found.peers[search.row]]
    common = np.nan_to_num(median(median(peers[:, second] - peers[:, first])))
    own = median(daily[second] - daily[first])
    # The shares of it that lasted, by itself and beside its peers. Two winters differ, so it takes
    # both to undo it, and both to bear it out.
    lasted, strength = 1 + np.array([own, own - common]) / step.size, abs(step.size) / step.error
    if lasted.max() < 0.5 - 0.5 / strength:
        return None
    return replace(step, score=float(np.hypot(step.score, lasted.min().clip(0, 1) * strength)))


def sized(
    search: Search,
    steps: Sequence[Shift],
    everyones: Mapping[int, Sequence[Shift]],
    predictors: Predictors,
) -> list[Shift]:
    """The steps with their best sizes. `search` has had them taken out, at their rough sizes."""
    found, daily = search.departures, search.daily
    known, day = np.isfinite(daily), found.day
    peers = _peers_level(search, everyones)
    seasons = predictors.design.mean(2)[predictors.fitted.day.searchsorted(day)]
    position = np.arange(len(day)) * search.n_parts + search.n_parts // 2
    after = position[:, None] >= [step.start for step in steps]
    design = np.c_[after, np.ones(len(day)), (day - day[0]) / YEAR, peers, seasons][known]
    prior = np.r_[[1.0] * len(steps), 100, _GROWTH**2, _PEERS_SD**2]
    prior = np.r_[prior, predictors.prior_variance]
    target = (daily - min(found.slope[search.row], 1) * peers)[known]
    brief = daily - running_median(daily, REACH)
    noise = SPELL * float(np.fmax(spread(brief), QUIET)) ** 2 + REACH * _WANDER**2 / 4
    covariance = np.linalg.inv(design.T @ design / noise + np.diag(1 / prior))
    more = covariance @ design.T @ target / noise
    return [
        search.with_edge(replace(step, size=step.size + more[k], error=covariance[k, k] ** 0.5))
        for k, step in enumerate(steps)
    ]


def _peers_level(search: Search, steps: Mapping[int, Sequence[Shift]]) -> Floats:
    found = search.departures
    peers = found.peers[search.row]
    daily = mean(found.values[peers]) + found.shared[peers]
    for own, peer in zip(daily, peers.tolist(), strict=True):
        for step in steps.get(peer, ()):
            own[round(step.start / search.n_parts) :] -= step.size
    usual = running_median(daily, REACH)
    return np.nan_to_num(median((usual - median(usual)[:, None]).T))
