"""Graphs and lists that live in this process: data frames, sparse matrices, NetworkX graphs."""

import sys
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, shown
from spark_ppr.graph.ids import plain
from spark_ppr.io.tables import chosen_columns
from spark_ppr.io.text.declarations import SIDES
from spark_ppr.io.text.parser import in_space

_BY_PLACE = ["src", "dst", "weight"]


@dataclass(frozen=True)
class EdgeTable:
    table: pa.Table  # The start, the end and perhaps the weight.
    how: str
    options: GraphOptions
    nodes: list[pa.Array] = field(default_factory=list)


def is_a(value: object, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the caller does not use."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name))


def is_graph_frame(value: object) -> bool:
    return is_a(value, "graphframes", "GraphFrame")


def is_table(value: object) -> bool:
    frames = (is_a(value, library, "DataFrame") for library in ("pandas", "polars"))
    return isinstance(value, pa.Table | pa.RecordBatch) or any(frames)


def column_names(table: Any) -> list[str]:
    is_arrow = isinstance(table, pa.Table | pa.RecordBatch)
    return [str(name) for name in (table.column_names if is_arrow else table.columns)]


def selected(table: Any, places: list[int]) -> pa.Table:
    """Only these columns are converted, so the others may hold anything."""
    if is_a(table, "pandas", "DataFrame"):
        arrays = [array_of(table.iloc[:, place], "The column") for place in places]
    elif is_a(table, "polars", "DataFrame"):
        arrays = [table.to_series(place).to_arrow() for place in places]
    else:
        arrays = [table.column(place) for place in places]
    return pa.table(arrays, names=_BY_PLACE[: len(arrays)])


def array_of(values: Any, what: str) -> pa.Array:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return plain(values)
    if is_a(values, "polars", "Series"):
        return plain(values.to_arrow())
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        values = [values]
    if not hasattr(values, "dtype"):
        values = list(values)
        if values and is_a(values[0], "pyspark.sql", "Row"):  # Arrow would take it for a list.
            values = [row.asDict(recursive=True) for row in values]
    try:
        return plain(pa.array(values))
    except (pa.ArrowException, OverflowError) as error:
        raise InputError(
            f"{what} must hold values of one type, such as 64-bit integers or text "
            f"({error}). Turn them all into text."
        ) from None


def edge_table(edges: Any, options: GraphOptions) -> EdgeTable:
    if is_table(edges):
        places, how = chosen_columns(column_names(edges), options, "the edge table")
        return EdgeTable(selected(edges, places), how, options)
    if is_a(edges, "networkx", "Graph"):
        return _of_networkx(edges, options)
    if "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(edges):
        return _of_matrix(edges, options)
    raise InputError(
        f"Edges of type {type(edges).__name__} cannot be read in process. Give a Graph, a path, a "
        "pandas, Polars or Arrow table, a SciPy sparse matrix or a NetworkX graph; Spark's "
        "DataFrames go to the functions of spark_ppr itself."
    )


def _of_networkx(graph: Any, options: GraphOptions) -> EdgeTable:
    """As in NetworkX, the attribute `weight` counts, and an edge without it weighs 1."""
    key = options.weight or "weight"
    src, dst, weights = list(zip(*graph.edges(data=key, default=1), strict=True)) or ([], [], [])
    if options.weight and not any(key in data for *_, data in graph.edges(data=True)):
        raise InputError(f"weight={shown(key)} is not an attribute of any edge of the graph.")
    nodes = array_of(graph.nodes, "The graph's nodes")
    arrays = [pa.array(src, nodes.type), pa.array(dst, nodes.type)]
    arrays += [] if options.no_weight else [array_of(weights, "The weights")]
    options = replace(options, undirected=options.undirected or not graph.is_directed())
    table = pa.table(arrays, names=_BY_PLACE[: len(arrays)])
    return EdgeTable(table, "NetworkX", replace(options, bipartite=False), [nodes])


def _of_matrix(matrix: Any, options: GraphOptions) -> EdgeTable:
    entries = matrix.tocoo()
    if entries.dtype.kind not in "biuf" or len(entries.shape) != 2:
        raise InputError("The matrix must have two dimensions and real entries.")
    table = pa.table({"src": entries.row.astype(np.int64), "dst": entries.col.astype(np.int64)})
    if options.no_weight:
        table = table.filter(pa.array(entries.data != 0))
    else:
        table = table.append_column("weight", pa.array(entries.data.astype(np.float64)))
    options = replace(options, bipartite=options.bipartite or len(set(entries.shape)) > 1)
    spaces = SIDES if options.bipartite else None
    return EdgeTable(table, "row to column", options, matrix_nodes(entries.shape, 0, spaces))


def matrix_nodes(
    shape: tuple[int, ...], first: int, spaces: tuple[str, str] | None
) -> list[pa.Array]:
    """Every row and column of a matrix is a node, with or without an edge."""
    rows, columns = (pa.array(np.arange(first, first + size)) for size in shape[:2])
    return [in_space(spaces[0], rows), in_space(spaces[1], columns)] if spaces else [rows]
