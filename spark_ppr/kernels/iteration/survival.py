"""One sweep towards Z, the probability that a walk stops before it falls off a dead end.

Z solves Z = α + (1 − α)·P·Z, with a dead end's row of P taken as zero.
"""

import numpy as np

from spark_ppr.kernels.arrays import Adjacency, Floats
from spark_ppr.kernels.compiler import kernel
from spark_ppr.kernels.iteration.product import row_product


@kernel
def sweep_block(
    out: Adjacency, alpha: float, low: int, high: int, both: Floats, plain_terms: int
) -> None:
    """Update the nodes from `low` to `high` in turn.

    `both` holds the new Z and then the old. The new values of other blocks are not read, so
    blocks can be swept at the same time, with the same result.
    """
    offsets, _, weights, totals = out
    for node in range(np.uint64(low), np.uint64(high)):
        total, _ = row_product(out, node, both, False, plain_terms, (low, high), len(totals))
        edges = offsets[node + np.uint64(1)] - offsets[node]
        both[node] = alpha + (1 - alpha) * (total if len(weights) else total / max(edges, 1))
