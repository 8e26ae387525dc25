"""The tables that users get, made from finished rows: scores, recommendations, and so on."""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np
import pyarrow as pa

from spark_ppr.graph.ids import as_type, public_type
from spark_ppr.graph.sides import Side
from spark_ppr.kernels.arrays import Array, Rows
from spark_ppr.kernels.results.ranking import ranks
from spark_ppr.kernels.results.sweep import sweep
from spark_ppr.methods.request import Request

SEED_SETS = {"spark_ppr.sources": "seed sets"}


class Answer(ABC):
    schema: pa.Schema

    def __init__(self, request: Request) -> None:
        self.request = request
        self.rows = request.pair_count or None  # Their number, if the question fixes it.
        self.source_type = public_type(request.sources.names.type)
        self.node_type = public_type(request.graph.ids.type)

    @abstractmethod
    def columns(self, rows: Rows) -> list[Array]:
        """The columns for whole sources, given in order of rank; ids still as numbers."""

    def _with_source(self, name: str, others: dict[str, pa.DataType]) -> pa.Schema:
        """Seed sets are marked as such, since one may be called like a node."""
        marks = SEED_SETS if self.request.sources.are_sets else None
        return pa.schema([pa.field(name, self.source_type, metadata=marks), *others.items()])

    def _score_fields(self, name: str) -> dict[str, pa.DataType]:
        return dict.fromkeys([name, "score"][: 1 + bool(len(self.request.factors))], pa.float64())

    def _score_columns(self, targets: Array, scores: Array) -> list[Array]:
        """The plain scores, and with a penalty also those by which they are ranked."""
        factors = self.request.factors
        return [scores, scores * factors[targets]] if len(factors) else [scores]

    def batch(self, columns: list[Array]) -> pa.RecordBatch:
        names, ids = self.request.sources.names, self.request.graph.ids
        lookups = {"source": names, "user": names, "target": ids, "node": ids}
        lookups |= {"item": self.request.items.ids} if self.request.items else {}
        arrays = [
            as_type(lookups[field.name].take(column), field.type)
            if field.name in lookups
            else column
            for field, column in zip(self.schema, columns, strict=True)
        ]
        return pa.record_batch(arrays, schema=self.schema)


class Scores(Answer):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        fields = {"target": self.node_type} | self._score_fields("ppr")
        self.schema = self._with_source(
            "source", fields | ({"rank": pa.int32()} if request.scores.top_k else {})
        )

    def columns(self, rows: Rows) -> list[Array]:
        columns = [rows.sources, rows.targets, *self._score_columns(rows.targets, rows.scores)]
        return [*columns, ranks(rows.sources)] if self.request.scores.top_k else columns


class Recommendations(Answer):
    def __init__(self, request: Request, items: Side) -> None:
        super().__init__(request)
        self.first_item = items.first
        ids = {"item": public_type(items.ids.type)}
        self.schema = self._with_source(
            "user", ids | self._score_fields("ppr") | {"rank": pa.int32()}
        )

    def columns(self, rows: Rows) -> list[Array]:
        scores = self._score_columns(rows.targets, rows.scores)
        return [rows.sources, rows.targets - self.first_item, *scores, ranks(rows.sources)]


class PageRank(Answer):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self.schema = pa.schema({"node": self.node_type} | self._score_fields("pagerank"))
        targets = request.graph.nodes if request.targets is None else int(request.targets.sum())
        self.rows = min(targets, request.top_k)

    def columns(self, rows: Rows) -> list[Array]:
        request = self.request
        unscored = np.ones(request.graph.nodes, np.bool_)
        unscored &= True if request.targets is None else request.targets
        unscored[rows.targets] = False
        rest = np.flatnonzero(unscored)[: request.top_k - len(rows.targets)]
        nodes, scores = np.append(rows.targets, rest), np.append(rows.scores, np.zeros(len(rest)))
        return [nodes, *self._score_columns(nodes, scores)]


class Clusters(Answer):
    def __init__(self, request: Request, max_size: int | None) -> None:
        super().__init__(request)
        self.max_size = max_size
        self.volume = float(request.graph.degrees.sum())
        fields = {"source": self.source_type, "node": self.node_type, "conductance": pa.float64()}
        self.schema = pa.schema(fields)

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
