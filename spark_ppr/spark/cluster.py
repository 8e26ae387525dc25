"""What a session offers: its settings, its cores, its files, and the way to its executors."""

import math
import shutil
import uuid
from functools import cached_property

from pyspark.errors import PySparkException
from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from spark_ppr.io.files.stores import nearest_folder
from spark_ppr.spark import internals
from spark_ppr.spark.files import file_systems_of
from spark_ppr.spark.shipping import shipper_of

# Dynamic allocation without a maximum asks for as many executors as there are tasks.
_UNBOUNDED, _USUAL_EXECUTORS = 2**31 - 1, 100


class Cluster:
    def __init__(self, session: SparkSession) -> None:
        self.session = session
        self.context = session.sparkContext if internals.has_jvm(session) else None
        self.files, self.shipper = file_systems_of(session), shipper_of(session)

    def setting(self, name: str, default: str = "") -> str:
        if self.context and (value := self.context.getConf().get(name)):
            return value
        try:
            return self.session.conf.get(name, None) or default
        except PySparkException:  # Managed servers hide most settings.
            return default

    def number(self, name: str, default: float) -> float:
        """A numeric setting. It only sizes the work, so one that is no number counts as unset."""
        try:
            value = float(self.setting(name))
        except ValueError:
            return default
        return value if math.isfinite(value) else default

    def tasks_on(self, cores: float) -> int:
        """How many tasks run side by side on so many cores. A task may take a part of one."""
        return max(int(cores / (self.number("spark.task.cpus", 1) or 1)), 1)

    @property
    def tasks_per_executor(self) -> int:
        return self.tasks_on(self.number("spark.executor.cores", 1))

    @property
    def cores(self) -> int:
        """The tasks that can run at once, counting executors that are yet to be allocated."""
        running = self.context.defaultParallelism if self.context else self._remote_cores
        executors = self.number("spark.executor.instances", 0)
        if self.setting("spark.dynamicAllocation.enabled").lower() == "true":
            executors = self.number("spark.dynamicAllocation.maxExecutors", _UNBOUNDED)
            executors = _USUAL_EXECUTORS if executors >= _UNBOUNDED else min(executors, 10_000)
        expected = 1 if self.shipper.is_one_host else int(executors) * self.tasks_per_executor
        return max(self.tasks_on(running), expected)

    @cached_property
    def _remote_cores(self) -> int:
        partitions = self.session.range(1 << 16).select(F.spark_partition_id().alias("number"))
        return int(partitions.select(F.max("number")).collect()[0][0]) + 1

    def shares_folder_of(self, path: str) -> bool:
        """Whether what executors write at the local `path` arrives on this machine's disk."""
        if self.shipper.is_one_host:
            return True
        token = nearest_folder(path) / f".spark-ppr-probe-{uuid.uuid4().hex}"
        try:
            token.write_text(token.name)
            return self.shipper.executors_see(token)
        finally:
            token.unlink(missing_ok=True)

    @property
    def room(self) -> float:
        """Bytes for a result. Only in local mode can the driver tell."""
        is_local = self.shipper.is_one_host
        return shutil.disk_usage(self.shipper.folder).free if is_local else math.inf
