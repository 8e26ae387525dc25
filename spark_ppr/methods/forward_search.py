"""A forward push from a source: what it settles, and where walks start to sample the rest.

    π(s,t) = settled(t) + mass · π(σ,t)

where σ is the push's residues as a seed set. Walks from σ need only be `mass` times as many as
walks from s, for the same error.
"""

import math

import numpy as np

from spark_ppr.kernels.alias import alias_tables
from spark_ppr.kernels.arrays import Array, Csr, Floats, Nodes
from spark_ppr.kernels.forward_push import push_forward, unsettled
from spark_ppr.kernels.push_state import TRACE, PushState, restart
from spark_ppr.kernels.walks import WalkCounts, drain, walk
from spark_ppr.methods.request import Request

# No residue exceeds it, so only seeds that are dead ends are settled.
NO_HEAD_START = 2.0


class ForwardSearch:
    """One task's scratch arrays for forward pushes and walks, a source at a time."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.state = PushState.over(request.graph.nodes)
        self.tally = WalkCounts.over(request.graph.nodes)
        self.mass = self.survival = 1.0
        self._starts: Array | None = None

    def begin(self, source: int, threshold: float) -> None:
        """Push from `source` while nodes hold more than `threshold` per out-edge."""
        restart(self.state, *self.request.sources.seeds.row(source))
        self.survival = float(self.request.source_survival[source])
        self._push(threshold)

    def push_down_to(self, source: int, mass: float, budget: float = math.inf) -> None:
        """Push from `source` until only `mass` is unsettled, or the budget of work is spent."""
        threshold = 0.5
        self.begin(source, threshold)
        while self.mass > mass and self.state.work < budget:
            threshold /= 2
            self._push(threshold)

    def _push(self, threshold: float) -> None:
        request = self.request
        push_forward(request.graph.out, request.alpha, threshold, self.state)
        self.mass = unsettled(self.state, request.survival) / self.survival
        self._starts = None

    def settled(self) -> tuple[Nodes, Floats]:
        nodes, reserves = self.state.reserves()
        return nodes, reserves / self.survival

    def walk(self, per_unit_mass: float, key: np.uint64) -> tuple[int, float]:
        """Fill the tally. Returns how many nodes it holds, and the mass that one walk stands for.

        That mass is at most 1 / `per_unit_mass`.
        """
        if self.mass == 0:
            return 0, 0.0
        if self._starts is None:
            nodes, residues = self.state.residues()
            left = residues > TRACE
            self._starts = alias_tables(Csr(np.array([0, left.sum()]), nodes[left], residues[left]))
        graph, walks = self.request.graph, math.ceil(self.mass * per_unit_mass)
        alpha = self.request.alpha
        distinct = walk(graph.out, graph.tables, self._starts, walks, alpha, key, self.tally)
        return distinct, self.mass / walks

    def seen(self, distinct: int, least: float) -> tuple[Nodes, Floats]:
        """Empty the tally. Returns the nodes with a settled score or `least` walks, and counts."""
        pushed, _ = self.state.reserves()
        their_counts = self.tally.counts[pushed]
        self.tally.counts[pushed] = 0
        others, counts = drain(self.tally, distinct, least)
        return np.concatenate([pushed, others]), np.concatenate([their_counts, counts])

    def settled_at(self, nodes: Nodes) -> Floats:
        return self.state.reserve[nodes] / self.survival
