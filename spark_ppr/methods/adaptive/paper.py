"""Algorithm 2 as printed, with n raised so that its constants cover a whole run.

Here are its constants, phase I and the loop that halves the walks. Phases II and III are `push.py`
and `join.py`, which every calibration shares.
"""

import math
from collections import Counter

import numpy as np

from spark_ppr.kernels import elementary
from spark_ppr.kernels.arrays import Floats, Rows
from spark_ppr.methods.adaptive.push import work_of_pushes
from spark_ppr.methods.adaptive.scout import Calibration, Scout, Scouted
from spark_ppr.methods.forward_search import NO_HEAD_START, ForwardSearch
from spark_ppr.request.model import Request


class Paper(Calibration):
    def __init__(self, request: Request) -> None:
        log_n = max(math.log(request.graph.nodes), request.budget.confidence(len(request.sources)))
        self.scout_walks = math.ceil(12 * (math.log(2) + 3 * log_n) / request.budget.epsilon)
        self.trials = max(math.ceil(18 * (math.log(2) + 2 * log_n)), request.solver.trials or 1)
        self.search_confidence = 2 * elementary.log(request.graph.nodes)

    def r_max(self, uppers: Floats, bounds: Floats, walks: float) -> Floats:
        return bounds**2 * walks / (3 * uppers)  # The paper's 6π′, as the upper limit is 2π′.

    def errors(self, squares: Floats, largest: Floats, walks: float) -> Floats:
        return np.zeros(len(squares))  # The first push is deep enough for the median.

    def with_walks(self, search: ForwardSearch, scouted: Scouted, spent: Counter[str]) -> Scouted:
        """From ⌈n/ε⌉, halve n_r until the pushes for half as many would cost more than walks."""
        request, (state, restore) = search.request, search.backward_state()
        walks, work = math.ceil(request.graph.nodes / request.budget.epsilon), 0
        tried = np.zeros(len(scouted.candidates), np.int64)
        while walks > 1:
            levels = scouted.levels(self.r_max(scouted.uppers, scouted.bounds, walks / 2))
            limit = self.trials * walks / 2 / request.alpha
            if not np.array_equal(levels, tried):  # The same levels would cost the same again.
                work = work_of_pushes(request, scouted.candidates, tried := levels, state, limit)
                spent["backward_edge"] += work
            if work > limit:
                break
            walks //= 2
        restore()
        return scouted._replace(walks=walks)


class PaperScout(Scout):
    """A target is a candidate if more than ε/2 of the walks end there."""

    def __call__(self, search: ForwardSearch, source: int, walks: float) -> Scouted:
        request, total = search.request, self.calibration.scout_walks
        epsilon = request.budget.epsilon
        search.begin(source, NO_HEAD_START)
        search.walk(total, request.stream(source, self.stream), math.floor(total * epsilon / 2) + 1)
        nodes = search.seen()
        shares, settled = search.tally.counts[nodes] / total, search.settled_at(nodes)
        # The paper's lemma gives a relative error only from ε/4 up.
        uppers = np.minimum(np.maximum(2 * shares, epsilon / 4), search.mass)
        rows = Rows.of(source, nodes, settled + np.minimum(shares, uppers))
        # A settled part leaves so little room below ε that the upper limit could fail too often.
        matters = ((uppers > epsilon) | (settled > 0)) & request.filter.wanted(rows)
        is_open = matters & (uppers > epsilon)
        done, nodes = rows.part(matters & ~is_open), nodes[is_open]
        known = settled[is_open], np.zeros(len(nodes)), uppers[is_open]
        bounds = request.budget.bounds(nodes)
        return Scouted(done, nodes, *known, bounds, walks, search.mass, search.state.work)
