"""A forward push from a source: what it settles, and where walks start to sample the rest.

    π(s,t) = settled(t) + mass · π(σ,t)

where σ is the push's residues as a seed set. Walks from σ need only be `mass` times as many as
walks from s, for the same error.
"""

import math

import numpy as np

from spark_ppr.kernels.arrays import Floats, Nodes
from spark_ppr.kernels.forward_push import Threshold, push_forward, unsettled
from spark_ppr.kernels.push_state import TRACE, clear_residues, restart
from spark_ppr.kernels.slices import UNLIMITED
from spark_ppr.kernels.walks import Starts, WalkCounts, drain, walk
from spark_ppr.methods.request import Request

# No residue exceeds it, so only seeds that are dead ends are settled.
NO_HEAD_START = 2.0
# Even on every node, this much residue adds up to far less than the floor of any bound.
_NEGLIGIBLE = 1e-40


class ForwardSearch:
    """One task's scratch arrays for forward pushes and walks, a source at a time."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.state = request.push_state()
        # Once walks begin, the residues are no longer needed, and their array counts instead.
        self.tally = WalkCounts(self.state.residue, self.state.touched)
        self.mass = self.survival = 1.0
        self._starts: Starts | None = None

    def begin(self, source: int, threshold: float, limit: float = UNLIMITED) -> None:
        """Push from `source` while nodes hold more than `threshold` per out-edge."""
        self._restart(source)
        self._push(Threshold(threshold, threshold), limit)

    def push_down_to(self, source: int, mass: float, limit: float = UNLIMITED) -> None:
        """Push from `source` until only `mass` is unsettled, or the work has reached `limit`."""
        threshold = 0.5
        self.begin(source, threshold, limit)
        # A push leaves at most the threshold per arc and node, so halving it reaches any mass.
        while self.mass > mass and self.state.work < limit:
            threshold /= 2
            self._push(Threshold(threshold, threshold), limit)

    def push_by_degree(self, source: int, epsilon: float, limit: float = UNLIMITED) -> None:
        """Push until each score of an undirected graph is within `epsilon` times its degree."""
        self._restart(source)
        graph, per_degree = self.request.graph, epsilon * self.survival
        least = max(per_degree * graph.least_degree, _NEGLIGIBLE)
        # The seeds once in any case, or a hub, whose bound exceeds 1, would get no row at all.
        self._push(Threshold(per_degree, least, graph.degrees, seeds_are_due=True), limit)

    def _restart(self, source: int) -> None:
        restart(self.state, *self.request.sources.seeds_of(source))
        self.survival = float(self.request.source_survival[source])

    def _push(self, threshold: Threshold, limit: float) -> None:
        request = self.request
        push_forward(request.graph.out, request.alpha, threshold, self.state, limit)
        self.mass = unsettled(self.state, request.survival) / self.survival
        self._starts = None

    def settled(self) -> tuple[Nodes, Floats]:
        nodes, reserves = self.state.reserves()
        return nodes, reserves / self.survival

    def walk(self, per_unit_mass: float, key: np.uint64) -> tuple[int, float]:
        """Fill the tally. Returns how many nodes it holds, and the mass that one walk stands for.

        That mass is at most 1 / `per_unit_mass`.
        """
        if self._starts is None:
            nodes, residues = self.state.residues()
            clear_residues(self.state)
            left = residues > TRACE
            self._starts = Starts.of(nodes[left], residues[left])
        if self.mass == 0:
            return 0, 0.0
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
        return self.state.reserves_at(nodes) / self.survival
