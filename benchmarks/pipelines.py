"""One `spark-submit` of the nightly job on two executors, planned for 64 cores, and its use."""

import json
import os
import subprocess
import sys
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

import psutil

from benchmarks import replay
from benchmarks.commands import environment_with, submit_command
from benchmarks.common import DOCS

CORES = 64


@dataclass
class Attempt:
    seconds: float
    disk: int  # At its peak: the work folder with the unpublished result, and the shuffle.
    memory: Counter  # Peak private bytes of the driver's Python, and of a worker.
    push_seconds: float
    stages: list
    manifest: dict

    def steps(self, first):
        """When the step `first` began, and when the run was published."""
        end = datetime.fromisoformat(self.manifest["published_at"]).timestamp()
        names, seconds = zip(*self.manifest["seconds"].items(), strict=True)
        return end - sum(seconds[names.index(first) :]), end

    def moved_bytes(self):
        """Shuffled, and written as batches, since the plan began."""
        stages = [stage for stage in self.stages if stage.submitted > self.steps("plan")[0]]
        batches = (stage for stage in stages if "batches" in stage.description)
        return sum(x.shuffled_bytes for x in stages) + sum(x.written_bytes for x in batches)


def attempt(folder, edges, *flags):
    """The output is `folder`/out."""
    own = folder / f"attempt-{time.time_ns()}"
    for name in ("events", "local"):
        (own / name).mkdir(parents=True)
    (own / "pushes").touch()
    settings = {
        "spark.default.parallelism": CORES,
        "spark.eventLog.enabled": "true",
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
        "spark.eventLog.dir": own / "events",
        "spark.python.daemon.module": "benchmarks.timed_daemon",
    }
    job = "all_source_features.py", edges, "--output", folder / "out", "--run-id", "a", *flags
    environment = environment_with(
        PYTHONPATH=str(DOCS.parent),
        SPARK_LOCAL_DIRS=str(own / "local"),
        SPARK_PPR_PUSH_SECONDS=str(own / "pushes"),
    )
    disk, memory, started = 0, Counter(), time.monotonic()
    with (own / "log").open("w") as log:
        process = psutil.Popen(
            submit_command(*job, **settings), env=environment, stdout=log, stderr=subprocess.STDOUT
        )
        while process.poll() is None:
            time.sleep(2)
            disk = max(disk, _bytes_in(folder / "out.work", "") + _bytes_in(own, "shuffle"))
            memory |= _private_bytes(process)
    if process.returncode:
        sys.exit(f"The pipeline failed:\n{(own / 'log').read_text()[-4000:]}")
    pushes = sum(map(float, (own / "pushes").read_text().split()))
    stages = replay.stages_in(next((own / "events").glob("app-*")))
    manifest = json.loads((folder / "out/run=a/_manifest.json").read_text())
    return Attempt(time.monotonic() - started, disk, memory, pushes, stages, manifest)


def _bytes_in(folder, word):
    size = 0
    for root, _, names in os.walk(folder):
        for name in (name for name in names if word in name):
            with suppress(OSError):
                size += os.path.getsize(f"{root}/{name}")
    return size


def _private_bytes(submit):
    found = Counter()
    with suppress(psutil.Error):
        for process in submit.children(recursive=True):
            if process.name().startswith("python"):
                role, held = (
                    "driver" if process.ppid() == submit.pid else "worker",
                    process.memory_info(),
                )
                found[role] = max(found[role], held.rss - held.shared)
    return found
