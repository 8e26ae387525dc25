"""The steps of a query, which the public functions, the commands and the pipeline share."""

from contextlib import AbstractContextManager
from dataclasses import replace

import numpy as np
import pyarrow as pa

from spark_ppr.config import limits
from spark_ppr.config.options import (
    MIN_EPSILON,
    ClusterOptions,
    GraphOptions,
    Interactions,
    PageRankOptions,
    ReadingOptions,
    ScoreOptions,
    SolverOptions,
    SourceOptions,
    least_epsilon,
)
from spark_ppr.dataflow.progress import Progress
from spark_ppr.dataflow.stages import Engine
from spark_ppr.dataflow.threads import Threads
from spark_ppr.errors import InputError, doubting
from spark_ppr.graph.model import CsrGraph
from spark_ppr.graph.sides import Side
from spark_ppr.io.lists import containers, roles
from spark_ppr.io.lists.table import Witness
from spark_ppr.io.reader import Reader, refuse_for_prepared
from spark_ppr.io.shapes.libraries import note_weight_of_none
from spark_ppr.methods import answers, planner
from spark_ppr.methods.job import Job
from spark_ppr.methods.request import Request
from spark_ppr.methods.sources import SeedSets
from spark_ppr.query import recommending
from spark_ppr.query.query import Prepared, Query
from spark_ppr.query.selection import Selector


class Runner:
    """Runs queries in this process."""

    def __init__(self, cores: int | None = None) -> None:
        self.threads = Threads(cores)
        self.engine: Engine = self.threads
        self.reader = Reader(self.threads)

    @property
    def cores(self) -> int:
        return self.threads.cores

    @property
    def room(self) -> float:
        return limits.spare_memory()

    @property
    def progress(self) -> Progress:
        return self.engine.progress

    def graph(self, query: Query) -> CsrGraph:
        with self._reading(query):
            return self._graph(query)

    def request(self, query: Query, graph: CsrGraph | None = None) -> Request:
        with self._reading(query):
            return self._request(query, graph or self._graph(query))

    def _reading(self, query: Query) -> AbstractContextManager[None]:
        return doubting(bool(query.group(ReadingOptions).strict), self.reader.doubts)

    def _graph(self, query: Query) -> CsrGraph:
        options, nodes = query.group(GraphOptions), query.options.get("nodes")
        if isinstance(query.edges, Prepared):
            refuse_for_prepared(options, nodes is not None)
            return query.edges._csr
        if query.options.get("weight", "") is None and not options.no_weight:
            note_weight_of_none(query.edges)
        if query.kind == "recommend":
            options = Interactions(**options.changed())

        def further(ids: pa.Array) -> pa.Array:
            return containers.read(nodes, roles.NODES, self.reader, Witness([Side(ids)]))["id"]

        return self.reader.graph(query.edges, options, None if nodes is None else further)

    def _request(self, query: Query, graph: CsrGraph) -> Request:
        options = query.options
        solver, scores = query.group(SolverOptions), query.group(ScoreOptions)
        selector = Selector(graph, self.reader, query.group(SourceOptions), edges=query.edges)
        if query.kind == "recommend":
            return recommending.request_of(query, graph, self.reader, self.engine)
        if query.kind == "pairs":
            starts, pairs = selector.pairs(query.sources)
            ends = np.zeros(graph.nodes, np.bool_)
            ends[pairs.nodes] = True
            return Request(graph, starts, solver, scores, ends, pairs=pairs)
        if query.kind == "pagerank":
            if "epsilon" not in options:
                least = max(MIN_EPSILON, least_epsilon(solver.reset_probability))
                solver = replace(solver, epsilon=max(0.01 / graph.nodes, least))
            scores = ScoreOptions(**query.group(PageRankOptions).changed())
            wanted = selector.targets(options.get("targets"))
            seeds = options.get("personalization")
            restarts = SeedSets.uniform(graph) if seeds is None else selector.personalization(seeds)
            return Request(graph, restarts, solver, scores, wanted, dense=True)
        if query.kind == "clusters":
            scores = ScoreOptions(error="degree")
        if scores.error == "degree" and not graph.symmetric:
            what = "Local clusters need" if query.kind == "clusters" else "error='degree' needs"
            raise InputError(
                f"{what} an undirected graph, and this one has edges without an equal edge back. "
                "Pass undirected=True (--undirected) to follow each edge both ways."
            )
        sources, targets = selector.sources(query.sources), selector.targets(options.get("targets"))
        return Request(graph, sources, solver, scores, targets)

    def plan(self, query: Query) -> planner.Plan:
        *_, plan = planner.choose(self.request(query), self.cores, lambda: self.room, True)
        return plan

    def job(self, query: Query, request: Request | None = None) -> Job:
        request = request or self.request(query)
        self.progress.doing = "planning"
        method, estimate, plan = planner.choose(request, self.cores, lambda: self.room)
        planner.insist(plan, request)
        answer: answers.Answer = answers.Scores(request)
        if query.kind == "pagerank":
            answer = answers.PageRank(request)
        elif request.items:
            answer = answers.Recommendations(request, request.items)
        elif query.kind == "clusters":
            answer = answers.Clusters(request, query.group(ClusterOptions).max_size)
        return Job(method, estimate, plan, answer)

    def table(self, job: Job) -> pa.Table:
        batches = job.rows(self.threads).gather(pa.RecordBatch)
        table = pa.Table.from_batches(batches, job.answer.schema)
        job.require_rows(table.num_rows)
        return table
