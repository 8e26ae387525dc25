"""The Spark engine."""

import math
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from spark_ppr.dataflow.stages import Engine, Stage
from spark_ppr.spark import datasets
from spark_ppr.spark.actions import Actions
from spark_ppr.spark.cluster import Cluster
from spark_ppr.spark.datasets import SparkDataset, SparkHeld
from spark_ppr.spark.tasks import Producer

# A core is worth asking for if it gets this much work: a task costs Spark about a tenth of it.
_CORE_SECONDS = 1.0


class Spark(Engine):
    shares_memory = False

    def __init__(self, session: SparkSession) -> None:
        self.session, self.cluster = session, Cluster(session)
        self.actions = Actions(self.cluster)
        self.progress = self.actions.progress

    def cores_for(self, seconds: float) -> int:
        return min(self.cluster.cores, max(2, math.ceil(min(seconds / _CORE_SECONDS, 1e9))))

    def start(self, stage: Stage[Any]) -> SparkDataset:
        return datasets.started(self.actions, stage)

    def resume(self, sent: DataFrame, stage: Stage[Any]) -> SparkDataset:
        """Finish a shuffle whose messages `SparkDataset.sent` gave, perhaps by way of files."""
        return datasets.received(self.actions, sent, stage)

    def scan(self, name: str, frame: DataFrame, run: Producer) -> SparkHeld:
        """The messages that `run` makes of each partition of a user's table."""
        return SparkDataset(self.actions, frame, run, (name,)).held()
