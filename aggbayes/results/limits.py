"""The ratings that a question's loads are held against, in each month of the year."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.names import name_key
from aggbayes.data.options import flag
from aggbayes.data.side.ratings import Ratings, limits_of
from aggbayes.fitting.record import Record
from aggbayes.fitting.timeline import YEAR
from aggbayes.numerics.heat import Thermal
from aggbayes.results.fleet import fleet_names
from aggbayes.results.models import model_of
from aggbayes.results.request import Request
from aggbayes.results.scenario import Scenario
from aggbayes.results.warning import warn

# North of the equator. Where a table has only these two seasons, each has half of the year.
_QUARTERS = {"winter": (12, 1, 2), "spring": (3, 4, 5), "summer": (6, 7, 8), "autumn": (9, 10, 11)}
_HALVES = {"winter": (11, 12, 1, 2, 3, 4), "summer": (5, 6, 7, 8, 9, 10)}
_COLDEST = 20  # the day of the northern year
_SHOWS_SEASONS = 120  # days from the first fitted to the last


@dataclass(frozen=True, eq=False)
class Limits:
    ratings: Ratings
    months: Bools  # (S, 12) those of each of its seasons

    @property
    def by_month(self) -> Floats:
        """(n, 12) in the loads' unit of power. A month without a rating has the lowest one."""
        given = self.ratings.given * self.ratings.to_load
        own = np.fmin.reduce(np.where(self.months, given[..., None], np.nan), 1)
        return np.where(np.isnan(own), self.ratings.lowest[:, None], own)

    @property
    def thermal(self) -> list[Thermal]:
        """Each one's constants, with the defaults for any that it lacks."""
        given, usual = self.ratings.thermal, Thermal()
        rows = range(len(self.ratings.given))
        own = ({k: float(v[row]) for k, v in given.items() if not np.isnan(v[row])} for row in rows)
        return [replace(usual, **constants) if constants else usual for constants in own]

    def of(self, rows: Ints | slice) -> "Limits":
        return replace(self, ratings=self.ratings.of(rows))


def read_limits(
    record: Record, request: Request, transformers: Sequence[str], groups: Scenario | None = None
) -> Limits | None:
    """Those of the transformers, and after them those of any groups.

    One table may rate both. One number rates the transformers, or the groups if there are none.
    """
    names = [*transformers, *(groups.names if groups else ())]
    shared = _shared_names(record, groups) if groups else []
    tabled, others = not isinstance(request.ratings, Real), []
    if shared and tabled and not transformers:
        others = list(set(fleet_names(record)) - set(names))
    ratings, messages = limits_of(
        request.ratings,
        names + others,
        record.summary["unit"],
        request.power_factor,
        record.options,
    )
    for message in messages:
        warn(message)
    if ratings is None:
        return None
    n, given = len(transformers), ratings.given.copy()
    if transformers and not tabled:
        given[n:] = np.nan
    elif shared and (transformers or np.isfinite(given[len(names) :]).any()):
        given[n + np.array(shared)] = np.nan
        warn(
            f"The groups {listed(names[n + k] for k in shared)} have the names of transformers, "
            "whose ratings those are taken to be, so the groups are not rated. To rate them, give "
            "them names of their own, such as 'feeder 1'."
        )
    ratings = replace(ratings, given=given).of(slice(len(names)))
    return Limits(ratings, _months(record, ratings))


def _shared_names(record: Record, groups: Scenario) -> list[int]:
    """The groups that have a transformer's name, and are not just that transformer."""
    members = [{name_key(member.name) for member in case.members} for case in groups.cases]
    known = set(map(name_key, fleet_names(record)))
    return [
        k
        for k, key in enumerate(map(name_key, groups.names))
        if key in known and members[k] != {key}
    ]


def _months(record: Record, ratings: Ratings) -> Bools:
    if len(ratings.seasons) == 1:
        return np.ones((1, 12), bool)
    if not record.days.dated:
        raise InputError(
            "The ratings differ by season, but this fit's loads had no dates. Choose one season's "
            f"with {flag('rating_column')}."
        )
    named = frozenset[str]().union(*ratings.seasons)
    months = {name.casefold(): own for name, own in (record.summary["seasons"] or {}).items()}
    if not named <= set(months):
        usual, south = _HALVES if named == set(_HALVES) else _QUARTERS, _is_southern(record)
        months = {name: [(m + 6 * south - 1) % 12 + 1 for m in own] for name, own in usual.items()}
    return np.array(
        [
            np.isin(range(1, 13), [m for name in own for m in months[name]])
            for own in ratings.seasons
        ]
    )


def _is_southern(record: Record) -> bool:
    days = record.days.day
    if "temperature" in record.summary.get("covariates", ()) and np.ptp(days) >= _SHOWS_SEASONS:
        air = model_of(record).fitted_weather(record, "temperature").mean(1)
        return bool((air - air.mean()) @ np.cos(2 * np.pi * (days - _COLDEST) / YEAR) > 0)
    warn(
        "The ratings differ by season, and the fit has too few temperatures to show when summer "
        "comes. It was taken to be the northern one. To name the months, give the fit "
        f"{flag('seasons')}."
    )
    return False
