"""What `backward` would cost, from probes at a sample of its targets, and how it is to run."""

import math
import time
from dataclasses import replace
from functools import cached_property

import numpy as np

from spark_ppr.graph.model import USUAL_ALPHA, Shared
from spark_ppr.kernels.arrays import Csr, Floats, Nodes, Offsets, frozen
from spark_ppr.kernels.loading.adjacency import transposed
from spark_ppr.kernels.pushes.backward import deepen
from spark_ppr.kernels.pushes.state import PushState, restart
from spark_ppr.methods.backward import kernel_choice
from spark_ppr.methods.backward.method import Backward
from spark_ppr.methods.backward.target_costs import costs_of, row_work, whole_graph_work
from spark_ppr.methods.backward.task import Pushing
from spark_ppr.methods.units import Units
from spark_ppr.planning import lanes
from spark_ppr.planning.base import PUSH_BYTES_PER_NODE, Estimate, Estimator
from spark_ppr.planning.costs import Work, priced
from spark_ppr.planning.sampling import by_importance
from spark_ppr.request.model import Request
from spark_ppr.request.sources import EveryNode

_BUFFER_ROWS, _LEAST_BUFFER_ROWS, _BYTES_PER_BUFFERED_ROW = 1 << 21, 1 << 12, 50
_SAMPLE_TARGETS, _SAMPLE_WORK = 96, 100_000
_OVERRUN = 3  # A probe may spend this many further budgets to finish a level.
_TIMED_TARGETS, _TIMED_AMONG = 101, 100_000
_ROWS_PER_KEPT = 2  # About how many rows pass the floors for each that is kept.
_LEAST_ROWS_FOR_FLOORS = 2e6  # Fewer are moved in less time than another stage takes.
_FLOORS_SHARE = 1 / 12  # Of the operations of the pushes.
_OPERATIONS_PER_KEPT = 12  # What a source's floor takes, if its budget allows.


class BackwardEstimator(Estimator):
    method = Backward

    def can_win(self) -> bool:
        return not self.request.is_lone

    def estimate(self) -> Estimate:
        return self._first[0]

    def refined(self, seconds: float) -> Estimate | None:
        """From deeper probes, and with what vector lanes save."""
        # A probe finishes its last level, which about doubles its budget.
        budget = seconds / priced(self.graph, backward_edge=2 * _SAMPLE_TARGETS).seconds
        if budget < 2 * _SAMPLE_WORK:
            return None
        (alone, pushes), (groups, units) = self._probed(budget), self._in_lanes
        work = alone.work + pushes * float(units.total / self._costs.sum() - 1)
        memory = alone.task_memory + lanes.BYTES_PER_NODE * self.graph.nodes
        return replace(alone, work=work, task_memory=memory) if len(groups) else alone

    def build(self, estimate: Estimate) -> Backward:
        request, graph, (groups, units) = self.request, self.graph, self._in_lanes
        pushes, totals, reach = self._first[1], None, None
        if kernel_choice.hashing_pays(graph, pushes.operations):
            totals = kernel_choice.classified_totals(graph)
        if totals and not (request.alpha == USUAL_ALPHA and "reach" in graph.sections):
            reach = graph.reach(request.alpha)
        limits = kernel_choice.wide_limits(request), self._capacity(estimate.moved_rows)
        no_floors = frozen(np.empty(0, np.uint8))
        shared = Pushing(self._targets, groups, self._members, totals, reach, *limits, no_floors)
        budget, floors = self._floors(estimate.rows, pushes)
        return Backward(request, units, Shared(shared), budget, floors.seconds)

    def pace(self) -> float:
        # Targets that no probe has left in the processor's cache, at a depth typical of the job.
        among = slice(None, None, 1 + len(self._costs) // _TIMED_AMONG)
        targets = self._targets[among][by_importance(self._costs[among], _TIMED_TARGETS)[0]]
        with self.graph.cache.scratch() as scratch:
            state, work, started = self.request.push_state(scratch), 0, time.thread_time()
            for target in targets:
                _probe(self.request, target, state, _SAMPLE_WORK / 2)
                work += state.work
            seconds = time.thread_time() - started
        return seconds / priced(self.graph, backward_edge=work, source=len(targets)).seconds

    @cached_property
    def _targets(self) -> Nodes:
        sources, allowed = self.request.sources, self.request.filter.targets
        can_score = np.diff(self.graph.into.offsets) > 0
        can_score[slice(None) if isinstance(sources, EveryNode) else sources.all_seeds().nodes] = 1
        chosen = can_score if allowed is None else can_score & allowed
        return frozen(np.flatnonzero(chosen).astype(np.uint32))

    @cached_property
    def _members(self) -> Csr:
        """For each node, the sources that it seeds, with their weights over Z."""
        if isinstance(self.request.sources, EveryNode):
            return Csr(np.empty(0, np.int64), np.empty(0, np.uint32), np.empty(0)).frozen()
        members = transposed(self.request.sources.all_seeds(), self.graph.nodes)
        members.values[:] /= self.request.source_survival[members.nodes]
        return members.frozen()

    @cached_property
    def _costs(self) -> Floats:
        return costs_of(self.request, self._targets)

    @cached_property
    def _sample(self) -> tuple[Offsets, Floats]:
        return by_importance(self._costs, _SAMPLE_TARGETS)

    @cached_property
    def _first(self) -> tuple[Estimate, Work]:
        """Whatever moves a score goes by this estimate, since refining depends on the rivals."""
        return self._probed(_SAMPLE_WORK)

    @cached_property
    def _in_lanes(self) -> tuple[Offsets, Units]:
        """The groups, and the targets' costs, in which a group's first stands for all of it."""
        given = self.request, self._targets, self._costs, self.estimate().work.operations
        groups, remaining = lanes.in_groups(*given)
        costs = self._costs.copy() if len(groups) else self._costs
        costs[groups] = 0
        costs[groups[:, 0]] = self._costs[groups].sum(axis=1) * remaining
        return groups, Units(costs)

    def _probed(self, budget: float) -> tuple[Estimate, Work]:
        """An estimate, and the part of its work that the pushes take."""
        request, graph, keep = self.request, self.graph, self.request.filter
        seeded, edges, pushed, rows = np.diff(self._members.offsets), 0.0, 0.0, 0.0
        with graph.cache.scratch() as scratch:
            state = request.push_state(scratch)
            for index, weight in zip(*self._sample, strict=True):
                work, nodes, growth = _probe(request, self._targets[index], state, budget)
                edges += weight * work
                pushed += weight * min(len(nodes) * growth, graph.nodes)
                scores = int(seeded[nodes].sum()) if len(seeded) else len(nodes)
                rows += weight * min(scores * growth, len(request.sources))
        pushes = priced(graph, backward_edge=edges + 2 * pushed)
        memory = PUSH_BYTES_PER_NODE * graph.nodes + _BYTES_PER_BUFFERED_ROW * self._capacity(rows)
        if kernel_choice.hashing_pays(graph, pushes.operations):
            pushes = priced(graph, hashed_edge=pushes.operations)
            memory += kernel_choice.TABLE_BYTES
        floor_budget, floors = self._floors(rows, pushes)
        moved = self._passing_floors if floor_budget else min(rows, keep.pair_count or rows)
        whole = floors + pushes + priced(graph, row=rows if keep.pairs else moved)
        return Estimate(whole, rows, memory, moved, floors), pushes

    @property
    def _passing_floors(self) -> int:
        return _ROWS_PER_KEPT * self.request.filter.top_k * len(self.request.sources)

    def _floors(self, rows: float, pushes: Work) -> tuple[int, Work]:
        """Each source's budget, and the work of all. None if floors would drop too few `rows`."""
        if rows <= max(_LEAST_ROWS_FOR_FLOORS, self._passing_floors):
            return 0, Work()
        sources = len(self.request.sources)
        budget = math.ceil(min(pushes.operations * _FLOORS_SHARE / sources, 1e7))
        each = min(budget, _OPERATIONS_PER_KEPT * self.request.filter.top_k)
        return budget, priced(self.graph, floor_edge=each * sources)

    def _capacity(self, rows: float) -> int:
        # With more sources than rows, a buffer drops next to nothing, however large it is.
        most = _BUFFER_ROWS // (4 if len(self.request.sources) > _BUFFER_ROWS else 1)
        return int(min(most, 2 * rows)) + _LEAST_BUFFER_ROWS


def _probe(
    request: Request, target: int, state: PushState, budget: float
) -> tuple[float, Nodes, float]:
    """Halve r_max until `budget` is used, and go on by the growth of the last levels.

    Returns the work, some nodes that get a reserve, and how many times as many do in all.
    The target's own row is no sign of growth. For a hub it can exceed all the first levels, so it
    counts neither towards the budget nor as a level.
    """
    start, epsilon = np.array([target], np.uint32), request.budget.epsilon
    restart(state, start, np.ones(1))
    own = int(row_work(request, start)[0])
    r_max, levels, is_cut = 1.0, [own, own], False
    while r_max > epsilon and levels[-1] - own < budget and not is_cut:
        r_max = max(r_max / 2, epsilon)
        deepen(request.graph.into, request.alpha, r_max, state, own + (1 + _OVERRUN) * budget)
        levels.append(state.work)
        is_cut = not state.is_finished
    nodes, _ = state.reserves()
    if is_cut:  # The nodes that are due will be pushed for certain.
        touched, residues = state.residues()
        due = touched[residues > r_max]
        levels[-1] += int(row_work(request, due).sum())
        nodes = np.concatenate([nodes, due[state.reserves_at(due) == 0]])
    last, before = levels[-1] - levels[-2], max(levels[-2] - levels[-3], 1)
    # Never faster than 1 / r_max. What a cut level would have set off counts as one more level.
    rate, left = min(max(last / before, 1.001), 2.0), math.log2(r_max / epsilon) + is_cut
    rest = min(last * rate * (rate**left - 1) / (rate - 1), whole_graph_work(request, r_max))
    return levels[-1] + rest, nodes, 1 + rest / max(levels[-1] - own, 1)
