"""Propagating features beside SciPy's iteration, and a few labels on a large graph."""

from unittest import mock

import numpy as np
import pyarrow as pa

from benchmarks import graphs
from benchmarks.common import ALPHA, exact, s, sources_of, table, timed, times, transition_matrix
from spark_ppr import inprocess
from spark_ppr.dataflow import threads

EPSILON, COLUMNS, LABELLED = 1e-4, 64, 30


def with_scipy(steps, features):
    """In float32, with Z as a further column, until the last change proves the bound."""
    given = np.c_[features, np.ones(len(features))].astype(np.float32)
    sums, given = given, ALPHA * given
    while True:
        before, sums = sums, steps @ sums
        sums += given
        before -= sums
        if max(before.max(), -before.min()) * (1 - ALPHA) / ALPHA <= EPSILON / 2:
            return sums[:, :-1] / sums[:, -1:]


def error_share(graph, features, found):
    nodes = sources_of(graph, 2).to_pylist()
    places = np.searchsorted(graph.ids.to_numpy(), nodes)
    errors = found[places] - [exact(graph, node) @ features for node in nodes]
    if (share := np.abs(errors).max() / EPSILON) > 1:
        raise SystemExit(f"An answer is off by {share:.2f} times its bound.")
    return f"{share:.2f}"


def features():
    rows = []
    inprocess.propagate([(0, 1)], np.ones((2, 1)))  # Compiles.
    for name in ("Slashdot", "cnr-2000", "Chung–Lu"):
        graph = graphs.named(name)
        given = np.random.default_rng(0).random((graph.num_nodes, COLUMNS), np.float32)
        steps = ((1 - ALPHA) * transition_matrix(graph).T).tocsr().astype(np.float32)
        with mock.patch.object(threads, "available_cores", lambda: 1):
            ours, found = timed(inprocess.propagate, graph, given, epsilon=EPSILON)
        theirs, other = timed(with_scipy, steps, given)
        error_share(graph, given, other)
        rows.append(
            (name, s(theirs), s(ours), times(theirs / ours), error_share(graph, given, found))
        )
    return table(f"{COLUMNS} columns, one core|SciPy|Ours|Faster by|Error / ε, 2 nodes", rows)


def labels():
    graph = graphs.named("Chung–Lu")
    given = pa.table({"node": sources_of(graph, LABELLED), "label": ["bad"] * LABELLED})
    seconds, found = timed(inprocess.propagate_labels, graph, given, epsilon=EPSILON, repeat=2)
    is_labelled = np.isin(graph.ids.to_numpy(), given["node"].to_numpy())
    error_share(graph, is_labelled, found["score"].to_numpy())
    return f"On Chung–Lu, {LABELLED} labelled nodes give every node a score in {s(seconds)}."


def measure():
    return f"{features()}\n\n{labels()}"
