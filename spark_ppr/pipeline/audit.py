"""Checking a result against exact solves of some of its sources."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_ppr.dataflow.messages import message
from spark_ppr.dataflow.stages import Engine, Stage, spread
from spark_ppr.dataflow.threads import Threads
from spark_ppr.errors import AuditError, shown
from spark_ppr.graph.exact import ExactSolver, errors_of
from spark_ppr.graph.ids import is_text, plain, positions, public_type
from spark_ppr.kernels.arrays import Floats, Nodes
from spark_ppr.pipeline.lists import as_scores
from spark_ppr.planning.costs import IN_A_PIPELINE, Overhead, priced
from spark_ppr.request.budget import rounds
from spark_ppr.request.model import Request
from spark_ppr.results.answers import Answer
from spark_ppr.spark.frames import from_arrow, quoted
from spark_ppr.spark.runner import SparkRunner

_EXACT_SHARE = 1e-2  # Of the bound: how exact the exact solve is.
_LARGE_ARCS = 1 << 20  # A smaller graph is solved on the driver, sooner than Spark could begin.
_USUAL_ROUNDS = 1 / 3  # Of the most that a solve can take.
_FREE_SECONDS = 5  # An audit may cost this much, however short the job is.


@message
class Solution(NamedTuple):
    """A source's exact scores, without those that are far below the bound."""

    source: int
    nodes: Nodes
    scores: Floats


class Audit:
    """The exact solves need no row of the result, so they can run beside the job."""

    key = "source"

    def __init__(self, runner: SparkRunner, answer: Answer, size: int) -> None:
        self.runner, self.answer, self.request = runner, answer, (request := answer.request)
        among = (
            moving if len(moving := request.moving_sources()) else np.arange(len(request.sources))
        )
        self.sample: list[int] = among[spread(len(among), size)].tolist()
        self.seconds = seconds_each(request) * len(self.sample)

    @staticmethod
    def affordable(request: Request, size: int, job_seconds: float) -> int:
        """As many of `size` sources as cost no more than the job, but at least one."""
        return int(min(max(max(job_seconds, _FREE_SECONDS) / seconds_each(request), 1), size))

    def solve(self) -> list[Any]:
        request = self.request
        stage = Stage(
            "audit", len(self.sample), partial(_solve, request, self.sample), self.seconds
        )
        engine: Engine = self.runner.engine
        if request.graph.arcs <= _LARGE_ARCS:
            engine = Threads()
            self.runner.progress.skip(self.seconds)
        scores = min(request.graph.nodes, 2 / tolerance_of(request)) * len(self.sample)
        return list(engine.start(stage).gather(Solution, scores * (4 + 8)))

    def check(self, rows: DataFrame, solutions: list[Any]) -> dict[str, Any]:
        """The errors of the sample, as shares of their bound. Raises if any exceeds it."""
        names, rows = self.request.sources.names.take(self.sample), self.comparable(rows)
        self.runner.progress.doing = "auditing"
        chosen = _rows_of(self.runner, rows, self.key, names).select(*map(quoted, rows.columns))
        table = self.runner.reader.collect(chosen, list(range(len(rows.columns))))
        table = table.rename_columns(rows.columns)
        owners = positions(names, plain(table[self.key]))
        findings: list[dict[str, Any]] = []
        for place, (name, solution) in enumerate(zip(names.to_pylist(), solutions, strict=True)):
            own = table.filter(pa.array(owners == place))
            try:
                share = self.largest_share(solution, own)
            except AuditError as error:
                raise AuditError(
                    f"The audit failed: for {self.key} {shown(name)}, {error}."
                ) from None
            findings.append({"source": str(name), "rows": own.num_rows, "error_over_bound": share})
        largest = max(finding["error_over_bound"] for finding in findings)
        return {"largest_error_over_bound": largest, "sources": findings}

    def comparable(self, rows: DataFrame) -> DataFrame:
        return as_scores(rows)

    def largest_share(self, solution: Any, own: pa.Table) -> float:
        return _largest_share(self.answer, solution, own)


def tolerance_of(request: Request) -> float:
    return _EXACT_SHARE * request.budget.strictest_bound


def seconds_each(request: Request) -> float:
    passes = _USUAL_ROUNDS * rounds(request.alpha, tolerance_of(request))
    edges = passes * (request.graph.arcs + request.graph.nodes)
    return priced(request.graph, exact_edge=edges).seconds


def overhead_of(request: Request, audited: int) -> Overhead:
    """What a pipeline adds to the work of its method, with an audit of so many sources."""
    return replace(IN_A_PIPELINE, shared=audited * seconds_each(request))


def _rows_of(runner: SparkRunner, rows: DataFrame, key: str, ids: pa.Array) -> DataFrame:
    """Those with one of a few `ids` in the column `key`."""
    if pa.types.is_integer(ids.type) or is_text(ids.type):
        # Parquet's statistics then rule out most of the files.
        return rows.where(F.col(key).isin(ids.to_pylist()))
    wanted = from_arrow(runner.engine, pa.table({key: ids.cast(public_type(ids.type))}))
    return rows.join(F.broadcast(wanted), key, "semi")


def _solve(request: Request, sample: list[int], task: int, _: object) -> Iterator[Solution]:
    """Half of the tolerance goes to the solve, and half to the scores that are left out."""
    solver, half = (
        ExactSolver(request.graph.into, request.alpha, cores=1),
        tolerance_of(request) / 2,
    )
    scores = solver.scores(*request.sources.seeds_of(sample[task]), half)
    nodes = np.flatnonzero(scores > half).astype(np.uint32)
    yield Solution(sample[task], nodes, scores[nodes])


def _largest_share(answer: Answer, solution: Solution, own: pa.Table) -> float:
    request, side = answer.request, answer.side
    graph, options, keep = request.graph, request.scores, request.filter
    seeds, _ = request.sources.seeds_of(solution.source)
    wanted = np.ones(graph.nodes, np.bool_) if keep.targets is None else keep.targets.copy()
    if keep.pairs:
        wanted[:] = False
        wanted[keep.pairs.row(solution.source)[0]] = True
        if len(own) != wanted.sum():
            raise AuditError("the rows are not one for each pair")
    if keep.excluded_pairs:
        wanted[keep.excluded_pairs.row(solution.source)[0]] = False
    if options.exclude_neighbors:
        for seed in seeds.tolist():
            neighbors = graph.out.rows(range(seed, seed + 1)).nodes
            wanted[neighbors[neighbors != seed]] = False
    if options.exclude_source:
        wanted[seeds] = False

    targets, scores = side.positions(plain(own["target"])), own["ppr"].to_numpy()
    if (targets < 0).any() or not wanted[targets].all() or len(np.unique(targets)) < len(targets):
        raise AuditError("a target is repeated, unknown or excluded")
    if options.top_k:
        ranks = own["rank"].to_numpy()[
            np.lexsort((targets, -scores * keep.factors_at(targets.astype(np.uint32))))
        ]
        if not np.array_equal(ranks, np.arange(1, len(own) + 1)[: options.top_k]):
            raise AuditError("the ranks do not follow the scores")

    nodes = np.union1d(np.append(solution.nodes, seeds[0]), targets)
    exact = np.zeros(len(nodes))
    exact[nodes.searchsorted(solution.nodes)] = solution.scores
    factors = keep.factors_at(nodes.astype(np.uint32))
    errors = errors_of(exact, nodes.searchsorted(targets), scores, options.top_k, factors)
    degrees = graph.degrees[nodes] if request.budget.by_degree else 1.0
    bounds = np.maximum(request.solver.epsilon * degrees, request.budget.floor) + tolerance_of(
        request
    )
    shares = np.nan_to_num(np.where(wanted[nodes], errors, 0) / bounds, nan=np.inf)
    worst = int(np.argmax(shares))
    if shares[worst] > 1:
        target = shown(side.ids[int(nodes[worst]) - side.first].as_py())
        raise AuditError(f"target {target} is off by {shares[worst]:.3g} times the bound")
    return float(shares[worst])
