"""A question to the graph, in node numbers: everything that a method's tasks need to know."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from spark_ppr.config.options import ScoreOptions, SolverOptions
from spark_ppr.graph.model import CsrGraph
from spark_ppr.kernels.arrays import Array, Csr, Floats, Nodes, Rows, frozen
from spark_ppr.kernels.ranking import best_rows, excluded
from spark_ppr.kernels.streams import stream

# Methods aim for this share of ε. The rest covers the error of Z and floating-point rounding.
_AIM = 0.99
_SURVIVAL_TOLERANCE = 0.002
_EVERY_ROW = 2**31 - 1


@dataclass(frozen=True)
class Sources:
    """Source i is called `names[i]` and starts its walks from row i of `seeds`, which sums to 1."""

    names: pa.Array
    seeds: Csr
    labels: Nodes  # Name the random streams, so that a node draws alike in any company.

    @staticmethod
    def of_nodes(graph: CsrGraph, nodes: Array) -> "Sources":
        """Each of the sorted, distinct `nodes` on its own."""
        nodes = nodes.astype(np.uint32)
        seeds = Csr(np.arange(len(nodes) + 1), nodes, np.ones(len(nodes)))
        return Sources(graph.ids.take(nodes), seeds.frozen(), nodes)

    @staticmethod
    def uniform(graph: CsrGraph) -> "Sources":
        """One set of all nodes, whose scores are the global PageRank."""
        size = graph.nodes
        seeds = Csr(np.array([0, size]), np.arange(size, dtype=np.uint32), np.ones(size) / size)
        return Sources(pa.array(["all"]), seeds.frozen(), np.zeros(1, np.uint32))

    def __len__(self) -> int:
        return len(self.labels)


class Request:
    def __init__(
        self,
        graph: CsrGraph,
        sources: Sources,
        solver: SolverOptions,
        scores: ScoreOptions,
        targets: Array | None = None,
        dense: bool = False,
    ) -> None:
        """`targets` flags the nodes that may be targets. `dense` keeps negligible scores too."""
        self.graph, self.sources, self.solver, self.scores = graph, sources, solver, scores
        self.targets, self.dense = targets, dense
        self.alpha = solver.reset_probability
        self.epsilon = solver.epsilon * _AIM
        self.delta = solver.failure_probability or min(0.001, 1 / graph.nodes)
        self.by_degree = scores.error == "degree"
        self.top_k = scores.top_k or _EVERY_ROW

    @cached_property
    def survival(self) -> Floats:
        """Z of each node."""
        return self.graph.survival(self.alpha, self.solver.epsilon * _SURVIVAL_TOLERANCE)

    @cached_property
    def source_survival(self) -> Floats:
        """Z of each source."""
        offsets, nodes, weights = self.sources.seeds
        return frozen(np.add.reduceat(weights * self.survival[nodes], offsets[:-1]))

    @cached_property
    def strictest_bound(self) -> float:
        """The bound for methods that treat all targets alike. Nodes without edges are exact."""
        degrees = self.graph.degrees
        least = float(degrees.min(where=degrees > 0, initial=np.inf)) if self.by_degree else 1.0
        return min(self.epsilon * least, _AIM)

    @cached_property
    def moving(self) -> Array:
        """The sources whose walks can leave their seeds. The others cost next to nothing."""
        offsets, nodes, _ = self.sources.seeds
        return np.flatnonzero(np.add.reduceat(self.graph.degrees[nodes], offsets[:-1]))

    def bounds(self, targets: Nodes) -> Floats:
        """The error allowed at each of `targets`."""
        if self.by_degree:
            return self.epsilon * self.graph.degrees[targets]
        return np.full(len(targets), self.epsilon)

    def stream(self, source: int, *labels: int | str) -> np.uint64:
        return stream(self.solver.seed, int(self.sources.labels[source]), *labels)

    def sample(self, size: int) -> list[int]:
        """Some moving sources, spread evenly, and the same in every run."""
        size = min(size, len(self.moving))
        return [int(self.moving[(2 * i + 1) * len(self.moving) // (2 * size)]) for i in range(size)]

    def wanted(self, rows: Rows) -> Array:
        """Which rows pass `targets` and the exclusions."""
        keep = np.ones(len(rows.targets), np.bool_)
        if self.targets is not None:
            keep &= self.targets[rows.targets]
        own, adjacent = self.scores.exclude_source, self.scores.exclude_neighbors
        if own or adjacent:
            keep &= ~excluded(rows, self.sources.seeds, self.graph.out, own, adjacent)
        return keep

    def worth_keeping(self, rows: Rows) -> Rows:
        """Of scores that are within half their bound, those that 0 could not stand for."""
        return rows if self.dense else rows.part(rows.scores > self.bounds(rows.targets) / 2)

    def cut(self, rows: Rows) -> Rows:
        """The wanted rows in order of source and rank, at most `top_k` per source."""
        keep = self.wanted(rows) & (rows.scores > 0)
        np.minimum(rows.scores, 1.0, out=rows.scores)
        return best_rows(rows if keep.all() else rows.part(keep), self.top_k)
