"""Spark on two executors of this machine, and what its processes use."""

import os
import sys
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil
import pyspark

from benchmarks.common import local_spark

FOR_EXECUTORS = {"SPARK_HOME": str(Path(pyspark.__file__).parent), "SPARK_SCALA_VERSION": "2.13"}


@contextmanager
def two_executors():
    """`local-cluster`: two executors of one core. All three JVMs have heaps of 2 GB."""
    os.environ.update(FOR_EXECUTORS, PYSPARK_PYTHON=sys.executable)
    settings = {"spark.master": "local-cluster[2,1,2048]", "spark.sql.shuffle.partitions": "200"}
    with local_spark(
        **settings, **{f"spark.{x}.memory": "2g" for x in ("driver", "executor")}
    ) as spark:
        spark.range(0, 2, 1, 2).mapInArrow(lambda batches: batches, "id long").collect()
        yield spark


@dataclass
class Usage:
    seconds: float = 0
    memory: Counter = field(default_factory=Counter)  # Peak private bytes: driver, worker.
    cpu: Counter = field(default_factory=Counter)  # Seconds: driver, executors.

    @property
    def driver_share(self):
        return self.cpu["driver"] / self.cpu.total()


@contextmanager
def usage():
    """Sampled five times a second. The driver is this process and its JVM."""
    found, done, driver = Usage(), threading.Event(), psutil.Process()
    cpu, started = {}, time.perf_counter()

    def sample(is_first=False):
        for process in [driver, *driver.children(recursive=True)]:
            with suppress(psutil.Error):
                used, memory = sum(process.cpu_times()[:2]), process.memory_info()
                if process == driver:  # Less what this sampling takes.
                    used -= time.thread_time() * (not is_first)
                role = "driver" if driver.pid in (process.pid, process.ppid()) else "executors"
                found.cpu[role] += used - cpu.get(process, used * is_first)
                cpu[process] = used
                if process.name() != "java":
                    role = "driver" if process == driver else "worker"
                    found.memory[role] = max(found.memory[role], memory.rss - memory.shared)

    def watch():
        sample(is_first=True)
        while not done.wait(0.2):
            sample()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield found
    finally:
        found.seconds = time.perf_counter() - started
        done.set()
        watcher.join()
