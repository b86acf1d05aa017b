"""When consumers came and went, as dated records say."""

from typing import NamedTuple


class Move(NamedTuple):
    """A day on which the number of a transformer's consumers changed."""

    transformer: str
    day: int
    before: float
    after: float
