"""Edges in Arrow batches, wherever they come from, as checked pieces."""

from collections.abc import Iterable, Iterator

import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.config.options import GraphOptions
from spark_ppr.errors import InputError, shown
from spark_ppr.graph.edges import PIECE_EDGES, Piece, make_piece
from spark_ppr.graph.ids import is_text, plain
from spark_ppr.io import columns
from spark_ppr.io.text.declarations import SIDES
from spark_ppr.io.text.numbers import Notation
from spark_ppr.io.text.parser import in_space


def chosen_columns(names: list[str], options: GraphOptions, where: str) -> tuple[list[int], str]:
    """The places of the start, the end and any weight, and the choice in words."""
    chosen = columns.choose(names, list(range(len(names))), options, where)
    columns.note_unused_weight(names, chosen, options)
    places = [chosen.src, chosen.dst] + ([] if chosen.weight is None else [chosen.weight])
    return places, chosen.describe(names)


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


def piece_of_table(table: pa.Table, options: GraphOptions) -> Piece:
    """`table` holds the start, the end and perhaps the weight, in this order."""
    src, dst = plain(table.column(0)), plain(table.column(1))
    if options.bipartite:
        src, dst = in_space(SIDES[0], src), in_space(SIDES[1], dst)
    weights = as_weights(table.column(2), options) if table.num_columns > 2 else None
    return make_piece(src, dst, weights)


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
