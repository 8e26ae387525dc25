"""What each shape is turned into."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, listed
from spark_ppr.graph.sides import SPACES, two_sided
from spark_ppr.io.objects import by_place
from spark_ppr.io.text.parser import in_space


@dataclass(frozen=True)
class EdgeTable:
    batches: Iterable[pa.RecordBatch]  # In the order of `Columns.places`.
    how: str
    options: GraphOptions  # With what the shape declares.
    nodes: list[pa.Array] = field(default_factory=list)
    from_text: bool = False
    guesses: dict[str, Any] = field(default_factory=dict)  # As the options that would say so.
    is_edge_index: bool = False


def nodes_of_sides(
    rows: pa.Array,
    columns: pa.Array,
    options: GraphOptions,
    from_text: bool,
    spaces: tuple[str, str] | None = None,
) -> list[pa.Array]:
    """Every row and column of a matrix is a node, with or without an edge."""
    if options.two_sided:
        return [two_sided(rows, columns, from_text)]
    if spaces := spaces or (SPACES if options.bipartite else None):
        return [in_space(spaces[0], rows), in_space(spaces[1], columns)]
    return [rows]


def refuse_options(options: GraphOptions, what: str, *names: str) -> None:
    """For options that this shape has no use for, and would otherwise pass over."""
    if given := [name for name in names if getattr(options, name) is not None]:
        raise InputError(f"{listed(given)} cannot apply to {what}. Leave that out.")


def refuse_two_sided(options: GraphOptions, what: str) -> None:
    if options.two_sided:
        raise InputError(
            f"{what} does not say which nodes are users and which items. Give a table with a "
            "column of each, or a user-by-item matrix."
        )


def turned(edges: pa.Table) -> pa.Table:
    """The way back of undirected `edges`. A self-loop stays one arc."""
    src, dst, *others = edges.columns
    return by_place([dst, src, *others]).filter(pc.not_equal(src, dst))
