"""Which series of loads is whose: a transformer's, a feeder's, or that of a misspelt name."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from aggbayes.common.errors import InputError, listed
from aggbayes.data.customers.counts import Counts
from aggbayes.data.names import name_key
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, flag
from aggbayes.data.side.groups import Groups

_WORD = 5  # letters, from which a name that is one letter off another is more likely a slip
_LIKE_DIGITS = str.maketrans("oli", "011")


@dataclass(frozen=True, eq=False)
class Matching:
    counts: Counts
    groups: Groups | None
    options: ReadOptions
    notes: Notes

    @cached_property
    def totals(self) -> dict[str, int]:
        """Each transformer's consumers, by `name_key`."""
        keys = map(name_key, self.counts.transformers)
        return dict(zip(keys, self.counts.values.sum(1).tolist(), strict=True))

    @cached_property
    def feeders(self) -> dict[str, list[str]]:
        """The keys of each group's transformers that have consumers, if there are any."""
        if self.groups is None or self.options.unmatched == "drop":
            return {}
        found = {
            name_key(group): [name_key(name) for name in members if self.totals.get(name_key(name))]
            for group, members in self.groups.members().items()
        }
        return {group: members for group, members in found.items() if members}

    def consumers(self) -> dict[str, int]:
        """Those behind every name that a series of loads may have."""
        own = {name: self.totals[name_key(name)] for name in self.counts.transformers}
        for name in self.groups.names if self.groups else ():
            if (key := name_key(name)) in self.feeders and key not in self.totals:
                own[name] = sum(self.totals[member] for member in self.feeders[key])
        return own

    def select(self, metered: Sequence[str], silent: Sequence[str]) -> list[int]:
        """Positions of the series that have consumers. The rest are refused or noted."""
        totals, how = self.totals, self.options.unmatched
        keys, in_loads = list(map(name_key, metered)), set(map(name_key, [*metered, *silent]))
        stray = [
            n for n in metered if name_key(n) not in totals and name_key(n) not in self.feeders
        ]
        unread = [name for name in self.counts.transformers if name_key(name) not in in_loads]
        lenient = how in ("drop", "unmetered")
        if (stray and not lenient) or (unread and how == "error") or len(stray) == len(metered):
            raise _unmatched(stray, unread)
        if unread and how is None:
            self._question_spelling(unread)
        if unread and how != "drop":
            self._refuse_shared_names(metered, in_loads)
        kept = [k for k, key in enumerate(keys) if totals.get(key, key in self.feeders)]
        if not kept:
            raise InputError("No metered transformer has any consumers. Check the counts.")
        for name in stray:
            self.notes.about(name, "unmatched", "has loads but no counts, so it was left out.")
        for name in unread if how == "drop" else ():
            self.notes.about(name, "unmatched", "has counts but no loads, so it was left out.")
        for name in [*metered, *unread * (how != "drop")]:
            if totals.get(name_key(name)) == 0:
                message = "has no consumers in the counts, so it was left out."
                self.notes.about(name, "no_consumers", message)
        return kept

    def _refuse_shared_names(self, metered: Sequence[str], in_loads: set[str]) -> None:
        """A feeder's meter would matter for its unmetered transformers, so it must be known."""
        shared = [name for name in metered if name_key(name) in self.totals]
        if shared := [n for n in shared if set(self.feeders.get(name_key(n), ())) - in_loads]:
            raise InputError(
                f"The loads of {listed(shared)} may be a transformer's or a group's, since both "
                "have such a name. Rename the groups, and any series of loads that is a group's, "
                f"as in 'feeder {shared[0]}'."
            )

    def _question_spelling(self, unread: Sequence[str]) -> None:
        """A slip in some rows of the counts would otherwise pass for an unmetered transformer."""
        names = self.counts.transformers
        if twins := list(_alike(unread, names, _same_but_for_form)):
            raise InputError(
                f"The counts have names that look like two spellings of one: {_pairs(twins)}. "
                "Correct them. If they are different transformers, say so with "
                f"{flag('unmatched', 'unmetered')}."
            )
        if near := list(_alike(unread, names, _with_a_letter_less)):
            message = (
                f"The counts have names that differ by one letter: {_pairs(near)}. They were taken "
                "for different transformers. If one is misspelt, correct it."
            )
            self.notes.add("similar_names", "warning", message)


def _alike(
    some: Sequence[str], names: Sequence[str], forms: Callable[[str], set[str]]
) -> Iterator[tuple[str, str]]:
    """Each of `some` that shares one of its forms with another of the names, and that other."""
    sharing, wanted = defaultdict[str, list[str]](list), set(some)
    for name in names:
        for form in forms(name):
            sharing[form].append(name)
    pairs = {(own[0], other): None for own in sharing.values() for other in own[1:]}
    return (pair for pair in pairs if wanted.intersection(pair))


def _same_but_for_form(name: str) -> set[str]:
    """Without punctuation or leading zeros, and with an O or an l among digits as a digit."""
    parts = re.findall(r"\d+|[^\W\d_]+", key := name_key(name))
    slips = re.sub(
        r"(?<=\d)[oli](?![a-z])|(?<=[a-z\W])o(?=\d)", lambda m: m[0].translate(_LIKE_DIGITS), key
    )
    read = parts, re.findall(r"\d+|[^\W\d_]+", slips)
    return {" ".join(part.lstrip("0") for part in own) or key for own in read}


def _with_a_letter_less(name: str) -> set[str]:
    """Not the last letter of a word, by which neighbours such as Mill A and Mill B are told."""
    key = name_key(name)
    words = re.finditer(rf"[^\W\d_]{{{_WORD},}}", key)
    return {key, *(key[:k] + key[k + 1 :] for m in words for k in range(m.start(), m.end() - 1))}


def _pairs(pairs: Sequence[tuple[str, str]]) -> str:
    shown = "; ".join(f"{first!r} and {second!r}" for first, second in pairs[:4])
    return shown + f"; and {len(pairs) - 4:,} more pairs" * (len(pairs) > 4)


def _unmatched(stray: list[str], unread: list[str]) -> InputError:
    first, second = ({name_key(name).lstrip("0") for name in names} for names in (stray, unread))
    zeros = " Some differ only in leading zeros, which a spreadsheet or read_csv may have dropped."
    feeders = f" For a feeder's meter, list its transformers with {flag('groups')}."
    alone = {"loads but no counts": stray, "counts but no loads": unread}
    return InputError(
        " ".join(
            f"Transformers with {lack}: {listed(names)}." for lack, names in alone.items() if names
        )
        + zeros * bool(first & second)
        + f" If another column holds the names, set {flag('transformer_column')}."
        + f" Otherwise correct the names, or leave them out with {flag('unmatched', 'drop')}."
        + (
            f" To keep those without loads as unmetered, use {flag('unmatched', 'unmetered')}."
            + feeders
        )
        * bool(stray and unread)
    )
