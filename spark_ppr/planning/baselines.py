"""The estimators of the methods that take one stage and leave the planner no parameter to fix."""

import math

from spark_ppr.kernels.iteration.power import Masses
from spark_ppr.methods.degree_push import DegreePush
from spark_ppr.methods.forward import Forward
from spark_ppr.methods.forward_search import searching
from spark_ppr.methods.monte_carlo import MonteCarlo
from spark_ppr.methods.power import BYTES_PER_CELL, LONE_PRICE, Power
from spark_ppr.planning.base import PUSH_BYTES_PER_NODE, Estimate, Estimator
from spark_ppr.planning.costs import priced
from spark_ppr.request.budget import rounds


class PowerEstimator(Estimator):
    method = Power
    _SOURCES, _ALWAYS_SAMPLED = 2, 1e7  # The second counts the operations of a solve.

    def estimate(self) -> Estimate:
        is_cheap = self._most_operations <= self._ALWAYS_SAMPLED and not self.request.dense
        return self._at(self._sampled_operations() if is_cheap else self._most_operations)

    def refined(self, seconds: float, is_likely: bool) -> Estimate | None:
        """Walks that mix fast need far fewer rounds than the most."""
        sample = priced(self.graph, power_edge=self._most_operations * LONE_PRICE)
        return self._at(self._sampled_operations()) if sample.seconds < seconds else None

    @property
    def _most_operations(self) -> int:
        most = rounds(self.request.alpha, self.request.budget.strictest_bound / 2)
        return most * Power(self.request).round_operations

    def _sampled_operations(self) -> int:
        power, masses = Power(self.request), Masses.over(self.graph.nodes, 1)
        sample, _ = self.sampler.sources(self._SOURCES)
        return max((power.iterate([x], masses) for x in sample), default=1) * power.round_operations

    def _at(self, operations_each: int) -> Estimate:
        width, rows = Power(self.request).width, self.sampler.rows
        edges = math.ceil(len(self.request.sources) / width) * width * operations_each
        work = priced(self.graph, power_edge=edges * (LONE_PRICE if width == 1 else 1), row=rows)
        return Estimate(work, rows, BYTES_PER_CELL * width * self.graph.nodes)


class ForwardEstimator(Estimator):
    method = Forward
    _SOURCES, _WORK = 6, 2_000_000

    def estimate(self) -> Estimate:
        request, graph, rows = self.request, self.graph, self.sampler.rows
        goal, edges = request.budget.strictest_bound / 2, 0.0
        sample, scale = self.sampler.sources(self._SOURCES)
        with searching(request) as search:
            for source in sample:
                search.push_down_to(source, goal, self._WORK)
                edges += search.state.work
                if search.mass > goal:
                    # Work grows at most as 1/mass, until every sweep covers the whole graph.
                    sweeps = rounds(request.alpha, goal / search.mass) / 2
                    whole = sweeps * (graph.arcs + graph.nodes)
                    edges += min(whole, search.state.work * search.mass / goal)
        calls = len(request.sources) * (1 + math.log2(1 / goal) / 10)
        work = priced(graph, forward_edge=edges * scale, row=rows, source=calls)
        return Estimate(work, rows, PUSH_BYTES_PER_NODE * graph.nodes)


class DegreePushEstimator(Estimator):
    method = DegreePush
    _SOURCES, _WORK, _LEAST_EPSILON = 8, 8_000_000, 1e-6

    def estimate(self) -> Estimate:
        request, graph, epsilon = self.request, self.graph, self.request.budget.epsilon
        sample, scale = self.sampler.sources(self._SOURCES)
        probed = max(epsilon, self._LEAST_EPSILON)
        growth, edges, rows = probed / epsilon, 0.0, 0.0
        whole = rounds(request.alpha, 1 / growth) / 2 * graph.arcs
        most = min(1 / request.alpha / epsilon, rounds(request.alpha, epsilon) * graph.arcs)
        with searching(request) as search:
            for source in sample:
                search.push_by_degree(source, probed, self._WORK)
                done, is_finished = search.state.work, search.state.is_finished
                edges += min(done * growth, done + whole) if is_finished else max(done, most)
                rows += min(len(search.settled()[0]) * growth, graph.nodes)
        calls = len(request.sources) / 2
        work = priced(graph, forward_edge=edges * scale, row=rows * scale, source=calls)
        return Estimate(work, rows * scale, PUSH_BYTES_PER_NODE * graph.nodes)


class MonteCarloEstimator(Estimator):
    method = MonteCarlo

    def estimate(self) -> Estimate:
        request, graph, moving = self.request, self.graph, len(self.sampler.moving)
        walks = MonteCarlo(request).walks
        rows = max(self.sampler.rows, moving * min(graph.nodes, walks) / 4)
        steps = moving * walks / request.alpha
        work = priced(graph, walk_step=steps, row=rows, source=len(request.sources))
        return Estimate(work, rows, (PUSH_BYTES_PER_NODE + 4) * graph.nodes)
