"""`backward` for error="degree": one push from the source itself.

On an undirected graph π(s,t)/d(t) = π(t,s)/d(s). A backward push from residues σ(s)/d(s) to
r_max = ε·Z(σ) therefore gives every π(σ,t)/d(t) to within ε, in O(1/ε) operations.
"""

import math
from collections.abc import Iterator

import numpy as np

from spark_ppr.kernels.arrays import Rows
from spark_ppr.kernels.backward_push import deepen
from spark_ppr.kernels.push_state import PushState, restart
from spark_ppr.methods.base import SCRATCH_BYTES_PER_NODE, Estimate, OneStage
from spark_ppr.methods.costs import priced, rounds
from spark_ppr.methods.request import Request

_SAMPLE_SOURCES = 8
_SAMPLE_EPSILON = 1e-6


def begin_mirrored(request: Request, source: int, state: PushState) -> Rows:
    """Put σ(s) / (d(s)·Z) on the seeds. Returns the exact scores of seeds without edges."""
    nodes, weights = request.sources.seeds.row(source)
    weights, degrees = weights / request.source_survival[source], request.graph.degrees[nodes]
    linked = degrees > 0
    restart(state, nodes[linked], weights[linked] / degrees[linked])
    return Rows.of(source, nodes[~linked], request.alpha * weights[~linked])


class Mirrored(OneStage):
    name = "backward"

    def estimate(self) -> Estimate:
        request, graph = self.request, self.request.graph
        state, sample = PushState.over(graph.nodes), request.sample(_SAMPLE_SOURCES)
        probed = max(request.epsilon, _SAMPLE_EPSILON)
        growth, edges, rows = probed / request.epsilon, 0.0, 0.0
        whole = rounds(request.alpha, 1 / growth) / 2 * graph.arcs
        for source in sample:
            found = self._push(source, probed, state)
            edges += min(state.work * growth, state.work + whole)
            rows += min(len(found.scores) * growth, graph.nodes)
        scale = len(request.moving) / max(len(sample), 1)
        work = priced(
            graph, backward_edge=edges * scale, row=rows * scale, source=len(request.sources) / 2
        )
        return Estimate(work, rows * scale, SCRATCH_BYTES_PER_NODE * graph.nodes)

    def solve(self, sources: range) -> Iterator[Rows]:
        state = PushState.over(self.request.graph.nodes)
        for source in sources:
            yield self._push(source, self.request.epsilon, state)
            self.spent["backward_edge"] += state.work

    def _push(self, source: int, epsilon: float, state: PushState) -> Rows:
        graph, alpha = self.request.graph, self.request.alpha
        isolated = begin_mirrored(self.request, source, state)
        # Once in any case, or a hub, whose bound exceeds 1, would get no row at all.
        deepen(graph.into, alpha, math.inf, state, True)
        deepen(graph.into, alpha, epsilon, state, False)
        nodes, reserves = state.reserves()
        scores = np.multiply(reserves, graph.degrees[nodes])
        return Rows.joined([isolated, Rows.of(source, nodes, scores)])
