"""What propagating values would cost, and which blocks of columns get a sparse push."""

import math
from functools import cached_property
from typing import cast

import numpy as np

from spark_ppr.methods.propagation import BYTES_PER_NODE, Propagation, blocks_of
from spark_ppr.planning.base import Estimate, Estimator
from spark_ppr.planning.costs import Work, priced
from spark_ppr.request.budget import rounds
from spark_ppr.request.values import Propagating

_USUAL_SWEEPS = 1 / 3  # Of the most that it can take.
_OPERATIONS_PER_REACH = 0.5  # Over epsilon.


class PropagationEstimator(Estimator):
    method = Propagation

    def estimate(self) -> Estimate:
        request, nodes = cast(Propagating, self.request), self.graph.nodes
        values, are_labels = nodes * request.width, request.form == "labels"
        work = sum((work for work, _ in self._blocks), priced(self.graph, row=values / 2))
        rows = nodes * min(request.width, request.filter.top_k) if are_labels else nodes
        given = work, rows, BYTES_PER_NODE * nodes, values / 2
        size = 28 if are_labels else 12 + 8 * request.width
        return Estimate(*given, most_tasks=len(self._blocks), row_bytes=size)

    def guarantee(self) -> str:
        request, scale = cast(Propagating, self.request), "its column's largest magnitude"
        if request.form == "labels":
            scale = "its label's largest weight"
        elif request.is_symmetric:
            scale = "√d(node) times the largest |x|/√d in its column"
        return f"Every value is within {request.solver.epsilon:g} times {scale} of the exact one."

    def most_rows(self) -> float:
        return math.inf

    def remedies(self, is_too_slow: bool) -> str:
        return "or give fewer columns or labels"

    def build(self, estimate: Estimate) -> Propagation:
        seconds, is_local = zip(*((work.seconds, x) for work, x in self._blocks), strict=True)
        return Propagation(cast(Propagating, self.request), np.array(seconds), np.array(is_local))

    @cached_property
    def _blocks(self) -> list[tuple[Work, bool]]:
        request, graph, found = cast(Propagating, self.request), self.graph, []
        sweeps = _USUAL_SWEEPS * rounds(request.alpha, request.budget.epsilon * request.alpha)
        swept = priced(graph, swept_edge=sweeps * (graph.arcs + graph.nodes))
        for block in blocks_of(request):
            reach = request.facts.reach[block].sum() * _OPERATIONS_PER_REACH
            pushed = priced(graph, backward_edge=reach / request.budget.epsilon + graph.nodes)
            is_local = pushed.seconds < swept.seconds and not request.facts.is_signed[block].any()
            found.append((pushed if is_local else swept, bool(is_local)))
        return found
