"""Backward push (the paper's Algorithm 1), which deepens in place.

With a dead end's row of the transition matrix taken as zero, every push keeps

    π(s,t) = reserve(s) / Z(s) + Σ_v π(s,v) · residue(v)

for all sources s at once. The reserves alone are thus off by at most the largest residue.
"""

import numpy as np

from spark_ppr.kernels.arrays import Array, Csr, Floats, Nodes, Rows
from spark_ppr.kernels.compiler import kernel, prefetch
from spark_ppr.kernels.push_state import (
    AHEAD,
    CACHED_NODES,
    PUSHED,
    TOUCHED,
    TRACE,
    WORK,
    PushState,
    restart_at,
)


@kernel
def deepen(into: Csr, alpha: float, r_max: float, state: PushState, force: bool) -> None:
    """Push until no residue exceeds `r_max`.

    With `force`, the touched nodes are pushed whatever their residue. `r_max` must then be
    infinite, or a node could enter the queue twice.
    """
    offsets, neighbors, probabilities = into
    residue, reserve, touched, pushed, queue, sizes = state
    touches, pushes, work = sizes[TOUCHED], sizes[PUSHED], sizes[WORK]
    ring = len(queue) - 1
    large = len(residue) > CACHED_NODES
    head = tail = 0
    for i in range(touches):
        if residue[touched[i]] > r_max or force:
            queue[tail] = touched[i]
            tail += 1

    while head < tail:
        prefetch(offsets, queue[(head + 8) & ring])
        soon = queue[(head + 4) & ring]
        # The first cache lines of its row, which are too short for the processor to pick up.
        for skipped in (0, 16):
            prefetch(neighbors, offsets[soon] + skipped)
        for skipped in (0, 8, 16):
            prefetch(probabilities, offsets[soon] + skipped)
        prefetch(reserve, soon)
        prefetch(residue, soon)
        node = queue[head & ring]
        head += 1
        # Taken before it spreads, or a self-loop would lose mass.
        mass, residue[node] = residue[node], TRACE
        pushed[pushes] = node
        pushes += reserve[node] == 0
        reserve[node] += max(alpha * mass, TRACE)
        mass *= 1 - alpha
        first, end = offsets[node], offsets[node + 1]
        work += 1 + end - first
        if large:
            soon = queue[(head + 1) & ring]
            for edge in range(offsets[soon], min(offsets[soon + 1], offsets[soon] + AHEAD)):
                prefetch(residue, neighbors[edge])
        for edge in range(first, end):
            if large:
                prefetch(residue, neighbors[np.uint64(min(edge + AHEAD, end - 1))])
            neighbor = neighbors[np.uint64(edge)]
            before = residue[neighbor]
            after = max(before + mass * probabilities[np.uint64(edge)], TRACE)
            residue[neighbor] = after
            # Appends without a branch, which the processor could not predict.
            touched[np.uint64(touches)] = neighbor
            touches += before == 0
            queue[np.uint64(tail & ring)] = neighbor
            tail += (before <= r_max) & (after > r_max)
    sizes[TOUCHED], sizes[PUSHED], sizes[WORK] = touches, pushes, work


@kernel
def push_to_rows(
    into: Csr,
    alpha: float,
    r_max: float,
    targets: Nodes,
    members: Csr,
    floors: Floats,
    state: PushState,
    sums: Floats,
    rows: Rows,
    filled: int,
) -> tuple[int, int, int]:
    """Push from each target, and append its scores to `rows` while a whole target still fits.

    `members` lists for each node the sources that it seeds, with their weights over Z. Scores
    below a source's floor are left out. `sums` is a zero per source, and is left so.
    Returns how many targets are done, how many rows are filled, and the work that it took.
    """
    offsets, sources, weights = members
    row_sources, row_targets, row_scores = rows
    reserve, pushed = state.reserve, state.pushed
    done = work = 0
    while done < len(targets) and filled + len(sums) < len(row_scores):
        restart_at(state, targets[done])
        deepen(into, alpha, r_max, state, False)
        end = filled
        for i in range(state.sizes[PUSHED]):
            node = pushed[i]
            for entry in range(offsets[node], offsets[node + 1]):
                row_sources[end] = sources[entry]
                end += sums[sources[entry]] == 0
                sums[sources[entry]] += max(weights[entry] * reserve[node], TRACE)
        for i in range(filled, end):
            source = row_sources[i]
            score = min(sums[source], 1.0)
            row_sources[filled], row_targets[filled] = source, targets[done]
            row_scores[filled] = score
            filled += score >= floors[source]
            sums[source] = 0
        done += 1
        work += state.sizes[WORK]
    return done, filled, work


@kernel
def push_to_vectors(
    into: Csr,
    alpha: float,
    targets: Nodes,
    levels: Array,
    first: int,
    state: PushState,
    vectors: Csr,
    limit: int,
) -> tuple[int, int]:
    """Store the reserves and residues of requests from `first` on, until `limit` entries are used.

    Requests are sorted by target and level, and level L means r_max = 2^-L. Every level on the
    way is visited, so a vector does not depend on which other levels were asked for. The i-th
    request served fills rows 2i (reserves) and 2i + 1 (residues). Returns the next request,
    and the work that it took.
    """
    offsets, nodes, values = vectors
    residue, reserve, touched, pushed, _, sizes = state
    request, used, work = first, 0, 0
    while request < len(targets) and used < limit:
        reached = 0
        if request > 0 and targets[request] == targets[request - 1]:
            reached = levels[request - 1]
        else:
            restart_at(state, targets[request])
        work -= sizes[WORK]
        for level in range(reached + 1, levels[request] + 1):
            deepen(into, alpha, 0.5**level, state, False)
        work += sizes[WORK]
        for i in range(sizes[PUSHED]):
            nodes[used], values[used] = pushed[i], reserve[pushed[i]]
            used += 1
        offsets[2 * (request - first) + 1] = used
        for i in range(sizes[TOUCHED]):
            nodes[used], values[used] = touched[i], residue[touched[i]]
            used += residue[touched[i]] > TRACE
        offsets[2 * (request - first) + 2] = used
        request += 1
    return request, work
