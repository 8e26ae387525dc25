import pytest

from tests.support import local_spark

ICEBERG = {"3.5": "3.5_2.12:1.9.2", "4.1": "4.1_2.13:1.11.0"}  # There is none for Spark 4.2 yet.


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """With a Hive metastore, Delta, and the Iceberg catalog `ice`. A process has just one Spark."""
    import pyspark

    folder, runtime = tmp_path_factory.mktemp("spark"), ICEBERG[pyspark.__version__[:3]]
    settings = {
        "spark.sql.catalogImplementation": "hive",
        "spark.hadoop.javax.jdo.option.ConnectionURL": "jdbc:derby:memory:metastore;create=true",
        "spark.driver.extraJavaOptions": f"-Dderby.stream.error.file={folder}/derby.log",
        "spark.sql.catalog.ice": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.ice.type": "hadoop",
        "spark.sql.catalog.ice.warehouse": str(folder / "ice"),
    }
    session = local_spark(
        folder, [f"org.apache.iceberg:iceberg-spark-runtime-{runtime}"], **settings
    )
    yield session
    session.stop()
