"""Checking a result against exact solves of some of its sources."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_ppr.base.errors import AuditError, shown
from spark_ppr.dataflow.messages import Message, message
from spark_ppr.dataflow.stages import Engine, Stage, of_type, spread
from spark_ppr.dataflow.threads import Threads
from spark_ppr.graph.exact import ExactSolver, errors_of
from spark_ppr.graph.ids import is_text, plain, positions, public_type
from spark_ppr.graph.model import CsrGraph
from spark_ppr.kernels.arrays import Array, Floats, Nodes
from spark_ppr.methods.budget import rounds
from spark_ppr.methods.costs import IN_A_PIPELINE, Overhead, priced
from spark_ppr.methods.propagation.values import NodeValues, Values
from spark_ppr.methods.request import Problem, Request
from spark_ppr.questions.propagated import Propagated
from spark_ppr.questions.question import Question
from spark_ppr.questions.ranking import Ranking
from spark_ppr.spark.frame_tables import collect
from spark_ppr.spark.frames import from_arrow, quoted
from spark_ppr.spark.runner import SparkRunner

_EXACT_SHARE = 1e-2  # The exact solve is within this share of the bound.
_LEFT_OUT = 0.1  # Scores below this share of that tolerance stay on the executors.
_LARGE_ARCS = 1 << 20  # A smaller graph is solved on the driver, sooner than Spark could begin.
_USUAL_ROUNDS = 1 / 3  # A share of the most rounds that a solve can take.
_FREE_SECONDS = 5  # An audit may cost this much, however short the job is.


@message
class Solution(NamedTuple):
    """A source's exact scores, without those far below the bound; or a node's exact values."""

    source: int
    places: Nodes  # The targets, or the columns.
    values: Floats
    bounds: Floats  # Only columns have their own.


class Audit(ABC):
    """The exact solves need no row of the result, so they can run beside the job."""

    def __init__(self, runner: SparkRunner, question: Question, size: int) -> None:
        self.runner, self.question, self.problem = runner, question, question.problem
        moving = question.sources.moving(self.problem.graph)
        among = moving if len(moving) else np.arange(len(question.sources))
        self.sample: list[int] = among[spread(len(among), size)].tolist()
        self.seconds, self.tolerance = (
            seconds_each(self.problem) * len(self.sample),
            tolerance_of(self.problem),
        )

    @abstractmethod
    def solve(self) -> list[Solution]: ...

    @abstractmethod
    def largest_share(self, solution: Solution, own: pa.Table) -> float:
        """The largest error in the rows of one source, as a share of its bound."""

    def check(self, rows: DataFrame, solutions: list[Solution]) -> dict[str, Any]:
        """The errors of the sample, as shares of their bound. Raises if any exceeds it."""
        names, key = self.question.sources.names.take(self.sample), self.question.schema.names[0]
        self.runner.progress.doing = "auditing"
        chosen = _rows_of(self.runner, rows, key, names).select(*map(quoted, rows.columns))
        # Few rows are left, and each partition would cost a task in Python.
        table = collect(self.runner.engine, chosen.repartition(1))
        owners = positions(names, plain(table[key]))
        findings: list[dict[str, Any]] = []
        for place, (name, solution) in enumerate(zip(names.to_pylist(), solutions, strict=True)):
            own = table.filter(pa.array(owners == place))
            try:
                share = self.largest_share(solution, own)
            except AuditError as error:
                raise AuditError(f"The audit failed: for {key} {shown(name)}, {error}.") from None
            findings.append({"source": str(name), "rows": own.num_rows, "error_over_bound": share})
        largest = max(finding["error_over_bound"] for finding in findings)
        return {"largest_error_over_bound": largest, "sources": findings}


class ScoreAudit(Audit):
    question: Ranking

    def solve(self) -> list[Solution]:
        graph, count = self.problem.graph, len(self.sample)
        seeds = [(source, *self.question.sources.seeds_of(source)) for source in self.sample]
        run = partial(_exact_scores, graph, self.problem.alpha, self.tolerance, seeds)
        engine: Engine = self.runner.engine
        if graph.arcs <= _LARGE_ARCS:
            engine = Threads()
            self.runner.progress.skip(self.seconds)
        scores = min(graph.nodes, 1 / _LEFT_OUT / self.tolerance) * count
        return list(
            engine.start(Stage("audit", count, run, self.seconds)).gather(Solution, 12 * scores)
        )

    def largest_share(self, solution: Solution, own: pa.Table) -> float:
        request, side = self.question.request, self.question.side
        keep, wanted = request.filter, _wanted(request, solution.source)
        if keep.pairs and len(own) != wanted.sum():
            raise AuditError("the rows are not one for each pair")
        targets = side.positions(plain(own[self.question.target_name]))
        if (
            (targets < 0).any()
            or not wanted[targets].all()
            or len(np.unique(targets)) < len(targets)
        ):
            raise AuditError("a target is repeated, unknown or excluded")
        scores, top_k = own["ppr"].to_numpy(), request.scores.top_k
        order = np.lexsort((targets, -scores * keep.factors_at(targets.astype(np.uint32))))
        if top_k and not np.array_equal(
            own["rank"].to_numpy()[order], np.arange(1, len(own) + 1)[:top_k]
        ):
            raise AuditError("the ranks do not follow the scores")
        nodes = np.union1d(np.append(solution.places, side.first), targets)
        exact = np.zeros(len(nodes))
        exact[nodes.searchsorted(solution.places)] = solution.values
        factors = keep.factors_at(nodes.astype(np.uint32))
        errors = (
            errors_of(exact, nodes.searchsorted(targets), scores, top_k, factors) * wanted[nodes]
        )
        degrees = request.graph.degrees[nodes] if request.budget.by_degree else 1.0
        bounds = np.maximum(request.solver.epsilon * degrees, request.budget.floor) + self.tolerance
        return _largest(
            errors / bounds,
            lambda at: f"target {shown(side.ids[int(nodes[at]) - side.first].as_py())}",
        )


class ValueAudit(Audit):
    """Each sampled node is checked in another block of columns."""

    question: Propagated

    def solve(self) -> list[Solution]:
        values, count = self.question.values, len(self.sample)
        blocks = [values.blocks[place * len(values.blocks) // count] for place in range(count)]
        stage = Stage(
            "audit",
            count,
            partial(_exact_values, values, self.question.excludes_source, self.sample, blocks),
            self.seconds,
        )
        return list(
            self.question.send(self.runner.engine, blocks)
            .shuffle(stage)
            .gather(Solution, 1000 * count)
        )

    def largest_share(self, solution: Solution, own: pa.Table) -> float:
        question, width = self.question, self.question.values.width
        expected = min(width, question.top_k or width) if question.form == "labels" else 1
        if len(own) > expected or (len(own) < expected and not question.top_k):
            raise AuditError(f"there are {len(own)} rows, and not {expected}")
        if question.form == "labels":
            places, found = positions(question.names, plain(own["label"])), own["score"].to_numpy()
            if (places < 0).any() or len(np.unique(places)) < len(places):
                raise AuditError("a label is repeated or unknown")
        else:
            places = np.arange(width)
            found = np.array([column[0].as_py() for column in own.columns[1:]], float).ravel()
        exact = np.zeros(width)
        exact[solution.places] = solution.values
        errors = errors_of(exact, places, found, question.top_k)[solution.places]
        names = question.names if len(question.names) == width else pa.array(np.arange(width))
        shares = errors / np.maximum(solution.bounds, 5e-324)
        return _largest(
            shares, lambda at: f"the value {shown(names[int(solution.places[at])].as_py())}"
        )


def audit_of(runner: SparkRunner, question: Question, size: int) -> Audit:
    return (ScoreAudit if isinstance(question, Ranking) else ValueAudit)(runner, question, size)


def affordable(problem: Problem, size: int, job_seconds: float) -> int:
    """As many of `size` sources as cost no more than the job, but at least one."""
    return int(min(max(max(job_seconds, _FREE_SECONDS) / seconds_each(problem), 1), size))


def is_surely_affordable(question: Question) -> bool:
    """Whether a large share of all scores is asked for, on a large graph."""
    if not isinstance(question, Ranking) or (graph := question.problem.graph).arcs <= _LARGE_ARCS:
        return False
    return 4 * min(len(question.sources), question.request.filter.target_count) >= graph.nodes


def tolerance_of(problem: Problem) -> float:
    return _EXACT_SHARE * problem.budget.strictest_bound


def seconds_each(problem: Problem) -> float:
    passes = _USUAL_ROUNDS * rounds(problem.alpha, tolerance_of(problem))
    edges = passes * (problem.graph.arcs + problem.graph.nodes)
    return priced(problem.graph, exact_edge=edges).seconds


def overhead_of(problem: Problem, audited: int) -> Overhead:
    """What a pipeline adds to the work of its method, with an audit of so many sources."""
    return replace(IN_A_PIPELINE, shared=audited * seconds_each(problem))


def _rows_of(runner: SparkRunner, rows: DataFrame, key: str, ids: pa.Array) -> DataFrame:
    """Those with one of a few `ids` in the column `key`."""
    if pa.types.is_integer(ids.type) or is_text(ids.type):
        # Parquet's statistics then rule out most of the files.
        return rows.where(F.col(key).isin(ids.to_pylist()))
    wanted = from_arrow(runner.engine, pa.table({key: ids.cast(public_type(ids.type))}))
    return rows.join(F.broadcast(wanted), key, "semi")


def _exact_scores(
    graph: CsrGraph,
    alpha: float,
    tolerance: float,
    seeds: list[tuple[int, Nodes, Floats]],
    task: int,
    _: object,
) -> Iterator[Solution]:
    """A score that is kept is within the tolerance, and so is the 0 for one that is left out."""
    source, nodes, weights = seeds[task]
    solver = ExactSolver(graph.into, alpha, cores=1)
    # The errors of all scores add up to 0, so none exceeds half the sum of their magnitudes.
    scores = solver.scores(nodes, weights, 2 * (1 - _LEFT_OUT) * tolerance)
    nodes = np.flatnonzero(scores > _LEFT_OUT * tolerance).astype(np.uint32)
    yield Solution(source, nodes, scores[nodes], np.empty(0))


def _exact_values(
    values: Values,
    excludes_source: bool,
    sample: list[int],
    blocks: list[range],
    task: int,
    messages: Iterable[Message],
) -> Iterator[Solution]:
    graph, tolerance, node = values.graph, tolerance_of(values), sample[task]
    solver = ExactSolver(graph.into, values.alpha, cores=1)
    scores = solver.scores(np.array([node], np.uint32), np.ones(1), tolerance)
    scores[node] *= not excludes_source
    roots = np.where(graph.degrees > 0, graph.degrees, 1) ** (0.5 * values.is_symmetric)
    sums, largest = np.zeros((2, len(blocks[task])))
    for part in of_type(NodeValues, messages):
        columns = part.matrix.T / roots[part.nodes]
        sums += (columns * scores[part.nodes]).sum(axis=1)
        largest = np.maximum(largest, np.abs(columns).max(axis=1))
    bounds = (values.solver.epsilon + tolerance) * roots[node] * largest
    yield Solution(node, np.array(blocks[task], np.uint32), roots[node] * sums, bounds)


def _wanted(request: Request, source: int) -> Array:
    """Flags for the targets that may have a row. The job's own filter is not trusted with that."""
    graph, keep, (seeds, _) = request.graph, request.filter, request.sources.seeds_of(source)
    wanted = np.ones(graph.nodes, np.bool_) if keep.targets is None else keep.targets.copy()
    if keep.pairs:
        wanted[:] = False
        wanted[keep.pairs.row(source)[0]] = True
    if keep.excluded_pairs:
        wanted[keep.excluded_pairs.row(source)[0]] = False
    for seed in seeds.tolist() if request.scores.exclude_neighbors else ():
        neighbors = graph.out.rows(range(seed, seed + 1)).nodes
        wanted[neighbors[neighbors != seed]] = False
    if request.scores.exclude_source:
        wanted[seeds] = False
    return wanted


def _largest(shares: Floats, name_of: Callable[[int], str]) -> float:
    shares = np.nan_to_num(shares, nan=np.inf)
    if shares[worst := int(shares.argmax())] > 1:
        raise AuditError(f"{name_of(worst)} is off by {shares[worst]:.3g} times the bound")
    return float(shares[worst])
