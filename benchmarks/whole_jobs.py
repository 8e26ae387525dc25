"""Whole commands, from a cold start to the written result."""

import tempfile
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks import graphs
from benchmarks.commands import spark_ppr_seconds, submit_seconds, write_sources
from benchmarks.common import error_share, s, sources_of, table


def measure():
    graph, rows = graphs.named("cnr-2000"), []
    with tempfile.TemporaryDirectory() as scratch:
        tiny, out = Path(scratch, "tiny.csv"), Path(scratch, "out")
        pq.write_table(graphs.edges_of(graph), edges := Path(scratch, "edges.parquet"))
        tiny.write_text("1,2\n2,3\n3,1\n")
        for engine, flags in (("in process", ["--in-process"]), ("on Spark", [])):
            for cache in ("cold", "warm"):
                command = "run", tiny, "--source", 1, *flags
                took = spark_ppr_seconds(*command, NUMBA_CACHE_DIR=f"{scratch}/{engine}")
                rows.append((f"Three nodes, {engine}, {cache} compile cache", s(took), 3, ""))

        def record(name, took, top_k):
            result = pq.read_table(out)
            share = error_share(graph, result, 1e-4, top_k, sources=10)
            rows.append((name, s(took), f"{len(result):,}", f"{share:.2f}"))

        sources = write_sources(Path(scratch, "sources"), sources_of(graph, 1000))
        took = submit_seconds(
            edges, "--sources-file", sources, "--method", "adaptive", "--output", out
        )
        record("cnr-2000, 1,000 sources, `adaptive`, `spark-submit` on two executors", took, None)
        for engine, flags in (("on Spark", []), ("in process", ["--in-process"])):
            command = "run", edges, "--all-sources", "--top-k", 32, "--output", out, "--overwrite"
            took = spark_ppr_seconds(*command, *flags)
            record(f"cnr-2000, all 325,557 sources, top 32, {engine}", took, 32)
    return table("Command, at ε = 1e-4|Time|Rows|Largest error / ε, 10 sources", rows)
