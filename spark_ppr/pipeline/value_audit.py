"""Checking propagated values: a node's exact scores, times a block of the columns as given."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from spark_ppr.dataflow.messages import Message, message
from spark_ppr.dataflow.stages import Stage, of_type
from spark_ppr.errors import AuditError, shown
from spark_ppr.graph.exact import ExactSolver
from spark_ppr.graph.ids import plain, positions
from spark_ppr.kernels.arrays import Floats
from spark_ppr.methods.propagation import blocks_of
from spark_ppr.pipeline.audit import Audit, tolerance_of
from spark_ppr.request.values import NodeValues, Propagating


@message
class ExactValues(NamedTuple):
    first_column: int
    values: Floats
    bounds: Floats


class ValueAudit(Audit):
    """Each sampled node is checked in another block of columns."""

    key = "node"

    def solve(self) -> list[Any]:
        request = cast(Propagating, self.request)
        every, count = blocks_of(request), len(self.sample)
        blocks = [every[place * len(every) // count] for place in range(count)]
        assert request.origin.send
        given = request.origin.send(self.runner.engine, blocks)
        stage = Stage("audit", count, partial(_solve, request, self.sample, blocks), self.seconds)
        return list(given.shuffle(stage).gather(ExactValues, 1000 * count))

    def comparable(self, rows: DataFrame) -> DataFrame:
        return rows

    def largest_share(self, solution: Any, own: pa.Table) -> float:
        request, (first, exact, bounds) = cast(Propagating, self.request), solution
        expected = min(request.width, request.filter.top_k) if request.form == "labels" else 1
        if len(own) != expected:
            raise AuditError(f"there are {len(own)} rows, and not {expected}")
        if request.form == "labels":
            places, scores = positions(request.names, plain(own["label"])), own["score"].to_numpy()
            if (places < 0).any() or len(np.unique(places)) < len(places):
                raise AuditError("a label is repeated or unknown")
            found = np.full(request.width, np.nan)
            found[places] = scores
            found, is_cut = (
                found[first:][: len(exact)],
                ~np.isin(first + np.arange(len(exact)), places),
            )
            # A label that did not make the list may be anywhere below its last score.
            errors = np.where(is_cut, np.maximum(exact - scores.min(), 0), np.abs(found - exact))
        else:
            values = [column[0].as_py() for column in own.columns[1:]]
            errors = np.abs(np.array(values, float).ravel()[first:][: len(exact)] - exact)
        shares = np.nan_to_num(errors / np.maximum(bounds, 5e-324), nan=np.inf)
        if shares[worst := int(shares.argmax())] > 1:
            is_named = request.form in ("labels", "columns")
            name = shown(request.names[first + worst].as_py()) if is_named else first + worst
            raise AuditError(f"the value {name} is off by {shares[worst]:.3g} times the bound")
        return float(shares[worst])


def _solve(
    request: Propagating,
    sample: list[int],
    blocks: list[range],
    task: int,
    messages: Iterable[Message],
) -> Iterator[ExactValues]:
    graph, tolerance, node = request.graph, tolerance_of(request), sample[task]
    solver = ExactSolver(graph.into, request.alpha, cores=1)
    scores = solver.scores(*request.sources.seeds_of(node), tolerance)
    roots = np.where(graph.degrees > 0, graph.degrees, 1) ** (0.5 * request.is_symmetric)
    sums, largest = np.zeros((2, len(blocks[task])))
    for part in of_type(NodeValues, messages):
        columns = part.matrix.T / roots[part.nodes]
        sums += (columns * scores[part.nodes]).sum(axis=1)
        largest = np.maximum(largest, np.abs(columns).max(axis=1))
    bounds = (request.solver.epsilon + tolerance) * roots[node] * largest
    yield ExactValues(blocks[task].start, roots[node] * sums, bounds)
