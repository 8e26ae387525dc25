"""When pushes keep their residues in a hash table. It goes by the request alone, like grouping."""

import numpy as np

from spark_ppr.graph.model import CsrGraph, Shared
from spark_ppr.graph.passes import for_each_block
from spark_ppr.kernels import elementary
from spark_ppr.kernels.arrays import frozen
from spark_ppr.kernels.pushes.hashed import Totals
from spark_ppr.methods.backward.widening import has_safe_totals

MOST_TOUCHED = (1 << 20) - 1
BYTES = 90 << 20  # Of a task's table, at its largest.
_CLASSES, _EXACT_CLASSES = 256, 160
# Totals within a class differ by at most this factor, which is how much too early a push may be.
_WIDEST_CLASS = 1.2
_LEAST_NODES = 150_000  # Competing for the cache. With fewer, plain arrays are as quick.
_LEAST_OPERATIONS_PER_ARC = 20  # Of the whole job, to repay a pass over the edges.


def pays(graph: CsrGraph, operations: float) -> bool:
    is_long = operations >= _LEAST_OPERATIONS_PER_ARC * graph.arcs > 0
    return is_long and graph.scattered_nodes >= _LEAST_NODES


def totals_for(graph: CsrGraph, operations: float) -> Shared[Totals] | None:
    """What hashed pushes need of the graph, if they suit it and a job of so many `operations`."""
    return graph.remembered(Totals, lambda: _classified(graph)) if pays(graph, operations) else None


def _classified(graph: CsrGraph) -> Shared[Totals] | None:
    into = graph.into
    if not has_safe_totals(graph):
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
