"""A billion rows on 50 million nodes: prepared on Spark, asked, and checked."""

import tempfile
from pathlib import Path

import spark_ppr
from benchmarks import common, graphs
from benchmarks.common import TOP_K, sources_of, table
from benchmarks.processes import two_executors
from benchmarks.scale import BUILD_HEADER, EPSILON, build_row, job, job_row

NODES, EDGES, SOURCES, TARGETS = 50_000_000, 1_000_000_000, 1000, 10_000


def measure():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "graph")
        with two_executors() as spark:
            built = build_row("A billion rows", graphs.chung_lu_frame(spark, NODES, EDGES), path)
            graph = spark_ppr.Graph.load(path)
            targets = graphs.some_targets(graph, TARGETS)
            some, of_some = job(graph, sources_of(graph, SOURCES), method="adaptive", top_k=TOP_K)
            rows = [job_row(f"`adaptive`, {SOURCES:,} sources", some)]
            every, of_every = job(
                graph, spark_ppr.ALL, method="backward", targets=targets, top_k=32
            )
            rows.append(job_row(f"`backward`, all sources, {TARGETS:,} targets", every))
        # To a twentieth of the bound, which counts against the result: each step takes seconds.
        shares = [
            common.error_share(graph, of_some, EPSILON, tolerance=EPSILON / 20),
            common.error_share(
                graph, of_every, EPSILON, 32, targets=targets, tolerance=EPSILON / 20
            ),
        ]
    rows = [(*row, f"{share:.2f}") for row, share in zip(rows, shares, strict=True)]
    jobs = table("Job|Time|A worker|Largest error / ε, 2 sources", rows)
    return f"{table(BUILD_HEADER, [built])}\n\n{jobs}"
