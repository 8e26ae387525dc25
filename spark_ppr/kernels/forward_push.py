"""Forward push (Andersen, Chung and Lang), in sweeps over the nodes touched so far.

With a dead end's row of the transition matrix taken as zero, every push keeps

    Z(s) · π(s,t) = reserve(t) + Σ_v residue(v) · Z(v) · π(v,t)

so the reserves are certain, and the residues say where the rest of the answer starts from.
"""

import numpy as np

from spark_ppr.kernels.arrays import Csr, Floats
from spark_ppr.kernels.compiler import kernel, prefetch
from spark_ppr.kernels.push_state import (
    AHEAD,
    CACHED_NODES,
    PUSHED,
    TOUCHED,
    TRACE,
    WORK,
    PushState,
)

# Looking at a node costs a fraction of pushing an edge. Sweeps go on while they pay for the look.
_LOOKS_PER_EDGE = 4
_LOOKS = 256


@kernel
def push_forward(out: Csr, alpha: float, threshold: float, state: PushState) -> None:
    """Push nodes with more than `threshold` of residue per out-edge, until few are left.

    Dead ends among the starting nodes are always pushed.
    """
    offsets, neighbors, probabilities = out
    residue, reserve, touched, pushed, queue, sizes = state
    touches, pushes = sizes[TOUCHED], sizes[PUSHED]
    weighted = len(probabilities) > 0
    large = len(residue) > CACHED_NODES
    starting = touches if pushes == 0 else 0
    while True:
        work = looked = 0
        while looked < touches:
            # Nodes are chosen some at a time, so that their edges can be fetched ahead.
            chosen = 0
            for i in range(looked, min(looked + _LOOKS, touches)):
                prefetch(residue, touched[min(i + AHEAD, touches)])
                queue[chosen] = touched[i]
                chosen += (residue[touched[i]] > threshold) | (i < starting)
            looked = min(looked + _LOOKS, touches)
            due = 0
            for i in range(chosen):
                node = queue[i]
                prefetch(offsets, queue[min(i + AHEAD, chosen - 1)])
                queue[due] = node
                due += residue[node] > threshold * (offsets[node + 1] - offsets[node])
            for i in range(due):
                prefetch(neighbors, offsets[queue[i]])
                prefetch(reserve, queue[i])
            for i in range(due):
                node, soon = queue[i], queue[min(i + 2, due - 1)]
                if large:
                    for edge in range(offsets[soon], min(offsets[soon + 1], offsets[soon] + AHEAD)):
                        prefetch(residue, neighbors[edge])
                mass, residue[node] = residue[node], TRACE
                pushed[pushes] = node
                pushes += reserve[node] == 0
                reserve[node] += max(alpha * mass, TRACE)
                mass *= 1 - alpha
                first, end = offsets[node], offsets[node + 1]
                share = mass / max(end - first, 1)
                work += 1 + end - first
                for edge in range(first, end):
                    if large:
                        prefetch(residue, neighbors[np.uint64(min(edge + AHEAD, end - 1))])
                    neighbor = neighbors[np.uint64(edge)]
                    before = residue[neighbor]
                    gain = mass * probabilities[np.uint64(edge)] if weighted else share
                    residue[neighbor] = max(before + gain, TRACE)
                    touched[np.uint64(touches)] = neighbor
                    touches += before == 0
        starting = 0
        sizes[WORK] += work + touches // _LOOKS_PER_EDGE
        if work * _LOOKS_PER_EDGE <= touches:
            break
    sizes[TOUCHED], sizes[PUSHED] = touches, pushes


@kernel
def unsettled(state: PushState, survival: Floats) -> float:
    """Σ residue(v) · Z(v): the mass that further pushes would still turn into reserves."""
    residue, touched = state.residue, state.touched
    total = 0.0
    for i in range(state.sizes[TOUCHED]):
        if residue[touched[i]] > TRACE:
            total += residue[touched[i]] * survival[touched[i]]
    return total
