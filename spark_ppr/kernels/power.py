"""Power iteration for a block of sources, which share each pass over the edges."""

import numpy as np

from spark_ppr.kernels.arrays import Csr, Floats
from spark_ppr.kernels.compiler import LANES, add_lanes, kernel, prefetch


def iterate(into: Csr, alpha: float, walking: Floats, goals: Floats, rounds: int) -> Floats:
    """The mass that stops at each node, one column per column of `walking`.

    There are 1 or LANES columns. A column ends once its walking mass is within its goal, whatever
    the others do, so a source's scores do not depend on its block. All end after `rounds` rounds.
    """
    start, stopped = _aligned(walking.shape), np.zeros(walking.shape)
    start[:] = walking
    _iterate(into, alpha, start, _aligned(walking.shape), stopped, goals, rounds)
    return stopped


def _aligned(shape: tuple[int, ...]) -> Floats:
    """An array whose rows do not straddle cache lines."""
    room = np.empty(shape[0] * shape[1] + LANES)
    return room[-room.ctypes.data // 8 % LANES :][: shape[0] * shape[1]].reshape(shape)


@kernel
def _iterate(
    into: Csr,
    alpha: float,
    walking: Floats,
    arrived: Floats,
    stopped: Floats,
    goals: Floats,
    rounds: int,
) -> None:
    offsets, neighbors, probabilities = into
    nodes, width = walking.shape
    going_on, left = np.full(width, 1 - alpha), np.empty(width)
    sums, last = np.zeros(width), len(neighbors) - 1
    for _ in range(rounds):
        for column in range(width):
            left[column] = 0
        for node in range(nodes):
            if width == 1:
                total = 0.0
                for edge in range(offsets[node], offsets[node + 1]):
                    total += probabilities[edge] * walking[neighbors[edge], 0]
                sums[0] = total
            else:
                for edge in range(offsets[node], offsets[node + 1]):
                    prefetch(walking, neighbors[min(edge + 24, last)] * LANES)
                    add_lanes(sums, walking, neighbors[edge], probabilities[edge])
            for column in range(width):
                if going_on[column] > 0:
                    stopped[node, column] += alpha * walking[node, column]
                arrived[node, column], sums[column] = sums[column] * going_on[column], 0
                left[column] += arrived[node, column]
        walking, arrived = arrived, walking
        unfinished = 0
        for column in range(width):
            if left[column] <= goals[column]:
                going_on[column] = 0
            else:
                unfinished += 1
        if unfinished == 0:
            break
