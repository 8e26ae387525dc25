"""`backward`: one backward push per target, to r_max = ε, which answers all sources at once."""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Keyed, Stage
from spark_ppr.kernels.adjacency import transposed
from spark_ppr.kernels.arrays import Csr, Floats, Nodes, Rows, frozen
from spark_ppr.kernels.backward_push import deepen, push_to_rows
from spark_ppr.kernels.power import iterate
from spark_ppr.kernels.push_state import PushState, restart
from spark_ppr.methods.base import SCRATCH_BYTES_PER_NODE, Estimate, Method
from spark_ppr.methods.costs import priced, rounds
from spark_ppr.methods.sampling import by_importance

_BUFFER_ROWS = 1 << 22
_BYTES_PER_BUFFERED_ROW = 50
# More tasks than cores, since the cost of a target is only estimated.
_TASKS_PER_CORE = 6
_TASK_SECONDS = 0.5
_PROXY_ROUNDS = 6
_SAMPLE_TARGETS = 96
_SAMPLE_WORK = 100_000


class Backward(Method):
    """Its units are targets, in the order of their ids: neighbours there tend to share sources."""

    name = "backward"
    completes_sources = False

    @cached_property
    def targets(self) -> Nodes:
        graph, allowed = self.request.graph, self.request.targets
        can_score = np.diff(graph.into.offsets) > 0
        can_score[self.request.sources.seeds.nodes] = True
        chosen = can_score if allowed is None else can_score & allowed
        return frozen(np.flatnonzero(chosen).astype(np.uint32))

    @cached_property
    def members(self) -> Csr:
        """For each node, the sources that it seeds, with their weights over Z."""
        request = self.request
        members = transposed(request.sources.seeds, request.graph.nodes)
        members.values[:] /= request.source_survival[members.nodes]
        return members.frozen()

    @cached_property
    def _costs(self) -> Floats:
        """Each target's cost, up to a factor: the paper's Σ_v π(v,t)·d_in(v) / r_max, capped."""
        request, graph = self.request, self.request.graph
        in_degrees = np.diff(graph.into.offsets) + 1.0

        def reach() -> Floats:
            start = in_degrees.reshape(-1, 1).copy()
            return iterate(graph.into, request.alpha, start, np.zeros(1), _PROXY_ROUNDS).ravel()

        proxy = graph.remembered(("reach", request.alpha), reach) / request.epsilon
        costs: Floats = (np.minimum(proxy, self._whole_graph(1.0)) + in_degrees)[self.targets]
        return costs

    def _whole_graph(self, r_max: float) -> float:
        """The work from `r_max` down to ε, once every pass covers the whole graph."""
        request = self.request
        passes = rounds(request.alpha, request.epsilon / r_max) / 2
        return passes * (request.graph.arcs + request.graph.nodes)

    def estimate(self) -> Estimate:
        return self._estimate

    def closer_estimate(self, seconds: float) -> Estimate:
        """An estimate from deeper pushes, for at most about `seconds` of one core."""
        edges = seconds / priced(self.request.graph, backward_edge=_SAMPLE_TARGETS).seconds
        return self._sampled(edges) if edges > 2 * _SAMPLE_WORK else self._estimate

    @cached_property
    def _estimate(self) -> Estimate:
        return self._sampled(_SAMPLE_WORK)

    def _sampled(self, budget: float) -> Estimate:
        request, graph = self.request, self.request.graph
        state = PushState.over(graph.nodes)
        seeded = np.bincount(request.sources.seeds.nodes, minlength=graph.nodes)
        edges = pushed = rows = 0.0
        for index, weight in zip(*by_importance(self._costs, _SAMPLE_TARGETS), strict=True):
            work, growth = self._probe(self.targets[index : index + 1], state, budget)
            nodes, _ = state.reserves()
            edges += weight * work
            pushed += weight * min(len(nodes) * growth, graph.nodes)
            rows += weight * min(int(seeded[nodes].sum()) * growth, len(request.sources))
        work_done = priced(graph, backward_edge=edges + 4 * pushed, row=rows)
        memory = SCRATCH_BYTES_PER_NODE * graph.nodes
        return Estimate(work_done, rows, memory + _BYTES_PER_BUFFERED_ROW * self._capacity(rows))

    def _probe(self, target: Nodes, state: PushState, budget: float) -> tuple[float, float]:
        """The work of one push, and by what factor it exceeds the part that was really done."""
        request = self.request
        restart(state, target, np.ones(1))
        r_max, earlier = 1.0, [1, 1]
        while r_max > request.epsilon and state.work < budget:
            earlier.append(max(state.work, 1))
            r_max = max(r_max / 2, request.epsilon)
            deepen(request.graph.into, request.alpha, r_max, state, False)
        if r_max == request.epsilon:
            return state.work, 1.0
        # Extrapolated at the rate of the last levels, though never faster than 1 / r_max.
        last, before = state.work - earlier[-1], max(earlier[-1] - earlier[-2], 1)
        rate, levels = min(max(last / before, 1.001), 2.0), math.log2(r_max / request.epsilon)
        rest = last * rate * (rate**levels - 1) / (rate - 1)
        work = state.work + min(rest, self._whole_graph(r_max))
        return work, work / state.work

    def _capacity(self, rows: float) -> int:
        return int(min(_BUFFER_ROWS, 2 * rows)) + 2 * len(self.request.sources) + 1

    def batches(self, count: int) -> list[range]:
        return self._by_cost(range(len(self.targets)), count)

    def _by_cost(self, units: range, count: int) -> list[range]:
        """Runs of equal cost. A hub that outweighs a run gets one to itself."""
        costs = self._costs[units.start : units.stop]
        middles = np.cumsum(costs) - costs / 2
        ends = np.searchsorted(middles, costs.sum() * np.arange(1, count) / count)
        edges = np.unique([0, *ends, len(units)]).tolist()
        return [units[start:end] for start, end in pairwise(edges)] or [units]

    def stages(self, units: range, cores: int) -> tuple[list[Stage[Keyed]], Stage[Rows]]:
        seconds = self._estimate.work.seconds * len(units) / max(len(self.targets), 1)
        tasks = min(cores * _TASKS_PER_CORE, max(cores, math.ceil(seconds / _TASK_SECONDS)))
        runs = self._by_cost(units, tasks)
        # The costliest targets first, so that no hub is left running alone at the end.
        runs.sort(key=lambda run: -self._costs[run.start : run.stop].max(initial=0))
        return [], Stage("push", len(runs), partial(self._push, runs, self.members))

    def _push(
        self, runs: list[range], members: Csr, task: int, _: Iterable[Message]
    ) -> Iterator[Rows]:
        request, into = self.request, self.request.graph.into
        targets = self.targets[runs[task].start : runs[task].stop]
        state = PushState.over(request.graph.nodes)
        buffer = Rows.empty(self._capacity(self._estimate.rows))
        floors, sums = np.zeros(len(request.sources)), np.zeros(len(request.sources))
        alpha, epsilon, filled = request.alpha, request.epsilon, 0
        while len(targets):
            done, filled, work = push_to_rows(
                into, alpha, epsilon, targets, members, floors, state, sums, buffer, filled
            )
            self.spent["backward_edge"] += work
            targets = targets[done:]
            best = request.cut(buffer.part(slice(filled)))
            # A source's k-th row is the one whose source also stands k - 1 rows before it.
            later = best.part(slice(request.top_k - 1, None))
            last = later.part(later.sources == best.sources[: len(later.sources)])
            floors[last.sources] = last.scores
            filled = len(best.scores)
            if len(targets) == 0 or filled > len(buffer.scores) // 2 - len(sums):
                filled = 0
                yield best
            else:
                buffer.sources[:filled], buffer.targets[:filled], buffer.scores[:filled] = best
