"""The requests for the best items of each user or of each item, and their tables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.config import options as config
from spark_ppr.config.options import RecommendOptions, ScoreOptions, SimilarOptions, SolverOptions
from spark_ppr.dataflow.stages import Engine
from spark_ppr.errors import InputError
from spark_ppr.graph.cache import per_graph
from spark_ppr.graph.model import CsrGraph, Shared
from spark_ppr.graph.sides import Side, sides_of
from spark_ppr.kernels.arrays import Array, Rows
from spark_ppr.kernels.results.ranking import ranks
from spark_ppr.kinds.recommend import tuning
from spark_ppr.kinds.recommend.short_lists import note_short_lists
from spark_ppr.query.pairs import excluded_pairs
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


def _for_users(query: Query, selector: Selector, engine: Engine) -> Request:
    users, _ = users_and_items(selector.graph)
    return _request(query, query.group(RecommendOptions), selector.on(users), engine)


def _for_items(query: Query, selector: Selector, engine: Engine) -> Request:
    _, items = users_and_items(selector.graph)
    return _request(query, query.group(SimilarOptions), selector.on(items.value), engine)


def _request(query: Query, wanted: RecommendOptions, starts: Selector, engine: Engine) -> Request:
    """`starts` looks the sources up: among the users, or among the items."""
    items = starts.on(users_and_items(graph := starts.graph)[1].value)
    first_item, are_users = items.side.first, starts.side is not items.side
    sources = starts.sources(query.sources, items, "user" if are_users else "item")
    if (targets := query.targets(items, "item")) is None:
        targets = np.arange(graph.nodes) >= first_item
    excluded = excluded_pairs(query.options.get("exclude_pairs"), sources, starts, items)
    # A user's items are their neighbours, and a basket's items are its seeds.
    hides = not wanted.keep_seen
    exclusions = ScoreOptions(
        top_k=wanted.top_k, exclude_source=hides, exclude_neighbors=hides and are_users
    )

    def request_at(reset: float, penalty: float, **findings: Any) -> Request:
        solver = replace(query.group(SolverOptions), reset_probability=reset)
        if "epsilon" not in query.options:
            solver = replace(solver, epsilon=usual_epsilon(reset, 3 if are_users else 2))
        given = graph, sources, solver, replace(exclusions, degree_penalty=penalty), targets
        return Request(*given, findings=findings, excluded_pairs=excluded)

    given = tuning.Choice(query.group(SolverOptions).reset_probability, wanted.degree_penalty)
    free = [name for name in tuning.Choice._fields if name not in query.options]
    if not (wanted.tune and free):
        return request_at(*given)
    cheapest = request_at(_CHEAPEST_RESET if "reset_probability" in free else given[0], given[1])
    chosen, found = tuning.tune(cheapest, first_item, given, free, engine)
    return request_at(*chosen, tuning=found)


def usual_epsilon(reset: float, steps: int) -> float:
    """A new item is at least `steps` away, so epsilon shrinks with the walks that get there."""
    usual = SolverOptions()
    share = min((1 - reset) / (1 - usual.reset_probability), 1) ** steps
    return max(float(f"{usual.epsilon * share:.2g}"), config.MIN_EPSILON)


def choice_in(request: Request) -> dict[str, float]:
    """The values of the options that `tune` chooses."""
    return tuning.Choice(request.alpha, request.scores.degree_penalty)._asdict()


class _Recommendations(Answer):
    source_name, target_name = "user", "item"
    pipeline_key = "recommend"

    def __init__(self, request: Request, options: Mapping[str, Any]) -> None:
        self._items = users_and_items(request.graph)[1]
        super().__init__(request, options)

    @property
    def side(self) -> Side:
        return self._items.value

    def fields(self) -> list[Any]:
        fields = {self.target_name: self.node_type} | self.score_fields("ppr")
        return [self.source_field(), *fields.items(), ("rank", pa.int32())]

    def columns(self, rows: Rows) -> list[Array]:
        scores = self.score_columns(rows.targets, rows.scores)
        return [rows.sources, rows.targets - self.side.first, *scores, ranks(rows.sources)]

    def note_gaps(self, rows: int, method: str) -> None:
        note_short_lists(self.request, rows, method)

    def derived_options(self) -> dict[str, Any]:
        epsilon = self.request.solver.epsilon
        return {self.pipeline_key: True, "epsilon": epsilon, **choice_in(self.request)}


class _SimilarItems(_Recommendations):
    source_name, target_name = "item", "similar_item"
    pipeline_key = "similar_items"


_NO_REVERSE = "Recommendations walk both ways. Name the users' column with src."
_NO_LOOPS = "Recommendations walk between users and items. Leave self_loops out."
RECOMMEND = Kind(
    Kind.solving(RecommendOptions, config.TargetOptions),
    ("targets", "exclude_pairs"),
    _for_users,
    _Recommendations,
    default_sources=ALL,
    graph_options=config.Interactions,
    refused={("reverse", True): _NO_REVERSE, ("self_loops", "add"): _NO_LOOPS},
)
SIMILAR = replace(
    RECOMMEND,
    groups=Kind.solving(SimilarOptions, config.TargetOptions),
    request=_for_items,
    answer=_SimilarItems,
)
