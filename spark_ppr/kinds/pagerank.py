"""Global PageRank: one seed set, by default of all nodes, and a row for every node."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from spark_ppr.config import options as config
from spark_ppr.config.options import ScoreOptions, SolverOptions
from spark_ppr.dataflow.stages import Engine
from spark_ppr.kernels.arrays import Array, Rows
from spark_ppr.query.query import Kind, Query
from spark_ppr.query.selection import Selector
from spark_ppr.request.model import Request
from spark_ppr.request.sources import Sources
from spark_ppr.results.answers import Answer


def _request(query: Query, selector: Selector, _: Engine) -> Request:
    graph, solver = selector.graph, query.group(SolverOptions)
    if "epsilon" not in query.options:
        least = max(config.MIN_EPSILON, config.least_epsilon(solver.reset_probability))
        solver = replace(solver, epsilon=max(0.01 / graph.nodes, least))
    scores = ScoreOptions(**query.group(config.PageRankOptions).changed())
    targets, seeds = query.targets(selector), query.options.get("personalization")
    restarts = Sources.uniform(graph) if seeds is None else selector.personalization(seeds)
    return Request(graph, restarts, solver, scores, targets, dense=True)


class _PageRank(Answer):
    shown_rows = 20

    def fields(self) -> dict[str, pa.DataType]:
        return {"node": self.node_type} | self.score_fields("pagerank")

    def expected_rows(self) -> int:
        return min(self.request.filter.target_count, self.request.filter.top_k)

    def columns(self, rows: Rows) -> list[Array]:
        keep, unscored = self.request.filter, np.ones(self.request.graph.nodes, np.bool_)
        unscored &= True if keep.targets is None else keep.targets
        unscored[rows.targets] = False
        rest = np.flatnonzero(unscored)[: keep.top_k - len(rows.targets)]
        nodes, scores = np.append(rows.targets, rest), np.append(rows.scores, np.zeros(len(rest)))
        return [nodes, *self.score_columns(nodes, scores)]


PAGERANK = Kind(
    Kind.solving(config.PageRankOptions, config.TargetOptions),
    ("nodes", "personalization", "targets"),
    _request,
    _PageRank,
    asks_about=None,
    # Released config files have these for other commands.
    ignored_keys=frozenset({"top_k", "targets_file", "degree_penalty"}),
)
