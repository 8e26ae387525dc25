"""The file systems that a session reaches."""

from pyspark.sql import SparkSession

from spark_ppr.io.files.stores import LOCAL, FileSystems
from spark_ppr.spark import internals
from spark_ppr.spark.connect_files import ConnectFileSystems


def file_systems_of(session: SparkSession) -> FileSystems:
    if not internals.has_jvm(session):
        return ConnectFileSystems(session)
    from spark_ppr.spark.hadoop import HadoopFileSystems  # A Connect client may lack Py4J.

    return HadoopFileSystems.of(session)


def active_file_systems() -> FileSystems:
    session = SparkSession.getActiveSession()
    return file_systems_of(session) if session else LOCAL
