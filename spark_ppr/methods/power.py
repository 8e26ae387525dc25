"""`power`: power iteration on blocks of sources. For small graphs, tiny ε and global PageRank."""

import math
from collections.abc import Iterator

import numpy as np

from spark_ppr.kernels.arrays import Rows
from spark_ppr.kernels.compiler import LANES
from spark_ppr.kernels.power import iterate
from spark_ppr.methods.base import Estimate, OneStage
from spark_ppr.methods.costs import priced, rounds

_BYTES_PER_CELL = 32
_SCRATCH_BYTES = 400e6
# A lone source costs about this many times a source in a full block.
_LONE = 3


class Power(OneStage):
    name = "power"

    @property
    def _width(self) -> int:
        fits = LANES * _BYTES_PER_CELL * self.request.graph.nodes <= _SCRATCH_BYTES
        return LANES if fits and len(self.request.sources) * _LONE > LANES else 1

    def estimate(self) -> Estimate:
        request, graph, width = self.request, self.request.graph, self._width
        columns = math.ceil(len(request.sources) / width) * width
        edges = columns * rounds(request.alpha, request.strictest_bound / 2)
        edges *= graph.arcs + 4 * graph.nodes
        rows = self.sampled_rows()
        work = priced(graph, power_edge=edges * (_LONE if width == 1 else 1), row=rows)
        return Estimate(work, rows, _BYTES_PER_CELL * width * graph.nodes)

    def tasks(self, sources: int, cores: int) -> int:
        return super().tasks(math.ceil(sources / self._width), cores)

    def solve(self, sources: range) -> Iterator[Rows]:
        request, graph = self.request, self.request.graph
        # Half of the bound goes to the mass left walking, and half to the scores left out.
        half = request.strictest_bound / 2
        for first in range(0, len(sources), self._width):
            block = sources[first : first + self._width]
            walking, goals = np.zeros((graph.nodes, self._width)), np.ones(self._width)
            for column, source in enumerate(block):
                nodes, weights = request.sources.seeds_of(source)
                walking[nodes, column] = weights
                goals[column] = half * request.source_survival[source]
            most = rounds(request.alpha, goals.min())
            stopped = iterate(
                graph.into, request.alpha, walking, goals, most + 1, request.plain_terms
            )
            self.spent["power_edge"] += most * graph.arcs * len(block)
            for column, source in enumerate(block):
                scores = stopped[:, column] / request.source_survival[source]
                targets = np.flatnonzero(scores).astype(np.uint32)
                yield request.worth_keeping(Rows.of(source, targets, scores[targets]))
