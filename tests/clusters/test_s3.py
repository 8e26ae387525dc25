"""Edges, prepared graphs and results at s3a://, on a local server with made-up keys."""

import io
from functools import partial
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.clusters.conftest import FAULTY, FLAGS, PIPELINE, RUN
from tests.servers import free_port, is_listening, serving
from tests.support import BIN, rows_of

pytestmark = pytest.mark.clusters


@pytest.fixture(scope="module")
def s3(submit, hadoop_jars, driver, tmp_path_factory):
    import boto3

    port, jars = free_port(), hadoop_jars("hadoop-aws")
    endpoint, command = (
        f"http://127.0.0.1:{port}",
        [BIN / "moto_server", "-H", "127.0.0.1", "-p", port],
    )
    s3a = {
        "endpoint": endpoint,
        "endpoint.region": "us-east-1",
        "path.style.access": "true",
        "access.key": "made-up",
        "secret.key": "made-up",
        "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
    }
    settings = {f"spark.hadoop.fs.s3a.{key}": value for key, value in s3a.items()}
    settings |= {"spark.master": "local[2]", "spark.driver.extraClassPath": f"{jars}/*"}
    with serving(command, tmp_path_factory.mktemp("s3"), partial(is_listening, port)):
        keys = {"aws_access_key_id": "made-up", "aws_secret_access_key": "made-up"}
        bucket = boto3.resource("s3", "us-east-1", endpoint_url=endpoint, **keys).create_bucket(
            Bucket="b-1"
        )
        bucket.upload_file(str(driver / "edges.parquet"), "edges.parquet")

        def files(folder):
            found = bucket.objects.filter(Prefix=f"{folder}/")
            return {each.key[len(folder) + 1 :]: each.get()["Body"].read() for each in found}

        yield SimpleNamespace(submit=partial(submit, settings), files=files)


def rows_in(files):
    parts = [
        pq.read_table(io.BytesIO(data)) for name, data in files.items() if name.startswith("part-")
    ]
    return rows_of(pa.concat_tables(parts))


def test_edges_a_prepared_graph_and_a_result(s3, expected):
    s3.submit(
        FAULTY,
        "after:never",
        "-",
        "prepare",
        "s3a://b-1/edges.parquet",
        "--output",
        "s3a://b-1/graph",
    )
    job = "s3a://b-1/graph", *FLAGS, "--output", "s3a://b-1/out"
    s3.submit(FAULTY, "after:/out/part-", "-", "run", *job, status=None)
    assert "_SUCCESS" not in s3.files("out")
    s3.submit(RUN, *job)
    assert "_SUCCESS" in s3.files("out") and rows_in(s3.files("out")) == expected


def test_a_run_that_is_killed_while_it_publishes(s3, expected):
    job = (
        "s3a://b-1/edges.parquet",
        *FLAGS,
        "--batches",
        2,
        "--run-id",
        "a",
        "--output",
        "s3a://b-1/runs",
    )
    s3.submit(FAULTY, "after:/run=a/part-", "-", "pipeline", *job, status=None)
    names = set(s3.files("runs/run=a"))
    assert "_UNFINISHED" in names and not {"_SUCCESS", "_manifest.json"} & names
    said = s3.submit(PIPELINE, *job, "--status-file", "s3a://b-1/status/a.json")
    assert said.count("done already") == 2 and b'"status": 0' in s3.files("status")["a.json"]
    files = s3.files("runs/run=a")
    assert rows_in(files) == expected and "_manifest.json" in files and "_UNFINISHED" not in files
