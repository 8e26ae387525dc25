"""What a user asked, before anything is read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from spark_ppr.config.options import (
    ClusterOptions,
    GraphOptions,
    Group,
    ScoreOptions,
    SolverOptions,
    SourceOptions,
    refuse_unknown,
)
from spark_ppr.graph.model import CsrGraph

Kind = Literal["scores", "pagerank", "clusters", "graph"]
GROUPS: dict[Kind, list[type[Group]]] = {
    "scores": [SourceOptions, SolverOptions, ScoreOptions, GraphOptions],
    "pagerank": [SolverOptions, GraphOptions],
    "clusters": [SourceOptions, SolverOptions, ClusterOptions, GraphOptions],
    "graph": [GraphOptions],
}
# Options whose values are lists of ids. Commands take them from files.
ID_LISTS = {
    "nodes": "Further nodes, which need no edge.",
    "targets": "Score only these targets.",
}


def id_lists_of(kind: Kind) -> list[str]:
    return ["nodes", "targets"] if kind == "scores" else ["nodes"]


class Prepared:
    """Edges that need no reading: the private half of the public `Graph`."""

    def __init__(self, csr: CsrGraph) -> None:
        self._csr = csr


@dataclass(frozen=True)
class Query:
    """Making one checks its options."""

    kind: Kind
    edges: Any
    sources: Any
    options: Mapping[str, Any]

    def __post_init__(self) -> None:
        known = [name for group in GROUPS[self.kind] for name in group.names()]
        refuse_unknown(self.options, [*known, *id_lists_of(self.kind)])
        for group in GROUPS[self.kind]:
            group.among(self.options)
