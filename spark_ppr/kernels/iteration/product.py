"""The product with the transition matrix P, or with its transpose, a row at a time.

Power iteration, Z and propagation all go through it. Only the audit has a product of its own.
"""

from typing import Any

import numpy as np

from spark_ppr.kernels.arrays import Adjacency, Array
from spark_ppr.kernels.compiler import inlined, prefetch
from spark_ppr.kernels.lanes import load, prefetch_cell, zero_cell
from spark_ppr.kernels.summation import compensated

u64 = np.uint64
_AHEAD = 32


@inlined
def row_product(
    rows: Adjacency,
    node: int,
    values: Array,
    is_transposed: bool,
    plain_terms: int,
    own: tuple[int, int],
    shift: int,
) -> tuple[Any, float]:
    """Σ chance(edge) · values[neighbour] over the row of `node`, and the chance of its self-loop.

    `values` has a cell for each node, and `rows` are in-edges if `is_transposed`. Without weights
    every chance counts as 1, so the caller divides once for each node, and not for each edge.
    A neighbour outside the range `own` is read `shift` cells further on.
    """
    offsets, neighbors, weights, totals = rows
    first, end, last = u64(offsets[node]), u64(offsets[node + u64(1)]), u64(len(neighbors) - 1)
    total = carry = zero_cell(values)
    loop, is_long = 0.0, np.int64(end - first) > plain_terms
    for edge in range(first, end):
        neighbor, soon = neighbors[edge], neighbors[min(edge + u64(_AHEAD), last)]
        prefetch_cell(values, soon + shift * ((soon < own[0]) | (soon >= own[1])))
        term = load(values, neighbor + shift * ((neighbor < own[0]) | (neighbor >= own[1])))
        chance = 1.0
        if len(weights):
            if is_transposed:
                prefetch(totals, soon)
            chance = weights[edge] / totals[u64(neighbor) if is_transposed else node]
            term = chance * term
        if neighbor == node:
            loop += chance
        if is_long:
            total, carry = compensated(total, carry, term)
        else:
            total = total + term
    return total, loop
