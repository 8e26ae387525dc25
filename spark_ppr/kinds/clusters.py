"""Local clusters: a sweep cut over each source's scores per degree."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.config.options import ClusterOptions, ScoreOptions, SolverOptions
from spark_ppr.dataflow.stages import Engine
from spark_ppr.kernels.arrays import Array, Rows
from spark_ppr.kernels.results.ranking import ranks
from spark_ppr.kernels.results.sweep import sweep
from spark_ppr.query.query import Kind, Query
from spark_ppr.query.selection import Selector
from spark_ppr.request.model import Request
from spark_ppr.results.answers import Answer


def _request(query: Query, selector: Selector, _: Engine) -> Request:
    selector.require_undirected("Local clusters need")
    sources, scores = selector.sources(query.sources), ScoreOptions(error="degree")
    return Request(selector.graph, sources, query.group(SolverOptions), scores)


class _Clusters(Answer):
    def __init__(self, request: Request, options: Mapping[str, Any]) -> None:
        super().__init__(request, options)
        self.max_size = ClusterOptions.among(options).max_size
        self.volume = float(request.graph.degrees.sum())

    def fields(self) -> dict[str, pa.DataType]:
        return {"source": self.source_type, "node": self.node_type, "conductance": pa.float64()}

    def columns(self, rows: Rows) -> list[Array]:
        graph = self.request.graph
        inside, clusters = np.zeros(graph.nodes, np.bool_), []
        starts = np.flatnonzero(ranks(rows.sources) == 1).tolist()
        for start, end in pairwise([*starts, len(rows.sources)]):
            _, nodes, scores = rows.part(slice(start, end))
            with np.errstate(divide="ignore", over="ignore"):  # Seeds without edges come first.
                order = nodes[np.lexsort((nodes, -scores / graph.degrees[nodes]))]
            seeds, _ = self.request.sources.seeds_of(int(rows.sources[start]))
            if len(seeds) == 1:  # By exact scores it is first, whatever the estimates say.
                order = np.concatenate([seeds, order[order != seeds[0]]])
            order = order[: self.max_size]
            size, conductance = sweep(graph.into, graph.degrees, self.volume, order, inside)
            clusters.append(Rows.of(rows.sources[start], order[:size], np.full(size, conductance)))
        return list(Rows.joined(clusters))


CLUSTERS = Kind(Kind.solving(ClusterOptions), ("nodes",), _request, _Clusters)
