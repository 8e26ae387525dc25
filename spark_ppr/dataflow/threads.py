"""The in-process engine. Kernels release the interpreter's lock, so threads use all cores."""

import contextvars
import os
import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

import pyarrow as pa

from spark_ppr.dataflow.messages import Message
from spark_ppr.dataflow.stages import Flow, Stage
from spark_ppr.kernels.slices import watching

T = TypeVar("T")
U = TypeVar("U")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Threads:
    def __init__(self, cores: int | None = None) -> None:
        self.cores = cores or available_cores()
        self._progress: tuple[str, int, int] | None = None

    def progress(self) -> tuple[str, int, int] | None:
        """The running stage, its finished tasks, and all its tasks."""
        return self._progress

    def map(self, function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
        """`map` on the pool, in order, without reading far ahead in `items`."""
        pending: deque[Future[U]] = deque()
        with ThreadPoolExecutor(self.cores) as pool:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > self.cores:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()

    def run(self, flow: Flow) -> pa.Table:
        partitions: dict[int, list[Message]] = {}
        for stage in flow.stages:
            shuffled = self._run_stage(stage, partitions)
            partitions = defaultdict(list)
            while shuffled:
                task, cell = shuffled.pop()
                partitions[task].append(cell)
        return pa.Table.from_batches(self._run_stage(flow.last, partitions), flow.schema)

    def _run_stage(self, stage: Stage[T], partitions: dict[int, list[Message]]) -> list[T]:
        stopped = threading.Event()

        context = contextvars.copy_context()

        def end_if_stopped(_: int) -> None:
            if stopped.is_set():
                raise CancelledError

        def watched(task: int) -> list[T]:
            with watching(end_if_stopped):
                return list(stage.run(task, partitions.pop(task, [])))

        def run_task(task: int) -> list[T]:
            return context.copy().run(watched, task)

        pool, outputs = ThreadPoolExecutor(self.cores), []
        try:
            self._progress = stage.name, 0, stage.tasks
            for done, more in enumerate(pool.map(run_task, range(stage.tasks)), 1):
                outputs += more
                self._progress = stage.name, done, stage.tasks
        finally:
            stopped.set()  # After an interrupt or an error, the other tasks need not finish.
            pool.shutdown(wait=False, cancel_futures=True)
            self._progress = None
        return outputs
