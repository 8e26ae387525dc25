"""Every use of PySpark's private names, apart from Hadoop's files. Check these at each upgrade."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from pyspark.sql import SparkSession

if TYPE_CHECKING:  # The package pyspark-client has neither.
    from pyspark import SparkConf, SparkContext


def current_session() -> SparkSession | None:
    # Only the thread that made a session has it as its active one.
    return SparkSession.getActiveSession() or SparkSession._instantiatedSession


def has_jvm(session: SparkSession) -> bool:
    return "connect" not in type(session).__module__


def submitted_settings() -> "SparkConf":
    """What spark-submit was given, before any session exists."""
    from pyspark import SparkConf, SparkContext

    SparkContext._ensure_initialized()
    return SparkConf()


def greet(session: Any) -> None:
    """Reach a Connect server, or fail within seconds and not after ten minutes of retries."""
    from pyspark.sql.connect.client.retries import DefaultPolicy

    patient = session.client.get_retry_policies()
    session.client.set_retry_policies([DefaultPolicy(max_retries=4)])
    _ = session.version
    session.client.set_retry_policies(patient)


def scratch_folder(context: "SparkContext") -> Path:
    """The driver's folder under spark.local.dir, which goes with the application."""
    return Path(context._temp_dir)


def rows_in(rdd: Any, partitions: list[int]) -> list[Any]:
    """Those of some partitions, straight from the JVM.

    `runJob` would start Python workers of another kind, only to unpickle and pickle each row.
    """
    unmapped = rdd.mapPartitions(iter)
    unmapped.mapPartitions = lambda _: rdd
    return list(rdd.context.runJob(unmapped, iter, partitions))


class BroadcastWatch:
    """Tells when no DataFrame needs a broadcast any more, which only the JVM knows."""

    def __init__(self, context: "SparkContext", broadcast: Any) -> None:
        references = cast(Any, context._jvm).java.lang.ref
        self.file = Path(broadcast._path)  # Spark's cleaner leaves it behind (SPARK-28486).
        self._queue = references.ReferenceQueue()
        # Held, since a reference that is collected itself never reaches its queue.
        self._reference = references.WeakReference(broadcast._jbroadcast, self._queue)

    def is_collected(self) -> bool:
        # Not `get()`: Py4J would hold what that returns, and so keep the broadcast alive.
        return self._queue.poll() is not None


def with_properties_of_this_thread(context: "SparkContext") -> Callable[[], None]:
    """A call that gives another thread this one's pool and job group, which Spark keeps apart."""
    spark = cast(Any, context._jsc).sc()
    properties = spark.getLocalProperties().clone()
    return lambda: spark.setLocalProperties(properties.clone())
