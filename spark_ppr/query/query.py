"""What a user asked, before anything is read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeVar, cast

from spark_ppr.config import options as groups
from spark_ppr.config.options import (
    GraphOptions,
    Group,
    ReadingOptions,
    TargetOptions,
    refuse_unknown,
)
from spark_ppr.dataflow.stages import Engine
from spark_ppr.errors import InputError
from spark_ppr.io.reader import Reader
from spark_ppr.kernels.arrays import Array
from spark_ppr.query.job import Job
from spark_ppr.query.selection import Selector
from spark_ppr.request.model import Request
from spark_ppr.results.answers import Answer

G = TypeVar("G", bound=Group)


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of question. The functions, the commands, `plan` and the pipeline all go by this."""

    groups: tuple[type[Group], ...]
    id_lists: tuple[str, ...]  # Options whose values are ids. Commands take them from files.
    request: "Callable[[Query, Selector, Engine], Request] | None" = None
    answer: type[Answer] | None = None
    asks_about: Literal["sources", "pairs", "features", "labels"] | None = "sources"
    default_sources: Any = None
    graph_options: type[GraphOptions] = GraphOptions
    refused: Mapping[tuple[str, Any], str] = field(default_factory=dict)  # Values, and why.
    ignored_keys: frozenset[str] = frozenset()  # Of a config file.
    job: type[Job] = Job
    # The query to ask instead, if that takes a look at its tables.
    adapted: "Callable[[Query, Reader], Query] | None" = None

    @staticmethod
    def solving(*own: type[Group]) -> tuple[type[Group], ...]:
        """The groups of options that every question takes, with a kind's own."""
        return groups.SourceOptions, groups.SolverOptions, *own, GraphOptions, ReadingOptions

    @cached_property
    def option_names(self) -> list[str]:
        return [*(name for group in self.groups for name in group.names()), *self.id_lists]


GRAPH = Kind((GraphOptions, ReadingOptions), ("nodes",), asks_about=None)  # Only builds the graph.


@dataclass(frozen=True)
class Query:
    """Making one checks its options."""

    kind: Kind
    edges: Any
    sources: Any  # Or whatever else the kind asks about.
    options: Mapping[str, Any]
    _groups: dict[type[Group], Group] = field(init=False, default_factory=dict)

    def __post_init__(self) -> None:
        refuse_unknown(self.options, self.kind.option_names)
        self._groups.update({group: group.among(self.options) for group in self.kind.groups})
        for (name, value), why in self.kind.refused.items():
            if self.options.get(name) == value:
                raise InputError(why)

    def group(self, group: type[G]) -> G:
        """Its options of one group, which are the defaults if this kind of query has none."""
        return cast(G, self._groups.get(group)) or group.among({})

    def targets(self, selector: Selector, role: str = "target") -> Array | None:
        """Flags for the nodes that `targets` names, if it is given."""
        return selector.targets(self.options.get("targets"), self.group(TargetOptions), role)

    def answer(self, request: Request) -> Answer:
        assert self.kind.answer
        return self.kind.answer(request, self.options)
