"""The Spark engine: the same rows as in process, from whatever Spark can read."""

import datetime
import decimal

import numpy as np
import pyarrow as pa
import pytest
from pyspark.sql import Row
from pyspark.sql import functions as F

import spark_ppr
from spark_ppr import ALL, Graph, InputError, inprocess
from spark_ppr.dataflow.stages import Stage
from spark_ppr.graphframes import parallelPersonalizedPageRank
from spark_ppr.kernels.arrays import Rows
from spark_ppr.spark import datasets, engine, fetching
from spark_ppr.spark.cluster import Cluster
from spark_ppr.spark.frames import batches_of
from spark_ppr.spark.tasks import slots_of
from tests.support import TRIANGLE, arcs_of, hub_graph, rows_of, table_of

pytestmark = pytest.mark.filterwarnings("ignore::spark_ppr.InputWarning")
HUBS = hub_graph(2000, 30_000, weights=True)
TRIANGLE_ARCS = {(1, 2): 0.5, (1, 3): 0.5, (2, 3): 1, (3, 1): 1}


@pytest.fixture(scope="module")
def hubs():
    return inprocess.prepare(table_of(HUBS), weight=3)


@pytest.fixture
def triangle(spark):
    return spark.createDataFrame(TRIANGLE, "src int, dst int").coalesce(1)


@pytest.mark.parametrize("partitions", [1, 7])
def test_shuffled_input_gives_the_rows_of_the_other_engine(spark, hubs, partitions):
    edges = spark.createDataFrame(HUBS, ["src", "dst", "w"]).orderBy(F.rand(partitions))
    options = {"method": "adaptive", "epsilon": 3e-3, "top_k": 20}
    settings = rows_of(spark.sql("set"))
    scores = spark_ppr.personalized_pagerank(
        edges.repartition(partitions), range(40), weight="w", **options
    )
    assert scores.is_cached
    assert rows_of(scores) == rows_of(inprocess.personalized_pagerank(hubs, range(40), **options))
    assert rows_of(spark.sql("set")) == settings


def test_all_sources_sources_as_frames_and_seed_sets(spark, hubs):
    options = {"epsilon": 3e-3, "top_k": 5, "exclude_neighbors": True, "method": "backward"}
    seeds = spark.createDataFrame(
        [("s", 1, 2.0), ("s", 2, 1.0), ("t", 3, 1.0)], "source string, node int, weight double"
    )
    for on_spark, in_process in (
        (ALL, ALL),
        (spark.range(500), range(500)),
        (seeds, {"s": {1: 2, 2: 1}, "t": {3: 1}}),
    ):
        expected = inprocess.personalized_pagerank(hubs, in_process, **options)
        scores = spark_ppr.personalized_pagerank(hubs, on_spark, **options)
        assert rows_of(scores) == rows_of(expected)


def test_pagerank_clusters_and_plan(spark):
    graph = inprocess.prepare(table_of(HUBS), undirected=True)
    assert rows_of(spark_ppr.pagerank(graph)) == rows_of(inprocess.pagerank(graph))
    expected = inprocess.local_clusters(graph, [1, 2], max_size=30)
    assert rows_of(spark_ppr.local_clusters(graph, [1, 2], max_size=30)) == rows_of(expected)
    assert spark_ppr.plan(graph, ALL).method == inprocess.plan(graph, ALL).method


@pytest.mark.parametrize("tasks", [2, 7, 1000])
def test_each_task_has_a_partition_to_itself(spark, tasks):
    slots = spark.createDataFrame([(slot,) for slot in slots_of(tasks).tolist()], "slot int")
    landed = slots.select(F.pmod(F.hash("slot"), F.lit(tasks))).collect()
    assert [row[0] for row in landed] == list(range(tasks))


def test_large_collections_come_in_bounded_parts_and_in_order(spark, monkeypatch):
    monkeypatch.setattr(fetching, "COLLECT_BYTES", 200_000)
    batches = batches_of(engine.Spark(spark), spark.range(100_000, numPartitions=2))
    assert np.array_equal(np.concatenate([batch["id"] for batch in batches]), np.arange(100_000))


def test_faults_in_tasks_arrive_as_plain_messages(spark):
    edges = spark.createDataFrame([(1, 2, -1.0), (2, 1, None)], "src int, dst int, w double")
    with pytest.raises(InputError, match=r"^the edge table has 2 rows .* 1>2 with weight -1"):
        spark_ppr.prepare(edges, weight="w")
    with pytest.raises(InputError, match=r"^The two ends of the edges have different types"):
        spark_ppr.prepare(edges.select("src", F.lit("a").alias("dst")))
    with pytest.raises(InputError, match="no edges"):
        spark_ppr.prepare(edges.limit(0))


def test_column_names_are_never_parsed(triangle):
    edges = triangle.toDF("a.b", "c `d`; drop")
    assert arcs_of(spark_ppr.prepare(edges, src="a.b", dst="c `d`; drop")) == TRIANGLE_ARCS


@pytest.mark.parametrize("kind", ["parquet", "orc", "json"])
def test_partitioned_folders_and_globs(spark, triangle, tmp_path, kind):
    folder = tmp_path / "my edges"
    triangle.write.format(kind).partitionBy("src").save(str(folder))
    for path in (folder, f"{folder}/src=*"):
        for prepare in (spark_ppr.prepare, inprocess.prepare):
            assert arcs_of(prepare(path)) == TRIANGLE_ARCS


def test_damaged_tables_are_named(spark, tmp_path):
    (tmp_path / "cut.parquet").write_bytes(b"PAR1\x15 and no footer")
    (tmp_path / "cut.jsonl").write_text('{"src": 1, "dst": 2}\n{"src": 1, "ds\n')
    (tmp_path / "huge.jsonl").write_text('{"src": 1.5, "dst": 2.5}\n')
    (tmp_path / "nested.jsonl").write_text('{"src": {"n": 1.5}, "dst": {"n": 2.5}}\n')
    for path in tmp_path.iterdir():
        for prepare in (spark_ppr.prepare, inprocess.prepare):
            with pytest.raises(InputError, match=path.name) as caught:
                prepare(path)
            assert "\n" not in str(caught.value)


def test_catalog_tables(spark, triangle, cli):
    triangle.write.saveAsTable("links")
    command = "run", "table:links", "--source", 1, "--output", "table:scores"
    assert cli(*command).status == 0
    assert spark.table("scores").count() == 3
    assert "exists" in cli(*command).err
    assert cli("run", "table:nothing", "--source", 1).status == 2


def test_delta_in_and_out(spark, jars, triangle, cli, tmp_path):
    edges, scores = str(tmp_path / "edges"), str(tmp_path / "scores")
    spark.createDataFrame([(8, 9)], "src int, dst int").write.format("delta").save(edges)
    triangle.write.format("delta").mode("overwrite").save(edges)
    outcome = cli("run", edges, "--all-sources", "--output", scores, "--output-format", "delta")
    assert outcome.status == 0
    assert {row[0] for row in rows_of(spark.read.format("delta").load(scores))} == {1, 2, 3}
    with pytest.raises(InputError, match="Delta table, which needs Spark"):
        inprocess.prepare(edges)


def test_other_file_systems(spark, cli, tmp_path, remote):
    (tmp_path / "edges.csv").write_text("1,2\n2,3\n3,1\n1,3\n")
    (tmp_path / "sources").write_text("1\n")
    spark_ppr.prepare(f"{remote}/edges*.csv").save(f"{remote}/graph")
    assert arcs_of(Graph.load(f"{remote}/graph")) == TRIANGLE_ARCS
    command = "run", f"{remote}/graph", "--sources-file", f"{remote}/sources", "--overwrite"
    for name in ("out", "out", "out.csv"):
        assert cli(*command, "--output", f"{remote}/{name}").status == 0
    assert spark.read.parquet(str(tmp_path / "out")).count() == 3
    assert (tmp_path / "out.csv").read_text().startswith("source,target,ppr\n1,1,0.452")
    with pytest.raises(InputError, match="no file system"):
        spark_ppr.prepare("nowhere:///edges")


def test_to_vectors(spark, hubs):
    scores = spark_ppr.personalized_pagerank(hubs, [3, 4], top_k=6)
    for graph, size in ((hubs, hubs.num_nodes), (None, len({row[1] for row in rows_of(scores)}))):
        vectors, index = spark_ppr.to_vectors(scores, graph)
        ids = dict(index.collect())
        found = [
            (source, ids[place], value)
            for source, vector in vectors.collect()
            for place, value in zip(vector.indices, vector.values, strict=True)
        ]
        assert sorted(found) == [row[:3] for row in rows_of(scores)]
        assert vectors.first().features.size == size


@pytest.mark.thorough
@pytest.mark.parametrize(
    "ids",
    [
        ["a", "b", "c"],
        [datetime.date(2026, 1, d) for d in (1, 2, 3)],
        [decimal.Decimal(d) for d in "123"],
        [Row(kind="a", n=d) for d in (1, 2, 3)],
        [[1], [1, 2], [2]],
    ],
)
def test_a_graphframe_brings_its_isolated_vertices(spark, jars, ids):
    from graphframes import GraphFrame

    vertices = spark.createDataFrame([(each,) for each in ids], ["id"])
    frame = GraphFrame(vertices, spark.createDataFrame([tuple(ids[:2])], ["src", "dst"]))
    rows = rows_of(spark_ppr.personalized_pagerank(frame, ids[::2]))
    assert [row[:2] for row in rows] == [(ids[0], ids[0]), (ids[0], ids[1]), (ids[2], ids[2])]
    ranked = parallelPersonalizedPageRank(frame, sourceIds=ids[2:]).vertices.orderBy("id")
    assert [row.pageranks[0] for row in ranked.collect()] == pytest.approx([0, 0, 1], abs=1e-4)


def test_the_drop_in_agrees_with_graphframes(spark, jars, data):
    from graphframes import GraphFrame

    routes = spark.read.csv(str(data / "graphs/flights-airport.csv"), header=True).toDF(
        "src", "dst", "n"
    )
    airports = routes.select(F.col("src").alias("id")).union(routes.select("dst")).distinct()
    graph = GraphFrame(
        airports.union(spark.createDataFrame([("NEW",)])).coalesce(1).cache(), routes
    )
    arguments = {"resetProbability": 0.3, "sourceIds": ["SFO", "ATL", "NEW"], "maxIter": 35}
    theirs = graph.parallelPersonalizedPageRank(**arguments)
    ours = parallelPersonalizedPageRank(graph, **arguments, epsilon=1e-6)

    assert ours.vertices.dtypes == theirs.vertices.dtypes
    expected = {name: vector.toArray() for name, vector in theirs.vertices.collect()}
    found = {name: vector.toArray() for name, vector in ours.vertices.collect()}
    assert found.keys() == expected.keys()
    # Their 35 iterations leave 0.7^35 = 4e-6 of the mass.
    assert max(np.abs(found[name] - expected[name]).max() for name in found) <= 1e-6 + 4e-6
    assert rows_of(ours.edges) == rows_of(theirs.edges)
    scores = spark_ppr.personalized_pagerank(graph, ["SFO"], reset_probability=0.3, epsilon=1e-6)
    assert all(abs(score - expected[name][0]) <= 5e-6 for _, name, score in rows_of(scores))


def test_a_connect_session_leaves_local_files_usable(tmp_path, monkeypatch):
    session = type("SparkSession", (), {"__module__": "pyspark.sql.connect.session"})()
    monkeypatch.setattr("pyspark.sql.SparkSession.getActiveSession", lambda: session)
    inprocess.prepare(table_of(TRIANGLE)).save(tmp_path / "graph")
    assert arcs_of(Graph.load(tmp_path / "graph")) == TRIANGLE_ARCS


@pytest.mark.thorough
@pytest.mark.parametrize("ids", ["abcz", [1, 2, 3, 9]])
def test_the_drop_in_treats_an_end_that_is_no_vertex_as_graphframes_does(spark, jars, ids):
    from graphframes import GraphFrame

    a, b, c, stranger = ids
    edges = spark.createDataFrame([(a, b), (a, b), (a, c), (b, a), (a, stranger)], ["src", "dst"])
    graph = GraphFrame(
        spark.createDataFrame([(a,), (b,), (c,)], ["id"]).coalesce(1), edges.coalesce(1)
    )
    arguments = {"resetProbability": 0.5, "sourceIds": [a], "maxIter": 14}
    theirs = graph.parallelPersonalizedPageRank(**arguments)
    ours = parallelPersonalizedPageRank(graph, **arguments)
    found, expected = ({n: x[0] for n, x in each.vertices.collect()} for each in (ours, theirs))
    assert found == pytest.approx(expected, abs=2e-4)
    assert found[b] == pytest.approx(2 / 9 if a == "a" else 1 / 6, abs=1e-4)
    # As sets, since GraphFrames returns an edge that stands k times k² times.
    assert set(rows_of(ours.edges)) == set(rows_of(theirs.edges)) and ours.edges.count() <= 5


def test_times_without_a_zone_keep_their_type(spark):
    edges = spark.sql(
        "select timestamp_ntz'2026-03-29 02:30:00' src, timestamp_ntz'2026-01-01' dst"
    )
    spark.conf.set("spark.sql.session.timeZone", "Europe/Berlin")
    try:
        scores = spark_ppr.personalized_pagerank(edges, edges.select("src"), top_k=1)
        assert scores.dtypes[:2] == [("source", "timestamp_ntz"), ("target", "timestamp_ntz")]
        assert scores.first().target == datetime.datetime(2026, 3, 29, 2, 30)
    finally:
        spark.conf.unset("spark.sql.session.timeZone")


def test_a_small_limit_on_results_is_named(spark):
    def collect():
        raise RuntimeError("... (2.0 MiB) is bigger than spark.driver.maxResultSize (1.0 MiB)")

    with pytest.raises(InputError, match=r"^spark\.driver\.maxResultSize is too small"):
        engine.Spark(spark).actions.compute("reading", collect)


def test_the_tasks_follow_the_work_and_not_the_most_executors(spark, hubs, monkeypatch):
    monkeypatch.setattr(Cluster, "cores", 10_000)
    for method in ("adaptive", "backward", "forward"):
        scores = spark_ppr.personalized_pagerank(hubs, range(100), epsilon=0.01, method=method)
        assert scores.rdd.getNumPartitions() <= 4
    assert engine.Spark(spark).cores_for(seconds=1e6) == 10_000


def send(*_):
    return ((0, Rows.empty(50_000)) for _ in range(20))


def test_a_task_gets_its_messages_in_batches_of_bounded_size(spark, monkeypatch):
    monkeypatch.setattr(datasets, "_BATCH_BYTES", 3_000_000)

    def sizes(batches):
        return (pa.record_batch([[batch.nbytes]], ["bytes"]) for batch in batches)

    shuffled = engine.Spark(spark).start(Stage("send", 1, send)).sent(1).repartition(1, "slot")
    found = [size for (size,) in shuffled.mapInArrow(sizes, "bytes long").collect()]
    assert sum(found) > 16e6 and max(found) < 3e6 + 1e6
