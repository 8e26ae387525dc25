"""The stages of a propagation: values go to their block of columns, and results to their nodes."""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
import pyarrow as pa

from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Dataset, Engine, Keyed, Stage, of_type
from spark_ppr.errors import RunError
from spark_ppr.graph.derived import reach_of
from spark_ppr.graph.model import CsrGraph
from spark_ppr.kernels.arrays import Floats, Nodes, frozen
from spark_ppr.kernels.iteration.columns import place_unscaled
from spark_ppr.methods.propagation import Means, blocks_of
from spark_ppr.query.job import Job
from spark_ppr.request.values import Propagating
from spark_ppr.results.answers import Answer
from spark_ppr.results.merging import Merging

_FEW_NODES = 1 / 20  # Of all. With more, a sparse push cannot pay.
OTHER_METHODS = {
    ("method", name): "Values are propagated by one backward push. Leave method out."
    for name in ("adaptive", "power", "forward", "monte-carlo")
}


def reach_at(graph: CsrGraph, alpha: float, nodes: Nodes) -> Floats:
    if len(nodes) > graph.nodes * _FEW_NODES:
        return np.full(len(nodes), np.inf)
    return reach_of(graph.reach(alpha)[nodes], alpha)


class Values(Answer):
    request: Propagating

    @abstractmethod
    def table(self, nodes: range, values: Floats) -> Iterator[pa.RecordBatch]:
        """`values` has a row for each of `nodes`."""


class PropagationJob(Job):
    def sending(self, units: range, engine: Engine) -> Dataset:
        request, solving = cast(Propagating, self.request), self._stage(units, engine)
        assert request.origin.send
        given = request.origin.send(engine, blocks_of(request)[units.start : units.stop])
        run = partial(_to_their_nodes, self.merging, solving.run)
        return given.shuffle(Stage(solving.name, solving.tasks, run, solving.seconds))

    @property
    def merge(self) -> Stage[pa.RecordBatch]:
        run = partial(_side_by_side, cast(Values, self.answer), self.merging)
        return Stage("merge", self.merging.tasks, run, self._merge_seconds)


def _to_their_nodes(merging: Merging, run: Any, task: int, messages: Any) -> Iterator[Keyed]:
    for first_column, values in run(task, messages):
        for index, nodes in enumerate(map(merging.sources_of, range(merging.tasks))):
            yield index, Means(first_column, frozen(values[nodes.start : nodes.stop].ravel()))


def _side_by_side(
    answer: Values, merging: Merging, task: int, messages: Iterable[Message]
) -> Iterator[pa.RecordBatch]:
    request, nodes = answer.request, merging.sources_of(task)
    values, times = np.empty((len(nodes), request.width)), np.zeros(request.width, np.int64)
    scales, facts = request.scales(slice(nodes.start, nodes.stop)), request.facts
    least, largest = np.where(facts.is_signed, -1.0, 0.0), facts.largest.copy()
    for first, flat in of_type(Means, messages):
        means = flat.reshape(len(nodes), -1)
        span = slice(first, first + means.shape[1])
        place_unscaled(means, least[span], largest[span], scales, first, values)
        times[span] += 1
    if (times != 1).any():
        raise RunError("Some columns did not arrive, or did so twice. Run again.")
    return answer.table(nodes, values)
