import gc
import pickle
import weakref
from dataclasses import FrozenInstanceError

import numpy as np
import pytest

from spark_ppr import ALL, inprocess
from spark_ppr.graph import cache
from spark_ppr.kernels.pushes.state import PushState
from spark_ppr.kernels.walks.tally import Pool
from tests.support import METHODS, hub_graph, table_of


def held_bytes(graph):
    return sum(entry.size for entry in graph._csr.cache._entries)


@pytest.mark.parametrize("room", [0, 20_000])
@pytest.mark.parametrize("method", METHODS)
def test_the_cache_keeps_to_its_bytes_and_changes_no_row(monkeypatch, method, room):
    def ask(graph, number):
        options = {"reset_probability": 0.2 + number / 20, "degree_penalty": number / 10}
        return inprocess.personalized_pagerank(
            graph, [7, 9], epsilon=0.02, method=method, **options
        )

    roomy, tight = (inprocess.prepare(table_of(hub_graph())) for _ in range(2))
    expected = [ask(roomy, number) for number in range(8)]
    monkeypatch.setattr(cache, "total_memory", lambda: room / cache._SHARE_OF_MEMORY)
    assert [ask(tight, number) for number in range(8)] == expected
    assert held_bytes(tight) <= room < held_bytes(roomy)


def test_new_seeds_and_options_replace_the_work_arrays():
    graph = inprocess.prepare(table_of(hub_graph()))
    for seed in range(4):
        options = {"method": "adaptive", "seed": seed, "epsilon": 0.01 / (1 + seed)}
        inprocess.personalized_pagerank(graph, [7], **options)
    makers = [entry.key[0] for entry in graph._csr.cache._entries]
    assert makers.count(Pool) == makers.count(PushState.over) == 1


def test_arrays_are_lent_to_one_task_and_not_taken_back_after_an_error():
    kept = cache.Cache()
    with kept.scratch() as one, kept.scratch() as other:
        lent = one(np.zeros, 5)
        assert lent is one(np.zeros, 5) and lent is not other(np.zeros, 5)
    with pytest.raises(KeyboardInterrupt), kept.scratch() as failing:
        assert failing(np.zeros, 5) is lent
        raise KeyboardInterrupt
    with kept.scratch() as later:
        assert later(np.zeros, 5) is not lent


def test_a_graph_is_immutable_travels_without_its_cache_and_is_freed_at_once():
    graph = inprocess.prepare(table_of(hub_graph()))
    size = len(pickle.dumps(graph._csr))
    for method in ("auto", *METHODS):
        for sources in ([7], ALL):
            inprocess.personalized_pagerank(graph, sources, epsilon=0.05, method=method)
    assert held_bytes(graph) and len(pickle.dumps(graph._csr)) == size
    with pytest.raises(FrozenInstanceError):
        graph._csr.arcs = 0
    gc.collect()
    watch = weakref.ref(graph._csr)
    del graph
    assert watch() is None
