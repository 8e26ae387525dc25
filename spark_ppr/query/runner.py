"""The steps of a query, which the public functions, the commands and the pipeline share."""

from collections.abc import Iterable
from contextlib import AbstractContextManager

import pyarrow as pa

from spark_ppr.config import limits
from spark_ppr.config.options import GraphOptions, ReadingOptions, SourceOptions
from spark_ppr.dataflow.progress import Progress
from spark_ppr.dataflow.stages import Engine
from spark_ppr.dataflow.threads import Threads
from spark_ppr.errors import InputError, doubting
from spark_ppr.graph.model import CsrGraph, Prepared
from spark_ppr.graph.sides import Side
from spark_ppr.io.lists import containers, roles
from spark_ppr.io.lists.table import Witness
from spark_ppr.io.reader import Reader, refuse_for_prepared
from spark_ppr.io.shapes.libraries import note_weight_of_none
from spark_ppr.planning import planner
from spark_ppr.planning.costs import Overhead
from spark_ppr.query import ignored
from spark_ppr.query.job import Job
from spark_ppr.query.query import Query
from spark_ppr.query.selection import Selector
from spark_ppr.request.model import Request


class Runner:
    """Runs queries in this process."""

    overhead = Overhead()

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
        options, nodes = query.group(GraphOptions), query.options.get("nodes")
        if isinstance(query.edges, Prepared):
            refuse_for_prepared(options, nodes is not None)
            return query.edges._csr

        def further(ids: pa.Array) -> pa.Array:
            return containers.read(nodes, roles.NODES, self.reader, Witness([Side(ids)]))["id"]

        with self._reading(query):
            if query.options.get("weight", "") is None and not options.no_weight:
                note_weight_of_none(query.edges)
            options = query.kind.graph_options(**options.changed())
            graph = self.reader.graph(query.edges, options, None if nodes is None else further)
        ignored.note_about_reading(query, self.reader.guesses.get("input_format"))
        return graph

    def request(self, query: Query) -> Request:
        query = query.kind.adapted(query, self.reader) if query.kind.adapted else query
        assert query.kind.request
        ignored.note_about_question(query)
        given = self.graph(query), self.reader, query.group(SourceOptions)
        with self._reading(query):
            return query.kind.request(query, Selector(*given, edges=query.edges), self.engine)

    def _reading(self, query: Query) -> AbstractContextManager[None]:
        return doubting(bool(query.group(ReadingOptions).strict), self.reader.doubts)

    def plan(
        self, query: Query, request: Request | None = None, overhead: Overhead | None = None
    ) -> planner.Plan:
        given = request or self.request(query), self.cores, lambda: self.room
        return planner.choose(*given, overhead or self.overhead, compare_all=True)[-1]

    def job(
        self, query: Query, request: Request | None = None, overhead: Overhead | None = None
    ) -> Job:
        request = request or self.request(query)
        self.progress.doing = "planning"
        estimator, estimate, plan = planner.choose(
            request, self.cores, lambda: self.room, overhead or self.overhead
        )
        if plan.refusal and not request.solver.force:
            raise InputError(plan.refusal)
        ignored.note_about_method(query, estimator.method, planner.has_a_choice(request))
        return query.kind.job(estimator.build(estimate), estimate, plan, query.answer(request))

    def batches(self, job: Job) -> Iterable[pa.RecordBatch]:
        return job.rows(self.threads).gather(pa.RecordBatch)

    def table(self, job: Job) -> pa.Table:
        table = pa.Table.from_batches(self.batches(job), job.answer.schema)
        job.check_rows(table.num_rows)
        return table
