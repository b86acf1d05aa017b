"""Some of a network's transformers, as a network of their own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from aggbayes.common.arrays import Bools
from aggbayes.common.findings import Finding
from aggbayes.data.network import Block, Network


def subset(network: Network, keep: Bools) -> Network:
    """The transformers where `keep` (I,) is true. Their loads stay in pieces, read when needed."""
    loads, names = network.loads, np.array(network.transformers, dtype=object)
    dropped = set(names[~keep])

    def relevant(findings: tuple[Finding, ...]) -> tuple[Finding, ...]:
        return tuple(finding for finding in findings if finding.transformer not in dropped)

    loads = replace(
        loads,
        transformers=tuple(names[keep]),
        interval=loads.interval[keep],
        pieces=tuple(partial(_rows_of, piece, keep) for piece in loads.pieces),
        findings=relevant(loads.findings),
        suspect=loads.suspect[~loads.suspect["transformer"].isin(dropped)],
    )
    return replace(
        network,
        loads=loads,
        reported_counts=network.reported_counts[keep],
        solar=None if network.solar is None else network.solar[keep],
        findings=relevant(network.findings),
        bills=network.bills and network.bills.of(np.flatnonzero(keep)),
        consumers=network.consumers and network.consumers.of(np.flatnonzero(keep)),
    )


def _rows_of(piece: Callable[[], Block], keep: Bools) -> Block:
    block = piece()
    rows = keep[block.transformer]
    return Block((keep.cumsum() - 1)[block.transformer[rows]], block.day[rows], block.values[rows])
