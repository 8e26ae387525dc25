"""Whole Spark jobs on Slashdot, beside GraphFrames in the same session."""

from importlib import metadata

import numpy as np
from pyspark.sql import functions as F

import spark_ppr
from benchmarks import common, graphs
from benchmarks.common import ALPHA, ms, s, sources_of, table, timed, times
from spark_ppr import inprocess

EPSILON, FEW, BATCH, SOURCES = 1e-4, 5, 50, 1000


def fewest_iterations(graph, count):
    """GraphX adds up the first walks' ends and rescales; when is that within ε for a batch?"""
    steps, sources = common.transition_matrix(graph), sources_of(graph, count).to_pylist()
    exact = np.transpose([common.exact(graph, each) for each in sources])
    start = np.equal.outer(graph.ids.to_numpy(), sources).astype(float)
    ranks, iterations = start, 0
    while np.abs(ranks / ranks.sum(axis=0) - exact).max() > EPSILON:
        ranks, iterations = ALPHA * start + (1 - ALPHA) * (steps @ ranks), iterations + 1
    return iterations


def measure():
    from graphframes import GraphFrame

    graph = graphs.named("Slashdot")
    package = f"io.graphframes:graphframes-spark4_2.13:{metadata.version('graphframes-py')}"
    settings = {"spark.jars.packages": package, "spark.sql.shuffle.partitions": "2"}
    settings["spark.serializer"] = "org.apache.spark.serializer.KryoSerializer"
    with common.local_spark(**settings) as spark:
        edges = spark.createDataFrame(graphs.edges_of(graph).to_pandas()).repartition(2).cache()
        vertices = edges.select(F.explode(F.array("src", "dst")).alias("id")).distinct().cache()
        peer = GraphFrame(vertices, edges)

        def theirs(count, iterations):
            def run():
                ids = sources_of(graph, count).to_pylist()
                result = peer.parallelPersonalizedPageRank(ALPHA, ids, iterations)
                result.vertices.write.format("noop").mode("overwrite").save()

            return timed(run)[0]

        def ours(sources):
            seconds, frame = timed(spark_ppr.personalized_pagerank, edges, sources, top_k=100)
            common.error_share(graph, common.checked_rows(graph, frame), EPSILON)
            frame.unpersist()
            return seconds

        each, _ = common.per_source(lambda count: theirs(count, 20), FEW, BATCH)
        iterations = fewest_iterations(graph, 10)
        batched = min(theirs(size, iterations) * SOURCES / size for size in (BATCH, 2 * BATCH))
        # Compiles all that the timed runs use.
        inprocess.personalized_pagerank(graph, spark_ppr.ALL, epsilon=1e-3, top_k=100)
        ours(sources_of(graph, FEW))
        some, every = ours(sources_of(graph, SOURCES)), ours(spark_ppr.ALL)
    rows = [
        (
            f"All {graph.num_nodes:,} sources",
            f"{ms(each)} per further source, at 20 iterations",
            f"{s(every)}, or {ms(every / graph.num_nodes)} per source",
            times(each * graph.num_nodes / every),
        ),
        (
            f"{SOURCES:,} sources",
            f"{s(batched)} at {iterations} iterations, scaled up from one batch",
            s(some),
            times(batched / some),
        ),
    ]
    return table("Slashdot, ε = 1e-4|GraphFrames|Ours, graph building included|Faster by", rows)
