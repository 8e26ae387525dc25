"""Sparse rows: choosing some, and multiplying them with a dense vector."""

import numpy as np

from spark_ppr.kernels.arrays import Csr, Floats, Offsets, offsets_of
from spark_ppr.kernels.compiler import kernel, prefetch
from spark_ppr.kernels.summation import compensated


def take_rows(csr: Csr, rows: Offsets) -> Csr:
    offsets = offsets_of(csr.offsets[rows + 1] - csr.offsets[rows])
    taken = Csr(offsets, np.empty(offsets[-1], np.uint32), np.empty(offsets[-1]))
    _copy_rows(csr, rows, taken)
    return taken


@kernel
def _copy_rows(csr: Csr, rows: Offsets, taken: Csr) -> None:
    offsets, nodes, values = csr
    _, taken_nodes, taken_values = taken
    place = 0
    for row in rows:
        for entry in range(offsets[row], offsets[row + 1]):
            taken_nodes[place], taken_values[place] = nodes[entry], values[entry]
            place += 1


@kernel
def dot_rows(csr: Csr, rows: Offsets, dense: Floats, plain_terms: int) -> Floats:
    """The product of each of `rows` with `dense`."""
    offsets, nodes, values = csr
    products, last = np.empty(len(rows)), np.uint64(max(len(nodes) - 1, 0))
    for i in range(len(rows)):
        total = carry = 0.0
        precise = offsets[rows[i] + 1] - offsets[rows[i]] > plain_terms
        for entry in range(np.uint64(offsets[rows[i]]), np.uint64(offsets[rows[i] + 1])):
            prefetch(dense, nodes[min(entry + np.uint64(48), last)])
            if precise:
                total, carry = compensated(total, carry, values[entry] * dense[nodes[entry]])
            else:
                total += values[entry] * dense[nodes[entry]]
        products[i] = total
    return products
