"""Which readings cannot be real loads: error codes, spikes, lumps, and dead or stuck stretches.

Each is judged against its own transformer's habits, over all of that transformer's days.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.data.cells.stamps import DAY
from aggbayes.data.loads.health import (
    ABRUPT,
    ABSURD,
    FAINT,
    SPAN,
    Health,
    Records,
    day_key,
    how_many,
    is_long,
    moment,
)
from aggbayes.data.loads.lumps import find_lumps

REASONS = {
    "error_code": "error code",
    "spike": "spike",
    "outage": "dead meter",
    "stuck_meter": "stuck meter",
    "cumulative": "cumulative register",
    "lump": "lump after a gap",
}
_SPIKE = 4.0  # times the usual high load, for one or two readings
_LONE_SPIKE, _LONE_JUMP = 1.5, 10.0  # or, for one: times that load, and times its neighbours
_ABSURD_DAY = 500.0  # times the usual high load, for most of a day
_CHANCE = 0.01  # a run is stuck if the transformer's own repeats make it less likely than this
_DEAD_SECONDS, _DROPOUTS = 3600, 3  # briefer zeros are suspect only if there are this many
_MOST_DEATHS = 3  # a load that falls to almost nothing more often is one that is switched off
_RHYTHM = 0.4  # the correlation between days' shapes above which readings are more than noise
_FEW_CONSUMERS = 2  # so few can all be away at once
_WEEK = 7 * DAY
_FRIDAY_NOON = 3 * DAY // 2  # into a week counted from 1970, which began on a Thursday


@dataclass(frozen=True, eq=False)
class Verdict:
    suspect: dict[str, Records]  # spans within a day, by the code of their finding
    shut: Records  # long constant spans that may be real

    def undisturbed(self, days: Records) -> Records:
        """The days whose level owes nothing to a dead meter."""
        spans = self.suspect["outage"]
        return np.delete(days, day_key(days).searchsorted(day_key(spans))) if len(spans) else days


def judge(health: Health, interval: Floats, consumers: Floats, calendar: bool) -> Verdict:
    """`interval` is in hours, and `consumers` is NaN where unknown. Both are by transformer."""
    case = _Case(health, np.round(interval * 3600), consumers, calendar)
    runs = health.runs
    # -1 and -99 are likely enough where a transformer exports.
    exports = (health.sums["negatives"] > 0)[runs["transformer"]]
    coded = runs["code"] & ~(exports & (runs["value"] < 0) & (runs["value"] > -100))
    zeros, others = runs[runs["value"] == 0], runs[(runs["value"] != 0) & ~coded]
    dead, closed = case.dead(zeros)
    stuck, idle = case.stuck(others)
    hovering = case.hovering()
    outages = np.concatenate([hovering, _outside(_spans(zeros[dead]), hovering)])
    # A reading is listed under the first of these that takes it in.
    ranked = [
        ("cumulative", _whole(health.days[case.register_days()])),
        ("spike", _whole(health.days[case.absurd_days()])),
        ("outage", outages),
        ("error_code", _spans(runs[coded])),
        ("stuck_meter", _spans(others[stuck])),
        ("lump", _spans(find_lumps(health, case.step, outages))),
        ("spike", _spans(health.jumps[case.spikes()])),
    ]
    taken = np.zeros(0, SPAN)
    suspect = dict.fromkeys(REASONS, taken)
    for code, spans in ranked:
        new = _outside(spans, taken)
        suspect[code], taken = np.concatenate([suspect[code], new]), np.concatenate([taken, new])
    shut = np.concatenate([_spans(zeros[closed]), _spans(others[idle])])
    return Verdict(suspect, _outside(shut, taken))


def _outside(spans: Records, others: Records) -> Records:
    """The spans that overlap none of the others, which do not overlap each other."""
    begun = np.searchsorted(np.sort(moment(others, "start")), moment(spans, "end"))
    ended = np.searchsorted(np.sort(moment(others, "end")), moment(spans, "start"), "right")
    return spans[begun == ended]


def registers(health: Health) -> Bools:
    """By transformer: whether its readings keep rising, within days and from one to the next."""
    rising = (health.sums["rising_days"] >= 0.7 * health.sums["days"]) & (
        health.sums["readings"] >= 24
    )
    days = health.days[rising[health.days["transformer"]]]
    follows = np.diff(days["transformer"], prepend=-1) == 0
    # A first day has none before it, but a register has usually counted far more than a day's use.
    onward = np.where(
        follows, days["low"] >= np.roll(days["peak"], 1), 2 * days["low"] > days["peak"]
    )
    onward_days = np.bincount(days["transformer"], onward, len(rising))
    return rising & (2 * onward_days >= health.sums["days"])


def merged(spans: Records, begins: Bools) -> tuple[Records, Ints]:
    """Each span that `begins` joined with those that follow it, and where each span went."""
    whole, part_of = spans[begins], begins.cumsum() - 1
    whole["readings"] = np.bincount(part_of, spans["readings"])
    whole["end"] = spans["end"][np.roll(begins, -1)]
    return whole, part_of


def _spans(records: Records) -> Records:
    return records[list(SPAN.names or ())].astype(SPAN)


def _whole(days: Records) -> Records:
    spans = np.zeros(len(days), SPAN)
    for name in ("transformer", "day", "readings"):
        spans[name] = days[name]
    spans["start"], spans["value"] = days["day"] * np.int64(DAY), days["top"]
    spans["end"] = spans["start"] + DAY
    return spans


@dataclass(frozen=True, eq=False)
class _Case:
    health: Health
    step: Floats  # seconds, by transformer
    consumers: Floats
    calendar: bool

    @cached_property
    def day_keys(self) -> Ints:
        return day_key(self.health.days)

    def _usual(self, level: str, quantile: float) -> Floats:
        """By transformer: a quantile of one of its days' levels, or NaN if none is known."""
        days, sizes = self.health.days, self.health.sums["days"]
        levels = np.full((len(sizes), sizes.max()), np.nan, "f4")
        levels[np.arange(sizes.max()) < sizes[:, None]] = days[level]
        rank = (quantile * (how_many(~np.isnan(levels)) - 1)).astype(int)
        return np.sort(levels)[np.arange(len(sizes)), rank].astype(float)

    @cached_property
    def _usual_high(self) -> Floats:
        """A busy day's sustained load, or an ordinary day's brief peak if that is more."""
        return np.fmax(self._usual("high", 0.9), self._usual("peak", 0.5))

    def _total(self, records: Records, weights: Bools | None = None) -> Floats:
        """For each record, the sum over its transformer's records."""
        return np.bincount(records["transformer"], weights)[records["transformer"]]

    def spikes(self) -> Bools:
        jumps = self.health.jumps
        if not len(jumps):
            return np.zeros(0, bool)
        body = self.health.days["body"][np.searchsorted(self.day_keys, day_key(jumps))]
        size = np.abs(jumps["value"])
        ratio = size / np.fmax(self._usual_high[jumps["transformer"]], body)
        lone = size > _LONE_JUMP * jumps["beside"]
        # Where one machine or home is the whole load, ordinary readings leap like this too.
        leaps = self._total(jumps, (ratio <= _LONE_SPIKE) & (size > ABRUPT * jumps["beside"]))
        steady = leaps <= self.health.sums["days"][jumps["transformer"]] / 5
        brief = size > ABRUPT * jumps["beside_pair"]
        return (
            (ratio > ABSURD) | (brief & (ratio > _SPIKE)) | (lone & steady & (ratio > _LONE_SPIKE))
        )

    def absurd_days(self) -> Bools:
        days = self.health.days
        if not np.fmax.reduce(days["body"]) > _ABSURD_DAY * np.fmin.reduce(days["high"]):
            return np.zeros(len(days), bool)
        return days["body"] > _ABSURD_DAY * self._usual_high[days["transformer"]]

    def register_days(self) -> Bools:
        return registers(self.health)[self.health.days["transformer"]]

    def dead(self, runs: Records) -> tuple[Bools, Bools]:
        """Which runs of zeros are suspect, and which are long but may be real."""
        whole, part_of = self._stretches(runs)
        who, seconds = whole["transformer"], whole["readings"] * self.step[whole["transformer"]]
        gradual = (np.bincount(part_of, runs["gradual"]) > 0) & (seconds < DAY)
        natural = gradual | self._scheduled(whole)
        brief = (seconds < _DEAD_SECONDS) | (whole["readings"] < 2)
        exports = self.health.sums["negatives"][who] > 0  # then the load passes through zero
        dropouts = (self._total(whole, brief & ~gradual) >= _DROPOUTS) & ~exports
        odd = ~gradual & (~brief | dropouts)
        real = self._habit(whole, natural) | (self.consumers[who] <= _FEW_CONSUMERS)
        real |= self._unopposed(whole)
        return (odd & ~real)[part_of], (real & ~natural & (seconds >= DAY))[part_of]

    def hovering(self) -> Records:
        """Spans in which a dead meter shows a little noise or an offset, in place of zero."""
        days, lulls = self.health.days, self.health.lulls
        # The second holds if the meter was dead on most days.
        limit = FAINT * np.fmax(self._usual("low", 0.5), self._usual("low", 0.9) / 5)
        rescaled = self._has_rhythm(days[days["top"] < limit[days["transformer"]]])
        limit[rescaled | (self.consumers <= _FEW_CONSUMERS)] = np.nan
        whole_days = _whole(days[days["top"] < limit[days["transformer"]]])
        lulls = _outside(lulls[lulls["value"] < limit[lulls["transformer"]]], whole_days)
        spans = np.concatenate([whole_days, lulls])
        spans = spans[np.argsort(moment(spans, "start"))]
        begins = moment(spans, "start") - np.roll(moment(spans, "end"), 1) > DAY / 4
        begins[:1] = True
        whole, part_of = merged(spans, begins)
        whole["value"] = np.maximum.reduceat(spans["value"], np.flatnonzero(begins))
        spans["value"] = whole["value"][part_of]
        long = is_long(whole["readings"], self.step[whole["transformer"]])
        odd = long & (self._total(whole, long) <= _MOST_DEATHS) & ~self._scheduled(whole)
        return spans[(odd & (whole["value"] > 0))[part_of]]

    def _has_rhythm(self, days: Records) -> Bools:
        """By transformer: whether the days repeat a shape, as a load in any unit does."""
        # Parts are joined in pairs, which steadies them, and which fills those of a coarse meter.
        early, late = days["means"][:, ::2], days["means"][:, 1::2]
        means = (np.fmin(early, late) + np.fmax(early, late)) / 2
        who, shape = days["transformer"], means - means.mean(1, keepdims=True)
        shape = np.nan_to_num(shape / days["top"].clip(1e-30)[:, None])
        again = (shape * np.roll(shape, 1, 0)).sum(1) * (np.diff(who, prepend=-1) == 0)
        return np.bincount(who, again - _RHYTHM * (shape**2).sum(1), len(self.step)) > 0

    def stuck(self, runs: Records) -> tuple[Bools, Bools]:
        """The same for runs of any other value."""
        whole, part_of = self._stretches(runs)
        who, sums = whole["transformer"], self.health.sums[whole["transformer"]]
        long = is_long(whole["readings"], self.step[who])
        if not long.any():
            return long[part_of], long[part_of]
        varying = sums["readings"] - np.bincount(who, whole["readings"] * long)[who]
        # Half the exponent, since repeats come in clusters where the load is low and steady.
        chance = (sums["repeats"] / varying.clip(1)).clip(max=1) ** ((whole["readings"] - 1) / 2)
        odd = long & (sums["readings"] * chance < _CHANCE)
        odd[long] &= ~self._habit(whole[long], self._scheduled(whole[long]))
        # A premises that is shut draws a steady standby load, below its usual night's.
        standby = (
            np.where(self.consumers[who] <= _FEW_CONSUMERS, 1.5, 0.5) * self._usual("low", 0.5)[who]
        )
        real = (np.abs(whole["value"]) < standby) | self._unopposed(whole)
        return (odd & ~real)[part_of], (odd & real)[part_of]

    def _stretches(self, runs: Records) -> tuple[Records, Ints]:
        """Runs of one value joined across days and lone interruptions, and where each run went."""
        days = self.health.days
        earlier = days["readings"].cumsum(dtype=np.int64) - days["readings"]
        first = earlier[np.searchsorted(self.day_keys, day_key(runs))] + runs["before"]
        a, b = runs[:-1], runs[1:]
        allowed = is_long(np.maximum(a["readings"], b["readings"]), self.step[a["transformer"]])
        continues = np.zeros(len(runs), bool)
        continues[1:] = (a["transformer"] == b["transformer"]) & (a["value"] == b["value"])
        continues[1:] &= np.diff(first) - a["readings"] <= allowed
        return merged(runs, ~continues)

    def _scheduled(self, whole: Records) -> Bools:
        """Stretches that fill a weekend, or come again at the same time a day or a week away."""
        start, end = moment(whole, "start"), moment(whole, "end")
        length, middle = end - start, (start + end) // 2
        weekend = (whole["start"] - _FRIDAY_NOON) % _WEEK + length <= 3 * DAY
        found = weekend & (length >= DAY) & self.calendar
        for shift in (DAY, -DAY, _WEEK, -_WEEK):
            other = (np.searchsorted(start, middle + shift, "right") - 1).clip(0)
            covers = (start[other] <= middle + shift) & (middle + shift < end[other])
            alike = (length[other] <= 3 * length) & (length <= 3 * length[other])
            found |= covers & alike & (length < abs(shift))
        return found

    def _habit(self, whole: Records, natural: Bools) -> Bools:
        """Whether most of a transformer's stretches are natural, and come about once a week."""
        number, days = self._total(whole, natural), self.health.sums["days"][whole["transformer"]]
        return (2 * number >= self._total(whole)) & (number >= np.minimum(days / 10, 8))

    def _unopposed(self, whole: Records) -> Bools:
        """A meter that never moves is broken only if it has many consumers, and others do move."""
        who = whole["transformer"]
        never_moves = whole["readings"] == self.health.sums["readings"][who]
        others_move = 2 * never_moves.sum() < len(self.step)
        return never_moves & ~(others_move & (self.consumers[who] > _FEW_CONSUMERS))
