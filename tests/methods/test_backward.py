"""Targets that are pushed together, in vector lanes."""

import pytest

from spark_ppr import ALL, inprocess
from spark_ppr.methods import request
from spark_ppr.methods.backward import grouping, method
from spark_ppr.query.query import Query
from spark_ppr.query.runner import Runner
from tests.oracle import Oracle
from tests.support import hub_graph, table_of, weighted

SETS = {"a": {0: 1, 7: 3}, "b": {7: 1, 299: 2}}


@pytest.fixture(autouse=True)
def grouped(monkeypatch):
    monkeypatch.setattr(grouping, "_LEAST_OPERATIONS", 0)
    monkeypatch.setattr(grouping, "_SAMPLE_SHARE", 1)


def run(edges, sources, cores=1, **options):
    runner, options = Runner(cores), {"method": "backward", **weighted(edges), **options}
    job = runner.job(Query("scores", table_of(edges), sources, options))
    return runner.table(job), job.method.spent


@pytest.mark.parametrize("weights", [False, True])
@pytest.mark.parametrize("top_k", [None, 5])
@pytest.mark.parametrize("sources", [ALL, SETS])
def test_groups_keep_the_bound_and_the_same_rows_everywhere(monkeypatch, weights, top_k, sources):
    edges = hub_graph(weights=weights)
    oracle, (scores, spent) = Oracle(edges), run(edges, sources, epsilon=1e-4, top_k=top_k)
    assert spent["lane_edge"] > spent["backward_edge"]
    assert oracle.worst(scores, oracle.ids if sources is ALL else SETS, 1e-4, top_k=top_k) <= 1
    monkeypatch.setattr(method, "_BUFFER_ROWS", 97)
    monkeypatch.setattr(method, "_LEAST_BUFFER_ROWS", 1)
    assert run(edges, sources, 7, epsilon=1e-4, top_k=top_k)[0].equals(scores)


def test_a_group_that_needs_compensated_sums_is_pushed_one_by_one(monkeypatch):
    edges = hub_graph()
    _, unlimited = run(edges, ALL, epsilon=1e-4)
    monkeypatch.setattr(request, "plain_terms", lambda *_: 50_000)
    scores, spent = run(edges, ALL, epsilon=1e-4)
    assert spent["lane_edge"] and spent["backward_edge"] > unlimited["backward_edge"]
    assert Oracle(edges).worst(scores, inprocess.prepare(table_of(edges)).ids.tolist(), 1e-4) <= 1


def test_targets_whose_pushes_do_not_meet_stay_apart():
    _, spent = run([(node, node ^ 1) for node in range(400)], ALL)
    assert spent["backward_edge"] and not spent["lane_edge"]
