"""Sums whose rounding does not grow with their length. docs/algorithm.md bounds what is left."""

import numpy as np

from spark_ppr.kernels.arrays import Array, Floats, Offsets
from spark_ppr.kernels.compiler import inlined, kernel

UNIT_ROUNDOFF = 2.0**-53


def plain_terms(allowed: float, alpha: float) -> int:
    """How many terms a sum may add plainly, if that may move a score by `allowed`."""
    return int(allowed * alpha / UNIT_ROUNDOFF)


@inlined
def compensated(total: float, carry: float, term: float) -> tuple[float, float]:
    """`total + term`, and what rounding took off it, for the next addition (Knuth's two-sum)."""
    term = term + carry
    added = total + term
    taken = added - total
    return added, (total - (added - taken)) + (term - taken)


@kernel
def row_sums(offsets: Offsets, values: Array) -> Floats:
    sums = np.empty(len(offsets) - 1)
    for row in range(len(sums)):
        total = carry = 0.0
        for entry in range(offsets[row], offsets[row + 1]):
            total, carry = compensated(total, carry, values[entry])
        sums[row] = total if total < np.inf else np.inf  # An overflow leaves NaN in the carry.
    return sums
