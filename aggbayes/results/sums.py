"""The transformers of a question, summed into groups."""

from collections import Counter
from collections.abc import Sequence

from aggbayes.common.errors import InputError, listed
from aggbayes.data.names import name_key
from aggbayes.data.side.curves import OwnClass
from aggbayes.data.side.groups import read_groups
from aggbayes.fitting.fleet import FeederPeaks, Fleet
from aggbayes.fitting.record import Record, text_of
from aggbayes.fitting.simulator import Member
from aggbayes.results.cases import Case
from aggbayes.results.request import Request
from aggbayes.results.warning import reading, warn

EVERYTHING = object()  # in place of groups: one sum, named `all`


def summed_by_group(
    record: Record, request: Request, asked: dict[str, Case], others: dict[str, Case]
) -> tuple[list[str], list[Case]]:
    """Each group's name and case, from the transformers `asked` about and the fit's `others`.

    One of the others joins the group that lists it. It joins the one sum of `EVERYTHING` only if
    those asked about are changes to the fit's.
    """
    feeders = FeederSums(record)
    if request.groups is EVERYTHING:
        return ["all"], [feeders.sum([*(asked | others if request.add else asked).values()])]
    with reading() as notes:
        table = read_groups(request.groups, record.options, notes, [*asked, *others])
    known = set(map(name_key, table.transformers))
    joining = any(name_key(name) in known for name in others)
    everyone = asked | (others if joining or request.add else {})
    grouped = [name for name in everyone if name_key(name) in known]
    if not grouped:
        raise InputError(
            f"The groups list none of the transformers {listed(everyone)}. Check the spelling "
            f"against {listed(table.transformers)}."
        )
    if left := [name for name in everyone if name_key(name) not in known]:
        warn(f"The groups leave out {listed(left)}, so no sum has that load. Give each a group.")
    present = set(map(name_key, grouped))
    if absent := [name for name in table.transformers if name_key(name) not in present]:
        warn(
            f"The groups list {listed(absent)}, with neither a meter nor counts, so no sum has "
            "that load. To add it, ask for a prediction with their counts and these groups."
        )
    members: dict[int, list[Case]] = {}
    for name, group in zip(grouped, table.of(grouped).tolist(), strict=True):
        members.setdefault(group, []).append(everyone[name])
    names = [table.names[k] for k in sorted(members)]
    return names, [feeders.sum(members[k], table.names[k]) for k in sorted(members)]


class FeederSums:
    """The fit's metered feeders, which stand for their unmetered transformers in a sum."""

    def __init__(self, record: Record) -> None:
        fleet, heads = Fleet.find(record.estimates), FeederPeaks.find(record.estimates)
        self.names = record.names("transformer")
        self.sizes = Counter(fleet.feeder.tolist() if fleet else ())
        self.solar = dict(zip(fleet.names, fleet.solar.tolist(), strict=True)) if fleet else {}
        metered = map(name_key, text_of(heads.packed_names) if heads else ())
        self.gains = dict.fromkeys(metered, 1 / (1 - heads.losses) if heads else 1.0)

    def sum(self, cases: Sequence[Case], name: str = "") -> Case:
        own = Counter[OwnClass]()
        for case in cases:
            own.update(case.own)
        members = [member for case in cases for member in case.members]
        intact = Counter(
            member.feeder
            for member in members
            if member.feeder is not None
            and member.removed is None
            and member.solar == self.solar[member.name]
        )
        whole = dict.fromkeys(f for f, size in intact.items() if size == self.sizes[f])
        members = [member for member in members if member.feeder not in whole]
        members += [Member(name=self.names[feeder], position=feeder) for feeder in whole]
        was = None
        if any(case.was for case in cases):
            was = self.sum([case.was or case for case in cases], name)
        return Case(tuple(members), dict(own), gain=self.gains.get(name_key(name), 1.0), was=was)
