"""Steps towards an order of the nodes that keeps neighbours close. `graph/order.py` joins them."""

from typing import NamedTuple

import numpy as np

from spark_ppr.kernels.arrays import Adjacency, Array, Nodes, Offsets
from spark_ppr.kernels.compiler import inlined, kernel, prefetch

_AHEAD = 4


class Level(NamedTuple):
    """The graph's nodes, or groups of them. Each has two rows, which are a sample of its links."""

    offsets: Offsets
    neighbors: Nodes
    more_offsets: Offsets
    more_neighbors: Nodes  # Empty if one row will do.
    links: Array  # How many edges its rows stand for.
    volumes: Array  # Those, and the edges within it.


@inlined
def _lengths(offsets: Offsets, more_offsets: Offsets, has_more: bool, node: int) -> tuple[int, int]:
    first = offsets[node + 1] - offsets[node]
    return first, first + (more_offsets[node + 1] - more_offsets[node] if has_more else 0)


@kernel
def best_groups(
    level: Level, groups: Nodes, sizes: Array, scale: float, looked_at: int, nodes: Nodes
) -> Nodes:
    """For each of `nodes`, the group in which it adds the most modularity, as in Louvain's method.

    `sizes` are the groups' volumes. A small `scale` keeps the groups small.
    """
    offsets, neighbors, more_offsets, more_neighbors, links, volumes = level
    near, chosen = np.empty(looked_at + 1, np.uint32), np.empty(len(nodes), np.uint32)
    for i, node in enumerate(nodes):
        soon = nodes[min(i + _AHEAD, len(nodes) - 1)]
        prefetch(neighbors, offsets[soon])
        if len(more_neighbors):
            prefetch(more_neighbors, more_offsets[soon])
        first, both = _lengths(offsets, more_offsets, len(more_neighbors) > 0, node)
        taken, count = min(both, looked_at), np.uint64(0)
        step, penalty = both / max(taken, 1), volumes[node] / scale
        for j in range(taken):
            at = int((j + 0.5) * step)
            other = (
                neighbors[offsets[node] + at]
                if at < first
                else more_neighbors[more_offsets[node] + at - first]
            )
            near[count] = groups[other]
            count += np.uint64(other != node)
        near[count], best, most = groups[node], groups[node], -np.inf
        for group in near[: np.int64(count) + 1]:
            prefetch(sizes, group)
        for group in near[: np.int64(count) + 1]:
            shared = np.uint32(0)
            for j in range(count):
                shared = np.uint32(shared + np.uint32(near[j] == group))
            others = sizes[group] - volumes[node] * (group == groups[node])
            gain = shared * links[node] / max(taken, 1) - penalty * others
            best, most = (group, gain) if gain >= most else (best, most)
        chosen[i] = best
    return chosen


@kernel
def move(nodes: Nodes, chosen: Nodes, volumes: Array, groups: Nodes, sizes: Array) -> None:
    for i, node in enumerate(nodes):
        sizes[groups[node]] -= volumes[node]
        sizes[chosen[i]] += volumes[node]
        groups[node] = chosen[i]


@kernel
def links_between(
    level: Level, groups: Nodes, starts: Offsets, members: Nodes, kept: int
) -> tuple[Offsets, Nodes, Array]:
    """For the groups whose `members` begin at `starts`: an even sample of their links to others.

    Returns the samples' lengths, the samples, and how many edges each stands for.
    """
    offsets, neighbors, more_offsets, more_neighbors, links, _ = level
    lengths, leaving = np.zeros(len(starts) - 1, np.int64), np.zeros(len(starts) - 1, np.float32)
    rows, drawn, filled = np.empty(len(lengths) * kept, np.uint32), np.empty(4 * kept, np.uint32), 0
    for i in range(len(lengths)):
        own, total, count = members[starts[i] : starts[i + 1]], 0.0, 0
        for node in own:
            total += links[node]
        step = max(total / len(drawn), 1.0)
        place = step / 2
        for node in own:
            first, both = _lengths(offsets, more_offsets, len(more_neighbors) > 0, node)
            while place < links[node] and count < len(drawn):
                at, place = min(int(place / links[node] * both), both - 1), place + step
                other = (
                    neighbors[offsets[node] + at]
                    if at < first
                    else more_neighbors[more_offsets[node] + at - first]
                )
                drawn[count] = groups[other]
                count += groups[other] != groups[node]
            place -= links[node]
        lengths[i], leaving[i] = min(count, kept), count * step
        for j in range(lengths[i]):
            rows[filled + j] = drawn[j * count // lengths[i]]
        filled += lengths[i]
    return lengths, rows[:filled].copy(), leaving


@kernel
def renumber(
    into: Adjacency, originals: Nodes, numbers: Nodes, nodes: Nodes, weights: Array
) -> None:
    """Write the rows of `originals` end to end, with each neighbour's new number."""
    offsets, neighbors, given, _ = into
    filled = 0
    for i, node in enumerate(originals):
        prefetch(offsets, originals[min(i + 2 * _AHEAD, len(originals) - 1)])
        prefetch(neighbors, offsets[originals[min(i + _AHEAD, len(originals) - 1)]])
        for edge in range(offsets[node], offsets[node + 1]):
            nodes[filled] = neighbors[edge]
            if len(given):
                weights[filled] = given[edge]
            filled += 1
    for entry in range(filled):
        nodes[entry] = numbers[nodes[entry]]
