"""The plain kinds: the scores from some sources, and the scores of given pairs."""

from spark_ppr.config.options import ScoreOptions, SolverOptions
from spark_ppr.dataflow.stages import Engine
from spark_ppr.query.query import Kind, Query
from spark_ppr.query.selection import Selector, paired
from spark_ppr.request.model import Request
from spark_ppr.results.answers import Scores


def _scores(query: Query, selector: Selector, _: Engine) -> Request:
    if (scores := query.group(ScoreOptions)).error == "degree":
        selector.require_undirected("error='degree' needs")
    sources, targets = selector.sources(query.sources), selector.targets(query.targets)
    return Request(selector.graph, sources, query.group(SolverOptions), scores, targets)


def _pairs(query: Query, selector: Selector, _: Engine) -> Request:
    sources, pairs, targets = paired(graph := selector.graph, selector.pairs(query.sources))
    return Request(graph, sources, query.group(SolverOptions), ScoreOptions(), targets, pairs)


SCORES = Kind(Kind.solving(ScoreOptions), ("nodes", "targets"), _scores, Scores)
PAIRS = Kind(Kind.solving(), ("nodes",), _pairs, Scores, asks_about="pairs")
