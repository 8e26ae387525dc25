"""The request for recommendations, and their table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.config import options as config
from spark_ppr.config.options import RecommendOptions, ScoreOptions, SolverOptions
from spark_ppr.dataflow.stages import Engine
from spark_ppr.errors import InputError
from spark_ppr.graph.cache import per_graph
from spark_ppr.graph.model import CsrGraph, Shared
from spark_ppr.graph.sides import Side, sides_of
from spark_ppr.kernels.arrays import Array, Rows
from spark_ppr.kernels.results.ranking import ranks
from spark_ppr.kinds.recommend import tuning
from spark_ppr.kinds.recommend.short_lists import note_short_lists
from spark_ppr.query.query import Kind, Query
from spark_ppr.query.selection import ALL, Selector
from spark_ppr.request.model import Request
from spark_ppr.results.answers import Answer

_CHEAPEST_RESET = 0.5  # About. The job at this one sets the budget of the tuning.


@per_graph
def users_and_items(graph: CsrGraph) -> tuple[Side, Shared[Side]]:
    """The users, and the items, whose ids the executors need."""
    has_loops = 0 in graph.out.nodes[: graph.out.offsets[1]][:1]
    if not (sides := sides_of(graph.ids)) or not graph.symmetric or has_loops:
        raise InputError(
            "The prepared graph does not keep users and items apart, or is directed. Prepare it "
            "with bipartite=True and undirected=True (--bipartite --undirected), and without "
            "self-loops."
        )
    return sides[0], Shared(sides[1])


def _request(query: Query, selector: Selector, engine: Engine) -> Request:
    users, shared = users_and_items(graph := selector.graph)
    items, first_item = selector.on(shared.value), shared.value.first
    sources = selector.on(users).sources(query.sources, items, "user")
    if (targets := items.targets(query.targets, "item")) is None:
        targets = np.arange(graph.nodes) >= first_item
    # A user's items are their neighbours, and a basket's items are its seeds.
    hides = not (wanted := query.group(RecommendOptions)).keep_seen
    exclusions = ScoreOptions(top_k=wanted.top_k, exclude_source=hides, exclude_neighbors=hides)

    def request_at(reset: float, penalty: float, **findings: Any) -> Request:
        solver = replace(query.group(SolverOptions), reset_probability=reset)
        if "epsilon" not in query.options:
            solver = replace(solver, epsilon=usual_epsilon(reset))
        scores = replace(exclusions, degree_penalty=penalty)
        return Request(graph, sources, solver, scores, targets, findings=findings)

    given = tuning.Choice(query.group(SolverOptions).reset_probability, wanted.degree_penalty)
    free = [name for name in tuning.Choice._fields if name not in query.options]
    if not (wanted.tune and free):
        return request_at(*given)
    cheapest = request_at(_CHEAPEST_RESET if "reset_probability" in free else given[0], given[1])
    chosen, found = tuning.tune(cheapest, first_item, given, free, engine)
    return request_at(*chosen, tuning=found)


def usual_epsilon(reset: float) -> float:
    """A new item is at least three steps away, so epsilon shrinks with the walks that get there."""
    usual = SolverOptions()
    share = min((1 - reset) / (1 - usual.reset_probability), 1) ** 3
    return max(float(f"{usual.epsilon * share:.2g}"), config.MIN_EPSILON)


class _Recommendations(Answer):
    def __init__(self, request: Request, options: Mapping[str, Any]) -> None:
        self._items = users_and_items(request.graph)[1]
        super().__init__(request, options)

    @property
    def side(self) -> Side:
        return self._items.value

    def fields(self) -> list[Any]:
        fields = {"item": self.node_type} | self.score_fields("ppr") | {"rank": pa.int32()}
        return [self.source_field("user"), *fields.items()]

    def columns(self, rows: Rows) -> list[Array]:
        scores = self.score_columns(rows.targets, rows.scores)
        return [rows.sources, rows.targets - self.side.first, *scores, ranks(rows.sources)]

    def note_gaps(self, rows: int, method: str) -> None:
        note_short_lists(self.request, rows, method)

    def derived_options(self) -> dict[str, Any]:
        solver, penalty = self.request.solver, self.request.scores.degree_penalty
        derived = {"epsilon": solver.epsilon, "reset_probability": solver.reset_probability}
        return {"recommend": True, **derived, "degree_penalty": penalty}


RECOMMEND = Kind(
    Kind.solving(RecommendOptions),
    ("targets",),
    _request,
    _Recommendations,
    default_sources=ALL,
    graph_options=config.Interactions,
    refused={
        ("reverse", True): "Recommendations walk both ways. Name the users' column with src.",
        (
            "self_loops",
            "add",
        ): "Recommendations walk between users and items. Leave self_loops out.",
    },
)
