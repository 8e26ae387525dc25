"""Backward pushes from many targets in one call. The kernels resume where their slice ended."""

import numpy as np

from spark_ppr.kernels.arrays import Adjacency, Array, Csr, Nodes, Offsets, Rows
from spark_ppr.kernels.compiler import inlined, kernel
from spark_ppr.kernels.lanes import BLOCK, lowest_bit, positives
from spark_ppr.kernels.pushes import dense, sparse
from spark_ppr.kernels.pushes.state import (
    HEAD,
    PUSHED,
    TAIL,
    TOUCHED,
    TRACE,
    WORK,
    PushState,
    clear,
)
from spark_ppr.kernels.slices import SLICE

u64 = np.uint64
# Places in a cursor: the targets that are done, the output that is filled, whether the current
# push has begun, where its sweep goes on, its reserves or their blocks, and those written so far.
DONE, FILLED, BEGUN, AT, FOUND, WRITTEN = range(6)


def new_cursor() -> Offsets:
    return np.zeros(WRITTEN + 1, np.int64)


@inlined
def _begin(state: PushState, target: int, residue: float) -> None:
    clear(state)
    state.residue[target], state.touched[0], state.queue[0] = residue, target, target
    state.sizes[TOUCHED] = state.sizes[TAIL] = 1


@kernel
def sparse_reserves(
    into: Adjacency,
    alpha: float,
    targets: Nodes,
    rows: Rows,
    cursor: Offsets,
    r_max: float,
    grades: sparse.Grades,
    table_bits: Array,
    tags: Nodes,
    state: PushState,
) -> int:
    """Append each target's reserves, until `rows` or the slice are full. Returns the work."""
    found, owners, reserves = rows
    chunk, sizes, nodes, work = sparse.new_chunk(), state.sizes, len(into.totals), 0
    pushed, reserve = state.pushed, state.reserve
    while cursor[DONE] < len(targets) and cursor[FILLED] < len(found) and work < SLICE:
        target = targets[cursor[DONE]]
        table = tags[: 1 << table_bits[cursor[DONE]] if len(table_bits) else 0]
        if not cursor[BEGUN]:
            _begin(state, target, (into.totals[target] or 1.0) if len(grades[0]) else 1.0)
            table[:], cursor[BEGUN] = 0, True
            if len(table):  # No node's tag, so that the target keeps its own slot.
                table[target & len(table) - 1] = nodes + 1
        work -= sizes[WORK]
        sparse.push(into, grades, alpha, r_max, table, chunk, state, SLICE - work)
        work += sizes[WORK]
        if sizes[HEAD] == sizes[TAIL]:
            first, filled = u64(1 + cursor[WRITTEN]), u64(cursor[FILLED])
            count = min(sizes[PUSHED] - cursor[WRITTEN], len(found) - cursor[FILLED])
            for i in range(u64(count)):
                slot = np.int64(pushed[first + i])
                found[filled + i] = slot if slot < nodes else table[slot - nodes] - 1
                owners[filled + i], reserves[filled + i] = target, reserve[first + i]
            cursor[FILLED], cursor[WRITTEN] = cursor[FILLED] + count, cursor[WRITTEN] + count
            if cursor[WRITTEN] == sizes[PUSHED]:
                cursor[DONE], cursor[BEGUN], cursor[WRITTEN] = cursor[DONE] + 1, False, 0
    return work


@kernel
def dense_reserves(
    into: Adjacency,
    alpha: float,
    targets: Nodes,
    rows: Rows,
    cursor: Offsets,
    r_max: float,
    sweep: dense.Sweep,
) -> int:
    """Like `sparse_reserves`. There must be a target for each lane, and room for BLOCK rows."""
    (found, owners, reserves), masses, work = rows, sweep.masses.reshape(-1), 0
    width, blocks = dense.width_of(sweep.cells), sweep.blocks
    first_lane = ~u64(0) // ((u64(1) << width) - u64(1))
    while cursor[DONE] < len(targets) and cursor[FILLED] + BLOCK <= len(found) and work < SLICE:
        if not cursor[BEGUN]:
            dense.begin(into.totals, targets[cursor[DONE] :], sweep)
            cursor[BEGUN], cursor[AT] = True, 0
        if cursor[AT] >= 0:
            cursor[AT], spent = dense.push(into, alpha, r_max, sweep, cursor[AT], SLICE - work)
            work += spent
            if cursor[AT] < 0:
                cursor[FOUND], spent = dense.finish(into.totals, r_max, sweep)
                work += spent
            continue
        lane, filled, written = u64(cursor[DONE]) % width, cursor[FILLED], cursor[WRITTEN]
        while written < cursor[FOUND] and filled + BLOCK <= len(found):
            own = positives(masses, blocks[written]) & first_lane << lane
            while own:
                place, own = blocks[written] * u64(BLOCK) + lowest_bit(own), own & (own - u64(1))
                found[filled], owners[filled] = place // width, targets[cursor[DONE]]
                reserves[filled], masses[place], filled = alpha * masses[place], 0, filled + 1
            written += 1
        cursor[FILLED], cursor[WRITTEN] = filled, written
        if written == cursor[FOUND]:
            cursor[DONE], cursor[BEGUN], cursor[WRITTEN] = cursor[DONE] + 1, lane + 1 < width, 0
    return work


@kernel
def push_to_vectors(
    into: Adjacency,
    alpha: float,
    targets: Nodes,
    levels: Array,
    first: int,
    state: PushState,
    vectors: Csr,
    limit: int,
    cursor: Offsets,
) -> int:
    """Store the reserves and residues of requests, until `limit` entries or the slice are used.

    Level L means r_max = 2^-L. Request i fills the row 2(first + i) with its reserves, and the
    next with its residues. Returns the work that it took.
    """
    offsets, nodes, values = vectors
    residue, _, touched, _, pushed, reserve, _, sizes = state
    chunk, work = sparse.new_chunk(), 0
    while cursor[DONE] < len(targets) and cursor[FILLED] < limit and work < SLICE:
        request, used = cursor[DONE], cursor[FILLED]
        if not cursor[BEGUN]:
            _begin(state, targets[request], 1.0)
            cursor[BEGUN], sizes[TAIL] = True, levels[request] > 0
        r_max, work = 0.5 ** levels[request], work - sizes[WORK]
        sparse.push(into, sparse.NO_GRADES, alpha, r_max, touched[:0], chunk, state, SLICE - work)
        work += sizes[WORK]
        if sizes[HEAD] == sizes[TAIL]:
            for i in range(1, sizes[PUSHED] + 1):
                nodes[used], values[used] = pushed[i], reserve[i]
                used += 1
            offsets[2 * (first + request) + 1] = used
            for i in range(sizes[TOUCHED]):
                nodes[used], values[used] = touched[i], residue[touched[i]]
                used += residue[touched[i]] > TRACE
            offsets[2 * (first + request) + 2] = used
            cursor[DONE], cursor[FILLED], cursor[BEGUN] = request + 1, used, False
    return work
