"""The reserves and residues of one push, forward or backward.

A task allocates them once and clears them through csr, so a push never costs O(n).
"""

from typing import NamedTuple

import numpy as np

from spark_ppr.kernels.arrays import Floats, Nodes, Offsets
from spark_ppr.kernels.compiler import inlined, kernel

# A touched node never has less residue than this, so 0 means untouched and needs no flag.
TRACE = 1e-300
# Places in `PushState.sizes`.
TOUCHED, PUSHED, WORK = range(3)
# Beyond this many nodes the residues outgrow the nearest caches, and prefetching pays.
CACHED_NODES = 400_000
AHEAD = 24


class PushState(NamedTuple):
    residue: Floats
    reserve: Floats
    touched: Nodes
    pushed: Nodes
    queue: Nodes
    sizes: Offsets

    @staticmethod
    def over(nodes: int) -> "PushState":
        # Branch-free appends write one place past the end. The queue is a ring of 2^k places.
        touched, pushed = np.zeros(nodes + 1, np.uint32), np.zeros(nodes + 1, np.uint32)
        queue = np.zeros(1 << nodes.bit_length(), np.uint32)
        sizes = np.zeros(3, np.int64)
        return PushState(np.zeros(nodes), np.zeros(nodes), touched, pushed, queue, sizes)

    def reserves(self) -> tuple[Nodes, Floats]:
        nodes = self.pushed[: self.sizes[PUSHED]].copy()
        return nodes, self.reserve[nodes]

    def residues(self) -> tuple[Nodes, Floats]:
        nodes = self.touched[: self.sizes[TOUCHED]].copy()
        return nodes, self.residue[nodes]

    @property
    def work(self) -> int:
        """Nodes and edges visited since the last restart."""
        return int(self.sizes[WORK])


@kernel
def clear(state: PushState) -> None:
    residue, reserve, touched, pushed, _, sizes = state
    for i in range(sizes[TOUCHED]):
        residue[touched[i]] = 0
    for i in range(sizes[PUSHED]):
        reserve[pushed[i]] = 0
    sizes[TOUCHED] = sizes[PUSHED] = sizes[WORK] = 0


def restart(state: PushState, nodes: Nodes, residues: Floats) -> None:
    """Begin a push with `residues` on the distinct `nodes`."""
    clear(state)
    state.residue[nodes] = np.maximum(residues, TRACE)
    state.touched[: len(nodes)] = nodes
    state.sizes[TOUCHED] = len(nodes)


@inlined
def restart_at(state: PushState, node: int) -> None:
    clear(state)
    state.residue[node] = 1.0
    state.touched[0] = node
    state.sizes[TOUCHED] = 1
