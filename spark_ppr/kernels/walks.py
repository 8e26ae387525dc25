"""Random walks that stop with probability α before each step, counted by where they end.

Walks advance a block at a time. Their memory reads are then independent of each other, and the
processor overlaps the cache misses that would stall a single walk.
"""

from typing import NamedTuple

import numpy as np

from spark_ppr.kernels.alias import alias_tables, pick, repick
from spark_ppr.kernels.arrays import Adjacency, Floats, Nodes, frozen
from spark_ppr.kernels.compiler import kernel, prefetch
from spark_ppr.kernels.slices import SLICE, checkpoint
from spark_ppr.kernels.streams import bits, uniform
from spark_ppr.kernels.summation import row_sums

_BLOCK = 2048
_AHEAD = 32


class WalkCounts(NamedTuple):
    """How many walks ended at each node. Allocated once, and emptied through `ended`."""

    counts: Floats
    ended: Nodes


class Starts(NamedTuple):
    """Where walks begin, and go on from a dead end."""

    nodes: Nodes
    weights: Floats
    table: Nodes
    total: float

    @staticmethod
    def of(nodes: Nodes, weights: Floats) -> "Starts":
        offsets = np.array([0, len(nodes)])
        totals = row_sums(offsets, weights)
        table = alias_tables(offsets, weights, totals)
        return Starts(nodes, frozen(weights), table, float(totals[0]))


def walk(
    out: Adjacency,
    tables: Nodes,
    starts: Starts,
    walks: int,
    alpha: float,
    key: np.uint64,
    tally: WalkCounts,
) -> int:
    """Add the ends of `walks` walks to an empty `tally`, and return how many nodes they hit.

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
    out: Adjacency,
    tables: Nodes,
    starts: Starts,
    walks: int,
    alpha: float,
    key: np.uint64,
    tally: WalkCounts,
    distinct: int,
    drawn: int,
) -> tuple[int, int]:
    offsets, neighbors, weights, totals = out
    seeds, seed_weights, seed_table, seed_total = starts
    counts, ended = tally
    at = np.zeros(_BLOCK + _AHEAD, np.uint32)
    slots = np.zeros(_BLOCK + _AHEAD, np.int64)
    draws = np.empty(_BLOCK)
    weighted = len(tables) > 0
    for begun in range(0, walks, _BLOCK):
        alive = min(_BLOCK, walks - begun)
        for i in range(alive):
            slots[i], draws[i] = -1, uniform(key, drawn + i)
        drawn += alive
        going = alive

        while alive > 0:
            # The walks that go on take the edge in `slots`, or a seed where there is none.
            for i in range(going):
                prefetch(neighbors, slots[i + _AHEAD])
                if slots[i] >= 0:
                    at[i] = neighbors[np.uint64(slots[i])]
                    continue
                entry = pick(seed_table[int(draws[i] * len(seeds))], len(seeds), draws[i])
                if entry < 0:
                    entry = repick(
                        seed_table, seed_weights, seed_total, draws[i], bits(~key, drawn + i)
                    )
                at[i] = seeds[entry]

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
            for i in range(going if weighted else 0):
                prefetch(tables, slots[i + _AHEAD])
                if slots[i] >= 0:
                    first, end = offsets[at[i]], offsets[at[i] + 1]
                    entry = pick(tables[np.uint64(slots[i])], end - first, draws[i])
                    if entry < 0:
                        row, total = slice(first, end), totals[at[i]]
                        entry = repick(
                            tables[row], weights[row], total, draws[i], bits(~key, drawn + i)
                        )
                    slots[i] = first + entry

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
