"""A job's work as committed batches, so that a rerun does only what is missing.

A batch holds the messages for the merge stage. A batch of targets finishes no source, so the rows
are merged by range of sources once all batches are there.
"""

import json
import math
from functools import partial

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

import spark_ppr
from spark_ppr.errors import RunError, log
from spark_ppr.io.files.stores import parent_of
from spark_ppr.methods.job import Job
from spark_ppr.pipeline import manifest
from spark_ppr.pipeline.workspace import Workspace
from spark_ppr.spark.engine import Spark
from spark_ppr.spark.reader import UNREADABLE
from spark_ppr.spark.tasks import SHUFFLED
from spark_ppr.spark.writing import write_files

_FORMAT_VERSION = 2
_RECEIPT = "_receipt.json"
_BATCH_SECONDS = 120
_FEWEST, _MOST = 4, 64


class Batches:
    def __init__(self, engine: Spark, workspace: Workspace, job: Job, count: int | None) -> None:
        self.engine, self.workspace, self.store, self.job = engine, workspace, workspace.store, job
        # By the estimated work alone: a rerun may get another number of cores.
        usual = min(max(math.ceil(job.estimate.work.seconds / _BATCH_SECONDS), _FEWEST), _MOST)
        self.units = job.method.batches(count or usual)
        plan = [job.plan.method, job.method.settings(), job.merge_tasks, str(self.units)]
        recipe = [
            _FORMAT_VERSION,
            spark_ppr.__version__,
            manifest.identity(job.method.request),
            plan,
        ]
        key = manifest.digest(json.dumps(recipe, sort_keys=True).encode())[:24]
        self.paths = [f"{workspace.folder}/{key}/batch-{i:05}" for i in range(len(self.units))]
        self.reused = 0

    def complete(self) -> DataFrame:
        """Compute what is missing or damaged, and return the messages of all batches."""
        for number, (path, units) in enumerate(zip(self.paths, self.units, strict=True), 1):
            label = f"Batch {number} of {len(self.paths)}"
            if self.store.entry(path):
                if self._is_intact(path):
                    log.info("%s is done already.", label)
                    self.reused += 1
                    continue
                log.info("%s is damaged, and is computed again.", label)
                self.workspace.discard(path)
            self.engine.compute(label.lower(), partial(self._compute, path, units))
            log.info("%s is committed.", label)
        return self._read(self.paths)

    def discard(self) -> None:
        self.workspace.discard(parent_of(self.paths[0]))

    def _compute(self, path: str, units: range) -> None:
        cores = self.engine.cores_for(self.job.estimate.work.seconds / len(self.units))
        stages = self.job.partial_stages(units, cores)
        shuffled, draft = self.engine.shuffled(stages, self.job.merge_tasks), self.workspace.draft()
        stamped = shuffled.withColumn("checksum", _checksum())
        plainly = {"parquet.enable.dictionary": "false"}
        write_files(self.engine, stamped, self.store, draft, "parquet", **plainly)
        self.store.write(f"{draft}/{_RECEIPT}", json.dumps(self._listing(draft)).encode())
        self.workspace.commit(draft, path)  # If a twin was faster, its batch is the same.
        if not self.store.entry(path):
            raise RunError(f"The batch could not be renamed to {path}. Check that work_dir exists.")

    def _listing(self, path: str) -> dict[str, int]:
        parts = (each for each in self.store.children(path) if each.name.startswith("part-"))
        return {part.name: part.size for part in parts}

    def _is_intact(self, path: str) -> bool:
        try:
            if json.loads(self.store.read(f"{path}/{_RECEIPT}")) != self._listing(path):
                return False
        except (OSError, ValueError):
            return False
        try:
            self._read([path]).select(F.sum("task")).collect()
        except Exception as error:
            if UNREADABLE.search(str(error)) or "batch is damaged" in str(error):
                return False
            raise
        return True

    def _read(self, paths: list[str]) -> DataFrame:
        reader = self.engine.session.read.schema(f"{SHUFFLED}, checksum long")
        stored = reader.option("ignoreCorruptFiles", "false").option("ignoreMissingFiles", "false")
        shuffled = stored.parquet(*map(self.store.pattern, paths))
        damaged = F.raise_error("A stored batch is damaged. Run again to have it recomputed.")
        task = F.when(F.col("checksum") == _checksum(), F.col("task")).otherwise(damaged)
        return shuffled.select(task.alias("task"), "slot", "message")


def _checksum() -> Column:
    return F.xxhash64("task", "slot", "message")
