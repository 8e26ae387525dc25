"""The ways to push: in vector lanes, in a hash table, and wide; and the floors that drop rows."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_ppr import ALL, inprocess
from spark_ppr.kinds import SCORES
from spark_ppr.methods.backward import kernel_choice, task
from spark_ppr.planning import backward, lanes
from spark_ppr.planning.costs import Work
from spark_ppr.query.query import Query
from spark_ppr.query.runner import Runner
from tests.oracle import Oracle
from tests.support import alphas, hub_graph, multigraphs, table_of, weighted

SETS = {"a": {0: 1, 7: 3}, "b": {7: 1, 299: 2}}


@pytest.fixture
def grouped(monkeypatch):
    monkeypatch.setattr(lanes, "_LEAST_OPERATIONS", 0)
    monkeypatch.setattr(lanes, "_SAMPLE_SHARE", 1)


@pytest.fixture
def widened(monkeypatch):
    monkeypatch.setattr(kernel_choice, "_LISTED_NODES", 200)


@pytest.fixture
def hashed(monkeypatch):
    monkeypatch.setattr(kernel_choice, "_LEAST_NODES", 0)
    monkeypatch.setattr(kernel_choice, "_LEAST_OPERATIONS_PER_ARC", 1e-9)
    monkeypatch.setattr(task, "costs_of", lambda _, targets, reach: np.ones(len(targets)))
    table = task.Table.for_nodes
    monkeypatch.setattr(
        task.Table, "for_nodes", lambda _: table(min(kernel_choice.MOST_TOUCHED, 9000))
    )


def run(edges, sources, cores=1, **options):
    runner, options = Runner(cores), {"method": "backward", **weighted(edges), **options}
    job = runner.job(Query(SCORES, table_of(edges), sources, options))
    return runner.table(job), job.method.spent


@pytest.mark.parametrize("weights", [False, True])
@pytest.mark.parametrize("top_k", [None, 5])
@pytest.mark.parametrize("sources", [ALL, SETS])
@pytest.mark.parametrize(
    ("way", "kind"), [("grouped", "lane_edge"), ("widened", "wide_edge"), ("hashed", "hashed_edge")]
)
def test_the_bound_holds_with_the_same_rows_everywhere(
    request, monkeypatch, way, kind, weights, top_k, sources
):
    request.getfixturevalue(way)
    edges = hub_graph(weights=weights)
    oracle, (scores, spent) = Oracle(edges), run(edges, sources, epsilon=1e-4, top_k=top_k)
    assert spent[kind] > spent["backward_edge"]
    assert oracle.worst(scores, oracle.ids if sources is ALL else SETS, 1e-4, top_k=top_k) <= 1
    monkeypatch.setattr(backward, "_BUFFER_ROWS", 97)
    monkeypatch.setattr(backward, "_LEAST_BUFFER_ROWS", 1)
    monkeypatch.setattr(backward, "_LEAST_ROWS_FOR_FLOORS", 0)
    assert run(edges, sources, 7, epsilon=1e-4, top_k=top_k)[0].equals(scores)


def test_a_group_that_needs_compensated_sums_is_pushed_one_by_one(grouped, monkeypatch):
    edges = hub_graph()
    _, unlimited = run(edges, ALL, epsilon=1e-4)
    monkeypatch.setattr("spark_ppr.request.budget.plain_terms", lambda *_: 50_000)
    scores, spent = run(edges, ALL, epsilon=1e-4)
    assert spent["lane_edge"] and spent["backward_edge"] > unlimited["backward_edge"]
    assert Oracle(edges).worst(scores, inprocess.prepare(table_of(edges)).ids.tolist(), 1e-4) <= 1


def test_targets_whose_pushes_do_not_meet_stay_apart(grouped):
    _, spent = run([(node, node ^ 1) for node in range(400)], ALL)
    assert spent["backward_edge"] and not spent["lane_edge"]


@pytest.mark.parametrize(("epsilon", "is_wide"), [(1e-7, True), (1e-8, False)])
def test_a_push_is_wide_only_while_its_unit_is_fine_enough(widened, monkeypatch, epsilon, is_wide):
    monkeypatch.setattr("spark_ppr.request.budget.plain_terms", lambda *_: 10**6)
    edges = hub_graph()
    oracle, (scores, spent) = Oracle(edges), run(edges, ALL, epsilon=epsilon)
    assert bool(spent["wide_edge"]) == is_wide
    assert oracle.worst(scores, oracle.ids, epsilon) <= 1


def test_a_wide_push_that_outlasts_plain_sums_is_done_again_with_lists(monkeypatch):
    edges = hub_graph()
    expected, _ = run(edges, ALL, epsilon=1e-4)
    monkeypatch.setattr(kernel_choice, "wide_limits", lambda _: kernel_choice.WideLimits(200, 2))
    scores, spent = run(edges, ALL, epsilon=1e-4)
    assert spent["wide_edge"] and scores.equals(expected)


@pytest.mark.parametrize(("scale", "is_wide"), [(1e-200, True), (1e-315, False), (1e305, False)])
def test_extreme_weights_keep_the_bound(widened, scale, is_wide):
    edges = [(start, end, weight * scale) for start, end, weight in hub_graph(weights=True)]
    scores, spent = run(edges, ALL, epsilon=1e-4)
    oracle = Oracle([(start, end, weight / scale) for start, end, weight in edges])
    assert bool(spent["wide_edge"]) == is_wide
    assert oracle.worst(scores, oracle.ids, 1e-4) <= 1


def test_a_push_that_outgrows_its_table_is_done_again_with_arrays(hashed, monkeypatch):
    monkeypatch.setattr(kernel_choice, "MOST_TOUCHED", 255)
    edges = hub_graph(1000, 3000)
    oracle, (scores, spent) = Oracle(edges), run(edges, ALL, epsilon=1e-3)
    assert spent["hashed_edge"] and spent["backward_edge"]
    assert oracle.worst(scores, oracle.ids[::40], 1e-3) <= 1


def test_floors_drop_most_rows_that_are_not_kept(monkeypatch):
    edges = hub_graph(2000, 20_000)
    expected, without = run(edges, ALL, 7, epsilon=1e-4, top_k=8)
    monkeypatch.setattr(backward, "_LEAST_ROWS_FOR_FLOORS", 0)
    scores, spent = run(edges, ALL, 7, epsilon=1e-4, top_k=8)
    assert scores.equals(expected) and spent["row"] < 3 * len(scores) < without["row"] / 10


@settings(max_examples=150)
@given(
    multigraphs,
    alphas,
    st.fixed_dictionaries(
        {
            "top_k": st.integers(1, 4),
            "epsilon": st.sampled_from([0.2, 0.01, 1e-4, 1e-8]),
            "degree_penalty": st.sampled_from([0, 0.3, 1]),
            "exclude_source": st.booleans(),
            "exclude_neighbors": st.booleans(),
            "undirected": st.booleans(),
        }
    ),
    st.booleans(),
)
@pytest.mark.filterwarnings("ignore::spark_ppr.InputWarning")
def test_floors_change_no_row(edges, alpha, options, has_sets):
    """Graphs this small are full of ties."""
    sources = {"a": [edges[0][0], edges[-1][1]], "b": [edges[0][1]]} if has_sets else ALL
    options = {"reset_probability": alpha, **options}
    expected, _ = run(edges, sources, **options)
    with mock.patch.object(backward.BackwardEstimator, "_floors", lambda *_: (10_000, Work())):
        assert run(edges, sources, 3, **options)[0].equals(expected)
