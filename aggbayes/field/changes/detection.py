"""From departures to the shifts that are believed: clear alone, mirrored, or known beforehand."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from aggbayes.field.changes.departures import Departures
from aggbayes.field.changes.partners import Partners
from aggbayes.field.changes.seasons import across_the_year, recurs, sized
from aggbayes.field.changes.shifts import CLEAR, SPELL, Search, Shift, worth_searching
from aggbayes.field.year.predictors import Predictors
from aggbayes.fitting.timeline import YEAR

_LONGEST_EPISODE = 120  # days; a load that stays away for longer has had two steps, or a season
_UNDONE = 0.35  # of a step, that may be left by the step which ends an episode
_HABIT = 5, 3  # more episodes a year than the first, and in all than the second, are a habit
_TOGETHER = CLEAR + 1  # the joint score of a transfer's sides, which chance has many tries at
_VALUES_AT_ONCE = 250_000


@dataclass(frozen=True)
class Found:
    shift: Shift
    event: int  # equal for the sides of one transfer
    habit: bool = False  # whether the transformer has such episodes all the time


def detect(
    departures: Departures, predictors: Predictors, told: Sequence[Shift], *, search: bool = True
) -> tuple[list[Found], list[Shift]]:
    """What the search finds, and the steps that were `told`, with their sizes as measured."""
    known = _by_transformer(told)
    likely = [
        shift
        for row in (_rows_to_search(departures) if search else ())
        for shift in _own_shifts(_search_without(departures, row, known[row])[0])
    ]
    events = list(_events(departures, likely, known))
    own = _by_transformer([shift for event in events for shift in event])
    steps = {row: [s for s in [*known[row], *own[row]] if s.stop is None] for row in {*known, *own}}
    final: dict[Shift, Shift] = {}
    measured: dict[Shift, Shift] = {}
    for row in sorted(row for row in steps if steps[row]):
        rest, given = _search_without(departures, row, known[row], own[row])
        new = [shift for shift in own[row] if shift.stop is None]
        usable = [shift for shift in given if np.isfinite(shift.size)]
        if usable or new:
            best = sized(rest, [*new, *usable], steps, predictors)
            final |= dict(zip([*new, *usable], best, strict=True))
        measured |= {a: final.get(b, b) for a, b in zip(known[row], given, strict=True)}
    years = len(departures.day) / YEAR
    rises = {row: sum(s.stop is not None and s.size > 0 for s in own[row]) for row in own}
    found = []
    for number, event in enumerate(events):
        for shift in event:
            often = rises[shift.transformer] > max(_HABIT[0] * years, _HABIT[1])
            habit = often and len(event) == 1 and shift.stop is not None and shift.size > 0
            found.append(Found(final.get(shift, shift), number, habit))
    return found, [measured[step] for step in told]


def _by_transformer(shifts: Sequence[Shift]) -> dict[int, list[Shift]]:
    grouped = defaultdict(list)
    for shift in shifts:
        grouped[shift.transformer].append(shift)
    return grouped


def _rows_to_search(departures: Departures) -> list[int]:
    n, size = len(departures.values), departures.values.size
    batches = np.array_split(np.arange(n), min(-(-size // _VALUES_AT_ONCE), n))
    return [row for rows in batches for row in rows[worth_searching(departures, rows)].tolist()]


def _search_without(
    departures: Departures, row: int, told: Sequence[Shift], found: Sequence[Shift] = ()
) -> tuple[Search, list[Shift]]:
    """A search with some shifts taken out, and the rough sizes of those that were told."""
    search, given = Search(departures, row), []
    for shift in found:
        search.take_out(shift)
    for step in told:
        given.append(search.rise(step.start))
        if np.isfinite(given[-1].size):
            search.take_out(given[-1])
    return search, given


def _own_shifts(search: Search) -> list[Shift]:
    """Those that beat the seasons. Two steps that undo each other are one long episode."""
    shifts, a_day = search.shifts(), search.n_parts
    steps = sorted((s for s in shifts if s.stop is None), key=lambda step: step.start)
    episodes = [shift for shift in shifts if shift.stop is not None]
    paired: list[Shift] = []
    for first, second in sorted(
        combinations(steps, 2), key=lambda two: two[1].start - two[0].start
    ):
        undone = abs(first.size + second.size) < _UNDONE * max(abs(first.size), abs(second.size))
        brief = second.start - first.start <= _LONGEST_EPISODE * a_day
        scores = first.score, second.score
        if undone and (brief or min(scores) >= CLEAR) and not {first, second} & set(paired):
            paired += [first, second]
            if brief:
                score = max(min(scores), min(max(scores), np.sqrt(2) * min(scores)))
                size = (first.size - second.size) / 2
                episodes.append(replace(first, stop=second.start, size=size, score=score))
    single = [step for step in steps if step not in paired]
    # A step must last without the help of any that is doubtful, and a doubtful one without any.
    doubtful = [step for step in single if not step.clear]
    lasting = (across_the_year(search, s, doubtful if s.clear else single) for s in single)
    return [shift for shift in episodes if not _yearly(search, shift)] + list(filter(None, lasting))


def _yearly(search: Search, episode: Shift) -> bool:
    """It is judged on the loads as they were, since the search took the other years' out too."""
    day = search.departures.day
    return day[-1] - day[0] > YEAR and recurs(Search(search.departures, search.row), episode)


def _events(
    departures: Departures, likely: Sequence[Shift], known: dict[int, list[Shift]]
) -> Iterator[list[Shift]]:
    """Each is a clear shift alone, or the sides of a transfer."""
    partners = Partners(departures) if likely and len(departures.values) > 1 else None
    taken = _by_transformer([step for steps in known.values() for step in steps])
    near = SPELL * departures.values.shape[2]

    def is_new(shift: Shift) -> bool:
        return not any(_same(shift, other, near) for other in taken[shift.transformer])

    alone = []
    for shift in sorted(likely, key=lambda shift: -shift.score):
        others = partners.of(shift) if partners and is_new(shift) else []
        together = np.linalg.norm([side.score for side in (shift, *others)])
        if others and together >= _TOGETHER and all(map(is_new, others)):
            for side in (shift, *others):
                taken[side.transformer].append(side)
            yield [shift, *others]
        elif shift.clear:
            alone.append(shift)
    for shift in alone:
        if is_new(shift):
            taken[shift.transformer].append(shift)
            yield [shift]


def _same(first: Shift, second: Shift, near: int) -> bool:
    """Whether two shifts of one transformer are the same step, or mostly the same days."""
    if first.stop is None or second.stop is None:
        return first.stop == second.stop and abs(first.start - second.start) <= near
    overlap = min(first.stop, second.stop) - max(first.start, second.start)
    return 2 * overlap > first.stop - first.start
