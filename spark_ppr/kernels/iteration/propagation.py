"""Sweeps towards q = α·x + (1 − α)·P·q, for a block of columns of values x on the nodes."""

import numpy as np

from spark_ppr.kernels.arrays import Adjacency, Array, Floats, Nodes
from spark_ppr.kernels.compiler import kernel, prefetch
from spark_ppr.kernels.lanes import LANES, if_positive, load, store
from spark_ppr.kernels.summation import compensated

u64 = np.uint64
_AHEAD = 16
_LOOP_ROUNDINGS = 8


@kernel
def sweep(
    out: Adjacency, alpha: float, given: Array, sums: Array, low: int, high: int, plain_terms: int
) -> float:
    """Update the `sums` of some nodes in turn, and return the largest change.

    A node has one cache line of each matrix: a row of LANES doubles, or two rows of singles.
    """
    offsets, neighbors, weights, totals = out
    rows, weighted, last = u64(8 // sums.itemsize), len(weights) > 0, u64(len(neighbors) - 1)
    changes = np.zeros((1, LANES))
    most = zero = load(changes, 0)
    for node in range(u64(low), u64(high)):
        first, end = u64(offsets[node]), u64(offsets[node + u64(1)])
        one = other = carry = zero
        loop = 0.0
        precise = rows == 1 and end - first > plain_terms
        for edge in range(first, end):
            prefetch(sums, neighbors[min(edge + u64(_AHEAD), last)] * rows * u64(LANES))
            at, chance = neighbors[edge] * rows, weights[edge] / totals[node] if weighted else 1.0
            if neighbors[edge] == node:
                loop += chance
            if precise:
                one, carry = compensated(one, carry, chance * load(sums, at))
            else:
                one = one + (chance * load(sums, at) if weighted else load(sums, at))
            if rows > 1:
                term = load(sums, at + u64(1))
                other = other + (chance * term if weighted else term)
        share = (1 - alpha) / (1.0 if weighted else max(float(end - first), 1.0))
        for at in range(node * rows, (node + u64(1)) * rows):
            before = load(sums, at)
            after = alpha * load(given, at) + share * one
            if loop and plain_terms > _LOOP_ROUNDINGS:  # All turns of a self-loop at once.
                after = before + (after - before) * (1 / (1 - share * loop))
            store(sums, at, after)
            step, one = load(sums, at) - before, other
            step = if_positive(step, step, zero - step)
            most = if_positive(step - most, step, most)
    store(changes, 0, most)
    return float(changes.max())


@kernel
def column_hashes(nodes: Nodes, values: Floats) -> Array:
    """For each row of `values`, which has a value for each of `nodes`: a sum over those not 0."""
    sums = np.zeros(len(values), np.uint64)
    for column in range(len(values)):
        for i in range(len(nodes)):
            key = np.float64(values[column, i]).view(np.uint64) + nodes[i] * u64(0x9E3779B97F4A7C15)
            key = (key ^ key >> u64(31)) * u64(0xBF58476D1CE4E5B9)
            sums[column] += (key ^ key >> u64(29)) * u64(values[column, i] != 0)
    return sums
