"""The sparse backward push: the paper's Algorithm 1, with a queue of the nodes that are due.

With a dead end's row of the transition matrix taken as zero, every push keeps

    π(s,t) = reserve(s) / Z(s) + Σ_v π(s,v) · residue(v)

for all sources s at once. The reserves alone are thus off by at most the largest residue.

The due nodes' rows are copied end to end into a chunk. Each later step is then one long loop
without a branch, in which the cache misses overlap.
"""

from typing import Any, NamedTuple

import numpy as np

from spark_ppr.kernels.arrays import Adjacency, Array, Floats, Nodes, frozen
from spark_ppr.kernels.compiler import inlined, kernel, prefetch
from spark_ppr.kernels.lanes import BLOCK, RUN, copy_run, fill_run, lowest_bit, positives
from spark_ppr.kernels.pushes.state import (
    HEAD,
    PLAIN,
    PUSHED,
    TAIL,
    TOUCHED,
    TRACE,
    WORK,
    PushState,
    credit,
)
from spark_ppr.kernels.slices import UNLIMITED
from spark_ppr.kernels.summation import compensated

u64 = np.uint64
_CHUNK, _AHEAD, _ROWS_AHEAD = 1024, 32, 12


class Grades(NamedTuple):
    """A byte for each in-edge, with the leading bits of its start's total weight.

    With grades, a residue is kept times that total, and no edge needs to look it up. A node is due
    above r_max times the float with the bits `least + (grade << shift)`, so perhaps a little early.
    """

    of_edges: Array
    least: int
    shift: int


NO_GRADES = Grades(frozen(np.empty(0, np.uint8)), int(np.float64(1).view(np.int64)), 0)


class Chunk(NamedTuple):
    """Edges on their way."""

    nodes: Nodes
    slots: Nodes  # Where their residues are.
    grades: Array
    gains: Floats
    befores: Floats


@kernel
def new_chunk() -> Chunk:
    size = _CHUNK + BLOCK
    nodes, slots = np.zeros(size, np.uint32), np.zeros(size, np.uint32)
    return Chunk(nodes, slots, np.zeros(size, np.uint8), np.zeros(size), np.zeros(size))


def deepen(
    into: Adjacency, alpha: float, r_max: float, state: PushState, limit: float = UNLIMITED
) -> None:
    """Push until no residue exceeds `r_max`, or the state's work has reached `limit`."""
    nodes, residues = state.residues()
    due, given = nodes[residues > r_max], (into, NO_GRADES, alpha, r_max, nodes[:0], new_chunk())
    state.queue[: len(due)], state.sizes[HEAD], state.sizes[TAIL] = due, 0, len(due)
    state.run(lambda until: push(*given, state, until), limit)


@inlined
def _slot_of(tags: Nodes, nodes: int, node: int) -> Any:
    home = u64(node) & u64(len(tags) - 1)
    tag = tags[home] if len(tags) > 0 else 0
    return u64(nodes) + home if tag == node + 1 else u64(node)


@kernel
def push(
    into: Adjacency,
    grades: Grades,
    alpha: float,
    r_max: float,
    tags: Nodes,
    chunk: Chunk,
    state: PushState,
    until: int,
) -> None:
    """Work off the queue, or whole chunks of it until the state's work has reached `until`.

    With 2^k `tags`, the state has as many slots after those of the nodes. The first node to reach
    such a slot tags it with its number plus 1, and keeps its residue there, in the processor's
    cache. The others keep theirs in their own. No score depends on k.
    """
    offsets, neighbors, weights, totals = into
    (of_edges, least, shift), (nodes, slots, marks, gains, befores) = grades, chunk
    residue, carry, touched, places, pushed, reserve, queue, sizes = state
    touches, pushes, work = u64(sizes[TOUCHED]), sizes[PUSHED], sizes[WORK]
    head, tail, ring = u64(sizes[HEAD]), u64(sizes[TAIL]), u64(len(queue) - 1)
    weighted, graded, count = len(weights) > 0, len(of_edges) > 0, len(totals)
    slots, edge, end, mass, precise = slots if len(tags) else nodes, u64(0), u64(0), 0.0, False
    fetched, mask = head, u64(len(tags) - 1)
    while edge < end or (head < tail and work < until):
        filled = u64(0)
        while filled < _CHUNK and (edge < end or head < tail):
            if edge == end:
                while fetched < min(tail, head + u64(_ROWS_AHEAD)):
                    soon, fetched = queue[fetched & ring], fetched + u64(1)
                    later, row = min(fetched + u64(_ROWS_AHEAD), tail) - u64(1), offsets[soon]
                    prefetch(offsets, queue[later & ring])
                    prefetch(totals if graded else residue, soon)
                    prefetch(neighbors, row)
                    prefetch(neighbors, row + RUN - 1)
                    prefetch(places, u64(count) + (soon & mask) if len(tags) else u64(soon))
                    if graded:
                        prefetch(of_edges, row)
                    if weighted:
                        prefetch(weights, row)
                node = queue[head & ring]
                head, slot = head + u64(1), _slot_of(tags, count, node)
                edge, end = u64(offsets[node]), u64(offsets[node + u64(1)])
                work += 1 + np.int64(end - edge)
                # Taken before it spreads, or a self-loop would lose mass.
                mass, residue[slot] = residue[slot], TRACE
                mass /= (totals[node] or 1.0) if graded else 1.0
                precise = work > sizes[PLAIN]
                if precise:
                    carry[slot] = 0
                pushes = credit(places, pushed, reserve, pushes, slot, alpha * mass, precise)
                mass *= 1 - alpha
            size = min(end - edge, u64(_CHUNK) - filled)
            if end + u64(RUN) <= len(neighbors):
                # Copying past the row's end spares a branch that the processor cannot predict.
                for at in range(u64(0), size, u64(RUN)):
                    copy_run(nodes, filled + at, neighbors, edge + at)
                    fill_run(gains, filled + at, mass)
                    if graded:
                        copy_run(marks, filled + at, of_edges, edge + at)
            else:
                for at in range(size):
                    nodes[filled + at], gains[filled + at] = neighbors[edge + at], mass
                    marks[filled + at] = of_edges[edge + at] if graded else 0
            for at in range(size if weighted else u64(0)):
                weight = float(weights[edge + at])
                weight = weight if graded else weight / totals[nodes[filled + at]]
                gains[filled + at] = max(mass * weight, TRACE)
            filled, edge = filled + size, edge + size

        for at in range(u64(0) if graded or weighted else filled):
            prefetch(totals, nodes[at + u64(_AHEAD)])
            gains[at] /= totals[nodes[at]]
        for at in range(filled if len(tags) else u64(0)):
            prefetch(tags, nodes[at + u64(_AHEAD)] & mask)
            home, own = nodes[at] & mask, nodes[at] + np.uint32(1)
            tags[home] = tag = np.uint32(tags[home] + own * (tags[home] == 0))
            slots[at] = nodes[at] + (u64(count) + home - nodes[at]) * u64(tag == own)
        for at in range(filled):
            prefetch(residue, slots[at + u64(_AHEAD)])
            slot = touched[touches] = slots[at]
            before = befores[at] = residue[slot]
            after = before + gains[at]
            if precise:
                after, carry[slot] = compensated(before, carry[slot], gains[at])
            residue[slot] = gains[at] = after
            touches += u64(np.float64(before).view(np.int64) == 0)
        for at in range(filled):
            limit = r_max * np.int64(least + (np.int64(marks[at]) << shift)).view(np.float64)
            gains[at] = gains[at] - limit if befores[at] <= limit else 0.0
        for first in range(u64(0), filled, u64(BLOCK)):
            due = positives(gains, first // u64(BLOCK))
            due &= ~u64(0) >> (u64(BLOCK) - min(filled - first, u64(BLOCK)))
            while due:
                node = queue[tail & ring] = nodes[first + lowest_bit(due)]
                prefetch(offsets, node)
                tail, due = tail + u64(1), due & (due - u64(1))
    sizes[TOUCHED], sizes[PUSHED], sizes[WORK] = touches, pushes, work
    sizes[HEAD], sizes[TAIL] = head, tail
