"""A question about values on the nodes: their mean over where the walks from each node end."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spark_ppr.config.options import ScoreOptions, SolverOptions
from spark_ppr.dataflow.messages import message
from spark_ppr.dataflow.stages import Dataset, Engine
from spark_ppr.graph.model import CsrGraph
from spark_ppr.kernels.arrays import Array, Floats, Nodes, frozen
from spark_ppr.request.model import Request
from spark_ppr.request.sources import EveryNode


@message
class NodeValues(NamedTuple):
    """Some columns, for some distinct nodes."""

    nodes: Nodes
    values: Array  # Node after node, in float32 if that holds them exactly.

    @staticmethod
    def of(nodes: Nodes, matrix: Array) -> "NodeValues":
        with np.errstate(all="ignore"):
            singles = matrix.astype(np.float32, order="C", copy=False)
        is_exact = matrix.dtype == np.float32 or np.array_equal(singles, matrix)
        return NodeValues(frozen(nodes), frozen((singles if is_exact else matrix).ravel()))

    @property
    def matrix(self) -> Array:
        return self.values.reshape(len(self.nodes), -1)


class ColumnFacts(NamedTuple):
    """An entry for each column."""

    largest: Floats  # Magnitude, after any scaling.
    is_signed: Array
    hashes: Array  # As `column_hashes` gives them. A table that Spark reads again must match.
    reach: Floats  # The planner's proxy for a push from the column's nodes. Infinite for many.


@dataclass(frozen=True)
class Origin:
    """`send(engine, blocks)` gives `NodeValues` for each block of columns, keyed by its place."""

    send: Callable[[Engine, list[range]], Dataset] | None

    def __reduce__(self) -> tuple[Any, ...]:
        return Origin, (None,)  # It holds the user's table, which tasks do not need.


class Propagating(Request):
    def __init__(
        self,
        graph: CsrGraph,
        solver: SolverOptions,
        names: pa.Array,
        facts: ColumnFacts,
        origin: Origin,
        form: str,
        is_symmetric: bool = False,
        top_k: int | None = None,
    ) -> None:
        """`form` is "labels", "columns", or "array" or "vector" for all values in one column."""
        super().__init__(graph, EveryNode(graph), solver, ScoreOptions(top_k=top_k))
        self.is_lone = False
        self.names, self.facts, self.origin = names, facts, origin
        self.form, self.is_symmetric = form, is_symmetric

    def scales(self, nodes: Nodes | slice) -> Floats:
        return scales_of(self.graph, self.is_symmetric, nodes)

    @property
    def width(self) -> int:
        return len(self.facts.largest)


def scales_of(graph: CsrGraph, is_symmetric: bool, nodes: Nodes | slice) -> Floats:
    """A node's values are divided by this, and its result is multiplied by it."""
    if not is_symmetric:
        return np.ones(len(range(graph.nodes)[nodes] if isinstance(nodes, slice) else nodes))
    degrees = graph.degrees[nodes]
    return np.sqrt(np.where(degrees > 0, degrees, 1))
