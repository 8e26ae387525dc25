"""Power iteration for a block of sources, which share each pass over the edges."""

import numpy as np

from spark_ppr.kernels.arrays import Adjacency, Floats
from spark_ppr.kernels.compiler import LANES, add_lanes, kernel, prefetch
from spark_ppr.kernels.slices import SLICE, checkpoint
from spark_ppr.kernels.summation import compensated


def iterate(
    into: Adjacency, alpha: float, walking: Floats, goals: Floats, rounds: int, plain_terms: int
) -> Floats:
    """The mass that stops at each node, one column per column of `walking`.

    There are 1 or LANES columns. A column ends once its walking mass is within its goal, whatever
    the others do, so a source's scores do not depend on its block. All end after `rounds` rounds.
    """
    shape, going_on = walking.shape, np.full(walking.shape[1], 1 - alpha)
    start, arrived, stopped = _aligned(shape), _aligned(shape), np.zeros(shape)
    start[:] = walking
    carry = np.zeros(shape if rounds > plain_terms else (0, shape[1]))
    each_round = len(into.nodes) + shape[0]
    at_once = max(SLICE // each_round // 2, 1) * 2  # Even, since each round swaps the arrays.
    for done in range(0, rounds, at_once):
        count = min(at_once, rounds - done)
        count = _iterate(
            into, alpha, start, arrived, stopped, carry, goals, going_on, count, plain_terms
        )
        checkpoint(count * each_round)
        if not going_on.any():
            break
    return stopped


def _aligned(shape: tuple[int, ...]) -> Floats:
    """An array whose rows do not straddle cache lines."""
    room = np.empty(shape[0] * shape[1] + LANES)
    return room[-room.ctypes.data // 8 % LANES :][: shape[0] * shape[1]].reshape(shape)


@kernel
def _iterate(
    into: Adjacency,
    alpha: float,
    walking: Floats,
    arrived: Floats,
    stopped: Floats,
    carry: Floats,
    goals: Floats,
    going_on: Floats,
    rounds: int,
    plain_terms: int,
) -> int:
    """Returns how many rounds it took."""
    offsets, neighbors, weights, totals = into
    weighted = len(weights) > 0
    nodes, width = walking.shape
    sums, left, last = np.zeros(width), np.empty(width), len(neighbors) - 1
    for done in range(1, rounds + 1):
        for column in range(width):
            left[column] = 0
        for node in range(nodes):
            # Without weights, a node's share per edge is worked out once, and not at each edge.
            share = 1.0 if weighted else 1 / max(totals[node], 1)
            for column in range(width):
                stopping = alpha * walking[node, column] if going_on[column] > 0 else 0.0
                walking[node, column] *= share
                if len(carry) > 0:
                    stopped[node, column], carry[node, column] = compensated(
                        stopped[node, column], carry[node, column], stopping
                    )
                else:
                    stopped[node, column] += stopping
        for node in range(nodes):
            first, end = offsets[node], offsets[node + 1]
            if end - first > plain_terms:
                for column in range(width):
                    total = lost = 0.0
                    for edge in range(first, end):
                        chance = weights[edge] / totals[neighbors[edge]] if weighted else 1.0
                        term = chance * walking[neighbors[edge], column]
                        total, lost = compensated(total, lost, term)
                    sums[column] = total
            elif width == 1:
                total = 0.0
                for edge in range(first, end):
                    chance = weights[edge] / totals[neighbors[edge]] if weighted else 1.0
                    total += chance * walking[neighbors[edge], 0]
                sums[0] = total
            else:
                for edge in range(first, end):
                    soon, chance = neighbors[min(edge + 24, last)], 1.0
                    prefetch(walking, soon * LANES)
                    if weighted:
                        prefetch(totals, soon)
                        chance = weights[edge] / totals[neighbors[edge]]
                    add_lanes(sums, walking, neighbors[edge], chance)
            for column in range(width):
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
            return done
    return rounds
