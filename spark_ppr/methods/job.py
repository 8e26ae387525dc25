"""A planned query, as flows for an engine."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np
import pyarrow as pa

from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Flow, Keyed, Stage, share
from spark_ppr.kernels.arrays import Rows
from spark_ppr.kernels.ranking import best_rows
from spark_ppr.methods.answers import Answer
from spark_ppr.methods.base import Estimate, Method
from spark_ppr.methods.planner import Plan

_MERGE_ROWS = 4_000_000
_MESSAGE_ROWS = 1 << 19
_BATCH_ROWS = 1 << 16
# How many times over the tasks of `backward` each report their own best k for a source.
_PARTIAL_LISTS = 4
Run = Callable[[int, Iterable[Message]], Iterator[Rows]]


@dataclass
class Job:
    method: Method
    estimate: Estimate
    plan: Plan
    answer: Answer

    def flow(self, cores: int, units: range | None = None) -> Flow:
        """The whole job, or the part for `units` if the method completes its sources."""
        units = self.method.batches(1)[0] if units is None else units
        if not self.method.completes_sources:
            return replace(self.merging(), stages=self.partial_stages(units, cores))
        stages, last = self._stages(units, cores)
        finish = Stage(last.name, last.tasks, partial(self._finish, last.run))
        return Flow(stages, finish, self.answer.schema)

    def partial_stages(self, units: range, cores: int) -> list[Stage[Keyed]]:
        """Stages whose messages `merging` turns into the result, with those of the other units."""
        stages, last = self._stages(units, cores)
        return [*stages, Stage(last.name, last.tasks, partial(self._key_by_source, last.run))]

    def merging(self) -> Flow:
        merge = Stage("merge", self.merge_tasks, partial(self._finish, self._merge))
        return Flow([], merge, self.answer.schema)

    @cached_property
    def merge_tasks(self) -> int:
        """Independent of the engine, since stored batches are addressed to these tasks."""
        request = self.method.request
        rows = min(self.estimate.rows, _PARTIAL_LISTS * request.top_k * len(request.sources))
        tasks = max(math.ceil(rows / _MERGE_ROWS), min(4, math.ceil(rows / _MESSAGE_ROWS)), 1)
        return min(tasks, len(request.sources))

    def _stages(self, units: range, cores: int) -> tuple[list[Stage[Keyed]], Stage[Rows]]:
        # Worked out before the job travels, or every task would do so again.
        _ = self.method.request.source_survival
        return self.method.stages(units, cores)

    def _key_by_source(self, run: Run, task: int, messages: Iterable[Message]) -> Iterator[Keyed]:
        sources = range(len(self.method.request.sources))
        firsts = [
            share(sources, index, self.merge_tasks).start for index in range(self.merge_tasks)
        ]
        for rows in run(task, messages):
            starts = np.searchsorted(rows.sources, np.array([*firsts, len(sources)], np.uint32))
            for index in np.flatnonzero(np.diff(starts)).tolist():
                for start in range(starts[index], starts[index + 1], _MESSAGE_ROWS):
                    yield (
                        index,
                        rows.part(slice(start, min(start + _MESSAGE_ROWS, starts[index + 1]))),
                    )

    def _merge(self, _: int, messages: Iterable[Message]) -> Iterator[Rows]:
        top_k, held, size, limit = self.method.request.top_k, [], 0, _MERGE_ROWS
        for rows in cast(Iterable[Rows], messages):
            held.append(rows)
            size += len(rows.scores)
            if size > limit:
                held = [best_rows(Rows.joined(held), top_k)]
                size = len(held[0].scores)
                limit = max(limit, 2 * size)
        yield best_rows(Rows.joined(held), top_k)

    def _finish(self, run: Run, task: int, messages: Iterable[Message]) -> Iterator[pa.RecordBatch]:
        for rows in run(task, messages):
            columns = self.answer.columns(rows)
            for start in range(0, len(columns[0]), _BATCH_ROWS):
                yield self.answer.batch([each[start : start + _BATCH_ROWS] for each in columns])
