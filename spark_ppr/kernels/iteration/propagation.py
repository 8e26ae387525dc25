"""Sweeps towards q = α·x + (1 − α)·P·q, for a block of columns of values x on the nodes."""

import numpy as np

from spark_ppr.kernels.arrays import Adjacency, Array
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
