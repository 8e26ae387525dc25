"""Sweeps towards q = α·x + (1 − α)·P·q, for a block of columns of values x on the nodes."""

import numpy as np

from spark_ppr.kernels.arrays import Adjacency, Array, Floats, Nodes
from spark_ppr.kernels.compiler import kernel
from spark_ppr.kernels.iteration.product import row_product
from spark_ppr.kernels.lanes import if_positive, load, store, zero_cell

u64 = np.uint64
_LOOP_ROUNDINGS = 8


@kernel
def sweep(
    out: Adjacency, alpha: float, given: Array, sums: Array, low: int, high: int, plain_terms: int
) -> float:
    """Update the `sums` of some nodes in turn, and return the largest change.

    A node has one cell of each matrix: a cache line of doubles, or of singles.
    """
    offsets, is_weighted = out.offsets, len(out.weights) > 0
    most = zero = zero_cell(sums)
    for node in range(u64(low), u64(high)):
        total, loop = row_product(out, node, sums, False, plain_terms, (0, 0), 0)
        edges = offsets[node + u64(1)] - offsets[node]
        share = (1 - alpha) / (1 if is_weighted else max(edges, 1))
        before, after = load(sums, node), alpha * load(given, node) + share * total
        if loop and plain_terms > _LOOP_ROUNDINGS:  # All turns of a self-loop at once.
            after = before + (after - before) * (1 / (1 - share * loop))
        store(sums, node, after)
        step = load(sums, node) - before
        step = if_positive(step, step, zero - step)
        most = if_positive(step - most, step, most)
    changes = np.empty_like(sums[:1])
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
