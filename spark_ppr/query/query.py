"""What a user asked, before anything is read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal, TypeVar, cast

from spark_ppr.config.options import (
    ClusterOptions,
    GraphOptions,
    Group,
    PageRankOptions,
    ReadingOptions,
    RecommendOptions,
    ScoreOptions,
    SolverOptions,
    SourceOptions,
    refuse_unknown,
)
from spark_ppr.errors import InputError
from spark_ppr.graph.model import CsrGraph

G = TypeVar("G", bound=Group)
Kind = Literal["scores", "pairs", "recommend", "pagerank", "clusters", "graph"]
GROUPS: dict[Kind, list[type[Group]]] = {
    "scores": [SourceOptions, SolverOptions, ScoreOptions, GraphOptions, ReadingOptions],
    "pairs": [SourceOptions, SolverOptions, GraphOptions, ReadingOptions],
    "recommend": [SourceOptions, SolverOptions, RecommendOptions, GraphOptions, ReadingOptions],
    "pagerank": [SourceOptions, SolverOptions, PageRankOptions, GraphOptions, ReadingOptions],
    "clusters": [SourceOptions, SolverOptions, ClusterOptions, GraphOptions, ReadingOptions],
    "graph": [GraphOptions, ReadingOptions],
}
# Options whose values are lists of ids. Commands take them from files.
ID_LISTS = {
    "nodes": "Further nodes, which need no edge.",
    "targets": "Score only these targets.",
    "personalization": "Where walks start: ids, {id: weight} or a vector. Default: all alike.",
}


def id_lists_of(kind: Kind) -> list[str]:
    if kind == "recommend":
        return ["targets"]
    own = {"scores": ["targets"], "pagerank": ["personalization", "targets"]}
    return ["nodes", *own.get(kind, [])]


@cache
def options_of(kind: Kind) -> list[str]:
    return [*(name for group in GROUPS[kind] for name in group.names()), *id_lists_of(kind)]


class Prepared:
    """Edges that need no reading: the private half of the public `Graph`."""

    def __init__(self, csr: CsrGraph) -> None:
        self._csr = csr


@dataclass(frozen=True)
class Query:
    """Making one checks its options."""

    kind: Kind
    edges: Any
    sources: Any  # Or the pairs.
    options: Mapping[str, Any]
    _groups: dict[type[Group], Group] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        refuse_unknown(self.options, options_of(self.kind))
        self._groups.update({group: group.among(self.options) for group in GROUPS[self.kind]})
        if self.kind == "recommend" and self.options.get("reverse"):
            raise InputError("Recommendations walk both ways. Name the users' column with src.")
        if self.kind == "recommend" and self.options.get("self_loops") == "add":
            raise InputError("Recommendations walk between users and items. Leave self_loops out.")

    def group(self, group: type[G]) -> G:
        """Its options of one group, which are the defaults if this kind of query has none."""
        return cast(G, self._groups.get(group)) or group.among({})
