"""Some of a network's meters, as a network of their own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from aggbayes.common.arrays import Bools
from aggbayes.common.findings import Finding
from aggbayes.data.network import Block, Loads, Network


def subset(network: Network, keep: Bools) -> Network:
    """The meters where `keep` (I,) is true, without any unmetered transformers."""
    rows, loads = np.flatnonzero(keep), some_loads(network.loads, keep, keep)
    return replace(
        network,
        loads=loads,
        reported_counts=network.reported_counts[keep],
        findings=_relevant(network.findings, set(network.transformers) - set(loads.transformers)),
        bills=network.bills and network.bills.of(rows),
        consumers=network.consumers and network.consumers.of(rows),
        solar=None if network.solar is None else network.solar[keep],
        unmetered=None,
        groups=network.groups_of_meters,
        feeders=None,
    )


def some_loads(loads: Loads, keep: Bools, read: Bools) -> Loads:
    """The series to `keep` (I,), with the readings of those to `read`. Pieces stay unread."""
    names = np.array(loads.transformers, dtype=object)
    return replace(
        loads,
        transformers=tuple(names[keep]),
        left_out=(*loads.left_out, *names[~keep]),
        interval=loads.interval[keep],
        pieces=tuple(partial(_rows_of, piece, keep, read) for piece in loads.pieces),
        findings=_relevant(loads.findings, set(names[~keep])),
        suspect=loads.suspect[~loads.suspect["transformer"].isin(names[~keep])],
    )


def _relevant(findings: tuple[Finding, ...], dropped: set[str]) -> tuple[Finding, ...]:
    return tuple(finding for finding in findings if finding.transformer not in dropped)


def _rows_of(piece: Callable[[], Block], keep: Bools, read: Bools) -> Block:
    block = piece()
    rows = read[block.transformer]
    return Block((keep.cumsum() - 1)[block.transformer[rows]], block.day[rows], block.values[rows])
