"""A master and two workers that see neither the driver's files nor each other's."""

from contextlib import ExitStack
from functools import partial

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_ppr import ALL, inprocess
from tests.clusters.conftest import EDGES, FAULTY, FLAGS, OPTIONS, PIPELINE, RUN
from tests.servers import free_port, hiding, is_listening, serving, wait_until
from tests.support import ROOT, rows_of

pytestmark = pytest.mark.clusters


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    return [tmp_path_factory.mktemp("worker") for _ in range(2)]


@pytest.fixture(scope="module")
def on_cluster(submit, spark_home, driver, workers, tmp_path_factory):
    port, launch = free_port(), spark_home / "bin/spark-class"
    url, own = f"spark://127.0.0.1:{port}", ("--host", "127.0.0.1", "--webui-port", 0)
    home = {"SPARK_HOME": str(spark_home), "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false"}
    with ExitStack() as stack:
        master = launch, "org.apache.spark.deploy.master.Master", *own, "--port", port
        folder = tmp_path_factory.mktemp("master")
        stack.enter_context(serving(master, folder, partial(is_listening, port), **home))
        for folder, other in (workers, workers[::-1]):
            worker = *hiding(driver, other), launch, "org.apache.spark.deploy.worker.Worker", *own
            worker += "--cores", 1, "--work-dir", folder / "work", url
            local = {"SPARK_LOCAL_DIRS": str(folder / "local"), **home}
            is_ready = partial(lambda log: "registered with" in log.read_text(), folder / "log")
            stack.enter_context(serving(worker, folder, is_ready, **local))
        settings = {"spark.master": url, "spark.local.dir": driver / "local"}
        # Spark takes executors with one address to share their disks.
        settings["spark.shuffle.readHostLocalDisk"] = "false"
        yield lambda more, *arguments, **options: submit(
            settings | more,
            "--properties-file",
            ROOT / "conf/standalone.conf",
            *arguments,
            **options,
        )


def test_local_edges_and_a_local_output_with_encryption_on(on_cluster, driver, workers):
    # More rows than the driver builds itself.
    edges = pa.concat_tables([EDGES] * 40)
    pq.write_table(edges, driver / "many.parquet")
    expected = rows_of(inprocess.personalized_pagerank(edges, ALL, **OPTIONS))
    on_cluster(
        {"spark.io.encryption.enabled": "true"}, RUN, "many.parquet", *FLAGS, "--output", "out"
    )
    assert rows_of(pq.read_table(driver / "out")) == expected

    def leftovers():
        return [path for folder in workers for path in folder.rglob("spark-ppr-*-0*")]

    wait_until(lambda: not leftovers(), leftovers, 60)


def test_the_pipeline_resumes_after_a_kill(on_cluster, driver, tmp_path, expected):
    job = "edges.parquet", *FLAGS, "--batches", 2, "--run-id", "a", "--output"
    assert "executors do not share" in on_cluster({}, PIPELINE, *job, "runs", status=2)
    on_cluster(
        {}, FAULTY, "after:batch-00000", "-", "pipeline", *job, tmp_path / "runs", status=None
    )
    assert not (tmp_path / "runs").exists()
    assert "1 of 2 is done already" in on_cluster({}, PIPELINE, *job, tmp_path / "runs")
    assert rows_of(pq.read_table(tmp_path / "runs/run=a")) == expected
