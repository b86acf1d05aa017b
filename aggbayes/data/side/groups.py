"""Groups of transformers, such as feeders or districts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Ints
from aggbayes.common.errors import InputError, listed
from aggbayes.data.cells import vocabulary as words
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes, Reason, counted
from aggbayes.data.options import ReadOptions
from aggbayes.data.roles import Roles, preferring, question, read_side_table
from aggbayes.data.tables.table import NotThisTable

UNPLACED = Reason("blank_group", "info", "a blank transformer or group")
_GROUP = words.word_set("group groups grupo gruppe gruppo groupe cluster")
_PLACE = words.TRANSFORMER_RANKS[2] | words.word_set("region district zone area substation")


@dataclass(frozen=True, eq=False)
class Groups:
    """The group of every transformer that the user listed, whether it is metered or not."""

    names: tuple[str, ...]  # in order of appearance
    transformers: tuple[str, ...]
    group: Ints  # for each transformer, a position in `names`

    def of(self, transformers: Sequence[str]) -> Ints:
        """The position in `names` of the group of each of some listed transformers."""
        known = dict(zip(map(name_key, self.transformers), self.group.tolist(), strict=True))
        return np.array([known[name_key(name)] for name in transformers], int)

    def members(self) -> dict[str, list[str]]:
        """The transformers of each group."""
        found: dict[str, list[str]] = {name: [] for name in self.names}
        for name, group in zip(self.transformers, self.group.tolist(), strict=True):
            found[self.names[group]].append(name)
        return found

    def with_meters(self, feeders: Sequence[str]) -> "Groups":
        """With each feeder's meter as one more member of the group whose name it has."""
        position = {name_key(name): k for k, name in enumerate(self.names)}
        known = [name for name in feeders if name_key(name) in position]
        group = np.append(self.group, [position[name_key(name)] for name in known]).astype(int)
        return Groups(self.names, (*self.transformers, *known), group)

    def covering(self, transformers: Sequence[str], notes: Notes) -> "Groups":
        """With a group of its own, and a warning, for each transformer that is in none."""
        known = set(map(name_key, self.transformers))
        alone = tuple(name for name in transformers if name_key(name) not in known)
        if len(alone) == len(transformers):
            raise InputError(
                f"The groups list none of the transformers {listed(alone)}. Check the spelling "
                f"against {listed(self.transformers)}."
            )
        if alone:
            message = (
                f"The groups leave out {listed(alone)}, so each is fitted as a group of its own."
            )
            notes.add("no_group", "warning", message)
        group = np.append(self.group, len(self.names) + np.arange(len(alone)))
        names = (*self.names, *(f"({name} alone)" for name in alone))
        return Groups(names, (*self.transformers, *alone), group)


def read_groups(
    source: Any,
    options: ReadOptions | None = None,
    notes: Notes | None = None,
    transformers: Sequence[str] = (),
) -> Groups:
    """From a table `transformer,group`, a mapping like it, or one from groups to their members.

    Known `transformers` help to find their column in a table that has others.
    """
    if isinstance(source, Groups):
        return source
    if isinstance(source, Mapping | pd.Series) and not _has_columns(source):
        source, options = _pairs(source), None
    return read_side_table(source, "groups", partial(_interpret, transformers), options, notes)


def _has_columns(source: Any) -> bool:
    return isinstance(source, Mapping) and {"transformer", "group"} <= set(map(name_key, source))


def _pairs(source: Any) -> Any:
    pairs = []
    for key, value in source.items():
        members = pd.api.types.is_list_like(value)
        pairs += [(member, key) for member in value] if members else [(key, value)]
    return pd.DataFrame(pairs, columns=["transformer", "group"], dtype=object)


def _may_group(header: str) -> bool:
    """Not a rating, nor a vector group, which says how a transformer is wound."""
    return not words.mentions(header, words.RATING | {"vector"})


def _interpret(transformers: Sequence[str], roles: Roles) -> Groups:
    table = roles.table
    roles.by_option("group", "group_column")
    found = roles.transformer_columns(transformers) or roles.transformer_columns(())
    if not found or len(table.headers) < 2:
        raise NotThisTable(f"{table.source} needs the columns transformer and group.")
    if not roles["group"]:
        free = [k for k in roles.free("text", "number", "date") if _may_group(table.headers[k])]
        called = [
            [k for k in free if words.means(table.headers[k], known, words.TRANSFORMER_RANKS[-1])]
            for known in (_GROUP, _PLACE)
        ]
        hinted = [k for k in roles.headed(_GROUP | _PLACE) if k in free]
        evidence = *called, hinted, preferring(free, lambda k: bool(table.headers[k]))
        # A feeder's number and its name divide the transformers alike.
        if not roles.choose("group", "group_column", *evidence, meaning=lambda k: table.codes([k])):
            raise question(table, "the group", "group_column")
    members, groups = (table.row_names(roles[r]) for r in ("transformer", "group"))
    gaps = {"", "nan", "null", "n/a", *map(str.lower, roles.options.gap_marks)}
    named, placed = members.flagged(bool), groups.flagged(lambda name: name.lower() not in gaps)
    table.origin.set_aside(roles.notes, np.flatnonzero(named != placed), UNPLACED)
    header = name_key(table.headers[roles["transformer"][0]])
    rows = np.flatnonzero(named & placed & members.flagged(lambda name: name_key(name) != header))
    if not len(rows):
        raise InputError(f"{table.source} puts no transformer in a group. Fill in the groups.")
    members, groups = members.take(rows), groups.take(rows)
    group = groups.codes[np.unique(members.codes, return_index=True)[1]]
    for row in np.flatnonzero(group[members.codes] != groups.codes)[:1]:
        both = [groups.distinct[k] for k in (group[members.codes[row]], groups.codes[row])]
        raise InputError(
            f"Transformer {members.distinct[members.codes[row]]!r} is in two groups, "
            f"{listed(both)} ({table.origin.where(rows[row])}). Keep it in one."
        )
    held = f"{counted(len(members.distinct), 'transformer')} in {listed(groups.distinct)}"
    roles.report("Groups", held)
    return Groups(groups.distinct, members.distinct, group)
