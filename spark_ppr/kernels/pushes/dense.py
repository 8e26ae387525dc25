"""The dense backward push: sweeps over the nodes in order, for one target or for LANES at once.

Each lane keeps the invariant of `sparse.py`, and ends with no residue above r_max. There is no
queue. A cell holds (residue − r_max) times its node's total weight, so an edge is a bare addition,
and a vector comparison finds the cells that are due. A sweep looks only at the blocks of cells
that have gained something.
"""

from typing import NamedTuple

import numpy as np

from spark_ppr.kernels.arrays import Adjacency, Array, Floats, Nodes
from spark_ppr.kernels.compiler import inlined, kernel, prefetch
from spark_ppr.kernels.lanes import BLOCK, LANES, if_positive, load, lowest_bit, positives, store

u64 = np.uint64
_GAINED, _SEEN = 1, -1  # A block's mark, unless it is untouched.
_AHEAD = 12
# What looking at a block and clearing it cost, in edges.
_LOOK, _CLEAR = 5, 12


class Sweep(NamedTuple):
    cells: Floats  # For whole blocks. Flat, or with LANES columns.
    masses: Array  # The same shape: all that was pushed, which is the reserve over α.
    marks: Array  # By block.
    blocks: Nodes  # Those with a reserve.

    @staticmethod
    def over(cells: Floats, masses: Array, totals: Floats, r_max: float) -> "Sweep":
        """`masses` must be zero, and is so again after each push."""
        np.multiply(totals, -r_max, out=cells[: len(totals)].T)
        blocks = cells.size // BLOCK
        marks = np.zeros(blocks + -blocks % BLOCK, np.int8)
        return Sweep(cells, masses, marks, np.empty(blocks + 1, np.uint32))


@inlined
def width_of(cells: Floats) -> np.uint64:
    return u64(LANES if cells.ndim == 2 else 1)


@kernel
def begin(totals: Floats, targets: Nodes, sweep: Sweep) -> None:
    """A target for each lane."""
    width, flat = width_of(sweep.cells), sweep.cells.reshape(-1)
    for lane in range(width):
        place = targets[lane] * width + lane
        flat[place] += totals[targets[lane]] or 1.0
        sweep.marks[place // u64(BLOCK)] = _GAINED


@kernel
def push(
    into: Adjacency, alpha: float, r_max: float, sweep: Sweep, at: int, until: int
) -> tuple[int, int]:
    """Sweep from the `at`-th BLOCK of marks on, and round again, until the work reaches `until`.

    Returns where to go on, or -1 if nothing is due, and the work.
    """
    offsets, neighbors, weights, totals = into
    cells, masses, marks, _ = sweep
    width, runs, last = width_of(cells), len(marks) // BLOCK, u64(len(neighbors) - 1)
    each, weighted = u64(BLOCK) // width, len(weights) > 0
    work = idle = 0
    while idle < runs and work < until:
        gained = positives(marks, at)
        idle = 0 if gained else idle + 1
        while gained:
            block, gained = u64(at * BLOCK) + lowest_bit(gained), gained & (gained - u64(1))
            marks[block], due = _SEEN, positives(cells, block)
            work += _LOOK
            while due:
                place = lowest_bit(due) // width
                node, due = (
                    block * each + place,
                    due & ~((u64(1) << width) - u64(1) << place * width),
                )
                limit, total = r_max * totals[node], totals[node] or 1.0
                cell, before = load(cells, node), load(masses, node)
                held = (cell + limit) * (1 / total)
                # A lane that is not due rides along, unless that would make one more row.
                store(
                    masses, node, before + if_positive(cell, held, if_positive(before, held, 0.0))
                )
                mass = load(masses, node) - before  # So no reserve is rounded.
                store(cells, node, (held - mass) * total - limit)
                mass = mass * (1 - alpha)
                work += 1 + offsets[node + u64(1)] - offsets[node]
                for edge in range(u64(offsets[node]), u64(offsets[node + u64(1)])):
                    prefetch(cells, neighbors[min(edge + u64(_AHEAD), last)] * width)
                    neighbor, gain = neighbors[edge], mass * weights[edge] if weighted else mass
                    store(cells, neighbor, load(cells, neighbor) + gain)
                    marks[neighbor // each] = _GAINED
        at, work = (at + 1 if at + 1 < runs else 0), work + 1
    return (at if idle < runs else -1), work


@kernel
def finish(totals: Floats, r_max: float, sweep: Sweep) -> tuple[int, int]:
    """Clear the residues, and list the blocks with a reserve. Returns their number and the work."""
    cells, masses, marks, blocks = sweep
    each, words, count, work = u64(BLOCK) // width_of(cells), marks.view(np.uint64), 0, 0
    for word in range(len(words)):
        for block in range(u64(8 * word), u64(8 * word + 8 if words[word] else 0)):
            if marks[block]:
                marks[block], blocks[count] = 0, block
                count, work = count + (positives(masses, block) > 0), work + _CLEAR
                for node in range(block * each, min((block + u64(1)) * each, u64(len(totals)))):
                    store(cells, node, -r_max * totals[node])
    return count, work + len(words) // 4
