"""What an unmetered transformer borrows from its group, as saved in a fit and as drawn from it.

The model is in `groups`. A transformer without a group is drawn as in a fit without groups, which
is the same as giving it a group of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Floats, Ints, ratio
from aggbayes.data.names import name_key
from aggbayes.data.side.groups import Groups
from aggbayes.field.groups import GroupShapes
from aggbayes.fitting.record import Record, bytes_of, text_of
from aggbayes.fitting.saved import Saved, stored


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedGroups(Saved):
    """The groups and their effects on the shapes. Those on the levels are in the posterior."""

    prefix = "group_"

    members: Ints = stored("member_byte")  # from `bytes_of`
    of_member: Ints = stored("member")
    shape_share: float = stored()
    shape: Floats = stored("group", "day_type", "hour")
    shape_sd: Floats = stored("group", "day_type", "hour")

    def by_member(self) -> dict[str, int]:
        """The position of each listed transformer's group, by `name_key`."""
        return dict(zip(map(name_key, text_of(self.members)), self.of_member.tolist(), strict=True))


def saved_groups(
    groups: Groups | None, shapes: GroupShapes | None, n_slots: int
) -> SavedGroups | None:
    if groups is None or shapes is None:
        return None

    def by_slot(values: Floats) -> Floats:
        return values.reshape(len(values), -1, n_slots).astype("f4")

    return SavedGroups(
        members=bytes_of(groups.transformers),
        of_member=groups.group,
        shape_share=shapes.share,
        shape=by_slot(shapes.mean),
        shape_sd=by_slot(np.sqrt(shapes.variance)),
    )


class GroupDraws:
    """Draws of the groups' effects. A group's are the same for each of its members."""

    def __init__(self, record: Record, drawn: Callable[[str], Floats], shapes: Floats) -> None:
        """`drawn` gives a variable's B draws, and `shapes` (B, G, T) are standard departures."""
        self._share, self._effect = drawn("group_share"), drawn("group_effect")
        saved = SavedGroups.read(record.variation)
        self._shape_share, self._mean, self._sd = saved.shape_share, saved.shape, saved.shape_sd
        self._shapes, self._seed = shapes, record.summary["seed"]

    def level(
        self,
        group: int,
        mean: Floats,
        variance: Floats,
        place: Floats,
        kind: Floats,
        skewed: bool,
        alike: float,
    ) -> tuple[Floats, Floats]:
        """A level's mean and variance (B,) given its group's effect.

        `place` is the place's part of `variance`, and both include the factor `kind` for the kind
        of place. A skewed level is conditioned as if it were log-normal, which keeps its moments.
        The level may be the sum of `alike` equal members', whose shared parts do not average out.
        """
        usual = variance - place + place / kind
        more = self._share * (alike - 1) * place / kind
        usual, variance = usual + more, variance + more
        shared, effect = self._share * alike * ratio(place / kind, usual), self._effect[:, group]
        if not skewed:
            return mean + np.sqrt(shared * usual) * effect, (1 - shared) * variance
        spread = np.log1p(ratio(usual, mean**2))
        mean = mean * np.exp(np.sqrt(shared * spread) * effect - shared * spread / 2)
        return mean, mean**2 * np.expm1((1 - shared) * spread) * ratio(variance, usual)

    def shape(self, group: int, own: Floats, alike: float) -> Floats:
        """Standard departures in shape (B, G, T) of `alike` members, whose own ones are given."""
        order = np.random.default_rng([self._seed, group]).permutation(len(own))
        effect = self._mean[group] + self._sd[group] * self._shapes[order]
        return np.sqrt(self._shape_share * alike) * effect + np.sqrt(1 - self._shape_share) * own
