"""Recommendations: scores from users to items, on a graph that is walked both ways."""

from dataclasses import replace
from functools import cache

import numpy as np

from spark_ppr.config.options import (
    MIN_EPSILON,
    RecommendOptions,
    ScoreOptions,
    SolverOptions,
    SourceOptions,
)
from spark_ppr.dataflow.stages import Engine
from spark_ppr.errors import InputError, log
from spark_ppr.graph.model import CsrGraph
from spark_ppr.graph.sides import sides_of
from spark_ppr.io.reader import Reader
from spark_ppr.methods import planner
from spark_ppr.methods.request import Request
from spark_ppr.query import tuning
from spark_ppr.query.query import Query
from spark_ppr.query.selection import Selector

_CHEAPEST_RESET = 0.5  # About. The job at this one sets the budget of the tuning.


def request_of(query: Query, graph: CsrGraph, reader: Reader, engine: Engine) -> Request:
    sides = graph.remembered(sides_of, lambda: sides_of(graph.ids))
    has_loops = 0 in graph.out.nodes[: graph.out.offsets[1]][:1]
    if sides is None or not graph.symmetric or has_loops:
        raise InputError(
            "The prepared graph does not keep users and items apart, or is directed. Prepare it "
            "with bipartite=True and undirected=True (--bipartite --undirected), and without "
            "self-loops."
        )
    users, items = (Selector(graph, reader, query.group(SourceOptions), side) for side in sides)
    sources = users.sources(query.sources, items, "user")
    targets = items.targets(query.options.get("targets"), "item")
    if targets is None:
        targets = np.arange(graph.nodes) >= items.side.first
    # What a user has had are their neighbours; what is in a basket are its seeds.
    wanted = query.group(RecommendOptions)
    hides = not wanted.keep_seen
    exclusions = ScoreOptions(top_k=wanted.top_k, exclude_source=hides, exclude_neighbors=hides)

    def request_at(reset: float, penalty: float) -> Request:
        solver = replace(query.group(SolverOptions), reset_probability=reset)
        if "epsilon" not in query.options:
            solver = replace(solver, epsilon=usual_epsilon(reset))
        scores = replace(exclusions, degree_penalty=penalty)
        return Request(graph, sources, solver, scores, targets, items=items.side)

    given = tuning.Choice(query.group(SolverOptions).reset_probability, wanted.degree_penalty)
    free = [name for name in tuning.Choice._fields if name not in query.options]
    if not (wanted.tune and free):
        if len(free) == 2:
            _mention_tuning()
        return request_at(*given)
    cheapest = request_at(_CHEAPEST_RESET if "reset_probability" in free else given[0], given[1])
    _, estimate, _ = planner.choose(cheapest, 1, lambda: np.inf)
    chosen, findings = tuning.tune(cheapest, given, free, estimate.work.seconds, engine)
    request = request_at(*chosen)
    request.tuning = findings
    return request


def usual_epsilon(reset: float) -> float:
    """A new item is at least three steps away, so epsilon shrinks with the walks that get there."""
    usual = SolverOptions()
    share = min((1 - reset) / (1 - usual.reset_probability), 1) ** 3
    return max(float(f"{usual.epsilon * share:.2g}"), MIN_EPSILON)


@cache
def _mention_tuning() -> None:
    log.warning("tune=True (--tune) often gives better recommendations than the defaults.")
