"""The reserves and residues of one push, forward or backward.

A task allocates them once and clears them through lists, so a push never costs O(n). Only `residue`
and `places` are indexed by node. The other arrays take memory as far as a push fills them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spark_ppr.kernels.arrays import Floats, Nodes, Offsets
from spark_ppr.kernels.compiler import inlined, kernel
from spark_ppr.kernels.slices import SLICE, checkpoint
from spark_ppr.kernels.summation import compensated

# A touched node never has less residue than this, so 0 means untouched and needs no flag.
TRACE = 1e-300
# Places in `PushState.sizes`. After PLAIN operations, all is added with compensation.
TOUCHED, PUSHED, WORK, HEAD, TAIL, PLAIN = range(6)
# Beyond this many nodes the residues outgrow the nearest caches, and prefetching pays.
CACHED_NODES = 400_000
AHEAD = 24


class PushState(NamedTuple):
    residue: Floats
    carry: Floats  # What rounding took off a residue.
    touched: Nodes
    places: Nodes  # Where a node stands in `pushed` and `reserve`: from 1, or 0 for nowhere.
    pushed: Nodes
    reserve: Floats  # At i the reserve of `pushed[i]`. The second half holds their carries.
    queue: Nodes  # A ring of 2^k places, in use from HEAD to TAIL.
    sizes: Offsets

    @staticmethod
    def over(nodes: int, plain_terms: int) -> "PushState":
        # Branch-free appends write one place past the end.
        touched, places, pushed = (np.zeros(nodes + 1, np.uint32) for _ in range(3))
        queue, sizes = np.zeros(1 << nodes.bit_length(), np.uint32), np.zeros(PLAIN + 1, np.int64)
        sizes[PLAIN] = plain_terms
        residue, carry, reserve = np.zeros(nodes), np.zeros(nodes), np.zeros(2 * nodes + 2)
        return PushState(residue, carry, touched, places, pushed, reserve, queue, sizes)

    def reserves(self) -> tuple[Nodes, Floats]:
        end = self.sizes[PUSHED] + 1
        return self.pushed[1:end].copy(), self.reserve[1:end].copy()

    def reserves_at(self, nodes: Nodes) -> Floats:
        return self.reserve[self.places[nodes]]

    def residues(self) -> tuple[Nodes, Floats]:
        nodes = self.touched[: self.sizes[TOUCHED]].copy()
        return nodes, np.abs(self.residue[nodes])

    @property
    def work(self) -> int:
        """Nodes and edges visited since the last restart."""
        return int(self.sizes[WORK])

    @property
    def is_finished(self) -> bool:
        return bool(self.sizes[HEAD] == self.sizes[TAIL])

    def run(self, push: Callable[[int], None], limit: float) -> None:
        """Call `push(until)` a slice at a time, until the queue is empty or the work at `limit`."""
        while not self.is_finished and (before := self.work) < limit:
            push(int(min(before + SLICE, limit + 1)))
            checkpoint(self.work - before)


@inlined
def credit(
    places: Nodes,
    pushed: Nodes,
    reserve: Floats,
    pushes: int,
    node: int,
    mass: float,
    precise: bool,
) -> int:
    """Add `mass` to the reserve of `node`, and return how many nodes now have one."""
    is_new = places[node] == 0
    pushes += 1 if is_new else 0
    place = np.uint64(pushes if is_new else places[node])
    places[node], pushed[place] = place, node
    if precise:
        carry = place + np.uint64(len(pushed))
        reserve[place], reserve[carry] = compensated(reserve[place], reserve[carry], mass)
    else:
        reserve[place] += mass
    return pushes


@kernel
def clear_residues(state: PushState) -> None:
    residue, carry, touched, sizes = state.residue, state.carry, state.touched, state.sizes
    for i in range(np.uint64(sizes[TOUCHED])):
        residue[touched[i]] = 0
    for i in range(sizes[TOUCHED] if sizes[WORK] > sizes[PLAIN] else 0):
        carry[touched[i]] = 0
    sizes[TOUCHED] = sizes[HEAD] = sizes[TAIL] = 0


@kernel
def clear(state: PushState) -> None:
    clear_residues(state)
    places, pushed, reserve, sizes = state.places, state.pushed, state.reserve, state.sizes
    for i in range(1, sizes[PUSHED] + 1):
        places[pushed[i]], reserve[i] = 0, 0
    for i in range(sizes[PUSHED] + 1 if sizes[WORK] > sizes[PLAIN] else 0):
        reserve[len(pushed) + i] = 0
    sizes[PUSHED] = sizes[WORK] = 0


def restart(state: PushState, nodes: Nodes, residues: Floats) -> None:
    """Begin a push with `residues` on the distinct `nodes`."""
    clear(state)
    state.residue[nodes] = np.maximum(residues, TRACE)
    state.touched[: len(nodes)] = nodes
    state.sizes[TOUCHED] = len(nodes)
