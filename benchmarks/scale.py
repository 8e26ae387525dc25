"""A graph of 100 million edges on Spark: the time to build it, and who holds how much memory."""

import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pyarrow as pa
import pyarrow.parquet as pq

import spark_ppr
from benchmarks import common, graphs
from benchmarks.commands import submit_seconds, write_sources
from benchmarks.common import TOP_K, s, sources_of, table, timed, verdict
from spark_ppr.errors import size_text

NODES, EDGES, SOURCES = 10_000_000, 100_000_000, 100


@contextmanager
def peaks():
    """The most private memory of this process and of any Python worker, sampled."""
    found, done, driver = {"driver": 0, "worker": 0}, threading.Event(), psutil.Process()

    def watch():
        while not done.wait(0.1):
            for process in [driver, *driver.children(recursive=True)]:
                with suppress(psutil.Error):
                    if process.name() != "java":
                        role = "driver" if process == driver else "worker"
                        memory = process.memory_info()
                        found[role] = max(found[role], memory.rss - memory.shared)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield found
    finally:
        done.set()
        watcher.join()


def job(graph, count, epsilon):
    options = {"method": "adaptive", "epsilon": epsilon, "top_k": 100}
    with peaks() as memory:
        seconds, frame = timed(
            spark_ppr.personalized_pagerank, graph, sources_of(graph, count), **options
        )
    return seconds, memory, common.checked_rows(graph, frame)


def task_memory_row():
    graph = graphs.named("Chung–Lu")
    (_, fewer, _), (_, more, rows) = (job(graph, count, 1e-3) for count in (1000, 10_000))
    common.error_share(graph, rows, 1e-3)
    for cached in (graphs.named, graphs.chung_lu, common.exact):
        cached.cache_clear()  # They would count as the driver's memory.
    sizes = size_text(more["worker"]), f"1,000 sources: {size_text(fewer['worker'])}"
    ratio = verdict(more["worker"] / fewer["worker"], at_most=1.2)
    return "A task, 10,000 sources on Chung–Lu", *sizes, *ratio


def memory_rows(name, memory, graph_size):
    for role, goal in (("driver", 2), ("worker", 0.5)):
        sizes = size_text(memory[role]), f"the graph: {size_text(graph_size)}"
        yield f"Python {role}, {name}", *sizes, *verdict(memory[role] / graph_size, at_most=goal)


def broadcast_row(graph, scratch):
    sources = write_sources(scratch / "sources", sources_of(graph, SOURCES))
    flags = "--method", "adaptive", "--epsilon", 1e-3, "--top-k", TOP_K, "--output", scratch / "out"
    seconds = submit_seconds(scratch / "graph", "--sources-file", sources, *flags)
    common.error_share(graph, pq.read_table(scratch / "out"), 1e-3, sources=1)
    return "That job from the prepared file, broadcast to two executors", s(seconds), "", "", ""


def measure():
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        with common.local_spark() as spark:
            per_task = task_memory_row()
            pq.write_table(graphs.chung_lu_edges(NODES, EDGES), scratch / "edges.parquet")
            pa.default_memory_pool().release_unused()
            edges = spark.read.parquet(str(scratch / "edges.parquet"))
            counts = edges.groupBy("src", "dst").count()
            grouping, _ = timed(counts.write.format("noop").mode("overwrite").save)
            with peaks() as building:
                build, graph = timed(spark_ppr.prepare, edges)
            seconds, running, result = job(graph, SOURCES, 1e-3)
            spark._jvm.System.gc()  # Gives the heap back, for the executors below.
        graph.save(scratch / "graph")
        graph = spark_ppr.Graph.load(scratch / "graph")
        common.error_share(graph, result, 1e-3, sources=1)
        broadcast = broadcast_row(graph, scratch)

    times = s(build), f"`groupBy`: {s(grouping)}"
    rows = [
        ("Building the graph", *times, *verdict(build / grouping, at_most=3)),
        *memory_rows("the build", building, graph._csr.size),
        (f"A first job: {SOURCES} sources at 1e-3", s(seconds), "", "", ""),
        *memory_rows("that job", running, graph._csr.size),
        broadcast,
        per_task,
    ]
    return table("What|Measured|Against|Ratio|Goal", rows)
