"""A planned query, as stages for an engine."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import pyarrow as pa

from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Dataset, Engine, Stage, share
from spark_ppr.errors import RunError
from spark_ppr.kernels.arrays import Rows
from spark_ppr.methods.answers import Answer
from spark_ppr.methods.base import Estimate, Method
from spark_ppr.methods.costs import priced
from spark_ppr.methods.merging import Merging, Run
from spark_ppr.methods.pairs import with_zeros
from spark_ppr.methods.planner import Plan

_BATCH_ROWS = 1 << 16


@dataclass
class Job:
    method: Method
    estimate: Estimate
    plan: Plan
    answer: Answer

    def rows(self, engine: Engine) -> Dataset:
        """The whole job, as Arrow batches. The stages that `prepare` runs are done by then."""
        engine.progress.begin(self.seconds)
        self.prepare(engine)
        (units,) = self.method.batches(1)
        if not self.method.completes_sources:
            return self.sending(units, engine).shuffle(self.merge)
        last = self._stage(units, engine)
        run = partial(_finish, self.answer, last.run, partial(share, units, parts=last.tasks))
        return engine.start(Stage(last.name, last.tasks, run, last.seconds))

    def require_rows(self, count: int) -> None:
        """Raise unless `count` is right, where the question fixes the number of rows."""
        if (expected := self.answer.rows) not in (None, count):
            raise RunError(
                f"The result has {count:,} rows, and must have {expected:,}. Please report this."
            )

    def prepare(self, engine: Engine) -> None:
        # Worked out before the job travels, or every task would do so again.
        _ = self.method.request.source_survival
        self.method.prepare(self.estimate, engine)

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
        return self.method.merging(self.estimate)

    @property
    def last_stages(self) -> str:
        """What computing the rows does, for progress and for Spark's UI."""
        name = self.method.stage_name or self.method.name
        return name if self.method.completes_sources else f"{name}, then merge"

    @property
    def seconds(self) -> float:
        """Of one core, for all stages."""
        return self.estimate.work.seconds

    def seconds_of(self, units: range) -> float:
        rest = self.seconds - self.estimate.ahead.seconds - self._merge_seconds
        return rest * self.method.share_of(units)

    @property
    def _merge_seconds(self) -> float:
        return priced(self.method.request.graph, row=self.estimate.moved_rows).seconds

    def _stage(self, units: range, engine: Engine) -> Stage[Rows]:
        return self.method.stage(units, self.seconds_of(units), engine.cores_for(self.seconds))


def _finish(
    answer: Answer,
    run: Run,
    sources_of: Callable[[int], range],
    task: int,
    messages: Iterable[Message],
) -> Iterator[pa.RecordBatch]:
    chunks, pairs = run(task, messages), answer.request.pairs
    for rows in with_zeros(pairs, sources_of(task), chunks) if pairs else chunks:
        columns = answer.columns(rows)
        for start in range(0, len(columns[0]), _BATCH_ROWS):
            yield answer.batch([each[start : start + _BATCH_ROWS] for each in columns])
