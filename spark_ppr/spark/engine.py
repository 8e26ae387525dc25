"""The Spark engine."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from spark_ppr.dataflow.ledger import Ledger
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

    def warm_up(self, value: object) -> None:
        """Start the workers and let them map `value`, while the driver has other work."""
        stage = Stage("starting the workers", self.cluster.cores, partial(_nothing, value))
        list(self.start(stage).gather(Ledger, 0))

    def resume(self, sent: DataFrame, stage: Stage[Any]) -> SparkDataset:
        """Finish a shuffle whose messages `SparkDataset.sent` gave, perhaps by way of files."""
        return datasets.received(self.actions, sent, stage)

    def scan(self, name: str, frame: DataFrame, run: Producer) -> SparkHeld:
        """The messages that `run` makes of each partition of a user's table."""
        return SparkDataset(self.actions, frame, run, (name,)).held()


def _nothing(*_: object) -> Iterator[Ledger]:
    return iter(())
