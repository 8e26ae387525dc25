"""The plain kinds: the scores from some sources, and the scores of given pairs."""

import numpy as np

from spark_ppr.config.options import ScoreOptions, SolverOptions
from spark_ppr.dataflow.stages import Engine
from spark_ppr.query.query import Kind, Query
from spark_ppr.query.selection import Selector
from spark_ppr.request.model import Request
from spark_ppr.results.answers import Scores


def _scores(query: Query, selector: Selector, _: Engine) -> Request:
    if (scores := query.group(ScoreOptions)).error == "degree":
        selector.require_undirected("error='degree' needs")
    sources, targets = selector.sources(query.sources), selector.targets(query.targets)
    return Request(selector.graph, sources, query.group(SolverOptions), scores, targets)


def _pairs(query: Query, selector: Selector, _: Engine) -> Request:
    (sources, pairs), graph = selector.pairs(query.sources), selector.graph
    targets = np.zeros(graph.nodes, np.bool_)
    targets[pairs.nodes] = True
    return Request(graph, sources, query.group(SolverOptions), ScoreOptions(), targets, pairs)


SCORES = Kind(Kind.solving(ScoreOptions), ("nodes", "targets"), _scores, Scores)
PAIRS = Kind(Kind.solving(), ("nodes",), _pairs, Scores, asks_about="pairs")
