"""A graph reaches the executors once, and nothing piles up. test_processes.py has real ones."""

import gc
import os
import time
from pathlib import Path

import pytest
from pyspark import SparkFiles

import spark_ppr
from spark_ppr import Graph, inprocess
from spark_ppr.spark import shipping
from tests.support import hub_graph, rows_of, table_of

pytestmark = pytest.mark.filterwarnings("ignore::spark_ppr.InputWarning")
HUBS = table_of(hub_graph(2000, 30_000, weights=True))
EXPECTED = rows_of(inprocess.personalized_pagerank(HUBS, [1], weight=3))


def collect_garbage(spark):
    gc.collect()
    time.sleep(0.5)  # Py4J lets go of Java objects on a thread of its own.
    spark.sparkContext._jvm.System.gc()
    shipping.shipper_of(spark).ship(None)  # As the next query would.


@pytest.fixture
def elsewhere(spark, monkeypatch):
    """As if the executors were on other hosts. Returns the files that they keep."""
    monkeypatch.setattr(shipping.ClassicShipper, "is_one_host", False)
    spark.catalog.clearCache()
    folders = spark.sparkContext.parallelize([0], 1).map(lambda _: os.environ["SPARK_LOCAL_DIRS"])
    own = Path(folders.first(), "spark-ppr")
    return lambda: set(own.glob("spark-ppr-*"))


@pytest.mark.thorough
def test_a_result_outlives_its_graph_and_a_session_keeps_no_litter(spark):
    context = spark.sparkContext

    def files():
        collect_garbage(spark)
        return set(Path(context._temp_dir).iterdir())

    spark.catalog.clearCache()
    before, cached = files(), context._jsc.getPersistentRDDs().size()
    results = [spark_ppr.personalized_pagerank(HUBS, [n], weight=3, top_k=3) for n in range(4)]
    expected, derived = rows_of(results[0]), results[0].select("*")
    while results:
        results.pop().unpersist()
    assert any(len(files() - before) == 2 for _ in range(40))  # One graph, and its broadcast.
    assert rows_of(derived) == expected
    del derived
    spark.range(1).count()
    assert any(files() <= before for _ in range(40))
    assert context._jsc.getPersistentRDDs().size() <= cached


def test_executors_keep_one_private_copy_while_it_is_needed(spark, elsewhere):
    graph, before = inprocess.prepare(HUBS, weight=3), elsewhere()
    for _ in range(2):
        assert rows_of(spark_ppr.personalized_pagerank(graph, [1]).unpersist()) == EXPECTED
    (copy,) = elsewhere() - before
    assert copy.stat().st_mode & 0o777 == 0o600
    assert list(Path(SparkFiles.getRootDirectory()).glob("spark-ppr-*")) == []
    del graph

    def is_gone():
        collect_garbage(spark)
        spark_ppr.personalized_pagerank(table_of([(1, 2)]), [1]).unpersist()
        return not copy.exists()

    assert any(is_gone() for _ in range(20))
    assert (shipping.shipper_of(spark).folder / copy.name).stat().st_size == 0


def test_a_prepared_file_on_a_shared_disk_does_not_travel(spark, elsewhere, tmp_path, monkeypatch):
    monkeypatch.setattr(shipping, "_PROBED_BYTES", 0)
    inprocess.prepare(HUBS, weight=3).save(tmp_path / "graph")
    before = elsewhere()
    assert rows_of(spark_ppr.personalized_pagerank(tmp_path / "graph", [1])) == EXPECTED
    assert elsewhere() <= before


def test_it_travels_after_all_if_an_executor_cannot_see_it(spark, elsewhere, tmp_path, monkeypatch):
    monkeypatch.setattr(shipping, "_PROBED_BYTES", 0)
    inprocess.prepare(HUBS, weight=3).save(tmp_path / "graph")
    provide, before = shipping.ClassicShipper._provide, elsewhere()

    def on_another_disk(shipper, shipment, file):
        provide(shipper, shipment, file)
        shipment.file = shipment.file._replace(path=tmp_path / "not mounted")

    monkeypatch.setattr(shipping.ClassicShipper, "_provide", on_another_disk)
    assert rows_of(spark_ppr.personalized_pagerank(tmp_path / "graph", [1])) == EXPECTED
    assert (tmp_path / "graph").read_bytes() in map(Path.read_bytes, elsewhere() - before)


def test_a_loaded_graph_outlives_its_file(spark, tmp_path):
    inprocess.prepare(HUBS, weight=3).save(tmp_path / "graph")
    graph = Graph.load(tmp_path / "graph")
    inprocess.prepare(HUBS[:99]).save(tmp_path / "graph", overwrite=True)
    assert rows_of(spark_ppr.personalized_pagerank(graph, [1])) == EXPECTED
