"""Random walks that stop with probability α before each step, counted by where they end.

Walks advance a block at a time. Their memory reads are then independent of each other, and the
processor overlaps the cache misses that would stall a single walk.
"""

from typing import NamedTuple

import numpy as np

from spark_ppr.kernels.alias import pick
from spark_ppr.kernels.arrays import Array, Csr, Floats, Nodes
from spark_ppr.kernels.compiler import kernel, prefetch
from spark_ppr.kernels.slices import SLICE, checkpoint
from spark_ppr.kernels.streams import uniform

_BLOCK = 2048
_AHEAD = 32


class WalkCounts(NamedTuple):
    """How many walks ended at each node. Allocated once, and emptied through `ended`."""

    counts: Floats
    ended: Nodes


def walk(
    out: Csr,
    tables: Array,
    starts: Array,
    walks: int,
    alpha: float,
    key: np.uint64,
    tally: WalkCounts,
) -> int:
    """Add the ends of `walks` walks to an empty `tally`, and return how many nodes they hit.

    A walk begins, and goes on from a dead end, at a draw from the alias table `starts`.
    `tables` holds the alias tables of `out`, and is empty if the graph is unweighted.
    """
    at_once, distinct, drawn = max(int(SLICE * alpha), 1), 0, 0
    for begun in range(0, walks, at_once):
        count = min(at_once, walks - begun)
        distinct, drawn = _walk(out, tables, starts, count, alpha, key, tally, distinct, drawn)
        checkpoint(int(count / alpha))
    return distinct


@kernel
def _walk(
    out: Csr,
    tables: Array,
    starts: Array,
    walks: int,
    alpha: float,
    key: np.uint64,
    tally: WalkCounts,
    distinct: int,
    drawn: int,
) -> tuple[int, int]:
    offsets, neighbors, _ = out
    counts, ended = tally
    at = np.zeros(_BLOCK + _AHEAD, np.uint32)
    slots = np.zeros(_BLOCK + _AHEAD, np.int64)
    draws = np.empty(_BLOCK)
    weighted = len(tables) > 0
    for begun in range(0, walks, _BLOCK):
        alive = min(_BLOCK, walks - begun)
        for i in range(alive):
            place = uniform(key, drawn + i) * len(starts)
            at[i] = pick(starts, int(place), place - int(place))
        drawn += alive

        while alive > 0:
            # The walks of a block are exchangeable, so only the number that go on is drawn.
            going = 0
            for i in range(alive):
                going += uniform(key, drawn + i) >= alpha
            drawn += alive
            for i in range(going, alive):
                prefetch(counts, at[i])
            for i in range(going):
                draws[i] = uniform(key, drawn + i)
            drawn += going

            for i in range(going):
                prefetch(offsets, at[i + _AHEAD])
                first = offsets[at[i]]
                degree = offsets[at[i] + 1] - first
                slots[i] = first + int(draws[i] * degree) if degree > 0 else -1
                if weighted and degree > 0:
                    draws[i] = draws[i] * degree - (slots[i] - first)
            for i in range(going):
                slot = slots[i]
                if weighted:
                    prefetch(tables, slots[i + _AHEAD])
                else:
                    prefetch(neighbors, slots[i + _AHEAD])
                if slot < 0:
                    place = draws[i] * len(starts)
                    at[i] = pick(starts, int(place), place - int(place))
                elif weighted:
                    at[i] = pick(tables, slot, draws[i])
                else:
                    at[i] = neighbors[np.uint64(slot)]

            for i in range(going, alive):
                draws[i] = counts[at[i]]
                counts[at[i]] += 1
            # A pass of its own: loads queue up behind a store whose place waits on a cache miss.
            for i in range(going, alive):
                ended[distinct] = at[i]
                distinct += draws[i] == 0
            alive = going
    return distinct, drawn


@kernel
def drain(tally: WalkCounts, distinct: int, least: float) -> tuple[Nodes, Floats]:
    """Empty `tally`, and return the nodes that counted `least` or more, with their counts."""
    counts, ended = tally
    nodes, found = np.empty(distinct, np.uint32), np.empty(distinct)
    kept = 0
    for i in range(distinct):
        prefetch(counts, ended[min(i + _AHEAD, distinct)])
        if counts[ended[i]] >= least:
            nodes[kept], found[kept] = ended[i], counts[ended[i]]
            kept += 1
        counts[ended[i]] = 0
    return nodes[:kept], found[:kept]
