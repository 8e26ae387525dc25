"""One small query after another on a held graph, as a retrieval system asks them."""

import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import pytest

from spark_ppr import inprocess
from tests.oracle import Oracle
from tests.support import METHODS, hub_graph, table_of


def seeds(query):
    return {"query": {(query * 7 + i * 31) % 250: i + 1.0 for i in range(5)}}


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_threads_that_share_a_graph_get_what_each_would_alone(method):
    edges, epsilon = hub_graph(), 0.02 if method == "monte-carlo" else 0.005
    shared = inprocess.prepare(table_of(edges))

    def ask(graph, query):
        options = {"seed": query % 2, "reset_probability": (0.15, 0.3, 0.15)[query % 3]}
        return inprocess.personalized_pagerank(
            graph, seeds(query), top_k=20, epsilon=epsilon, method=method, **options
        )

    with ThreadPoolExecutor(8) as threads:
        together = list(threads.map(ask, [shared] * 48, range(48)))
    for query in range(0, 48, 5):
        assert together[query].equals(ask(inprocess.prepare(table_of(edges)), query))
    assert Oracle(edges).worst(together[0], seeds(0), epsilon, top_k=20) <= 1


def test_a_call_starts_no_thread_and_allocates_nothing_per_node(monkeypatch):
    graph = inprocess.prepare(table_of(hub_graph(400_000, 1_000_000)))
    asked = [{"query": dict.fromkeys(graph.ids[i::70_000].to_pylist(), 1)} for i in range(4)]
    inprocess.personalized_pagerank(graph, asked[0], top_k=20, epsilon=1e-3)
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    tracemalloc.start()
    try:
        for sources in asked[1:]:
            assert len(inprocess.personalized_pagerank(graph, sources, top_k=20, epsilon=1e-3))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < graph.num_nodes
