"""When a push keeps its residues in a hash table, and when in wide arrays, instead of lists.

The choice goes by the request alone, since it moves the scores within their bound.
"""

from typing import NamedTuple

import numpy as np

from spark_ppr.graph.cache import per_graph
from spark_ppr.graph.model import CsrGraph, Shared
from spark_ppr.graph.passes import for_each_block
from spark_ppr.kernels import elementary
from spark_ppr.kernels.arrays import frozen
from spark_ppr.kernels.pushes.hashed import Totals
from spark_ppr.kernels.pushes.wide import UNIT
from spark_ppr.request.budget import rounds
from spark_ppr.request.model import Request

MOST_TOUCHED = (1 << 20) - 1
TABLE_BYTES = 90 << 20  # Of a task's table, at its largest.
_CLASSES, _EXACT_CLASSES = 256, 160
# Totals within a class differ by at most this factor, which is how much too early a push may be.
_WIDEST_CLASS = 1.2
_LEAST_NODES = 150_000  # Competing for the cache. With fewer, plain arrays are as quick.
_LEAST_OPERATIONS_PER_ARC = 20  # Of the whole job, to repay a pass over the edges.
# Lists may hold this many nodes, or this share of all.
_LISTED_NODES, _LISTED_SHARE = 1 << 20, 1 / 32
_LEAST_UNITS = 16  # That a wide push adds to a reserve.
_SAFE_TOTAL = 1e250  # A residue times a total weight must neither overflow nor underflow.


def hashing_pays(graph: CsrGraph, operations: float) -> bool:
    is_long = operations >= _LEAST_OPERATIONS_PER_ARC * graph.arcs > 0
    return is_long and graph.scattered_nodes >= _LEAST_NODES


@per_graph
def classified_totals(graph: CsrGraph) -> Shared[Totals] | None:
    """What hashed pushes need of the graph, if its weights suit them."""
    into = graph.into
    if not _has_safe_totals(graph):
        return None
    least, most = into.totals.min(where=into.totals > 0, initial=np.inf), into.totals.max()
    exact = _EXACT_CLASSES if into.weights.dtype == np.uint8 else 0  # Whole numbers, or none.
    least, steps = exact or least, _CLASSES - exact
    if most / _WIDEST_CLASS**steps > least:
        return None
    span = elementary.log(float(max(most, least) / least))
    lows = np.append(np.arange(exact), least * elementary.exp(np.linspace(0, span, steps)))
    lows = np.maximum.accumulate(lows)  # Rounding may disorder steps that are all alike.
    by_node, by_edge = np.empty(graph.nodes, np.uint8), np.empty(len(into.nodes), np.uint8)

    def classify_nodes(block: range) -> None:
        span = slice(block.start, block.stop)
        by_node[span] = lows[1:].searchsorted(into.totals[span], "right")

    def classify_edges(block: range) -> None:
        span = slice(into.offsets[block.start], into.offsets[block.stop])
        by_node.take(into.nodes[span], out=by_edge[span], mode="clip")

    for step in (classify_nodes, classify_edges):
        for_each_block(step, into.offsets)
    return Shared(Totals(frozen(by_edge), frozen(lows), exact))


class WideLimits(NamedTuple):
    touched: int  # A push that touches more nodes begins again as a wide one,
    passes: int  # and after this many passes once more, with lists of any length.


def wide_limits(request: Request) -> WideLimits:
    graph, budget, never = request.graph, request.budget, WideLimits(request.graph.nodes, 0)
    touched = max(_LISTED_NODES, int(graph.nodes * _LISTED_SHARE))
    is_too_fine = request.alpha * budget.epsilon < _LEAST_UNITS * UNIT
    if touched >= graph.nodes or is_too_fine or not _has_safe_totals(graph):
        return never
    # Wide sums are plain. A pass adds a term to a residue for each out-edge, and rounds 3 times.
    passes = budget.plain_terms // (int(np.diff(graph.out.offsets).max()) + 3)
    return WideLimits(touched, passes) if passes >= rounds(request.alpha, budget.epsilon) else never


def _has_safe_totals(graph: CsrGraph) -> bool:
    """Whether residues can be kept times their nodes' total weights."""
    least = graph.out.totals.min(where=graph.out.totals > 0, initial=1)
    return bool(graph.out.totals.max() <= _SAFE_TOTAL and least >= 1 / _SAFE_TOTAL)
