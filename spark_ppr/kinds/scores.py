"""The plain kinds: the scores from some sources, and the scores of given pairs."""

from spark_ppr.config.options import ScoreOptions, SolverOptions, TargetOptions
from spark_ppr.dataflow.stages import Engine
from spark_ppr.query.pairs import excluded_pairs, pair_keys, paired
from spark_ppr.query.query import Kind, Query
from spark_ppr.query.selection import Selector
from spark_ppr.request.model import Request
from spark_ppr.results.answers import Scores


def scores_request(query: Query, selector: Selector, _: Engine) -> Request:
    if (scores := query.group(ScoreOptions)).error == "degree":
        selector.require_undirected("error='degree' needs")
    sources, targets = selector.sources(query.sources), query.targets(selector)
    excluded = excluded_pairs(query.options.get("exclude_pairs"), sources, selector, selector)
    solver = query.group(SolverOptions)
    return Request(selector.graph, sources, solver, scores, targets, excluded_pairs=excluded)


def _pairs(query: Query, selector: Selector, _: Engine) -> Request:
    keys = pair_keys(query.sources, selector, selector)
    sources, pairs, targets = paired(graph := selector.graph, keys)
    return Request(graph, sources, query.group(SolverOptions), ScoreOptions(), targets, pairs)


SCORES = Kind(
    Kind.solving(ScoreOptions, TargetOptions),
    ("nodes", "targets", "exclude_pairs"),
    scores_request,
    Scores,
)
PAIRS = Kind(Kind.solving(), ("nodes",), _pairs, Scores, asks_about="pairs")
