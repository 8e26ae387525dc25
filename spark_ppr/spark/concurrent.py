"""Spark jobs side by side, so that the tasks of the next fill the cores that one leaves idle."""

import uuid
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, TypeVar

from spark_ppr.spark import internals
from spark_ppr.spark.engine import Spark

T = TypeVar("T")

_AT_ONCE = 17
_SIGNAL_SECONDS = 0.2  # A thread that waits without a timeout can miss an interrupt.


class ConcurrentJobs:
    """Leaving the `with` block cancels what still runs, and waits until it has ended."""

    def __init__(self, engine: Spark) -> None:
        self._session, self._context = engine.session, engine.cluster.context
        self._tag = f"spark-ppr-{uuid.uuid4().hex}"
        self._inherit = self._context and internals.with_properties_of_this_thread(self._context)
        self._pool = ThreadPoolExecutor(_AT_ONCE, initializer=self._begin_thread)
        self._started: list[Future[Any]] = []

    def _begin_thread(self) -> None:
        if self._context and self._inherit:
            self._inherit()
            self._context.addJobTag(self._tag)
        else:
            self._session.addTag(self._tag)

    def start(self, action: Callable[[], T]) -> "Future[T]":
        future = self._pool.submit(action)
        self._started.append(future)
        return future

    def finish(self) -> None:
        """Wait for all, or raise the first error."""
        running = set(self._started)
        while running:
            ended, running = wait(running, _SIGNAL_SECONDS, FIRST_EXCEPTION)
            for each in ended:
                each.result()

    def __enter__(self) -> "ConcurrentJobs":
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        # Again and again, since a thread may be just about to submit a job.
        while running := [each for each in self._started if not each.done()]:
            with suppress(Exception):  # If Spark is gone, so are its jobs.
                if self._context:
                    self._context.cancelJobsWithTag(self._tag)
                else:
                    self._session.interruptTag(self._tag)
            wait(running, _SIGNAL_SECONDS)
