"""The best k rows of each source: by falling score, ties by target."""

import numpy as np

from spark_ppr.kernels.arrays import Array, Csr, Floats, Nodes, Offsets, Rows
from spark_ppr.kernels.compiler import inlined, kernel


def best_rows(rows: Rows, k: int) -> Rows:
    """At most `k` rows per source, in order of source and rank."""
    if len(rows.scores) == 0:
        return rows
    first = int(rows.sources.min())
    ends = np.zeros(int(rows.sources.max()) - first + 2, np.int64)
    best = Rows.empty(len(rows.scores))
    return best.part(slice(_select(rows, k, first, ends, best)))


@inlined
def _precedes(score: float, target: int, other_score: float, other_target: int) -> bool:
    return (score > other_score) | ((score == other_score) & (target < other_target))


@kernel
def _sink(targets: Nodes, scores: Floats, size: int, place: int, target: int, score: float) -> None:
    """Put a row at or below `place` of a heap that has its worst row on top."""
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size:
            child += _precedes(scores[child], targets[child], scores[child + 1], targets[child + 1])
        if not _precedes(score, target, scores[child], targets[child]):
            break
        targets[place], scores[place] = targets[child], scores[child]
        place = child
    targets[place], scores[place] = target, score


@kernel
def _select(rows: Rows, k: int, first: int, ends: Offsets, best: Rows) -> int:
    sources, targets, scores = rows
    best_sources, best_targets, best_scores = best
    for source in sources:
        ends[source - first + 1] += 1
    for group in range(1, len(ends)):
        ends[group] += ends[group - 1]
    for i in range(len(sources)):
        place = ends[sources[i] - first]
        best_targets[place], best_scores[place] = targets[i], scores[i]
        ends[sources[i] - first] += 1

    # A plain 0 would make Numba compile `_sink` a second time, for that very constant.
    kept = start = top = len(ends[:0])
    for group in range(len(ends) - 1):
        size = min(k, ends[group] - start)
        heap_targets, heap_scores = best_targets[kept:], best_scores[kept:]
        for i in range(size):
            best_sources[kept + i] = first + group
            heap_targets[i], heap_scores[i] = best_targets[start + i], best_scores[start + i]
        for i in range(size // 2 - 1, -1, -1):
            _sink(heap_targets, heap_scores, size, i, heap_targets[i], heap_scores[i])
        for i in range(start + size, ends[group]):
            if _precedes(best_scores[i], best_targets[i], heap_scores[0], heap_targets[0]):
                _sink(heap_targets, heap_scores, size, top, best_targets[i], best_scores[i])
        for i in range(size - 1, 0, -1):
            target, score = heap_targets[i], heap_scores[i]
            heap_targets[i], heap_scores[i] = heap_targets[0], heap_scores[0]
            _sink(heap_targets, heap_scores, i, top, target, score)
        kept += size
        start = ends[group]
    return kept


def ranks(sources: Nodes) -> Array:
    """1, 2, 3, ... within each run of equal `sources`."""
    starts = np.flatnonzero(np.diff(sources.astype(np.int64), prepend=-1))
    lengths = np.diff(starts, append=len(sources))
    return (np.arange(1, len(sources) + 1) - np.repeat(starts, lengths)).astype(np.int32)


@kernel
def excluded(rows: Rows, seeds: Csr, out: Csr, own: bool, adjacent: bool) -> Array:
    """Which targets are a seed of their source (if `own`), or a seed's out-neighbour."""
    sources, targets, _ = rows
    seed_offsets, seed_nodes, _ = seeds
    offsets, neighbors, _ = out
    found = np.zeros(len(sources), np.bool_)
    for i in range(len(sources)):
        for entry in range(seed_offsets[sources[i]], seed_offsets[sources[i] + 1]):
            seed = seed_nodes[entry]
            low, high = offsets[seed], offsets[seed + 1] if adjacent else offsets[seed]
            while high - low > 1:
                middle = (low + high) // 2
                if neighbors[middle] <= targets[i]:
                    low = middle
                else:
                    high = middle
            # A self-loop does not make a node its own neighbour.
            if own if seed == targets[i] else low < high and neighbors[low] == targets[i]:
                found[i] = True
                break
    return found
