"""The Spark engine: a stage is a `mapInArrow`, and messages go through a shuffle."""

import math
import pickle
import re
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from spark_ppr.dataflow.messages import Message, decode, encode
from spark_ppr.dataflow.stages import Flow, Keyed, Stage, share
from spark_ppr.errors import InputError
from spark_ppr.kernels.arrays import Array
from spark_ppr.spark import internals
from spark_ppr.spark.hadoop import HadoopFileSystems
from spark_ppr.spark.shipping import Shipment

T = TypeVar("T")
Batches = Iterable[pa.RecordBatch]

SHUFFLED = "task int, slot int, message binary"
_COLLECT_BYTES = 48 << 20
_TABLE_ROWS = 1 << 18


class Spark:
    def __init__(self, session: SparkSession) -> None:
        if not internals.has_jvm(session):
            raise InputError(
                "Spark Connect is not supported: spark-ppr broadcasts the graph, which needs a "
                "SparkContext. Run it with spark-submit, or on a classic SparkSession."
            )
        self.session = session
        self.context = session.sparkContext
        self.files = HadoopFileSystems(session)
        self._doing = "starting"

    @property
    def cores(self) -> int:
        """The tasks that can run at once, counting executors that are yet to be allocated."""
        setting = self.context.getConf().get
        is_dynamic = (setting("spark.dynamicAllocation.enabled") or "").lower() == "true"
        most = "spark.dynamicAllocation.maxExecutors" if is_dynamic else "spark.executor.instances"
        expected = min(int(setting(most) or 0), 10_000) * int(setting("spark.executor.cores") or 1)
        return max(self.context.defaultParallelism, 0 if self._is_local else expected)

    @property
    def _is_local(self) -> bool:
        return str(self.context.master).startswith("local")

    @property
    def room(self) -> float:
        """Bytes for a result. Only in local mode can the driver tell."""
        folder = internals.scratch_folder(self.context)
        return shutil.disk_usage(folder).free if self._is_local else math.inf

    def progress(self) -> tuple[str, int, int] | None:
        """What is running, its finished tasks, and all its tasks."""
        tracker = self.context.statusTracker()
        for stage in filter(None, map(tracker.getStageInfo, tracker.getActiveStageIds())):
            return f"{self._doing}, stage {stage.stageId}", stage.numCompletedTasks, stage.numTasks
        return None

    def persisted(self, frame: DataFrame) -> DataFrame:
        """`frame`, computed now so that errors surface now."""
        result = frame.persist(StorageLevel.MEMORY_AND_DISK)
        try:
            with self.doing("computing"):
                result.count()
        except BaseException:
            result.unpersist()
            raise
        return result

    def frame(self, flow: Flow, shuffled: DataFrame | None = None) -> DataFrame:
        """The result, not yet computed. `shuffled` holds any messages for the first stage."""
        stages: list[Stage[Any]] = [*flow.stages, flow.last]
        shipment = Shipment(self.context, stages)
        partitions = self._partitions(shipment, stages, shuffled)
        run = partial(_run_task, shipment, len(stages) - 1)
        return partitions.mapInArrow(run, from_arrow_schema(flow.schema))

    def shuffled(self, stages: list[Stage[Keyed]], recipients: int) -> DataFrame:
        """What the last of `stages` sends to a stage of `recipients` tasks, not yet computed."""
        shipment = Shipment(self.context, stages)
        send = partial(_send, shipment, len(stages) - 1, _slots(recipients))
        return self._partitions(shipment, stages, None).mapInArrow(send, SHUFFLED)

    def _partitions(
        self, shipment: Shipment, stages: list[Stage[Any]], shuffled: DataFrame | None
    ) -> DataFrame:
        """The input of the last stage, one partition per task."""
        if shuffled is None:
            numbers = self.session.range(stages[0].tasks, numPartitions=stages[0].tasks)
            partitions = numbers.select(F.col("id").alias("task"))
        else:
            partitions = shuffled.repartition(stages[0].tasks, "slot")
        for index, following in enumerate(stages[1:]):
            shuffled = partitions.mapInArrow(
                partial(_send, shipment, index, _slots(following.tasks)), SHUFFLED
            )
            # With its count given, adaptive execution leaves a partitioning alone.
            partitions = shuffled.repartition(following.tasks, "slot")
        return partitions

    def from_arrow(self, table: pa.Table) -> DataFrame:
        """`table` as a DataFrame, without Python rows, on Spark 3.5 too."""
        tasks = max(1, min(self.cores, table.num_rows // _TABLE_ROWS))
        stage = Stage("table", tasks, partial(_table_share, table, tasks))
        return self.frame(Flow([], stage, table.schema))

    def stream(self, frame: DataFrame, pack: Callable[[Batches], Iterator[T]]) -> Iterator[T]:
        """Run `pack` on each partition, and bring what it yields to the driver, in order.

        The driver holds a bounded part at a time, far below spark.driver.maxResultSize.
        """
        packed = frame.mapInArrow(partial(_pickled, pack), "message binary")
        messages = packed.withColumn("place", F.monotonically_increasing_id())
        messages = messages.persist(StorageLevel.DISK_ONLY)
        try:
            with self.doing("reading"):
                size = messages.select(F.sum(F.length("message"))).collect()[0][0] or 0
                if size <= _COLLECT_BYTES:
                    rows: Iterable[Any] = messages.collect()
                else:
                    bounded = messages.repartitionByRange(math.ceil(size / _COLLECT_BYTES), "place")
                    rows = bounded.sortWithinPartitions("place").toLocalIterator(True)
                for row in rows:
                    yield pickle.loads(row.message)  # Pickled a moment ago, by our own tasks.
        finally:
            messages.unpersist()

    def batches(self, frame: DataFrame) -> Iterator[pa.RecordBatch]:
        return self.stream(frame, iter)

    @contextmanager
    def doing(self, what: str) -> Iterator[None]:
        """Name the work for `progress`, and turn a user's fault in a task back into its message."""
        self._doing = what
        try:
            yield
        except InputError:
            raise
        except Exception as error:
            if found := re.search(r"spark_ppr\.errors\.InputError: (.*)", str(error)):
                raise InputError(found[1]) from None
            if found := re.search(
                r"No module named '(spark_ppr|numba|pyarrow|pandas)'", str(error)
            ):
                raise InputError(
                    f"The executors' Python ({self.context.pythonExec}) lacks {found[1]}. Set "
                    "PYSPARK_PYTHON to one that has spark-ppr installed; see docs/clusters.md."
                ) from None
            raise


def _slots(tasks: int) -> Array:
    """For each task, a number that Spark's hash (Murmur3, seed 42) sends to that partition."""
    tried = np.arange(tasks * (int(math.log(tasks)) + 30), dtype=np.uint32)
    mixed = tried * np.uint32(0xCC9E2D51)
    mixed = (mixed << 15 | mixed >> 17) * np.uint32(0x1B873593) ^ np.uint32(42)
    mixed = (mixed << 13 | mixed >> 19) * np.uint32(5) + np.uint32(0xE6546B64) ^ np.uint32(4)
    mixed = (mixed ^ mixed >> 16) * np.uint32(0x85EBCA6B)
    mixed = (mixed ^ mixed >> 13) * np.uint32(0xC2B2AE35)
    slots = np.zeros(tasks, np.int32)
    slots[(mixed ^ mixed >> 16).view(np.int32) % tasks] = tried
    return slots


def _run_task(shipment: Shipment, index: int, batches: Batches) -> Iterator[Any]:
    batches = (batch for batch in batches if batch.num_rows)
    if (first := next(batches, None)) is None:
        return
    task = first["task"][0].as_py()

    def messages() -> Iterator[Message]:
        batch = first
        while batch is not None and "message" in batch.schema.names:
            if (batch["task"].to_numpy() != task).any():
                raise RuntimeError("This Spark partitions by another hash than spark-ppr expects.")
            for message in batch["message"]:
                yield decode(message.as_buffer())
            batch = next(batches, None)

    yield from shipment.open()[index].run(task, messages())
    # Spark reuses a Python worker only if it has read its input to the end.
    for _ in batches:
        pass


def _send(
    shipment: Shipment, index: int, slots: Array, batches: Batches
) -> Iterator[pa.RecordBatch]:
    for task, message in _run_task(shipment, index, batches):
        numbers = [pa.array([number], pa.int32()) for number in (task, slots[task])]
        yield pa.record_batch([*numbers, _one_value(encode(message))], ["task", "slot", "message"])


def _one_value(data: bytes) -> pa.Array:
    ends = np.array([0, len(data)], np.int32)
    return pa.Array.from_buffers(pa.binary(), 1, [None, pa.py_buffer(ends), pa.py_buffer(data)])


def _pickled(
    pack: Callable[[Batches], Iterator[Any]], batches: Batches
) -> Iterator[pa.RecordBatch]:
    for value in pack(batches):
        yield pa.record_batch([_one_value(pickle.dumps(value, protocol=5))], ["message"])


def _table_share(
    table: pa.Table, tasks: int, task: int, _: Iterable[Message]
) -> Iterator[pa.RecordBatch]:
    rows = share(range(table.num_rows), task, tasks)
    yield from table.slice(rows.start, len(rows)).to_batches(_TABLE_ROWS)
