"""A planned query, as stages for an engine."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import pyarrow as pa

from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Dataset, Engine, Stage, share
from spark_ppr.errors import RunError
from spark_ppr.kernels.arrays import Rows
from spark_ppr.methods.base import Method
from spark_ppr.planning.base import Estimate
from spark_ppr.planning.costs import priced
from spark_ppr.planning.planner import Plan
from spark_ppr.request.model import Request
from spark_ppr.results.answers import Answer
from spark_ppr.results.merging import Merging, RowTask
from spark_ppr.results.pairs import with_zeros


@dataclass(frozen=True)
class Job:
    method: Method
    estimate: Estimate
    plan: Plan
    answer: Answer

    @property
    def request(self) -> Request:
        return self.method.request

    def rows(self, engine: Engine) -> Dataset:
        """The whole job, as Arrow batches. The stages that `prepared` runs are done by then."""
        engine.progress.begin(self.seconds)
        job, units = self.prepared(engine), self.method.units.all
        if self.method.by_target:
            return job.sending(units, engine).shuffle(self.merge)
        last = job._stage(units, engine)
        run = partial(_finish, self.answer, last.run, partial(share, units, parts=last.tasks))
        return engine.start(Stage(last.name, last.tasks, run, last.seconds))

    def check_rows(self, count: int) -> None:
        """Raise if the question fixes another number of rows, and note rows that are missing."""
        if (expected := self.answer.expected_rows()) not in (None, count):
            raise RunError(
                f"The result has {count:,} rows, and must have {expected:,}. Please report this."
            )
        self.answer.note_gaps(count, self.method.name)

    def prepared(self, engine: Engine) -> "Job":
        # Worked out before the job travels, or every task would do so again.
        _ = self.request.source_survival
        return replace(self, method=self.method.prepared(engine, self.seconds))

    def sending(self, units: range, engine: Engine) -> Dataset:
        """The messages that `merge` turns into the result, with those of other units."""
        last = self._stage(units, engine)
        send = partial(self.merging.send, last.run)
        return engine.start(Stage(last.name, last.tasks, send, last.seconds))

    @property
    def merge(self) -> Stage[pa.RecordBatch]:
        run = partial(_finish, self.answer, self.merging.merge, self.merging.sources_of)
        return Stage("merge", self.merging.tasks, run, self._merge_seconds)

    @cached_property
    def merging(self) -> Merging:
        return self.estimate.merging(self.request, self.method.by_target)

    @property
    def seconds(self) -> float:
        """Of one core, for all stages."""
        return self.estimate.work.seconds

    def seconds_of(self, units: range) -> float:
        rest = self.seconds - self.estimate.ahead.seconds - self._merge_seconds
        return rest * self.method.units.share_of(units)

    @property
    def _merge_seconds(self) -> float:
        return priced(self.request.graph, row=self.estimate.moved_rows).seconds

    def _stage(self, units: range, engine: Engine) -> Stage[Rows]:
        return self.method.stage(units, self.seconds_of(units), engine.cores_for(self.seconds))


def _finish(
    answer: Answer,
    run: RowTask,
    sources_of: Callable[[int], range],
    task: int,
    messages: Iterable[Message],
) -> Iterator[pa.RecordBatch]:
    chunks, pairs = run(task, messages), answer.request.filter.pairs
    for rows in with_zeros(pairs, sources_of(task), chunks) if pairs else chunks:
        yield from answer.finished(rows)
