"""Edges in Arrow batches, wherever they come from, as checked pieces."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, shown
from spark_ppr.graph.composite import is_list
from spark_ppr.graph.edges import PIECE_EDGES, Piece, at_least, make_piece
from spark_ppr.graph.ids import common_type, is_text, plain
from spark_ppr.graph.sides import SPACES
from spark_ppr.io import columns, edge_types
from spark_ppr.io.columns import Columns
from spark_ppr.io.text.numbers import Notation
from spark_ppr.io.text.parser import in_space


def chosen_columns(names: list[str], options: GraphOptions, where: str) -> Columns:
    chosen = columns.choose(names, list(range(len(names))), options, where)
    columns.note_unused_weight(names, chosen, options)
    return chosen


def regrouped(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """The same rows, in tables of about the size of a piece."""
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for whole in batches:
        for start in range(0, whole.num_rows, PIECE_EDGES):
            held.append(whole.slice(start, PIECE_EDGES))
            rows, size = rows + held[-1].num_rows, size + held[-1].nbytes
            if rows >= PIECE_EDGES or size >= 32 * PIECE_EDGES:
                yield pa.Table.from_batches(held)
                held, rows, size = [], 0, 0
    if held:
        yield pa.Table.from_batches(held)


def piece_of_table(table: pa.Table, options: GraphOptions, from_text: bool = False) -> Piece:
    """`table` holds the columns in the order of `Columns.places`."""
    has_weights, is_edge = table.num_columns > 2 + bool(options.type_weights), None
    if lists_neighbors(*table.schema.types[:2]):
        table, is_edge = _exploded(table, keeps_lone=not (options.two_sided or options.bipartite))
    src, dst = plain(table.column(0)), plain(table.column(1))
    if options.bipartite:
        src, dst = in_space(SPACES[0], src), in_space(SPACES[1], dst)
    weights = as_weights(table.column(2), options) if has_weights else None
    weights = at_least(weights, options.min_weight)
    if is_edge is not None:
        weights = pc.if_else(is_edge, 1.0 if weights is None else weights.cast("f8", False), 0.0)
    piece = make_piece(src, dst, weights, None, from_text, options.two_sided)
    if options.type_weights:
        edge_types.weigh(piece, table.columns[-1], options.type_weights)
    return piece


def lists_neighbors(src: pa.DataType, dst: pa.DataType) -> bool:
    """Whether columns of these types are an adjacency list."""
    return is_list(dst) and not pa.types.is_nested(src) and not pa.types.is_nested(dst.value_type)


def _exploded(table: pa.Table, keeps_lone: bool) -> tuple[pa.Table, pa.Array]:
    """A row for each neighbour, and which rows are edges. A node without any gets a mock loop."""
    lists = plain(table.column(1))
    sizes = lists.value_lengths().fill_null(0).to_numpy()
    rows, ends = np.repeat(np.arange(len(sizes)), sizes), lists.flatten()
    lone = np.flatnonzero((sizes == 0) & keeps_lone)
    if len(lone):
        loops = plain(table.column(0)).take(lone)
        kind = common_type({loops.type, (ends or loops).type}, "The nodes and their neighbours")
        ends = pa.concat_arrays([ends.cast(kind), loops.cast(kind)])
    table = table.drop_columns(table.column_names[1]).take(np.append(rows, lone))
    return table.add_column(1, "neighbor", ends), pa.array(np.arange(len(ends)) < len(rows))


def as_weights(values: pa.ChunkedArray, options: GraphOptions) -> pa.Array:
    kind = values.type
    weights = None if pa.types.is_nested(kind) else plain(values)
    if weights is not None and is_text(weights.type):
        notation = Notation(options.decimal or ".", grouped=bool(options.decimal))
        return notation.parse(pc.utf8_trim_whitespace(weights))
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
    if weights is None or not any(test(weights.type) for test in numeric):
        raise InputError(f"The weights have type {shown(kind)}. Give a column of numbers.")
    return weights
