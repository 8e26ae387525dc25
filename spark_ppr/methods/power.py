"""`power`: power iteration on blocks of sources. For small graphs, tiny ε and global PageRank."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from spark_ppr.base.limits import available_cores
from spark_ppr.dataflow.stages import Stage
from spark_ppr.dataflow.threads import Threads
from spark_ppr.graph.passes import row_blocks
from spark_ppr.kernels.arrays import Rows
from spark_ppr.kernels.iteration.power_iteration import Map, Masses, iterate
from spark_ppr.kernels.lanes import LANES
from spark_ppr.methods.budget import rounds
from spark_ppr.methods.costs import priced
from spark_ppr.methods.estimates import Estimate, Estimator
from spark_ppr.methods.method import BySource

BYTES_PER_CELL = 24
LONE_PRICE = 3  # A source on its own costs about this many times a source in a full block.
_MOST_BYTES = 400e6  # The limit for the arrays of a block.


@dataclass(frozen=True, eq=False)
class Power(BySource):
    name = "power"
    threads: int = 1  # For each task. Tasks that are fewer than the cores take the spare ones.

    @property
    def width(self) -> int:
        fits = LANES * BYTES_PER_CELL * self.request.graph.nodes <= _MOST_BYTES
        return LANES if fits and len(self.request.sources) * LONE_PRICE > LANES else 1

    @property
    def round_operations(self) -> int:
        return self.request.graph.arcs + 8 * self.request.graph.nodes

    def tasks(self, sources: int, cores: int) -> int:
        return super().tasks(math.ceil(sources / self.width), cores)

    def stage(self, units: range, seconds: float, cores: int) -> Stage[Rows]:
        threads = max(cores // self.tasks(len(self.request.sources), cores), 1)
        return BySource.stage(replace(self, threads=threads), units, seconds, cores)

    def solve(self, sources: range) -> Iterator[Rows]:
        request, shape = self.request, (self.request.graph.nodes, width := self.width)
        least = 0 if request.budget.by_degree or request.dense else request.budget.epsilon / 2
        with request.graph.cache.scratch() as scratch:
            masses = scratch(Masses.over, *shape) if request.is_small else Masses.over(*shape)
            # A source whose seeds are dead ends takes no column, since its walks stay there.
            moving = (source for source in sources if request.sources.moves(source, request.graph))
            block: list[int] = []
            for source in sources:
                if not block or source > block[-1]:
                    block = list(islice(moving, width))
                    taken = self.iterate(block, masses) if block else 0
                    self.spent["power_edge"] += taken * self.round_operations * len(block)
                if source in block:
                    stopped = masses.stopped[:, block.index(source)]
                    survival = request.source_survival[source]
                    nodes = np.flatnonzero(stopped > least * survival).astype(np.uint32)
                    scores = stopped[nodes] / survival
                else:
                    nodes, scores = map(np.array, request.sources.seeds_of(source))
                yield request.worth_keeping(Rows.of(source, nodes, scores))

    def iterate(self, block: Sequence[int], masses: Masses) -> int:
        """Leaves the scores, times Z, in `masses.stopped`. Returns the rounds that it took."""
        request, goals = self.request, np.ones(masses.walking.shape[1])
        half = request.budget.strictest_bound / 2  # The other half is for scores that are left out.
        masses.walking[:] = 0
        for column, source in enumerate(block):
            nodes, weights = request.sources.seeds_of(source)
            masses.walking[nodes, column] = weights
            goals[column] = half * request.source_survival[source]
        # By the least that any Z can be, since the kind of sums must not depend on the block.
        most = rounds(request.alpha, half * request.alpha) + 2
        into, blocks = request.graph.into, row_blocks(request.graph.into.offsets)
        each: Map = Threads(min(self.threads, available_cores())).map if blocks[1:] else map
        return iterate(
            into, request.alpha, masses, goals, most, request.budget.plain_terms, blocks, each
        )


class PowerEstimator(Estimator):
    method = Power
    _USUAL_ROUNDS = 1 / 3  # A share of the most rounds that a solve can take.

    def estimate(self) -> Estimate:
        return self._at(self._usual_operations)

    def refined(self, seconds: float) -> Estimate | None:
        """The rounds depend on how fast the walks mix, so a long job tries a source."""
        if priced(self.graph, power_edge=self._usual_operations * LONE_PRICE).seconds > seconds:
            return None
        power = Power(self.request)
        taken = power.iterate(self.sampler.sources(1)[0], Masses.over(self.graph.nodes, 1))
        return self._at(taken * power.round_operations)

    @property
    def _usual_operations(self) -> int:
        most = rounds(self.request.alpha, self.request.budget.strictest_bound / 2)
        return math.ceil(most * self._USUAL_ROUNDS) * Power(self.request).round_operations

    def _at(self, operations_each: int) -> Estimate:
        width, rows = Power(self.request).width, self.sampler.rows
        edges = math.ceil(max(len(self.sampler.moving), 1) / width) * width * operations_each
        work = priced(self.graph, power_edge=edges * (LONE_PRICE if width == 1 else 1), row=rows)
        return Estimate(work, rows, BYTES_PER_CELL * width * self.graph.nodes)
