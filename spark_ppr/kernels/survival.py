"""Z(v): the probability that a walk from v stops before it falls off a dead end.

Z solves Z = α + (1 − α)·P·Z, with a dead end's row of P taken as zero.
"""

import numpy as np

from spark_ppr.kernels.arrays import Csr, Floats
from spark_ppr.kernels.compiler import kernel, prefetch
from spark_ppr.kernels.push_state import AHEAD, CACHED_NODES
from spark_ppr.kernels.slices import checkpoint
from spark_ppr.kernels.summation import compensated, plain_terms

_MOST_LEAPS = 20


def solve_survival(out: Csr, alpha: float, tolerance: float) -> Floats:
    """Z to a relative error of `tolerance`, by Gauss–Seidel sweeps.

    A sweep that changes no node by more than c leaves a residual of at most (1 − α)·c. Z is
    the solution for a right side of α, so the relative error is at most (1 − α)·c/α.
    """
    survival = np.ones(len(out.offsets) - 1)
    steps, earlier = np.zeros_like(survival), np.zeros_like(survival)
    # Each sweep also shrinks the error by 1 − α. That ends the loop where rounding keeps c up.
    ceiling, leaps = 1 / alpha, 0
    while True:
        change = _sweep(out, alpha, survival, steps, plain_terms(tolerance / 2, alpha))
        checkpoint(len(out.nodes) + len(survival))
        ceiling *= 1 - alpha
        if min(ceiling, change * (1 - alpha) / alpha) <= tolerance:
            return survival
        if leaps < _MOST_LEAPS and (rest := _steps_to_come(earlier, steps, change)):
            np.clip(survival + rest * steps, alpha, 1, out=survival)
            steps[:], ceiling, leaps = 0, 1 / alpha, leaps + 1
        steps, earlier = earlier, steps


def _steps_to_come(earlier: Floats, steps: Floats, change: float) -> float:
    """The sum of all further steps in units of `steps`, if they shrink alike at all nodes. Or 0."""
    before = float(earlier.sum())
    rate = float(steps.sum()) / before if before else 0.0
    if not 0 < rate < 1 or np.abs(steps - rate * earlier).max() > change * (1 - rate) / 2:
        return 0.0
    return rate / (1 - rate)


@kernel
def _sweep(out: Csr, alpha: float, survival: Floats, steps: Floats, plain: int) -> float:
    """Update each node in turn, note by how much in `steps`, and return the largest change."""
    offsets, neighbors, probabilities = out
    weighted = len(probabilities) > 0
    large, last = len(survival) > CACHED_NODES, len(neighbors) - 1
    change = 0.0
    for node in range(len(survival)):
        first, end = offsets[node], offsets[node + 1]
        mean = carry = 0.0
        for edge in range(first, end):
            if large:
                prefetch(survival, neighbors[np.uint64(min(edge + 2 * AHEAD, last))])
            onward = survival[neighbors[np.uint64(edge)]]
            term = probabilities[np.uint64(edge)] * onward if weighted else onward
            if end - first > plain:
                mean, carry = compensated(mean, carry, term)
            else:
                mean += term
        if not weighted:
            mean /= max(end - first, 1)
        value = alpha + (1 - alpha) * mean
        steps[node], survival[node] = value - survival[node], value
        change = max(change, abs(steps[node]))
    return change
