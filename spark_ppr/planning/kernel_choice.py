"""Which targets get a sparse push and which a dense one, and in what order of the nodes.

The choice goes by the request alone, and by counted operations, since it moves the scores within
their bound.
"""

from collections import Counter, deque
from itertools import pairwise

import numpy as np

from spark_ppr.dataflow.stages import spread
from spark_ppr.graph.model import CsrGraph, scattered_nodes
from spark_ppr.graph.order import inverse
from spark_ppr.graph.views import graded, has_safe_totals, ordered_view
from spark_ppr.kernels.arrays import Array, Floats, Nodes, frozen
from spark_ppr.kernels.lanes import LANES
from spark_ppr.methods.backward.pushing import MOST_TABLE_BITS, Pushes, reserves
from spark_ppr.methods.units import Units
from spark_ppr.planning.costs import priced
from spark_ppr.request.model import Request

_NONE = np.empty(0, np.int64)
_NODES_WITH_LANES = 1 << 21  # They take 128 bytes a node.
_NODES_WITH_TABLES = 400_000  # Scattered ones.
_LEAST_OPERATIONS = 1e8  # Of a job that is worth any choosing.
_OPERATIONS_PER_ARC = 10  # Repay a pass over the edges.
# An order pays if pushes meet the same nodes again, and take many times as long as ordering does.
_LEAST_REVISITS, _TIMES_THE_ORDER, _LEAST_SCATTERED = 0.3, 6, 20_000
# A sparse push has lists, which may grow to this many nodes, or to this share of all.
_LISTED_NODES, _LISTED_SHARE = 1 << 20, 1 / 32
# What a dense push costs over a sparse one if that takes twice as many operations as there are
# nodes; and in lanes, if half as many as there are arcs.
_DENSE_SHARE, _LANES_SHARE = 0.6, 0.35
_FAR = 3  # What a dense push pays more for an edge between nodes that are far apart in the order.
_SAMPLE_SHARE, _MOST_SAMPLED, _SAMPLE_GROUPS = 1 / 200, 2e7, 6


def choose(request: Request, targets: Nodes, work: Floats, revisits: float) -> tuple[Pushes, Units]:
    """The pushes, and their costs in seconds. `work` has each target's operations, if sparse.

    `revisits` is the share of those that meet a node which the push has met before.
    """
    graph, operations, view, grades = request.graph, float(work.sum()), None, None
    is_long = operations >= _LEAST_OPERATIONS
    if is_long and revisits >= _LEAST_REVISITS and _repays_an_order(graph, operations):
        view = ordered_view(graph)
        by_place = (targets := inverse(view.value.originals)[targets]).argsort()
        targets, work = targets[by_place], work[by_place]
    if is_long and operations >= _OPERATIONS_PER_ARC * graph.arcs:
        grades = graded(graph, view is not None)
    scattered = scattered_nodes(view.value.into) if view else graph.scattered_nodes
    classes = np.frexp(work)[1].astype(np.int8)

    def pushes(sparse: Array, dense: Array = _NONE, lanes: Array = _NONE) -> Pushes:
        tables = classes[sparse if scattered >= _NODES_WITH_TABLES else _NONE] + 1
        bits = frozen(tables.clip(8, MOST_TABLE_BITS))
        given = targets[sparse], targets[dense], targets[lanes].reshape(-1, LANES)
        return Pushes(view, grades, bits, *map(frozen, given))

    seconds = work * priced(scattered, **{"sparse_edge" if grades else "backward_edge": 1}).seconds
    is_dense = work > max(_LISTED_NODES, graph.nodes * _LISTED_SHARE)
    # docs/algorithm.md says why a dense push needs plain sums of ten times the largest degree.
    is_plain = 10 * (np.diff(graph.out.offsets).max() + 1) <= request.budget.plain_terms
    if not ((is_long or is_dense.any()) and is_plain and has_safe_totals(graph)):
        return pushes(np.ones(len(targets), np.bool_)), Units(seconds)

    # Costlier targets overlap more, so the last class that is sampled stands for all above it.
    width = LANES if graph.nodes <= _NODES_WITH_LANES else 1
    groups = np.argsort(classes, kind="stable")[len(targets) % width :].reshape(-1, width)
    shares, budget = np.ones(len(groups)), min(operations * _SAMPLE_SHARE, _MOST_SAMPLED)
    firsts = np.flatnonzero(np.diff(classes[groups[:, 0]], prepend=0)).tolist()
    for first, end in pairwise([*firsts, len(groups)]):
        if (size := int(min(budget / 4 / work[groups[first]].sum(), _SAMPLE_GROUPS))) <= 0:
            break
        sample = groups[first + spread(end - first, size)].ravel()
        both = pushes(sample, _NONE, sample) if width > 1 else pushes(sample, sample)
        shares[first:], spent = _dense_over_sparse(request, both, scattered)
        budget -= spent
    is_whole = (work[groups[:, 0]] > graph.arcs / 2) & (width > 1)
    shares[is_whole] = shares[is_whole].clip(0, _LANES_SHARE)
    is_dense |= work > 2 * graph.nodes
    is_chosen = shares < np.where(is_dense[groups[:, 0]], _DENSE_SHARE, 1)
    groups, shares = groups[is_chosen], shares[is_chosen, None]
    factors = np.where(is_dense, _DENSE_SHARE, 1)
    factors[groups], is_dense[groups] = shares, width == 1
    groups, is_sparse = groups[groups[:, 0].argsort()] if width > 1 else groups[:0], ~is_dense
    is_sparse[groups], seconds = False, seconds * factors
    costs = seconds[is_sparse], seconds[is_dense], seconds[groups].sum(axis=1)
    return pushes(is_sparse, is_dense, groups), Units(np.concatenate(costs))


def _repays_an_order(graph: CsrGraph, operations: float) -> bool:
    ordering = priced(graph, ordered_node=graph.nodes * _TIMES_THE_ORDER)
    is_long = priced(graph, sparse_edge=operations).seconds >= ordering.seconds
    return is_long and graph.scattered_nodes >= _LEAST_SCATTERED


def _dense_over_sparse(request: Request, both: Pushes, scattered: int) -> tuple[float, int]:
    """The ratio of the two kernels' costs for the same targets, and the operations of both."""
    spent: Counter[str] = Counter()
    deque(reserves(request, both, range(2 * len(both.sparse)), spent), 0)
    far = 1 + _FAR * scattered / request.graph.nodes
    dense = priced(scattered, dense_edge=spent["dense_edge"] * far)
    return dense.seconds / priced(
        scattered, sparse_edge=spent["sparse_edge"]
    ).seconds, spent.total()
