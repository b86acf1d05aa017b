"""Each transformer's departure from what the calendar, the weather and its peers predict.

    departure_id(p) = log load_id(p) - predictors_d(p) · response_i(p) - b_i peers_id(p)

Here p is a part of the day. The time of year may set a day's shape but not its level, since
harmonics would learn a step as a season. A transformer's peers are those whose days go up and down
most like its own, and `peers` is the median of their brief departures.
"""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints, ratio
from aggbayes.data.calendar import weekdays
from aggbayes.field.changes.robust import core_spread, mean, median, running_median
from aggbayes.field.year.predictors import Predictors

REACH = 28  # days on each side, whose median is the usual level
QUIET = 0.01  # the least spread that a departure is credited with
_PEERS, _POOL = 7, 256  # so three peers can change at once; they are chosen among so many
_LONGEST_GAP = 2 * REACH  # days; a longer one is shortened to save room
_NOISE = 0.15  # of a log load, allowing for spells; with the priors it sets the regression's ridge
_DAY_TYPE_SD, _WEEKDAY_SD = 1.0, 0.03  # priors on a log load
_ODD = 3.0  # spreads, at which a day has a quarter of its weight in the regression
_FAINTEST = 1e-3  # of the usual load; less counts as that much
_EXPORTING = 0.05  # a part of the day that draws nothing on more of its days has no usable log
_VALUES_AT_ONCE = 250_000


@dataclass(frozen=True, eq=False, kw_only=True)
class Departures:
    """Logs of ratios, on D consecutive days of P parts. They are NaN where they are not known."""

    day: Ints  # (D,) each day's number
    values: Floats  # (I, D, P)
    usual: Floats  # (I, D) their running median
    shared: Floats  # (I, D) the part of each day's mean that the peers explained
    peers: Ints  # (I, k)
    slope: Floats  # (I,) b
    load: Floats  # (I, D, P) in the loads' unit
    light: Bools  # (I, P) true in the lighter half of the transformer's day


def find_departures(parts: Floats, predictors: Predictors) -> Departures:
    """`parts` (I, D', P) are mean loads on the days fitted."""
    fitted, (n, _, n_parts) = predictors.fitted.day, parts.shape
    place = np.r_[0, np.diff(fitted).clip(max=_LONGEST_GAP).cumsum()]
    day = np.rint(np.interp(np.arange(place[-1] + 1), place, fitted)).astype(int)
    values = np.full((n, len(day), n_parts), np.nan, np.float32)
    load = parts
    if len(day) > len(place):
        load = values.copy()
        load[:, place] = parts
    typical, regression = np.zeros((n, n_parts), np.float32), _Regression.of(predictors, place)
    batches = np.array_split(np.arange(n), -(-values.size // _VALUES_AT_ONCE))
    batches = [rows for rows in batches if len(rows)]
    for rows in batches:
        values[rows[:, None], place], typical[rows] = _logs(parts[rows])
    pool = np.sort(np.random.default_rng(0).permutation(n)[:_POOL])
    everyone = np.nan_to_num(median(mean(values[pool]).T)) * (n > 2)
    usual = np.empty(values.shape[:2], np.float32)
    for rows in batches:
        values[rows] = regression.residuals(values[rows], everyone)
        usual[rows] = running_median(mean(values[rows]), REACH)

    brief = values[pool] - usual[pool, :, None]
    candidates = _standardised(mean(brief))
    peers, slope = np.zeros((n, min(_PEERS, n - 1)), int), np.zeros(n)
    shared = np.zeros_like(usual)
    for rows in batches if n > 1 else ():
        own = mean(values[rows]) - usual[rows]
        likeness = np.where(rows[:, None] == pool, -np.inf, _standardised(own) @ candidates.T)
        chosen = np.argsort(-likeness, kind="stable")[:, : peers.shape[1]]
        common = np.nan_to_num(median(np.moveaxis(brief[chosen], 1, -1)))
        peers[rows], slope[rows] = pool[chosen], _slope(own, common.mean(2))
        common *= slope[rows, None, None]
        values[rows] -= common
        shared[rows] = common.mean(2)
        usual[rows] = running_median(mean(values[rows]), REACH)
    light = typical <= median(typical)[:, None]
    return Departures(
        day=day,
        values=values,
        usual=usual,
        shared=shared,
        peers=peers,
        slope=slope,
        load=load,
        light=light,
    )


def _logs(parts: Floats) -> tuple[Floats, Floats]:
    """Log loads (n, D', P) over each part's median, and those medians (n, P)."""
    typical = median(parts.swapaxes(1, 2))
    drawing = (parts <= 0).sum(1) <= _EXPORTING * np.isfinite(parts).sum(1)
    drawing &= 2 * drawing.sum(1, keepdims=True) >= parts.shape[2]
    typical = np.where(drawing & (typical > 0), typical, np.nan)
    return np.log((parts / typical[:, None]).clip(_FAINTEST)), typical


def _standardised(daily: Floats) -> Floats:
    """Rows of length one, in which no odd day counts for much."""
    limit = 2 * np.fmax(core_spread(daily), QUIET)[:, None]
    clipped = np.nan_to_num(daily).clip(-limit, limit)
    return ratio(clipped, np.linalg.norm(clipped, axis=1, keepdims=True))


def _weights(daily: Floats) -> Floats:
    """(n, D) near 1 for ordinary days, and near 0 for odd or unread ones."""
    scale = _ODD * np.fmax(core_spread(daily), QUIET)[:, None]
    return np.nan_to_num(1 / (1 + (daily / scale) ** 2) ** 2)


def _slope(own: Floats, common: Floats) -> Floats:
    """(n,) by reweighted least squares, starting from 1."""
    slope: Floats = np.ones(len(own))
    for _ in range(3):
        weighted = _weights(own - slope[:, None] * common) * common
        slope = ratio(np.nansum(weighted * own, 1), (weighted * common).sum(1)).clip(0, 2)
    return slope


@dataclass(frozen=True, eq=False)
class _Regression:
    """A ridge regression for each transformer and part of the day."""

    place: Ints  # (D',) of the fitted days among the consecutive ones
    design: Floats  # (P, D', K)
    products: Floats  # (P, D', K²)
    ridge: Floats  # (K,)
    seasons: int  # the first so many predictors are the time of year

    @staticmethod
    def of(predictors: Predictors, place: Ints) -> "_Regression":
        fitted = predictors.fitted
        kinds = np.eye(fitted.day_type.max() + 1)[fitted.day_type]
        week = np.eye(7)[weekdays(fitted.day)]
        calendar = np.c_[np.ones(len(place)), kinds, week]
        prior = np.r_[10.0, [_DAY_TYPE_SD] * kinds.shape[1], [_WEEKDAY_SD] * 7] ** 2
        year = predictors.design.transpose(2, 0, 1)
        design = np.concatenate([year, np.tile(calendar, (len(year), 1, 1))], 2)
        products = (design[..., None] * design[:, :, None]).reshape(*design.shape[:2], -1)
        ridge = _NOISE**2 / np.r_[predictors.prior_variance, prior]
        return _Regression(place, design, products, ridge, year.shape[2] - len(predictors.signal))

    def residuals(self, logs: Floats, everyone: Floats) -> Floats:
        """(n, D, P), with the level that the time of year gave put back.

        Days are weighted by how ordinary they are: first beside `everyone` (D,), then by the fit.
        """
        observed = logs[:, self.place].transpose(2, 0, 1)
        known, size = np.isfinite(observed), len(self.ridge)
        observed, residuals = np.where(known, observed, 0), logs - everyone[:, None]
        for _ in range(2):
            daily = mean(residuals)
            weight = _weights(daily - running_median(daily, REACH))[:, self.place] * known
            gram = (weight @ self.products).reshape(*known.shape[:2], size, size)
            moment = (weight * observed) @ self.design
            response = np.linalg.solve(gram + np.diag(self.ridge), moment[..., None])[..., 0]
            season = response[..., : self.seasons].mean(0) @ self.design[0, :, : self.seasons].T
            fitted = response @ self.design.swapaxes(1, 2) - season
            residuals[:, self.place] = logs[:, self.place] - fitted.transpose(1, 2, 0)
        return residuals
